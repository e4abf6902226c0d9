"""The evidence on what a table's numbers are: rates, running totals, moving sums or new counts.

Values are judged against the Poisson distribution, the least scatter that counts of events have.
A series that scatters much less, and whose rises scatter as counts do, is a sum of counts.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from quaranta.tables import headings
from quaranta.tables.headings import Heading
from quaranta.tables.inquiry import GIVEN, Inquiry

FEW = 5  # a count that chance could follow with none
CORRECTIONS = 0.05  # the falls that a running total may have, for each of its rises
ENOUGH = 8  # rows, to judge a scatter by
SMOOTH = 0.25  # of the variance of Poisson counts
EXPECTED_FALLS = 7  # among which none would come once in a thousand times
WHICH_COUNTS = (
    "Give the table cumulative = true if they are running totals, or cumulative = false if each "
    "row holds new counts."
)


def weigh_unit(inquiry: Inquiry, names: Sequence[str]) -> None:
    """Find out whether the numbers are people, or rates for so many residents."""
    rules, heading = inquiry.rules, inquiry.heading(names[0])
    if (
        rules.per
        or rules.unit
        or rules.scale
        or inquiry.holds in ("amounts", "measurements", "tests")
    ):
        return
    values = inquiry.table.frame[names[0]].dropna()
    is_share = heading.says(headings.PER_CENT) or heading.says(headings.COVERAGE)
    is_rate = (is_share or heading.says(headings.RATE)) and inquiry.has_a_header(names[0])
    has_fractions = (values % 1 != 0).any()
    if len({inquiry.heading(name).per for name in names}) > 1:
        inquiry.doubt("some of the columns are rates and some are not. Read them one at a time.")
    elif heading.per:
        why = f"{heading.text!r} names rates per {heading.per:,} residents"
        inquiry.find("per", heading.per, why)
    elif is_share and inquiry.holds == "doses" and values.max() <= 100:
        if heading.says(headings.PER_CENT) or values.max() > 1:
            inquiry.find("per", 100, f"{heading.text!r} names per cent of the residents")
        else:
            inquiry.doubt(
                f"{heading.text!r} is never above 1, so it may be a share of the residents or per "
                'cent of them. Give the table unit = "share" or unit = "percent".'
            )
    elif is_rate and has_fractions and inquiry.holds != "counts":
        inquiry.doubt(
            f"{heading.text!r} looks like a rate, and does not say for how many residents. Give "
            'the table that number, as in per = 100000, or unit = "people" if these are counts.',
            values.index[values % 1 != 0][0],
        )


def weigh_window(inquiry: Inquiry, name: str, counts: pd.DataFrame) -> None:
    """Find out whether each row sums or averages days that other rows hold too."""
    rules, heading = inquiry.rules, inquiry.heading(name)
    if rules.moving_sum or rules.moving_mean or rules.cumulative:
        return
    is_daily = len(counts) > 1 and (counts.index[1:] - counts.index[:-1]).min().days == 1
    days = heading.days or (7 if is_daily and heading.says("weekly") else None)
    # A file's name may tell the dates that it spans, so the values must bear it out.
    is_told = inquiry.has_a_header(name) or _dispersion(counts, 2 * FEW) < 2 * SMOOTH
    if days and is_told and (is_daily or inquiry.has_a_header(name)):
        key, kind = ("moving_mean", "mean") if heading.is_mean else ("moving_sum", "sum")
        inquiry.find(key, days, f"{heading.text!r} names a {kind} over {days} days")
        return
    if is_daily and heading.is_mean and inquiry.holds == "events" and inquiry.has_a_header(name):
        inquiry.doubt(
            f"{heading.text!r} names a mean, but not of how many days. Give the table that number, "
            "as in moving_mean = 7, or moving_sum = 1 if each row holds its own day."
        )
    is_open = is_daily and not heading.is_mean and inquiry.holds != "counts"
    if is_open and ((heading.says(headings.MOVING) and is_told) or _repeats_a_week(counts)):
        inquiry.doubt(
            "the counts look like moving sums, whose rows overlap. Give the table the days that a "
            "row sums, as in moving_sum = 7, or moving_sum = 1 if each holds its own day."
        )


def weigh_running_header(inquiry: Inquiry, names: Sequence[str]) -> None:
    """Find out whether the headers name running totals."""
    rules, heading = inquiry.rules, inquiry.heading(names[0])
    if rules.cumulative is not None or rules.moving_sum or rules.moving_mean:
        return
    if len({inquiry.heading(name).is_running for name in names}) > 1:
        inquiry.doubt("only some of the columns are running totals. Read them one at a time.")
    elif heading.is_running:
        inquiry.find("cumulative", True, f"{heading.text!r} names running totals")


def weigh_running(inquiry: Inquiry, name: str, counts: pd.DataFrame) -> None:
    """Find out whether the numbers are running totals, or gainsay a header that names some."""
    rules, heading = inquiry.rules, inquiry.heading(name)
    if inquiry.is_stated("cumulative") or rules.moving_sum or rules.moving_mean:
        return
    if heading.days and inquiry.has_a_header(name):
        return
    changes = counts.ffill().diff().where(counts.notna())
    rises, falls = (changes > 0).sum(axis=None), (changes < 0).sum(axis=None)
    if rules.cumulative and falls > rises / 3 + 1:
        inquiry.doubt(
            f"{heading.text!r} names running totals, yet they often fall. {WHICH_COUNTS}",
            setting="cumulative=true",
        )
    is_open = not (rules.cumulative or heading.is_new or heading.is_mean)
    hardly_falls = rises and falls <= CORRECTIONS * rises
    if is_open and hardly_falls and (why := _why_running(inquiry, heading, counts, changes)):
        inquiry.find("cumulative", True, why)
    if inquiry.rules.cumulative:
        _doubt_restart(inquiry, counts)


def _why_running(
    inquiry: Inquiry, heading: Heading, counts: pd.DataFrame, changes: pd.DataFrame
) -> str:
    """Judge numbers that hardly ever fall. New counts do so too, while an epidemic grows."""
    longest, steps = (changes > 0).sum().max(), changes.count().max()
    is_total = heading.says(headings.TOTAL)
    is_coverage = inquiry.holds == "doses" and heading.says(f"{headings.COVERAGE} vaccinated")
    is_share = inquiry.holds == "doses" and (inquiry.rules.per or inquiry.rules.holds_shares)
    too_smooth = longest >= ENOUGH - 2 and _is_unlike_counts(counts, changes)
    is_a_sum = too_smooth and _scatters(changes)
    if inquiry.holds in GIVEN:
        # A schedule of doses is made by hand, so it may be smooth, and may step up and stay.
        keeps_rising = longest >= 0.8 * steps or longest >= 21
        is_named = (is_total or is_coverage or is_share) and longest >= 2 and keeps_rising
        if is_named or (is_coverage and is_share):
            return f"{heading.text!r} hardly ever falls"
        is_doubtful = (keeps_rising and longest >= 5) or ((is_total or is_share) and longest >= 2)
        is_sure = is_a_sum and keeps_rising and _levels_off(counts)
    else:
        is_sure = (is_a_sum and _levels_off(counts)) or (too_smooth and is_total)
        is_doubtful = is_a_sum or (is_total and longest >= 3) or (too_smooth and _has_ended(counts))
    if is_sure:
        return "the counts hardly ever fall, as new counts of their size would"
    if (is_doubtful or inquiry.asks) and inquiry.holds != "counts":
        inquiry.doubt(
            "the counts hardly ever fall, so they may be running totals, or new counts that are "
            f"still rising. {WHICH_COUNTS}",
            setting="cumulative=true",
        )
    return ""


def _cells(table: pd.DataFrame) -> pd.Series:
    return pd.Series(table.to_numpy().ravel())


def _dispersion(counts: pd.DataFrame, least: float) -> float:
    """Measure the scatter about a smooth curve, as a multiple of that of Poisson counts.

    Twice the root of such a count has a variance of 1, and its third differences one of 20.
    """
    roots = 2 * np.sqrt(counts.clip(lower=0) + 3 / 8)
    is_large = counts.rolling(4).mean() >= least
    squares = _cells((roots.diff().diff().diff() ** 2).where(is_large)).dropna()
    return float(squares.mean() / 20) if len(squares) >= ENOUGH else np.nan


def _is_unlike_counts(counts: pd.DataFrame, changes: pd.DataFrame) -> bool:
    """Tell whether new counts of this size would have scattered more, or fallen more often."""
    large = counts.where(counts >= FEW)
    expected = np.nansum(ndtr(-(changes.abs() / np.sqrt(2 * large)).to_numpy()))
    too_few_falls = expected >= EXPECTED_FALLS and (changes < 0).sum(axis=None) < expected / 5
    return bool(too_few_falls or _dispersion(counts, 2 * FEW) < SMOOTH)


def _scatters(changes: pd.DataFrame) -> bool:
    """Tell the rises of real counts from those of a curve that was only rounded."""
    dispersion = _dispersion(changes, 3)
    if np.isnan(dispersion):
        return bool((changes.diff().abs() >= 2).sum(axis=None) >= 3 and changes.max(axis=None) < 20)
    return dispersion > SMOOTH


def _levels_off(counts: pd.DataFrame) -> bool:
    total = counts.ffill().sum(axis="columns")
    growth = total.diff().rolling(max(3, len(total) // 10)).mean()
    fastest = growth.cummax()
    return bool(((growth < fastest / 2) & (fastest > growth.max() / 2)).any())


def _has_ended(counts: pd.DataFrame) -> bool:
    """Tell whether the last fifth of the rows adds next to nothing to what the others rose."""
    total = counts.ffill().sum(axis="columns")
    late = total.iloc[-1] - total.iloc[-max(len(total) // 5, 3)]
    return bool(late < 0.02 * (total.iloc[-1] - total.iloc[0]))


def _doubt_restart(inquiry: Inquiry, counts: pd.DataFrame) -> None:
    total = counts.ffill().sum(axis="columns")
    if (fallen := total < total.cummax() / 2).any():
        inquiry.doubt(
            f"the counts look like running totals that start again on {fallen.idxmax().date()}. "
            "Give new counts, or one season's rows. If they are new counts already, give the "
            "table cumulative = false.",
            inquiry.table.row_on(fallen.idxmax()),
        )


def _repeats_a_week(counts: pd.DataFrame) -> bool:
    """Tell a sum of seven days by its changes: what enters it leaves it a week later."""
    if (counts % 1 > 0).any(axis=None) or not 0.04 < _dispersion(counts, 2 * FEW) < 0.5:
        return False
    bends = np.sqrt(counts.where(counts >= 2 * FEW)).diff().diff()
    pairs = pd.DataFrame({"now": _cells(bends), "then": _cells(bends.shift(7))}).dropna()
    return len(pairs) >= 60 and pairs["now"].corr(pairs["then"]) < -0.35


def weigh_zeros(inquiry: Inquiry, counts: pd.DataFrame, is_absent: pd.DataFrame) -> None:
    """Find out whether a table leaves out its zeros. To skip them would bias a fit upwards.

    `counts` has a row for each date of the table's rhythm, and `is_absent` marks the cells for
    which the file has no row.
    """
    gaps = counts.isna()
    beside = _cells(np.fmin(counts.ffill(), counts.bfill()).where(gaps)).dropna()
    if len(beside) < 3 or not 0 < counts.min(axis=None) <= 2 or beside.median() > FEW:
        return
    if is_absent.any(axis=None) and (gaps & ~is_absent).any(axis=None):
        date = (gaps & ~is_absent).any(axis="columns").idxmax()
        inquiry.doubt(
            "no count is zero, so zeros seem to be left out, but this cell is empty too. Give the "
            'table gaps = "zero" to read empty cells and absent rows as 0, or gaps = "skip".',
            inquiry.table.row_on(date),
        )
    else:
        inquiry.find("gaps", "zero", "no count is zero, and those beside the gaps are small")


def from_the_first_case(inquiry: Inquiry, totals: pd.DataFrame) -> pd.DataFrame:
    """Give zeros to running totals that begin at each place's first case.

    A place that joins the table with a total too large for one row's rise keeps its gap.
    """
    before = totals.ffill().isna() & totals.notna().any()
    first = totals.bfill().iloc[0]
    is_small = first <= np.fmax(FEW, 3 * first_rises(totals))
    late = before.any() & is_small & (first > 0)
    if inquiry.rules.gaps not in (None, "zero") or not late.any() or (totals == 0).any(axis=None):
        return totals
    inquiry.table.note("the running totals begin at each place's first count, and are 0 before it")
    earlier = totals.iloc[:1].shift(-1, freq=totals.index[1] - totals.index[0]) * np.nan
    totals = pd.concat([earlier, totals])
    return totals.mask(totals.ffill().isna() & is_small, 0.0)


def first_rises(totals: pd.DataFrame) -> pd.Series:
    """Find the largest of the first three rises of each running total."""
    rises = totals.ffill().diff().where(totals.notna())
    return rises.where(rises.notna().cumsum() <= 3).max()
