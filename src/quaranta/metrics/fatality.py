"""The infection fatality ratio: deaths over infections, both from the start of a run to a date.

The deaths are the disease's own: those that were reported if there are counts, and otherwise the
run's. People who start immune or dead belong to an earlier time, and are in neither count.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quaranta.analysis.final_size import infections_so_far
from quaranta.arrays import Array, namespace, of_all_ages, safe_divide
from quaranta.economy.deaths import counts_other_deaths, daily_deaths
from quaranta.engine.results import Run
from quaranta.geography.areas import area_totals
from quaranta.geography.geography import Level
from quaranta.observations.observed import Observed
from quaranta.time_units import ONE_DAY


@dataclass(frozen=True, eq=False)
class ReportedDeaths:
    """These deaths were counted. A run's own stand in on the days that no count covers.

    Attributes:
        counts: [area], NaN where they are unknown.
        missed: for each column of the table, its places and the dates that no count covers.
        columns: [area, column], one for the columns that make up an area.
        holds_the_earlier: whether the counts take in those who are dead at the start.
        counts_the_series: whether they count the model's whole series, other causes included.
    """

    counts: Array
    missed: Sequence[tuple[Array, Array]] = ()
    columns: Array | None = None
    holds_the_earlier: bool = False
    counts_the_series: bool = False

    def since_the_start(self, run: Run) -> Array:
        """Count the deaths in each area, on all days up to the last count."""
        series = run.simulation.model.deaths
        if self.holds_the_earlier:
            return self.counts - _by_area(run, run.series[series][0])
        if not self.missed:
            return self.counts
        daily, dates = run.series[series].sum(axis=-1), run.simulation.dates
        modelled = [daily[np.isin(dates, days)][:, places].sum() for places, days in self.missed]
        return self.counts + self.columns @ namespace(daily).array(modelled)


def observed_deaths(
    observed: Sequence[Observed], series: str, as_of: np.datetime64
) -> ReportedDeaths | None:
    """Read the first observations that count the whole series of deaths and reach `as_of`."""
    for each in observed:
        source = each.source
        is_part = len(source.ages) or source.is_survey or source.reported != 1
        if source.series == series and not is_part and as_of in each.dates:
            return _from_table(each.until(as_of).of_all_ages())
    return None


def _from_table(table: Observed) -> ReportedDeaths:
    columns, missed = _columns_by_area(table), []
    if not table.of_events:
        totals = table.counts[-1]
    elif table.source.running_total:
        # A total that stands above zero as the run starts holds earlier deaths.
        earlier = np.nan_to_num(table.counts[0]) if table.t[0] <= table.shift else 0.0
        totals = table.counts[-1] - earlier
    else:
        totals = np.nansum(table.counts, axis=0)
        missed = [(each.places, _days_missed(table, at)) for at, each in enumerate(table.columns)]
    is_known = columns.any(axis=1) & ~(columns @ np.isnan(totals))
    counts = np.where(is_known, columns @ np.nan_to_num(totals), np.nan)
    is_stock = not table.of_events
    return ReportedDeaths(counts, missed, columns, is_stock, counts_the_series=True)


def _columns_by_area(table: Observed) -> Array:
    """Mark the columns that together cover each area, if any do, as [area, column]."""
    areas = table.geography.areas
    rows = {area: row for row, area in enumerate(areas)}
    chosen = np.zeros((len(areas), len(table.columns)), dtype=bool)
    levels: list[Level] = (
        ["all", "region", "place"] if table.geography.regions else ["all", "place"]
    )
    for level in levels:
        for area, columns in table.columns_in(level).items():
            if sum(len(table.columns[at].places) for at in columns) == len(areas[area]):
                chosen[rows[area], columns] = True
    return chosen


def _days_missed(table: Observed, column: int) -> Array:
    """List the run's dates, up to the last count, whose events are in no count of a column."""
    seen = np.isfinite(table.counts[:, column])
    last, spans = table.t[seen], table.spans[seen, column]
    days = np.arange(1, table.t[-1] + 1)[:, None]
    is_covered = ((days <= last) & (days > last - spans)).any(axis=1)
    return table.origin + days[~is_covered, 0] * ONE_DAY


def infection_fatality(run: Run, t: int, reported: ReportedDeaths | None) -> Array:
    """Work out the ratio up to day `t`, as [area]."""
    model = run.simulation.model
    if reported is None:
        deaths = _disease_deaths(run, t)
    else:
        deaths = reported.since_the_start(run)
        if reported.counts_the_series and counts_other_deaths(model, model.deaths):
            deaths = deaths - (_all_deaths(run, t) - _disease_deaths(run, t))
    infected = _by_area(run, infections_so_far(run, t))
    xp = namespace(deaths, infected)
    return xp.where(xp.isnan(deaths), np.nan, safe_divide(deaths, infected))


def _disease_deaths(run: Run, t: int) -> Array:
    return _by_area(run, daily_deaths(run, run.simulation.model.deaths)[:t].sum(axis=0))


def _all_deaths(run: Run, t: int) -> Array:
    model = run.simulation.model
    table = run.series[model.deaths]
    if model.is_incidence(model.deaths):
        return _by_area(run, table[1 : t + 1].sum(axis=0))
    return _by_area(run, table[t] - table[0])


def _by_area(run: Run, people: Array) -> Array:
    return area_totals(run.simulation.geography, of_all_ages(people))
