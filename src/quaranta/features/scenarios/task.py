"""Running every scenario of a study, at its own values or over draws."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.batch import run_many, sharing_a_program
from quaranta.engine.reductions import repays_compiling
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.features.scenarios.assumed import assumed_in, drawn, replaced_in
from quaranta.features.scenarios.capacities import loads_of
from quaranta.features.scenarios.constants import BYTES_HELD, MOST_SUMMARIES
from quaranta.features.scenarios.differences import differences
from quaranta.features.scenarios.draws import OverDraws
from quaranta.features.scenarios.intrinsic import IntrinsicMetrics
from quaranta.features.scenarios.outbreaks import outbreak_metrics, over_all_runs, tallies
from quaranta.features.scenarios.pasts import StochasticRuns
from quaranta.features.scenarios.reducer import Reducer
from quaranta.features.scenarios.result import (
    MEAN,
    OVER,
    SAMPLE,
    Extension,
    RunSummary,
    ScenarioResult,
    StudyResults,
    as_median,
    with_skewness,
)
from quaranta.features.scenarios.section import ScenarioKeys
from quaranta.features.scenarios.size import run_bytes
from quaranta.features.scenarios.unfitted import unfitted_effects
from quaranta.inference.observation_errors import ObservationErrors
from quaranta.inference.priors import ResolvedUnknown
from quaranta.jobs.disk import Shelf
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers
from quaranta.metrics.catalogue import metrics_of
from quaranta.metrics.context import MetricSettings
from quaranta.metrics.fatality import ReportedDeaths, observed_deaths
from quaranta.metrics.metric import Metric
from quaranta.report import words
from quaranta.study.build import Scenario
from quaranta.study.study import Study

Extender = Callable[[Study, Scenario, Run, Run], Iterable[Extension]]
"""From a scenario, its central run and its baseline's, to what more is kept of each draw."""
Declarer = Callable[[Study, Scenario, Run, Run], Iterable[Metric]]
"""From the same, to the metrics that a feature adds to those of the catalogue."""


@dataclass(frozen=True, eq=False)
class Draws:
    """These draws of a posterior hold values by key. A study's variants do not take them."""

    central: Mapping[str, Any]  # decides the switches of rules
    each: Sequence[Mapping[str, Any]]
    as_of: np.datetime64 | None = None  # the last observed date
    reported_deaths: Array | None = None  # [area], as the fit stored them; NaN where unknown
    informed: frozenset[str] = frozenset()  # the series that counts bear out
    has_drift: bool = False
    estimates: Sequence[Mapping[str, Array]] = ()  # of each draw, for its observation models
    errors: ObservationErrors | None = None


@dataclass(frozen=True, eq=False)
class Runner:
    """A runner runs scenarios and summarises them. Other features may add to each summary.

    Scenarios that are run `aside`, only to illustrate another answer, go without the slow metrics.
    """

    workers: Workers
    extenders: Sequence[Extender] = ()
    declarers: Sequence[Declarer] = ()
    aside: bool = False
    _intrinsic: IntrinsicMetrics = field(default_factory=IntrinsicMetrics, init=False, repr=False)

    def study(self, study: Study, draws: Draws | None = None) -> StudyResults:
        """Run the scenarios of a study, and then those of each variant."""
        shelf = self._shelf()
        results = self.together(study, study.of_variant(), draws, shelf)
        for variant in study.file.variants:
            results += self.together(study, study.of_variant(variant), None, shelf)
        return StudyResults(study, {result.scenario.name: result for result in results})

    def together(
        self,
        study: Study,
        scenarios: list[Scenario],
        draws: Draws | None,
        shelf: Shelf | None = None,
    ) -> list[ScenarioResult]:
        """Run some scenarios, and compare each with the first, which is their baseline."""
        simulations = [
            each.simulation.with_values(study.applicable(each, draws.central))
            if draws
            else each.simulation
            for each in scenarios
        ]
        shelf, results = shelf or self._shelf(), list[ScenarioResult]()
        runs = stochastic_runs(study, scenarios[0], draws, self.workers)
        with step(f"Running {scenarios[0].variant or 'the scenarios'}", len(scenarios)) as advance:
            for scenario, run in zip(
                scenarios, _few_at_a_time(simulations, self.workers), strict=True
            ):
                if not results:
                    baseline = run
                result, samples = self._summarised(study, scenario, run, baseline, draws, runs)
                if not results:
                    baseline_samples = samples
                elif np.array_equal(run.simulation.dates, baseline.simulation.dates):
                    result = replace(result, differences=differences(samples, baseline_samples))
                else:
                    result = replace(result, period=_period(run, baseline))
                results.append(replace(result, run=_shelved(result.run, shelf)))
                advance(1)
        return with_skewness(results)

    def _shelf(self) -> Shelf:
        return Shelf(BYTES_HELD, near=self.workers.saved_in)

    def _summarised(
        self,
        study: Study,
        scenario: Scenario,
        run: Run,
        baseline: Run,
        draws: Draws | None,
        runs: StochasticRuns | None,
    ) -> tuple[ScenarioResult, dict[str, Array]]:
        """Give a scenario's result, and the draws of the metrics that are compared."""
        extensions = [e for more in self.extenders for e in more(study, scenario, run, baseline)]
        settings = metric_settings(study, scenario, draws)
        added = {m.name: m for more in self.declarers for m in more(study, scenario, run, baseline)}
        metrics, loads = metrics_of(run.simulation, settings) | added, loads_of(study, scenario)
        metrics = {name: m for name, m in metrics.items() if not (self.aside and m.is_slow)}
        reducer = Reducer(run.simulation, metrics, settings, extensions, loads, added)
        assumed, each = draws_for(study, scenario, draws)
        chances = {}
        if runs:
            each = runs.values(run.simulation, each)
            chances = outbreak_metrics(runs.section, run.simulation.model)
        run, summary = self._over_draws(study, scenario, run, reducer, each, chances)
        samples = {name: table for (kind, name), table in summary.items() if kind == SAMPLE}
        result = ScenarioResult(
            scenario,
            metrics | chances,
            settings,
            run,
            quantiles={
                key: table for key, table in summary.items() if key[0] not in (OVER, SAMPLE, MEAN)
            },
            draws=len(each),
            assumed=assumed,
            loads=reducer.loads,
            days_over={name: table for (kind, name), table in summary.items() if kind == OVER},
            informed=draws.informed if draws else None,
            has_drift=draws.has_drift if draws else False,
            partly_counted=frozenset(o.series for o in study.file.observations if o.reported != 1),
            means={name: table for (kind, name), table in summary.items() if kind == MEAN},
            samples={name: table[:, 0].copy() for name, table in samples.items()},
            is_stochastic=bool(runs),
            pasts=runs.pasts_for(run.simulation) if runs else None,
        )
        return result, samples

    def _over_draws(
        self,
        study: Study,
        scenario: Scenario,
        central: Run,
        reducer: Reducer,
        draws: Sequence[Mapping[str, Any]],
        chances: Mapping[str, Metric],
    ) -> tuple[Run, RunSummary]:
        """Summarise stochastic runs, or draws, or if there are neither the central run alone."""
        if chances:
            each = OverDraws(central, reducer, self._intrinsic, False, partial(tallies, chances))
            run, summary = each(draws, self.workers, f"Runs of {scenario.name}")
            return run, over_all_runs(chances, summary)
        if draws:
            compiled = repays_compiling(len(draws), len(study.of_variant(scenario.variant)))
            each = OverDraws(central, reducer, self._intrinsic, compiled)
            return each(draws, self.workers, f"Draws of {scenario.name}")
        summary = reducer(central)
        medians = {key: as_median(table) for key, table in summary.items() if key[0] != OVER}
        one_draw = {key: np.array([table], float) for key, table in summary.items()}
        return central, medians | reducer.draw_by_draw(one_draw)


def draws_for(
    study: Study, scenario: Scenario, draws: Draws | None
) -> tuple[list[ResolvedUnknown], list[dict[str, Any]]]:
    """List a scenario's assumptions, and each draw's values from them and the posterior."""
    if draws and not draws.each:
        return [], []
    keys = list(study.applicable(scenario, draws.central)) if draws else []
    assumed = [each for each in assumed_in(study, scenario) if each.key not in keys]
    if not draws:
        assumed += [each for each in unfitted_effects(study, scenario) if each not in assumed]
    replaced, section = replaced_in(study, scenario), study.keys(ScenarioKeys)

    def used(count: int) -> int:
        """Cap the number of draws. Only stochastic runs are of use past those summarised."""
        return count if section.chance else min(count, MOST_SUMMARIES)

    if draws:  # evenly, since the first of a posterior's draws are all of one chain
        count = len(draws.each)
        chosen = np.linspace(0, count, used(count), endpoint=False, dtype=int)
        fitted = [study.applicable(scenario, draws.each[at]) for at in chosen]
    elif any(
        assumed_in(study, other) or unfitted_effects(study, other)
        for other in study.of_variant(scenario.variant)
    ):
        # One draw gives bands of no width, but chance must take all scenarios' in the same turn.
        count = used(section.draws) if assumed or replaced or section.chance else 1
        fitted = [{} for _ in range(count)]
    else:
        return [], []
    sampled = drawn(scenario, assumed, len(fitted), study.file.seed)
    usual = drawn(study.baseline, replaced, len(fitted), study.file.seed)
    return assumed, [
        study.applicable(scenario, behind) | one | other
        for behind, one, other in zip(usual, fitted, sampled, strict=True)
    ]


def _period(run: Run, baseline: Run) -> str:
    """Put in words those ends of a run that are not the baseline's."""
    own, usual = run.simulation.dates, baseline.simulation.dates
    ends = (("from", 0), ("to", -1))
    return " ".join(f"{word} {words.day(own[at])}" for word, at in ends if own[at] != usual[at])


def metric_settings(study: Study, scenario: Scenario, draws: Draws | None) -> MetricSettings:
    """Take the scenario's settings, but after a fit the last date and the deaths of its data."""
    settings, series = MetricSettings.of(scenario), scenario.simulation.model.deaths
    if not draws or draws.as_of is None:
        return settings
    if draws.as_of > (end := scenario.simulation.dates[-1]):  # the counts run on past its end
        return replace(settings, as_of=end, reported_deaths=None)
    deaths = observed_deaths(study.observed, series, draws.as_of)
    is_observed = any(each.source.series == series for each in study.observed)
    if not is_observed and draws.reported_deaths is not None:
        deaths = ReportedDeaths(draws.reported_deaths)
    if deaths is None and settings.as_of == draws.as_of:
        deaths = settings.reported_deaths
    return replace(settings, as_of=draws.as_of, reported_deaths=deaths)


def stochastic_runs(
    study: Study, baseline: Scenario, draws: Draws | None, workers: Workers
) -> StochasticRuns | None:
    """Make the runs that a study's own scenarios share, if it is stochastic."""
    section = study.keys(ScenarioKeys).chance
    if section is None or baseline.variant:
        return None
    each, central = draws_for(study, baseline, draws)[1], baseline.simulation
    if draws:
        central = central.with_values(study.applicable(baseline, draws.central))
    fitted = (draws.estimates, draws.errors) if draws else ((), None)
    return StochasticRuns.of(study, section, central, each, workers, *fitted)


def _shelved(run: Run, shelf: Shelf) -> Run:
    return replace(
        run,
        series=shelf.mapping(run.series),
        days_in_force=shelf.sequence(run.days_in_force),
        rt_terms=shelf.sequence(run.rt_terms),
    )


def _few_at_a_time(simulations: list[Simulation], workers: Workers) -> Iterator[Run]:
    """Run the scenarios that share a program together, and compile the programs side by side."""
    size = max(1, int(BYTES_HELD // max(map(run_bytes, simulations))))
    for first in range(0, len(simulations), size):
        some = simulations[first : first + size]
        groups = [[some[at] for at in positions] for positions in sharing_a_program(some)]
        with ThreadPoolExecutor(workers.threads) as threads:
            runs = {run.simulation: run for own in threads.map(_with_rt, groups) for run in own}
        yield from map(runs.__getitem__, some)
        runs.clear()  # or they would be held while the next are made


def _with_rt(alike: list[Simulation]) -> list[Run]:
    return run_many(alike, (*alike[0].model.series, "Rt"))
