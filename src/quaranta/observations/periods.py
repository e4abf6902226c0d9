"""The days that each count covers, and counts that are right only as a sum."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.errors import InputError, Problems
from quaranta.geography.series import Reports
from quaranta.observations.declaration import Declaration
from quaranta.observations.observed import ADDITIVE, Observed
from quaranta.observations.section import Pool
from quaranta.policy.values import as_day
from quaranta.tables.counts import DAYS
from quaranta.tables.rhythm import WHICH_PERIOD, steps_of
from quaranta.tables.table import FIRST_DAY
from quaranta.time_units import ONE_DAY, WEEK


def days_covered(
    source: Declaration, reports: Reports, name: str, of_events: bool
) -> tuple[Array, Array, bool]:
    """Return each row's last day, the days that it covers, and whether the calendar names them."""
    period, own = reports.rules.period, reports.cells[name].index
    if not (of_events or source.is_survey or DAYS in reports.cells or period == "month"):
        return own.to_numpy("datetime64[D]"), 1, False
    is_unsaid = of_events and not (period or reports.rules.cumulative or DAYS in reports.cells)
    if is_unsaid and len(steps := steps_of(own)) and 1 not in steps:
        raise InputError(f"its dates are {min(steps)} days apart. {WHICH_PERIOD}")
    dates, days = reports.days_covered(name)
    is_named = FIRST_DAY in reports.table.frame or period in ("month", "week starting")
    return dates.to_numpy("datetime64[D]"), days, is_named


def since_previous(observed: Observed, known: Array) -> Observed:
    """Make each count cover the days since the last that is `known` in its column."""
    t = pd.DataFrame(np.where(known, observed.t[:, None], np.nan))
    spans = (t - t.ffill().shift()).to_numpy()
    # Nothing says what the first row covers, unless a row follows it on the next day.
    spans = np.where(np.isnan(spans) & (t.bfill().shift(-1) - t == 1), 1, spans)
    return replace(observed, spans=np.nan_to_num(spans, nan=1).astype(np.intp)).without(
        np.isnan(spans)
    )


def with_pools(observed: Observed) -> Observed:
    """Sum the counts of each backlog or correction into one, on the last of their dates."""
    tables = {name: getattr(observed, name).copy() for name in (*ADDITIVE, "spans")}
    with Problems() as problems:
        for number, pool in enumerate(observed.source.pooled):
            with problems.at(f"pooled.{number}"):
                if not observed.of_events or observed.source.running_total:
                    raise InputError("only counts of events in each period can be summed.")
                for column in _columns_of(pool, observed):
                    own = {name: table[:, column] for name, table in tables.items()}
                    _pool(own, observed.dates, pool, observed.columns[column].label)
    return replace(observed, **tables)


def _columns_of(pool: Pool, observed: Observed) -> list[int]:
    wanted = [observed.geography.locate(place) for place in pool.places or ["all"]]
    places = np.concatenate(wanted)
    found = [c for c, own in enumerate(observed.columns) if np.isin(own.places, places).any()]
    if not found:
        raise InputError("the table has no count for these places. Mend `places`.")
    return found


def _pool(tables: dict[str, Array], dates: Array, pool: Pool, label: str) -> None:
    spans, counts = tables["spans"], tables["counts"]
    start, end = as_day(pool.start), as_day(pool.end)
    rows = np.flatnonzero(np.isfinite(counts) & (dates >= start) & (dates - spans * ONE_DAY < end))
    if not len(rows):
        return
    whole = int((dates[rows[-1]] - dates[rows[0]]).astype(int) + spans[rows[0]])
    is_whole = spans[rows].sum() == whole
    sums = {name: tables[name][rows].sum() for name in ADDITIVE}
    if sums["counts"] < 0:
        raise InputError(f"the counts of {label} sum to less than zero. Give an earlier `start`.")
    counts[rows] = np.nan
    if is_whole:  # a gap in a part is a gap in the sum
        for name, total in (sums | {"spans": whole}).items():
            tables[name][rows[-1]] = total


def with_longer_weeks(observed: Observed, weeks: Observed) -> Observed:
    """Join into one count all the weeks that a longer count reaches over."""
    tables = {name: getattr(weeks, name).copy() for name in (*ADDITIVE, "spans")}
    dates, ends = observed.dates, weeks.dates
    for column, counts in enumerate(observed.counts.T):
        seen, spans = np.isfinite(counts), observed.spans[:, column]
        before = dates - spans * ONE_DAY
        cut = ((ends[:, None] > before[seen]) & (ends[:, None] < dates[seen])).any(axis=1)
        edges = np.flatnonzero(~cut)
        for first, last in pairwise(edges):
            rows = seen & (before >= ends[first]) & (dates <= ends[last])
            if last > first + 1 and spans[rows].sum() == WEEK * (last - first):
                for name, table in tables.items():
                    table[last, column] = getattr(observed, name)[rows, column].sum()
    return replace(weeks, **tables)
