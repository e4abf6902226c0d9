"""Reading a table's reports into `Observed`, in the order that keeps each step right.

gaps -> sum the parts -> each count's days -> backlogs -> falls -> weeks -> the window
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, unknown
from quaranta.geography.geography import ALL
from quaranta.geography.series import Reports, read_reports
from quaranta.geography.series_columns import Expected
from quaranta.geography.strays import share_of
from quaranta.observations import measurements, patterns, periods
from quaranta.observations.ascertainment import stated_shares
from quaranta.observations.declaration import Declaration
from quaranta.observations.likelihoods import LIKELIHOODS
from quaranta.observations.observed import Column, Observed
from quaranta.observations.window import in_window, within_the_run
from quaranta.policy.values import age_mask
from quaranta.tables import rhythm
from quaranta.tables.censoring import width_of
from quaranta.tables.constants import NOTABLE_LOSS
from quaranta.tables.counts import DAYS, rises, settle_falls
from quaranta.tables.inquiry import Holds
from quaranta.tables.line_columns import event_of
from quaranta.tables.source import TableSource
from quaranta.tables.wording import counted


def read(source: Declaration, simulation: Simulation) -> Observed:
    """Read the counts that lie within the observations' window and the run."""
    return within_the_run(read_whole(source, simulation), simulation)


def read_whole(source: Declaration, simulation: Simulation) -> Observed:
    """Read all of a table's counts, even those from before the run."""
    model = simulation.model
    for name in source.needs:
        if name not in model.series:
            raise unknown("series", name, model.series)
    source = measurements.declared(source, simulation)
    of_events = model.is_incidence(source.series)
    if source.running_total and not of_events:
        raise InputError(f"{source.series} counts people, not events. Remove running_total.")
    by_period = of_events and not source.running_total
    reports = _reports(source, simulation, by_period)
    source = _with_line_list(source, reports, by_period)
    observed = _laid_out(source, simulation, reports, by_period)
    observed = measurements.as_measured(observed, reports, simulation)
    observed = observed.warning(*patterns.assumptions(reports.findings))
    if source.by:
        observed = _summed(observed, reports)
    observed = _cleaned(observed, reports, by_period)
    observed = _with_completeness(_without_repeats(observed), reports)
    if not reports.table.reading.warnings:  # a time zone would explain it
        observed = observed.warning(*patterns.at_the_start(observed))
    if underway := simulation.underway:
        growth = np.broadcast_to(underway.growth.mean(axis=1), len(simulation.geography.ids))
        observed = replace(observed, earlier_growth=growth)
    rules = reports.rules
    observed = replace(observed, has_unit=bool(rules.per or rules.unit or rules.scale))
    return replace(observed, shares=stated_shares(source, simulation), versions=reports.versions)


def _names(source: Declaration) -> list[str]:
    return [source.column or source.series, *filter(None, [source.tested])]


def _reports(source: Declaration, simulation: Simulation, by_period: bool) -> Reports:
    table, holds = source.table, _holds(source, simulation, by_period)
    if isinstance(table, TableSource) and table.cumulative and not (by_period or source.tested):
        table = table.model_copy(update={"cumulative": False})  # compared as they stand
    expected = Expected(
        holds,
        by_age=not len(source.ages),
        ages=tuple(source.ages),
        period=source.period,
        as_of=source.as_of,
        in_total=source.by == "all" and not source.tested,
        by_weekday=bool(source.weekday),
        has_limits=source.is_continuous,
        event=event_of(source.series),
    )
    return read_reports(simulation.geography, table, _names(source), expected)


def _holds(source: Declaration, simulation: Simulation, by_period: bool) -> Holds:
    if source.tested:
        return "tests"
    is_measured = simulation.share(source.series) or source.likelihood == "lognormal"
    if source.is_continuous and is_measured:
        return "measurements"
    if by_period:
        return "events"
    model = simulation.model
    is_people = model.members(source.series)[0] in model.people
    return "people" if is_people or source.running_total else "amounts"


def _with_line_list(source: Declaration, reports: Reports, by_period: bool) -> Declaration:
    """Take the delay from a line list's own dates, unless the study states one."""
    if reports.rules.line_list and not by_period:
        raise InputError(
            f"a line list counts events, and {source.series} is not the events of each day. Name "
            "a transition as `series`, or give the table line_list = false."
        )
    if not reports.table.delay or (source.delay and not source.is_delay_found):
        return source
    shares = np.array(reports.table.delay)
    mean = shares @ np.arange(len(shares))
    reports.table.note(f"the delay from onset to report is its own, with a mean of {mean:.1f} days")
    return source.changed(delay={"shares": shares}, is_delay_found=True)


def _summed(observed: Observed, reports: Reports) -> Observed:
    """Sum the rows to the level `by`. A published total holds the unassigned too, so it is kept."""
    level = observed.source.by or "all"
    totals = [column.area == ALL for column in observed.columns]
    has_total = level == "all" and any(totals) and np.isfinite(observed.counts[:, totals]).all()
    parts = observed if has_total else _without_repeats(observed)
    summed = parts.summed(level, by_age=True)
    used = [column for own in parts.columns_in(level).values() for column in own]
    whole = np.nansum(in_window(parts).counts[:, used])
    lost = whole - np.nansum(in_window(summed).counts)
    if lost < 1 or reports.rules.cumulative:
        return summed
    told = f"left out {share_of(lost, whole)} on dates when a place has no count"
    if lost <= NOTABLE_LOSS * whole or reports.rules.gaps:
        return summed.noting(told)
    return summed.warning(
        f'{told}. If it had none, give the table gaps = "zero". If it is unknown, remove `by`, or '
        'give gaps = "skip".'
    )


def _laid_out(
    source: Declaration, simulation: Simulation, reports: Reports, by_period: bool
) -> Observed:
    geography, name = simulation.geography, _names(source)[0]
    counts = reports.cells[name]
    dates, days, is_named = periods.days_covered(source, reports, name, by_period)
    if source.running_total:
        days = 1
    of_events = simulation.model.is_incidence(source.series)
    ages = tuple(source.ages)
    masks = {a: age_mask((a,) if a else ages, geography)[0] for a in counts.columns.unique("age")}
    order = {area: position for position, area in enumerate(geography.areas)}
    own = np.argsort([order[area] for area, _ in counts.columns], kind="stable")

    def cells(table: Any) -> Array:
        return np.broadcast_to(np.asarray(table, dtype=np.float64), counts.shape)[:, own]

    observed = Observed(
        source,
        geography,
        simulation.dates[0],
        dates,
        [Column(area, age, geography.areas[area], masks[age]) for area, age in counts.columns[own]],
        counts=cells(counts),
        widths=np.nan_to_num(cells(reports.cells.get(width_of(name), 0))),
        tested=cells(reports.cells.get(source.tested or "", 0)),
        spans=np.nan_to_num(cells(days), nan=1).astype(np.intp),
        of_events=of_events,
        shift=int(of_events and (source.dated == "event" if source.dated else is_named)),
    )
    observed = observed.without(np.isnan(cells(days) + observed.tested))
    if DAYS in reports.cells and by_period and not (source.tested or reports.rules.cumulative):
        _refuse_overlaps(observed)
    return observed


def _refuse_overlaps(observed: Observed) -> None:
    seen = np.isfinite(observed.counts)
    since = periods.since_previous(observed, seen)
    is_first = seen.cumsum(axis=0) == 1
    for date, column in np.argwhere(seen & ~is_first & (since.spans < observed.spans))[:1]:
        raise InputError(
            f"the row of {observed.columns[column].label} that ends on {observed.dates[date]} "
            "covers days of the row before it, which would count twice. A period includes both "
            "its first and its last day. Mend the dates."
        )


def _without_repeats(observed: Observed) -> Observed:
    """Drop the counts that only repeat the sum of finer ones on their date."""
    seen, shape = np.isfinite(observed.counts), (len(observed.dates), len(observed.geography.ids))
    covered = {column.age: np.zeros(shape, dtype=bool) for column in observed.columns}
    repeats = np.zeros_like(seen)
    for position, column in reversed(list(enumerate(observed.columns))):
        own = covered[column.age]
        repeats[:, position] = own[:, column.places].all(axis=1) & seen[:, position]
        own[:, column.places] |= seen[:, [position]]
    if not repeats.any():
        return observed
    note = f"left out {counted(repeats.sum(), 'count')} for areas whose places all have their own"
    observed = observed.without(repeats).noting(note)
    return observed.trimmed() if observed.source.by else observed


def _cleaned(observed: Observed, reports: Reports, by_period: bool) -> Observed:
    """Give each count its own days, sum the backlogs, and settle the falls."""
    source, rules, name = observed.source, reports.rules, _names(observed.source)[0]

    def frame(table: Array) -> pd.DataFrame:
        return pd.DataFrame(table, pd.DatetimeIndex(observed.dates), list(observed.areas))

    if rules.cumulative:
        observed = observed.without(observed.widths > 0)  # the next rise covers these days too
        totals, known = frame(observed.counts), np.isfinite(observed.counts)
        tested = rises(frame(observed.tested).where(known)).to_numpy()
        observed = replace(observed, counts=rises(totals).to_numpy(), tested=tested)
        observed = periods.since_previous(observed, known & ~_closed(observed, rules))
    elif (
        rules.period == rhythm.SINCE and DAYS not in reports.cells and (by_period or source.tested)
    ):
        observed = periods.since_previous(
            observed, np.isfinite(observed.counts) & ~_closed(observed, rules)
        )
    observed = periods.with_pools(observed)
    observed = observed.warning(*patterns.falls(in_window(observed), rules))
    given = frame(observed.counts)
    if rules.cumulative:  # as totals again, now without the falls that were pooled
        first = known & (known.cumsum(axis=0) == 1)
        given = given.mask(first, 0.0).cumsum()
    counts = settle_falls(given, name, reports.table, rules).to_numpy()
    if observed.noun == "count":
        reports.table.reading.remark(f"{name}: {np.nansum(counts):,.0f} over all rows")
    falls = (
        (observed.columns[c].label, observed.dates[d]) for d, c in np.argwhere(observed.counts < 0)
    )
    observed = replace(observed, counts=counts, falls=frozenset(falls))
    _check_counts(observed)
    return observed.without(observed.tested <= 0) if source.is_survey else observed


def _closed(observed: Observed, rules: TableSource) -> Array:
    if rules.period != rhythm.SINCE:
        return np.False_
    counts = pd.DataFrame(observed.counts, pd.DatetimeIndex(observed.dates))
    return rhythm.closed_days(counts).to_numpy()


def _check_counts(observed: Observed) -> None:
    source, counts = observed.source, observed.counts
    signed = [name for name, each in LIKELIHOODS.items() if each.takes_negative_counts]
    if source.fit and source.likelihood not in signed and (counts < 0).any():
        raise InputError(f'some counts are negative. Choose another `falling`, or "{signed[0]}".')
    if not source.is_survey:
        return
    least, tested = in_window(observed).counts - observed.widths / 2, observed.tested
    for date, column in np.argwhere(least > tested)[:1]:
        raise InputError(
            f"{observed.columns[column].label} has {counts[date, column]:,.0f} positive of "
            f"{tested[date, column]:,.0f} tested on {observed.dates[date]}. Mend the row, or "
            "`column` and `tested`."
        )


def _with_completeness(observed: Observed, reports: Reports) -> Observed:
    """Add how complete the last days are, from stated shares or the table's earlier versions."""
    source, seen = observed.source, np.isfinite(observed.counts).any(axis=1)
    if reports.is_cut or source.is_survey or not seen.any():
        return observed
    latest = observed.dates[seen][-1]
    observed = replace(observed, latest=latest)
    spans = np.where(np.isfinite(observed.counts), observed.spans, np.inf)[seen].min(axis=1)
    ages = (latest - observed.dates[seen]).astype(int)[::-1]  # of each row, in days
    days = np.diff(ages, append=ages[-1] + int(spans[0]))
    if isinstance(source.incomplete, list):
        shares = np.array(source.incomplete[::-1], dtype=float)[: len(days)]
    elif source.incomplete is None and reports.completeness is not None:
        known = reports.completeness
        if not len(known) or known.index.max() < 0:
            return observed.noting("found too few versions to tell how complete the last rows are")
        shares = np.interp(ages[ages <= known.index.max()], known.index, known)
        told = ", ".join(f"{share:.0%}" for share in shares[:5][::-1])
        observed = observed.noting(f"found from earlier versions that the last rows hold {told}")
    else:
        return observed
    return replace(observed, complete=tuple(shares.repeat(days[: len(shares)])))
