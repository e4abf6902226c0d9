"""A study, ready to run any choice of its controls: first at the centre, then draw by draw."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from quaranta.arrays import Array
from quaranta.engine.fixed_shapes import FixedShapeRunner
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems, unknown
from quaranta.features.fitting.posteriors import draws_of, prepared, runs_for
from quaranta.features.scenarios.assumed import assumed_in, prices_apart
from quaranta.features.scenarios.calendars import calendars_of
from quaranta.features.scenarios.draws import MOST_SUMMARIES
from quaranta.features.scenarios.pasts import StochasticRuns
from quaranta.features.scenarios.result import settings_under
from quaranta.features.scenarios.section import ScenarioKeys
from quaranta.features.scenarios.task import Draws, draws_for, metric_settings, stochastic_runs
from quaranta.features.serving.amend import amended, in_effect
from quaranta.features.serving.amounts import Amount
from quaranta.features.serving.caveats import (
    doubt_about_deaths,
    series_behind_warnings,
    warnings_of,
)
from quaranta.features.serving.control import Changes, Control, spelling
from quaranta.features.serving.controls import controls_of
from quaranta.features.serving.panels import Display, Panel, display_of
from quaranta.features.serving.section import ServingKeys
from quaranta.features.serving.weeks import Grid
from quaranta.geography.geography import ALL
from quaranta.inference.posterior import Posterior
from quaranta.jobs.workers import Workers
from quaranta.keys import Key
from quaranta.metrics.catalogue import required_series
from quaranta.metrics.context import MetricSettings, RunContext
from quaranta.metrics.epidemic import RT
from quaranta.metrics.metric import Metric, OverPlaces
from quaranta.study.build import BASELINE, Scenario, build
from quaranta.study.overlay import differences, overlaid
from quaranta.study.r0 import changes_r0
from quaranta.study.setup import ScenarioSection
from quaranta.study.study import Study
from quaranta.study.validation import validated
from quaranta.study.values import is_in_the_economy

KEPT_OUTCOMES, KEPT_AREAS = 6, 8  # chosen by hand, to bound the memory of a long visit


class Choice(BaseModel):
    """A choice names one of the study's scenarios, and the controls that were moved from it."""

    model_config = ConfigDict(extra="forbid", strict=True)
    scenario: str = BASELINE
    changes: dict[str, Any] = {}


@dataclass(frozen=True, eq=False)
class Start:
    """A start holds what is shared by all the choices that begin with one scenario."""

    scenario: Scenario
    central: Simulation
    controls: Mapping[str, Control]
    settings: MetricSettings
    display: Display
    runner: FixedShapeRunner
    is_stochastic: bool
    grids: Sequence[Grid]  # of the calendars that can be edited


class Sample(NamedTuple):
    """A sample lists the draws over which an outcome is run."""

    values: list[dict[str, Any]]  # by dotted key, for each draw; none if nothing is uncertain
    has_prices: bool  # whether the economy's own numbers are among them


class Readings(NamedTuple):
    """Readings hold what the page shows of one area. Those of several draws have a first axis."""

    curves: dict[str, Array]  # by the panel's name, [date]
    values: dict[Metric, Array]

    @classmethod
    def of(cls, context: RunContext, display: Display, area: str) -> "Readings":
        """Read the metrics of one run."""
        at = list(context.simulation.geography.areas).index(area)

        def of_area(metric: Metric, table: Array) -> Array:
            return table.take(0 if metric.over_places is OverPlaces.WHOLE else at, axis=-1)

        curves = {
            each.name: of_area(each.metric, each.metric.curve(context)) for each in display.panels
        }
        return cls(
            curves, {metric: of_area(metric, metric.value(context)) for metric in display.valued}
        )

    @classmethod
    def stack(cls, draws: Sequence["Readings"]) -> "Readings":
        """Join the readings of several runs."""
        curves = {name: np.stack([each.curves[name] for each in draws]) for name in draws[0].curves}
        values = {m: np.array([each.values[m] for each in draws], float) for m in draws[0].values}
        return cls(curves, values)


@dataclass(eq=False)
class Outcome:
    """An outcome holds the central run of one choice, and the draws that were run so far."""

    start: Start
    scenario: Scenario  # as changed, and ready for the posterior's values
    run: Run  # the central one
    sample: Sample | None = None  # until it is asked for
    drawn: dict[str, list[Readings]] = field(default_factory=dict)  # by area

    @cached_property
    def context(self) -> RunContext:
        return RunContext(self.run, replace(self.start.settings, economy=self.scenario.economy))

    @cached_property
    def warnings(self) -> list[str]:
        return warnings_of(self.scenario, self.run)

    @cached_property
    def cells(self) -> dict[str, list[dict[str, Any]]]:
        """Give the cells of each calendar that is in force, by the key of its control."""
        simulation = self.run.simulation
        calendars = {each.name: each for each in calendars_of(simulation)}
        grids = (grid for grid in self.start.grids if grid.name in calendars)
        return {str(grid.key): grid.cells(calendars[grid.name], simulation) for grid in grids}

    def has_dates_of(self, other: "Outcome") -> bool:
        """Tell whether two outcomes count their metrics over the same dates."""
        same_dates = np.array_equal(self.run.simulation.dates, other.run.simulation.dates)
        return same_dates and self.context.as_of_day == other.context.as_of_day

    def by_place(self, panel: Panel) -> Array:
        """Give a panel's curve in the central run, as [date, place]."""
        return panel.metric.curve(self.context)[:, -len(self.run.simulation.geography.ids) :]

    def central_readings(self, area: str) -> Readings:
        return Readings.of(self.context, self.start.display, area)

    def run_draw(self, draw: Mapping[str, Any], area: str) -> Readings:
        """Run the scenario with the values of one draw, and read its metrics."""
        prices, values = prices_apart(draw)
        run = self.start.runner(self.scenario.simulation.with_values(values))
        settings = settings_under(self.context.settings, prices)
        return Readings.of(RunContext(run, settings), self.start.display, area)

    def draws(self, area: str) -> list[Readings]:
        """Give the list of an area's draws so far. Only the areas last asked for keep theirs."""
        if area not in self.drawn and len(self.drawn) >= KEPT_AREAS:
            del self.drawn[next(iter(self.drawn))]
        return self.drawn.setdefault(area, [])


class Explorer:
    """An explorer runs the choices that pages make, and keeps the latest outcomes."""

    def __init__(self, study: Study, posterior: Posterior | None) -> None:
        self.study, self.posterior = study, posterior
        self.geography = study.baseline.simulation.geography
        self.areas = {spelling(self.geography, area): area for area in self.geography.areas}
        ready = prepared(study, posterior) if posterior else study
        self._centre = draws_of(study, posterior, 0).central if posterior else {}
        self.starts = {each.label: self._start(each) for each in ready.of_variant()}
        self._outcome = lru_cache(KEPT_OUTCOMES)(self._run)
        self._written: dict[str, dict[str, Amount]] = {}  # by scenario and metric, in all places

    @cached_property
    def fitted(self) -> Draws | None:
        study, posterior = self.study, self.posterior
        return draws_of(study, posterior, runs_for(study, posterior)) if posterior else None

    @cached_property
    def as_fitted(self) -> Outcome:
        """Give the outcome of the baseline, whose past is the one that happened."""
        return self.outcome(Choice())

    @cached_property
    def doubt_about_deaths(self) -> str:
        usual = self.as_fitted
        return doubt_about_deaths(usual.scenario, usual.start.settings, usual.run)

    @property
    def opening(self) -> str:
        """Name the scenario to open on: the first with most decisions, or else with a measure."""

        def offer(label: str) -> tuple[int, bool]:
            own = [each for each in self.starts[label].controls.values() if not each.is_new]
            decisions = {each.key[:2] for each in own if each.group == "decision"}
            return len(decisions), any(each.group == "measure" for each in own)

        return self.study.keys(ServingKeys).serve.scenario or max(self.starts, key=offer)

    @cached_property
    def _stochastic_runs(self) -> StochasticRuns | None:
        return stochastic_runs(self.study, self.starts[BASELINE].scenario, self.fitted, Workers())

    def sample(self, outcome: Outcome) -> Sample:
        """Give an outcome the same draws that `quaranta run` would take."""
        if outcome.sample is None:
            assumed, each = draws_for(self.study, outcome.scenario, self.fitted)
            if runs := self._stochastic_runs:
                each = runs.values(outcome.scenario.simulation, each)
            has_prices = any(map(is_in_the_economy, (unknown.path for unknown in assumed)))
            outcome.sample = Sample(each[:MOST_SUMMARIES] if any(each) else [], has_prices)
        return outcome.sample

    def compile(self) -> None:
        """Compile the programs of the first screen now, so that no control waits for them."""
        for label in {BASELINE, self.opening}:
            self.starts[label].runner.compile(self.starts[label].central)

    def changes(self, choice: Choice) -> tuple[Start, Changes]:
        """Check a choice, and give its start with the values that differ from it."""
        if choice.scenario not in self.starts:
            raise unknown("scenario", choice.scenario[:100], self.starts)
        start = self.starts[choice.scenario]
        return start, in_effect(start.controls, choice.changes, frozenset(self.areas))

    def outcome(self, choice: Choice) -> Outcome:
        """Run a choice at the central values, unless that was done lately."""
        return self._outcome(json.dumps(choice.model_dump(), sort_keys=True))

    def draw_more(self, outcomes: list[Outcome], area: str, go_on: Callable[[], bool]) -> None:
        """Run draws while `go_on` allows. The outcomes take turns, so their draws are paired."""
        while waiting := [o for o in outcomes if len(o.draws(area)) < len(self.sample(o).values)]:
            behind = min(waiting, key=lambda outcome: len(outcome.draws(area)))
            done = behind.draws(area)
            done.append(behind.run_draw(self.sample(behind).values[len(done)], area))
            if not go_on():
                return

    def written(self) -> list[dict[str, Amount]] | None:
        """Give by metric the draws of each of the study's scenarios, once all have been run."""
        return list(self._written.values()) if len(self._written) == len(self.starts) else None

    def draw_written(self, go_on: Callable[[], bool]) -> None:
        """Run the study's own scenarios while `go_on` allows, and keep only their metrics."""
        for label in [label for label in self.starts if label not in self._written]:
            if not go_on():
                return
            try:
                outcome = self.outcome(Choice(scenario=label))
                self.draw_more([outcome], ALL, go_on)
            except InputError:  # the page says why when that scenario is chosen
                self._written[label] = {}
                continue
            if len(outcome.draws(ALL)) < len(self.sample(outcome).values):
                return
            is_compared = label != BASELINE and outcome.has_dates_of(self.as_fitted)
            usual = self._written[BASELINE] if is_compared else {}
            draws = Readings.stack(outcome.draws(ALL) or [outcome.central_readings(ALL)])
            self._written[label] = {
                metric.name: Amount(
                    own, usual[metric.name].values if metric.name in usual else None
                )
                for metric, own in draws.values.items()
                if np.isfinite(own).all()
            }

    def _start(self, scenario: Scenario) -> Start:
        study, model = self.study, scenario.simulation.model
        values = study.applicable(scenario, self._centre)
        central = scenario.simulation.with_values(values) if values else scenario.simulation
        uncertain = [*values, *(each.key for each in assumed_in(study, scenario))]
        drawn = [Key.parse(key, scenario.setup) for key in uncertain]
        section = study.keys(ServingKeys).serve
        settings = metric_settings(study, scenario, self.fitted)
        controls = controls_of(
            scenario, central, lambda key: any(map(key.overlaps, drawn)), section, settings.as_of
        )
        display = display_of(study, scenario, settings)
        wanted = {*required_series(display.metrics, central), *series_behind_warnings(central)}
        runner = FixedShapeRunner(central, tuple(n for n in (*model.series, RT) if n in wanted))
        is_stochastic = study.keys(ScenarioKeys).chance is not None
        laid_out = (Grid.of(each, central, settings.as_of) for each in calendars_of(central))
        grids = [grid for grid in laid_out if grid and str(grid.key) in controls]
        return Start(scenario, central, controls, settings, display, runner, is_stochastic, grids)

    def _run(self, choice: str) -> Outcome:
        start, changes = self.changes(Choice.model_validate_json(choice))
        scenario = self._changed(start.scenario, changes) if changes else start.scenario
        values = self.study.applicable(scenario, self._centre)
        central = scenario.simulation.with_values(values) if values else scenario.simulation
        return Outcome(start, scenario, start.runner(central))

    def _changed(self, scenario: Scenario, changes: Changes) -> Scenario:
        study, usual = self.study, self.study.baseline
        written = amended(study, scenario, changes, keep_rules=True)
        with Problems() as problems:
            section = validated(ScenarioSection, written, problems)[0]
        setup = overlaid(usual.setup, section, scenario.label)
        origin = usual.origin(restating_r0=changes_r0(section, usual.setup))
        built = build(setup, study.sources.branch(), origin)
        return replace(
            built,
            label=scenario.label,
            simulation=self.posterior.prepare(built.simulation)
            if self.posterior
            else built.simulation,
            overrides=usual.overrides.union(differences(usual.setup, setup, Key())),
            interventions=usual.interventions | built.interventions,
        )
