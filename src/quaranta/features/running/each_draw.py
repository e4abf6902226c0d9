"""This module runs a study's draws again, for the outputs that keep each one whole.

The draws are those behind the report's bands, in the same order. Draw n of every scenario has the
same values and the same random numbers, except where the scenario changes them.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

from quaranta.engine.batch import map_runs
from quaranta.engine.results import Run
from quaranta.features.fitting.feature import FITTING
from quaranta.features.fitting.posteriors import draws_of, runs_for
from quaranta.features.scenarios.assumed import prices_apart
from quaranta.features.scenarios.constants import MOST_SUMMARIES
from quaranta.features.scenarios.feature import SCENARIOS
from quaranta.features.scenarios.pasts import StochasticRuns
from quaranta.features.scenarios.section import ScenarioKeys
from quaranta.features.scenarios.task import Draws, draws_for, stochastic_runs
from quaranta.framework.feature import Results
from quaranta.inference.posterior import Posterior
from quaranta.jobs.workers import Workers
from quaranta.study.build import Scenario
from quaranta.study.study import Study

Reduced = TypeVar("Reduced")
ORIGIN = "origin"  # a key that no study has, under which a draw carries its number in the posterior


class Draw(NamedTuple):
    number: int
    origin: int | None  # its number in the posterior, if there is one
    prices: Mapping[str, Any]  # its values of the economy


@dataclass(frozen=True, eq=False)
class EachDraw:
    """This runs any scenario of a study over its draws. `study` is prepared for the posterior."""

    study: Study
    posterior: Posterior | None
    fitted: Draws | None
    _runs: list[StochasticRuns | None] = field(default_factory=list, init=False)

    @classmethod
    def of(cls, results: Results, at_least: int = 0) -> Self:
        """Take the draws of a run's results, or if those are too few and more can be had, more."""
        study = results[SCENARIOS].study
        if (keys := study.keys(ScenarioKeys)).draws < at_least:
            study = replace(study, file=study.file.model_copy(update={"draws": at_least}))
        if keys.chance and keys.chance.runs < at_least:
            chance = keys.chance.model_copy(update={"runs": at_least})
            study = replace(study, file=study.file.model_copy(update={"chance": chance}))
        if FITTING not in results:
            return cls(study, None, None)
        posterior = results[FITTING].posterior
        count = max(runs_for(study, posterior), at_least)
        return cls(study, posterior, draws_of(study, posterior, count))

    def map(
        self, scenario: Scenario, reduce: Callable[[Run, Draw], Reduced], workers: Workers
    ) -> Iterator[Reduced]:
        """Yield what `reduce` keeps of each draw's run. With no uncertainty there is one."""
        study, fitted = self.study, None if scenario.variant else self.fitted
        values = draws_for(study, scenario, fitted)[1] or [{}]
        if fitted and self.posterior:
            numbers = self.posterior.chosen(len(fitted.each))
            step = len(numbers) / len(values) if len(numbers) > MOST_SUMMARIES else 1
            values = [each | {ORIGIN: numbers[int(at * step)]} for at, each in enumerate(values)]
        if not scenario.variant and (runs := self._stochastic_runs(workers)):
            values = runs.values(scenario.simulation, values)
        origins = [each.pop(ORIGIN, None) for each in values]
        prices, own = zip(*map(prices_apart, values), strict=True)
        draws = [Draw(at, *pair) for at, pair in enumerate(zip(origins, prices, strict=True))]
        simulation = scenario.simulation
        if fitted:
            simulation = simulation.with_values(study.applicable(scenario, fitted.central))
        return map_runs(
            simulation,
            own,
            partial(_reduced, reduce, draws),
            series=(*simulation.model.series, "Rt"),  # as for the report, so compiled already
            workers=replace(workers, saved_in=None),
            label=f"Keeping the draws of {scenario.name}",
        )

    def _stochastic_runs(self, workers: Workers) -> StochasticRuns | None:
        if not self._runs:  # the scenarios share them, and a filter is slow
            study = self.study
            self._runs.append(stochastic_runs(study, study.baseline, self.fitted, workers))
        return self._runs[0]


def _reduced(
    reduce: Callable[[Run, Draw], Reduced], draws: list[Draw], run: Run, number: int
) -> Reduced:
    return reduce(run, draws[number])
