"""The days that each row of a dated table covers, from its header, its rhythm and its values."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.errors import InputError
from quaranta.tables import headings
from quaranta.tables.inquiry import Inquiry
from quaranta.time_units import WEEK

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MONDAY, SATURDAY = 0, 5
SINCE = "since previous"
WEEKLY = ("week ending", "week starting")
STEPS = {"day": 1, "week ending": WEEK, "week starting": WEEK, SINCE: 0}
WHICH_PERIOD = (
    f'Say what one row covers: period = "{SINCE}" for the days since the row before, or "day", '
    '"week ending", "week starting" or "month". Or name its first and last day in the table\'s '
    'columns = { first_day = "...", last_day = "..." }.'
)
# Of the counts that the days of a gap should have, the next row holds none or all.
HOLDS_NONE, HOLDS_MOST = 0.2, 0.35
SHORT_HEADERS = {"w/c": "week commencing", "w/b": "week beginning", "w/e": "week ending"}


def steps_of(dates: NDArray[np.datetime64] | pd.DatetimeIndex) -> NDArray[np.int64]:
    return np.diff(dates).astype("timedelta64[D]").astype(int)


def last_days(dates: pd.DatetimeIndex, period: str | None) -> pd.DatetimeIndex:
    """Find the last day that a row of each date covers."""
    if period == "month":
        return dates + pd.offsets.MonthEnd(0)
    return dates + pd.Timedelta(days=WEEK - 1) if period == "week starting" else dates


def days_covered(
    dates: pd.DatetimeIndex, period: str | None
) -> tuple[pd.DatetimeIndex, NDArray[np.int64]]:
    """Return the last day of each row and its length, which is a day unless `period` says more."""
    ends = last_days(dates, period)
    if period == "month":
        if not ends.is_unique:
            raise InputError('some rows are of the same month. Remove period = "month".')
        return ends, ends.day.to_numpy(np.int64)
    if period in WEEKLY and (steps_of(dates) < WEEK).any():
        raise InputError("its rows are less than a week apart. To sum them, use weekly = true.")
    return ends, np.full(len(dates), WEEK if period in WEEKLY else 1)


def weigh_header(inquiry: Inquiry) -> None:
    """Find out whether the header of dates a week apart says which day of its week each is."""
    steps = steps_of(np.unique(inquiry.table.frame["date"]))
    header = inquiry.table.headers.get("date", "")
    why = f"the dates are headed {header!r}"
    header = SHORT_HEADERS.get("/".join(headings.words_of(header)[:2]), header)
    names_weeks = headings.says(header, headings.WEEKS)
    if (steps % WEEK).any() or not (WEEK in steps or names_weeks):
        return
    if headings.says(header, headings.LAST):
        inquiry.find("period", "week ending", why)
    elif headings.says(header, headings.FIRST) or (names_weeks and headings.says(header, "of")):
        inquiry.find("period", "week starting", why)


def weigh_dates(inquiry: Inquiry) -> None:
    """Judge dates a week or a month apart, whose header says nothing, by custom."""
    dates = pd.DatetimeIndex(inquiry.table.frame["date"].unique()).sort_values()
    steps, day = steps_of(dates), dates[0].day_of_week
    if inquiry.holds == "imports" or not len(steps):  # cases do arrive on single days
        return
    if WEEK in steps and not (steps % WEEK).any():
        why = f"the dates are {dates[0]:%A}s, a week apart"
        period = "week starting" if day == MONDAY else "week ending"
        inquiry.find("period", period, why, is_assumed=day != SATURDAY)
    elif len(steps) > 1 and (dates.is_month_start.all() or dates.is_month_end.all()):
        inquiry.find("period", "month", "there is one date in each month")


def has_a_wider_rhythm(dates: pd.DatetimeIndex) -> bool:
    """Tell whether the days without a row follow a calendar, and so do not come by chance."""
    steps = set(steps_of(dates))
    return is_on_few_weekdays(dates) or (1 not in steps and len(steps) < 3)


def is_on_few_weekdays(dates: pd.DatetimeIndex) -> bool:
    """Tell whether, for weeks on end, rows keep to some days of the week and leave others out."""
    uses = np.bincount(dates.day_of_week, minlength=WEEK)
    weeks = (dates[-1] - dates[0]).days / WEEK
    return bool(weeks >= 3 and uses.max() >= 0.7 * weeks and (uses <= 0.1 * weeks).any())


def closed_days(counts: pd.DataFrame) -> pd.DataFrame:
    """Mark the zeros that stand for no report: on weekdays that never have one, and on holidays."""
    days = counts.groupby(counts.index.day_of_week)
    never = (days.transform("count") >= 3) & (days.transform("max") == 0) & (counts == 0)
    # By chance, so many zeros would come less than once in a million times.
    share_of_zeros = (counts == 0).mask(never | counts.isna()).astype(float).mean()
    unlikely = (share_of_zeros + 0.01) ** days.transform("count") < 1e-6
    return (never & unlikely) | _holidays(counts.mask(never & unlikely))


def _holidays(counts: pd.DataFrame) -> pd.DataFrame:
    """Mark the days without any count, where the days on both sides have dozens."""
    total = counts.sum(axis="columns", min_count=1)
    others = total.mask(total == 0)
    is_closed = (total == 0) & (np.minimum(others.ffill(limit=4), others.bfill(limit=4)) >= 24)
    return (counts == 0).mul(is_closed, axis="index").astype(bool)


def weigh_holes(inquiry: Inquiry, counts: pd.DataFrame, *, by_weekday: bool) -> None:
    """Find out whether a row holds the counts of the dates that have none before it.

    `by_weekday` says that a factor for each day of the week accounts for the weekends.
    """
    steps = steps_of(counts.index)
    if not len(steps) or (steps.min() > 1 and (steps % WEEK).any()):
        if len(steps) and steps.max() < WEEK and is_on_few_weekdays(counts.index):
            why = "the rows keep to a few days of the week"
            inquiry.find("period", SINCE, why, is_assumed=True)
        return
    is_daily = steps.min() == 1
    counts = counts.asfreq("D" if is_daily else "7D")
    closed = closed_days(counts) & is_daily & (not by_weekday)
    counts = counts.mask(closed)
    rows = pd.DataFrame(np.indices(counts.shape)[0], counts.index, counts.columns)
    rows = rows.where(counts.notna())
    spans = rows - rows.ffill().shift()
    weekends = _empty_weekdays(counts) if is_daily and not by_weekday else None
    if not (sign := weekends or _change_of_rhythm(counts, spans, 1 if is_daily else WEEK)):
        return
    told, date, columns = sign
    held = _share_held(counts[columns], spans[columns])
    # Zeros may be summed with the next row whether or not they are true.
    if held > HOLDS_MOST or (weekends and closed.any(axis=None)):
        why = f"{told}, and the next row holds their counts"
        inquiry.find("period", SINCE, why, is_assumed=True)
    elif held < HOLDS_NONE:
        inquiry.table.note(f"{told}, and the next row is no larger: those days are skipped")
    else:
        inquiry.doubt(
            f'{told}. If a row holds all the days since the row before, give period = "{SINCE}". '
            f'If those days are lost, give period = "{inquiry.rules.period or "day"}". If they had '
            'no cases, give the table gaps = "zero".',
            inquiry.table.row_on(date),
        )


Sign = tuple[str, pd.Timestamp, list[tuple[str, str]]]


def _empty_weekdays(counts: pd.DataFrame) -> Sign | None:
    within, weekday = counts.ffill().notna() & counts.bfill().notna(), counts.index.day_name()
    weeks = within.groupby(weekday).sum()
    present = counts.notna().groupby(weekday).sum()
    empty = (weeks >= 3) & (present <= 0.1 * weeks) & (present >= 0.7 * weeks).any()
    if not (columns := list(empty.columns[empty.any()])):
        return None
    days = [day for day in WEEKDAYS if empty[columns[0]].get(day)]
    first = counts.index[within[columns[0]] & weekday.isin(days)][0]
    told = (
        f"there are no counts, or only zeros, on {' and '.join(days)} in {columns[0][0]}, "
        f"from {first.date()}"
    )
    return told, first, columns


def _change_of_rhythm(counts: pd.DataFrame, spans: pd.DataFrame, days: int) -> Sign | None:
    """Find three rows in a row that are far apart, or a row that holds what its gap would have."""
    found = {}
    for column in spans.columns[(spans > 1).any()]:
        own, span = counts[column].dropna().clip(lower=0), spans[column][counts[column].notna()]
        before = own.rolling(WEEK).max().shift()
        is_heavy = (span > 1) & (own > 1.5 * before + 4 * np.sqrt(before) + 5)
        signs = is_heavy | ((span > 1).rolling(3).sum().shift(-2) == 3)
        if signs.any():
            found[column] = signs.idxmax(), int(span[signs.idxmax()]) * days
    if not found:
        return None
    (place, _), (date, step) = next(iter(found.items()))
    previous = (date - pd.Timedelta(days=step)).date()
    told = f"in {place} the row after {previous} comes {step} days later, on {date.date()}"
    return told, date, list(found)


def _share_held(counts: pd.DataFrame, spans: pd.DataFrame) -> float:
    """Estimate how much of its gap's counts a row holds, or NaN if the counts are too few."""
    level = counts.where(spans == 1).rolling(2 * WEEK + 1, center=True, min_periods=1).mean()
    level = level.where(spans > 1)
    own, extra = level.sum(axis=None), (level * (spans - 1)).sum(axis=None)
    held = counts.where(level.notna()).sum(axis=None)
    return float((held - own) / extra) if extra > 5 * np.sqrt(max(held, own, 1)) else np.nan
