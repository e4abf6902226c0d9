"""Signs that a table is not what its study says, each told with its place, date and mend.

A sign must stand far out of the table's own noise, so that ordinary counts raise none.
"""

import json
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.errors import InputError
from quaranta.observations.constants import (
    COMPLETE_SHARE,
    FEWEST_NEIGHBOURS,
    INCOMPLETE_SCATTERS,
    INCOMPLETE_SHARE,
    LEAST_DAILY_LEVEL,
    LEAST_EARLIER_COUNT,
    LOOK_BACK,
    MOST_TOLD,
    NEARLY_COMPLETE,
    SPIKE_FACTOR,
    SPIKE_MARGIN,
    SPIKE_POISSON_SDS,
    SPIKE_SCATTERS,
    USES_OF_A_CODE,
    WEEKDAY_F_RATIO,
    WEEKDAY_SPREAD,
)
from quaranta.observations.declaration import WEEKDAYS
from quaranta.observations.observed import Observed
from quaranta.tables.inquiry import Finding
from quaranta.tables.rhythm import SINCE
from quaranta.tables.source import TableSource
from quaranta.tables.wording import counted
from quaranta.time_units import ONE_DAY, ONE_WEEK, WEEK

MAD_TO_SD = 1.4826  # a normal's standard deviation, over its median absolute deviation


def warnings_of(observed: Observed) -> list[str]:
    """List the warnings from reading, and those that the counts show as they will be fitted."""
    source, found = observed.source, list(observed.warnings)
    if observed.of_events and not (source.running_total or source.is_survey):
        found += [*_spikes(observed), *_weekday_pattern(observed)]
        found += _incomplete(observed)
    return [f"{source.key}: {text}" for text in found]


def assumptions(findings: Sequence[Finding]) -> Iterator[str]:
    """Ask the study to confirm the days that a row covers, where custom or likelihood chose."""
    others = {SINCE: "day", "week starting": "week ending", "week ending": "week starting"}
    for found in (each for each in findings if each.is_assumed):
        yield (
            f'{found.why}, so it is read with period = "{found.value}". State that to confirm it, '
            f'or else period = "{others[found.value]}".'
        )


def at_the_start(observed: Observed) -> Iterator[str]:
    """A table that begins on the run's first date is likely dated by the day of its events."""
    source, seen = observed.source, observed.trimmed()
    if source.dated or source.start or source.running_total or not observed.of_events:
        return
    if len(seen.dates) and seen.t[0] == 0 and seen.days == 1 and np.nansum(seen.counts[0]) > 0:
        yield (
            f"the row of {seen.dates[0]} is left out, since a row is taken to hold the events of "
            "the day before its date, and the run starts then. If each date is the day on which "
            'the events happened, give dated = "event". If not, give dated = "report".'
        )


def falls(observed: Observed, rules: TableSource) -> Iterator[str]:
    """Negative counts and falling totals, before they are settled."""
    counts = observed.counts
    cells = np.argwhere(counts < 0)
    if not len(cells) or "falling" in rules.model_fields_set:
        return
    values = counts[counts < 0]
    code, uses = max(zip(*np.unique(values, return_counts=True), strict=True), key=lambda c: c[1])
    is_code = set(f"{-code:g}") == {"9"} or (uses >= USES_OF_A_CODE and uses == len(values))
    if is_code and not rules.cumulative:
        least = np.min(counts[counts > 0], initial=np.inf)
        most = int(least) - 1 if 2 <= least <= 20 else 4
        told = (
            f"{code:g} stands in {counted(uses, 'cell')}, the first in "
            f"{_where(observed, np.argwhere(counts == code)[0])}. If {code:g} hides a small count, "
            f'give the table censored = {{ "{code:g}" = [0, {most}] }}. If it means unknown, give '
            'it falling = "gap".'
        )
        # Left out, hidden small counts would bias the fit upwards. A data frame takes no keys.
        if rules.file and uses >= USES_OF_A_CODE and code <= -9:
            raise InputError(told)
        yield told
        return
    cells = cells[np.argsort(values)]
    fault = "the running total falls" if rules.cumulative else "a negative count is left out"
    told = f"{fault} in {_listed(observed, cells)}."
    rule = "hold" if rules.cumulative else "gap"
    as_it_is = f'To leave it so, give the table falling = "{rule}".'
    if not observed.of_events or observed.source.running_total:
        yield f"{told} {as_it_is}"
        return
    starts = [_corrected_since(observed, *cell) for cell in cells[:MOST_TOLD]]
    yield (
        f"{told} If it takes back earlier counts, fit their sum: "
        f"{_pools(observed, cells, starts)}, with `start` no later than the wrong count. {as_it_is}"
    )


def _corrected_since(observed: Observed, date: int, column: int) -> np.datetime64:
    """A week back, or as far as the highest recent count, and until the sum is not negative."""
    dates, counts = observed.dates[: date + 1], np.nan_to_num(observed.counts[: date + 1, column])
    recent = np.where(dates >= dates[-1] - LOOK_BACK * ONE_DAY, counts, -np.inf)
    enough = np.flatnonzero(counts[::-1].cumsum()[::-1] >= 0)
    return min(dates[-1] - ONE_WEEK, dates[recent.argmax()], *dates[enough[-1:]])


def _spikes(observed: Observed) -> Iterator[str]:
    """Counts far above all but one of their neighbours, by the column's own scatter too."""
    rates = pd.DataFrame(np.where(observed.widths > 0, np.nan, observed.counts) / observed.spans)
    reach = WEEK if observed.days < WEEK else 3
    around = np.stack([rates.shift(k).to_numpy() for k in range(-reach, reach + 1) if k])
    known = np.isfinite(around)
    high = np.sort(np.where(known, around, 0.0), axis=0)[-2] * observed.spans
    level = rates.rolling(2 * reach + 1, center=True, min_periods=1).median()
    excess = np.log((rates * observed.spans + 1) / (level * observed.spans + 1))
    scatter = MAD_TO_SD * excess.where(level > 0).abs().median().fillna(1.0).to_numpy()
    is_flanked = (known[:reach].any(axis=0) & known[reach:].any(axis=0)) | (observed.days == 1)
    bound = SPIKE_FACTOR * high + SPIKE_POISSON_SDS * np.sqrt(high) + SPIKE_MARGIN
    spikes = (observed.counts > bound) & (excess > SPIKE_SCATTERS * scatter)
    cells = np.argwhere(spikes.to_numpy() & is_flanked & (known.sum(axis=0) >= FEWEST_NEIGHBOURS))
    cells = cells[[not _is_taken_back(observed, *cell) for cell in cells]]
    if len(cells):
        cells = cells[np.argsort(-observed.counts[tuple(cells.T)])]
        starts = [observed.dates[date] - LOOK_BACK * ONE_DAY for date, _ in cells[:MOST_TOLD]]
        yield (
            f"a count stands far above those around it in {_listed(observed, cells)}. If it is a "
            f"backlog, fit the sum of the days that it makes up for: "
            f"{_pools(observed, cells, starts)}, with `start` on the first of them."
        )


def _falls_in(observed: Observed, column: int) -> Array:
    label = observed.columns[column].label
    return np.array(sorted(date for own, date in observed.falls if own == label), "datetime64[D]")


def _is_taken_back(observed: Observed, date: int, column: int) -> bool:
    days_later = (_falls_in(observed, column) - observed.dates[date]).astype(int)
    return bool(((days_later > 0) & (days_later <= LOOK_BACK)).any())


def _totals(observed: Observed) -> pd.Series:
    """Sum the nearly complete columns, on the dates where each covers the usual days."""
    exact = (observed.spans == observed.days) & (observed.widths == 0)
    table = pd.DataFrame(np.where(exact, observed.counts, np.nan), pd.DatetimeIndex(observed.dates))
    whole = table.loc[:, table.count() >= NEARLY_COMPLETE * table.count().max()]
    return whole.sum(axis="columns", skipna=False).asfreq(f"{observed.days}D")


def _weekday_pattern(observed: Observed) -> Iterator[str]:
    """An analysis of variance, by weekday, of each day's ratio to the week around it."""
    if observed.days != 1 or observed.source.weekday is not None:
        return
    totals = _totals(observed)
    level = totals.rolling(WEEK, center=True).mean()
    ratios = (totals / level)[level >= LEAST_DAILY_LEVEL].dropna()
    days = ratios.groupby(ratios.index.day_of_week)
    if len(ratios) < 3 * WEEK or len(days) < WEEK:
        return
    factors, noise = days.mean(), days.var().mean()
    is_clear = factors.var() * len(ratios) / WEEK > WEEKDAY_F_RATIO * noise
    if is_clear and factors.max() > WEEKDAY_SPREAD * factors.min():
        low, high = factors.idxmin(), factors.idxmax()
        yield (
            f"the counts of all places from {observed.dates[0]} follow the day of the week: "
            f"{WEEKDAYS[low]}s have {factors[low]:.2f} of the usual and {WEEKDAYS[high]}s "
            f"{factors[high]:.2f}. Give weekday = true to estimate that, or weekly = true to sum "
            "it away."
        )


def _incomplete(observed: Observed) -> Iterator[str]:
    """The last counts, against those a week earlier and the growth just before them."""
    is_told = observed.source.incomplete is not None or len(observed.complete)
    if is_told or observed.latest != observed.dates[-1] or observed.days not in (1, WEEK):
        return
    totals, lag = _totals(observed), WEEK // observed.days
    last, past = (6, 14) if lag > 1 else (1, 4)
    earlier = totals.shift(lag)
    growth = np.log((totals + 0.5) / (earlier + 0.5))
    usual = growth.iloc[-last - past : -last].dropna()
    if len(usual) < past / 2 or not earlier.iloc[-1] >= LEAST_EARLIER_COUNT:
        return
    trend = min(usual.iloc[-past // 2 :].median(), np.log(2) if lag > 1 else 0.0)
    scatter = max(usual.diff().std() / np.sqrt(2), np.sqrt(2 / earlier.iloc[-1]))
    shares = np.exp(growth.iloc[-last:] - trend)
    if shares.iloc[-1] < min(INCOMPLETE_SHARE, np.exp(-INCOMPLETE_SCATTERS * scatter)):
        short = shares[(shares < COMPLETE_SHARE)[::-1].cummin()[::-1]].clip(lower=0.01)
        yield (
            f"the last days look incomplete: from {short.index[0].date()}, the counts of all "
            "places fall far below their trend. If reports are still coming, give the share of "
            f"each that is in, about incomplete = {short.round(2).tolist()}, or the table a column "
            "as_of with its earlier versions. If the fall is real, give incomplete = []."
        )


def _where(observed: Observed, cell: Array) -> str:
    return f"{observed.columns[cell[1]].label} on {observed.dates[cell[0]]}"


def _listed(observed: Observed, cells: Array) -> str:
    told = [f"{_where(observed, c)} ({observed.counts[tuple(c)]:,.0f})" for c in cells[:MOST_TOLD]]
    return ", ".join(told) + _and_more(len(cells))


def _places(observed: Observed, columns: Sequence[int] | Array) -> str:
    told = ", ".join(observed.columns[column].label for column in columns[:MOST_TOLD])
    return told + _and_more(len(columns))


def _and_more(count: int) -> str:
    return f" and {count - MOST_TOLD:,} more" if count > MOST_TOLD else ""


def _pools(observed: Observed, cells: Array, starts: Sequence[np.datetime64]) -> str:
    first = observed.dates[observed.t >= observed.days][:1]  # a sum must lie within the run
    pools = (
        f"{{ places = {json.dumps(observed.columns[column].area, ensure_ascii=False)}, "
        f"start = {max([start, *first])}, end = {observed.dates[date]} }}"
        for (date, column), start in zip(cells, starts, strict=False)
    )
    return f"pooled = [{', '.join(pools)}]"
