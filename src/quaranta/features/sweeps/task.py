"""Running a study's sweeps."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from quaranta.arrays import Array, namespace
from quaranta.economy.losses import LOSS
from quaranta.engine.batch import map_runs
from quaranta.engine.reductions import Reduction, joined, reduce_draws
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems
from quaranta.features.fitting.stored import Estimates
from quaranta.features.scenarios.result import StudyResults
from quaranta.features.sweeps.by_chance import at_each_point
from quaranta.features.sweeps.check import Sweep, read_sweeps, runnable, sections_of
from quaranta.features.sweeps.design import design_points
from quaranta.features.sweeps.numeric import as_numbers
from quaranta.features.sweeps.result import SweepResult, SweepResults, along_contour
from quaranta.geography.areas import charted_areas
from quaranta.inference.posterior import Posterior
from quaranta.jobs.workers import Workers
from quaranta.metrics.catalogue import required_series
from quaranta.metrics.context import MetricSettings, RunContext
from quaranta.metrics.metric import Metric
from quaranta.metrics.series import curve_metric
from quaranta.models.model import Model
from quaranta.study.build import Scenario
from quaranta.study.study import Study


def marked_with_run(study: Study) -> list[str]:
    """Name the sweeps marked `with_run`, and check their keys before any work is done."""
    names = [name for name, own in sections_of(study).items() if own.with_run]
    read_sweeps(study, names, lambda _: None)
    return names


def run_beside(
    study: Study,
    names: Sequence[str],
    scenarios: StudyResults,
    posterior: Posterior | None,
    workers: Workers,
) -> SweepResults:
    """Run sweeps from the same fit as the scenarios. One that cannot run costs no other result."""
    estimates = Estimates.of(study, posterior) if posterior else None
    sweeps, left_out = [], []
    for name in names:
        try:
            sweeps += runnable(study, read_sweeps(study, [name], lambda _: estimates))
        except InputError as error:
            left_out.append(f"A sweep marked `with_run` was left out: {error.problems[0]}")
    return replace(run_sweeps(sweeps, scenarios, workers), left_out=left_out)


def run_sweeps(
    sweeps: Sequence[Sweep], scenarios: StudyResults, workers: Workers, *, leading: bool = False
) -> SweepResults:
    """Run some sweeps. They are `leading` if they are what the command asked for."""
    results = [run_sweep(sweep, workers, scenarios.study.file.seed) for sweep in sweeps]
    return SweepResults(results, scenarios, leading)


def run_sweep(sweep: Sweep, workers: Workers, seed: int) -> SweepResult:
    """Run every point of a sweep, and then any points on its contour."""
    section = sweep.section
    points = design_points(dict(sweep.axes), section.design, section.samples, seed)
    run = partial(_run, workers=workers, seed=seed)
    result = at_each_point(sweep, points, partial(run, label=f"Sweeping {sweep.name}"))
    if not section.contour:
        return result
    values = result.metric(sweep.leading.name, sweep.areas[0])
    level = pd.Series(values).median() if section.contour.level is None else section.contour.level
    chosen = along_contour(points, values, level, section.contour.points)
    if chosen.empty:
        return result
    areas = dict.fromkeys([sweep.areas[0], *charted_areas(sweep.longest.geography)])
    by_region = replace(
        sweep, areas=tuple(areas), curves=(LOSS,) if sweep.probes[0].economy else ()
    )
    contour = at_each_point(by_region, chosen, partial(run, label=f"Contour of {sweep.name}"))
    return replace(result, contour=contour)


def _run(
    sweep: Sweep, points: pd.DataFrame, workers: Workers, seed: int, label: str
) -> SweepResult:
    records = points.to_dict("records")
    series, values = _series(sweep), None
    if numeric := as_numbers(sweep, records):
        table = _Table.of(sweep, numeric.scenario, sweep.dates)
        simulation = numeric.scenario.simulation
        with suppress(InputError):  # which point is at fault shows when each is built
            blocks = reduce_draws(
                simulation,
                numeric.values,
                [Reduction(table.by_name, is_traceable=table.is_traceable)],
                series=series or simulation.model.series,
                compiled=True,
                workers=workers,
                label=label,
            )
            (values,) = joined(blocks).values()
    if values is None:
        each = _Experiment(replace(sweep, probes=()), sweep.dates)
        run_all = partial(map_runs, series=series, workers=workers, label=label, build=each.build)
        with Problems() as problems, problems.at(f"sweep {sweep.name}"):
            values = np.stack(list(run_all(sweep.longest, records, each.reduce)))
    by_metric, curves = np.split(values, [len(sweep.metrics)], axis=1)
    shape = (len(points), len(sweep.curves), len(sweep.dates), len(sweep.areas))
    return SweepResult(sweep, points, by_metric, curves.reshape(shape), seed)


def _series(sweep: Sweep) -> tuple[str, ...] | None:
    """List the series that the runs must record, or give None for each model's own."""
    needed: dict[str, None] = {}
    for probe in sweep.probes:
        metrics, curves = _asked_for(sweep, probe)
        needed |= dict.fromkeys(required_series([*metrics, *curves], probe.simulation))
    models = {probe.simulation.model for probe in sweep.probes}
    if len(models) > 1 and all(any(name in each.series for each in models) for name in needed):
        return None
    return tuple(needed)


def _asked_for(sweep: Sweep, scenario: Scenario) -> tuple[list[Metric], list[Metric]]:
    """Find at one point the metrics whose values the sweep wants, and those whose curves."""
    declared = sweep.metrics_in(scenario)
    curves = [
        declared[name] if name == LOSS and scenario.economy else curve_metric(declared, name)
        for name in sweep.curves
    ]
    return [declared[name] for name in sweep.metrics], curves


@dataclass(frozen=True, eq=False)
class _Table:
    """This reduces a run to [row, area]: the metrics, and then each date of each curve."""

    metrics: Sequence[Metric]
    curves: Sequence[Metric]
    settings: MetricSettings
    areas: Sequence[str]
    dates: Array

    @classmethod
    def of(cls, sweep: Sweep, scenario: Scenario, dates: Array) -> Self:
        return cls(*_asked_for(sweep, scenario), MetricSettings.of(scenario), sweep.areas, dates)

    @property
    def is_traceable(self) -> bool:
        return all(metric.is_traceable for metric in (*self.metrics, *self.curves))

    def __call__(self, run: Run) -> Array:
        context = RunContext(run, self.settings)
        rows = [metric.value(context) for metric in self.metrics]
        rows += [self._on_all_dates(each.curve(context), run.simulation) for each in self.curves]
        areas = list(run.simulation.geography.areas)
        return namespace(*rows).vstack(rows)[:, np.array([*map(areas.index, self.areas)])]

    def by_name(self, run: Run, _: None) -> dict[str, Array]:
        return {"table": self(run)}

    def _on_all_dates(self, curve: Array, simulation: Simulation) -> Array:
        """Pad a curve with NaN, since the points may start and end on different dates."""
        before = int(np.searchsorted(self.dates, simulation.dates[0]))
        widths = (before, len(self.dates) - before - len(curve)), (0, 0)
        return namespace(curve).pad(curve * 1.0, widths, constant_values=np.nan)


@dataclass(frozen=True, eq=False)
class _Experiment:
    """An experiment builds the simulation of each point, and reduces its run to one table."""

    sweep: Sweep
    dates: Array
    running: dict[Simulation, Scenario] = field(default_factory=dict)
    tables: dict[Model, _Table] = field(default_factory=dict)

    def build(self, point: Mapping[str, Any]) -> Simulation:
        scenario = self.sweep.at(point, self.sweep.sources.branch())
        self.running[scenario.simulation] = scenario
        return scenario.simulation

    def reduce(self, run: Run, _: int) -> Array:
        scenario, model = self.running.pop(run.simulation), run.simulation.model
        if model not in self.tables:  # declaring its metrics takes as long as a small run
            self.tables[model] = _Table.of(self.sweep, scenario, self.dates)
        return replace(self.tables[model], settings=MetricSettings.of(scenario))(run)
