"""The study's `[delays]`: the lags that were observed, beside those that the model predicts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from quaranta.arrays import Array, safe_divide
from quaranta.engine.results import Run
from quaranta.errors import Problems, unknown
from quaranta.features.arrival.section import ArrivalKeys, DelaysSection
from quaranta.features.scenarios.result import StudyResults
from quaranta.geography.geography import Geography
from quaranta.geography.series import read_series
from quaranta.jobs.workers import Workers
from quaranta.metrics import units
from quaranta.metrics.context import RunContext
from quaranta.metrics.metric import Better, Metric, OverPlaces
from quaranta.study.build import Scenario
from quaranta.study.study import Study

# An epidemic has arrived once this share of the residents was infected. It was chosen by hand.
ARRIVAL = 1e-4
DELAY, PREDICTED_DELAY = "delay", "predicted_delay"


@dataclass(frozen=True, eq=False)
class ArrivalResult:
    """The result holds each area's observed and predicted delay."""

    geography: Geography
    table: pd.DataFrame  # the rows of delays.csv


def read_delays(study: Study, section: DelaysSection) -> tuple[Scenario, pd.Series | None]:
    """Find the scenario that predicts the delays, and the observed ones if there are data."""
    with study.reading(), Problems() as problems, problems.at("delays"):
        if section.scenario not in study.scenarios:
            raise unknown("scenario", section.scenario, study.scenarios)
        scenario = study.scenarios[section.scenario]
        geography, dataset = scenario.simulation.geography, scenario.setup.geography.dataset
        if section.observed is None or study.sources.is_unmeasured(section.observed, dataset):
            return scenario, None
        table = study.sources.table(section.observed, dataset)
        rows = read_series(geography, table, [section.column], holds="amounts")
        totals = rows.pivot(index="date", columns="place", values=section.column)
        population = {area: geography.residents[geography.areas[area]].sum() for area in totals}
        until = section.until and pd.Timestamp(section.until)
        return scenario, observed_delays(totals.loc[:until], pd.Series(population))


def with_run(study: Study) -> Callable[[StudyResults, Workers], ArrivalResult] | None:
    """Give the step that follows a run, if the study has `[delays]`."""
    section = study.keys(ArrivalKeys).delays
    return partial(_result, *read_delays(study, section)) if section else None


def _result(
    scenario: Scenario, observed: pd.Series | None, results: StudyResults, _: Workers
) -> ArrivalResult:
    """Tabulate both kinds of delay, and add them to that scenario's rows of summary.csv."""
    result, geography = results.results[scenario.name], scenario.simulation.geography
    usual = geography.grouping(geography.default_level).labels
    areas = list(usual if observed is None else observed.index)
    metrics = delay_metrics(observed, areas)
    for metric in metrics:
        result.add(metric)
    table = pd.DataFrame({each.name: result.by_area(each.name)["value"] for each in metrics})
    ordered = table.loc[areas].sort_values([DELAY, PREDICTED_DELAY])
    return ArrivalResult(geography, ordered.rename_axis("place").reset_index())


def delay_metrics(observed: pd.Series | None, areas: list[str]) -> list[Metric]:
    """Declare the observed and the predicted delay. Only the `areas` that are compared have one."""

    def delay(name: str, label: str, of_run: Callable[[Run], pd.Series | None]) -> Metric:
        def by_area(context: RunContext) -> Array:
            every_area = list(context.simulation.geography.areas)
            return pd.Series(of_run(context.run), every_area, dtype=float).to_numpy()

        return Metric(
            name=name,
            label=label,
            unit=units.DAYS,
            function=by_area,
            over_places=OverPlaces.BY_AREA,
            better=Better.HIGHER,
            requires=("infections",),
            is_compared=False,
        )

    return [
        delay(DELAY, "the observed delay", lambda _: observed),
        delay(PREDICTED_DELAY, "the predicted delay", partial(arrival_delays, areas=areas)),
    ]


def observed_delays(totals: pd.DataFrame, population: pd.Series) -> pd.Series:
    """Estimate the days by which each area lags the first (Scala et al., section 8.3).

    `totals` are running totals by date and area.
    Two curves per head are compared over the range of values that both take: the delay is the
    difference between their mean dates within it. NaN where they share none.
    """
    days = pd.Series((totals.index - totals.index[0]).days, totals.index)
    curves = {area: (total / population[area])[total > 0] for area, total in totals.items()}
    curves = {area: curve for area, curve in curves.items() if len(curve)}

    def behind(curve: pd.Series, other: pd.Series) -> float:
        low, high = max(curve.min(), other.min()), min(curve.max(), other.max())
        own, others = (days[each.index[each.between(low, high)]].mean() for each in (curve, other))
        return own - others

    leader = max(curves.values(), key=np.sum, default=None)
    delays = pd.Series({area: behind(curve, leader) for area, curve in curves.items()}, dtype=float)
    return (delays - delays.min()).reindex(totals.columns)


def arrival_delays(run: Run, areas: list[str]) -> pd.Series:
    """Count the days by which each area lags the first in a run. NaN stands for never."""
    geography = run.simulation.geography
    infected = run.series["infections"].sum(axis=-1).cumsum(axis=0)
    arrivals = {}
    for area in areas:
        places = geography.areas[area]
        reached = safe_divide(infected[:, places].sum(axis=1), geography.residents[places].sum())
        arrivals[area] = np.interp(ARRIVAL, reached, np.arange(len(reached)), right=np.nan)
    delays = pd.Series(arrivals)
    return delays - delays.min()
