"""Running a study's sweeps."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.economy.losses import Accounts
from quaranta.engine.batch import best_batch_size, run_many
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems
from quaranta.features.scenarios.metrics import Metrics
from quaranta.features.scenarios.result import StudyResults
from quaranta.features.scenarios.summary import charted_areas
from quaranta.features.sweeps.check import LOSS, Sweep, plan_sweep, plan_sweeps
from quaranta.features.sweeps.contour import along_contour
from quaranta.features.sweeps.design import design_points
from quaranta.features.sweeps.result import SweepResult
from quaranta.features.sweeps.section import UNNAMED, SweepSection
from quaranta.geography.areas import area_totals
from quaranta.jobs.workers import Workers
from quaranta.study.build import ScenarioInputs
from quaranta.study.study import Study, load_study
from quaranta.study.validation import validated

Point: TypeAlias = Mapping[str, Any]


Trial: TypeAlias = tuple[Simulation, Callable[[Run], Array]]


FEWEST_IN_A_PIECE = 16


def sweep(study: Study | str | Path, axes: str | Mapping[str, Any], **options: Any) -> pd.DataFrame:
    """The table of sweep.csv: a row for each point, with its values and then its figures.

    Args:
        study: one that is loaded, a study file, or the name of a bundled study.
        axes: the name of one of its sweeps, or axes as in a study file, such as
            `{"parameters.beta": [0.2, 0.3]}`.
        options: with axes, any other keys of a sweep, such as `figures` or `design`.
    """
    study = study if isinstance(study, Study) else load_study(study)
    if isinstance(axes, str):
        if options:
            raise InputError(f"{', '.join(options)}: a named sweep takes its keys from the study.")
        (plan,) = plan_sweeps(study, [axes])
    else:
        listed = {k: v if isinstance(v, dict) else np.asarray(v).tolist() for k, v in axes.items()}
        with Problems() as problems:
            section, _ = validated(SweepSection, {"axes": listed, **options}, problems)
        plan = plan_sweep(study, UNNAMED, section)
    return run_sweep(plan, Workers(), study.file.seed).table


def add_sweeps(outcome: StudyResults, plans: Sequence[Sweep], workers: Workers) -> None:
    """`quaranta sweep` writes its first sweep as sweep.csv, and any others under their names."""
    for plan in plans:
        swept = run_sweep(plan, workers, outcome.study.file.seed)
        outcome.sweeps.append(swept)
        suffix = "" if outcome.command == "sweep" and plan is plans[0] else f"-{plan.name}"
        outcome.tables[f"sweep{suffix}.csv"] = swept.table
        if not swept.sensitivity.empty:
            outcome.tables[f"sensitivity{suffix}.csv"] = swept.sensitivity
        if swept.contour:
            outcome.tables[f"contour{suffix}.csv"] = swept.contour.by_area()
        elif plan.section.contour:
            outcome.warnings.append(
                f"The sweep {plan.name} has no contour at that level of {plan.figures[0]}."
            )


def run_sweep(plan: Sweep, workers: Workers, seed: int) -> SweepResult:
    section = plan.section
    points = design_points(dict(plan.axes), section.design, section.samples, seed)
    swept = _run(plan, points, workers, seed, f"Sweeping {plan.name}")
    if not section.contour:
        return swept
    values = swept.figure(plan.figures[0], plan.areas[0])
    level = pd.Series(values).median() if section.contour.level is None else section.contour.level
    chosen = along_contour(points, values, level, section.contour.points)
    if chosen.empty:
        return swept
    areas = dict.fromkeys([plan.areas[0], *charted_areas(plan.longest.geography)])
    by_region = replace(plan, areas=tuple(areas), curves=(LOSS,) if plan.probes[0].economy else ())
    return replace(swept, contour=_run(by_region, chosen, workers, seed, f"Contour of {plan.name}"))


def _run(plan: Sweep, points: pd.DataFrame, workers: Workers, seed: int, label: str) -> SweepResult:
    experiment = _Experiment(replace(plan, probes=()), plan.dates)
    with Problems() as problems, problems.at(f"sweep {plan.name}"):
        read = run_points(
            experiment, points, workers, longest=plan.longest, series=_series(plan), label=label
        )
    figures, curves = np.split(read, [len(plan.figures)], axis=1)
    shape = (len(points), len(plan.curves), len(plan.dates), len(plan.areas))
    return SweepResult(plan, points, figures, curves.reshape(shape), seed)


def _series(plan: Sweep) -> tuple[str, ...] | None:
    """What the runs must record: the fewer series, the faster."""
    models = {built.simulation.model for built in plan.probes}
    if len(models) > 1 and "Rt" not in plan.figures:
        return None
    needed = {
        series: None
        for built in plan.probes
        for name in (*plan.figures, *plan.curves)
        for series in _series_behind(name, built)
    }
    return tuple(needed)


def _series_behind(name: str, built: ScenarioInputs) -> Sequence[str]:
    simulation, economy = built.simulation, built.economy
    everything = simulation.model.series
    if name == "Rt":
        return (*everything, name)
    if economy and name.startswith(LOSS) and not simulation.moves:
        return economy.series
    series = re.sub(r"^(later_)?(peak_day|peak|last|total)_", "", name)
    return [series] if series in everything else everything


@dataclass(frozen=True, eq=False)
class _Experiment:
    plan: Sweep
    dates: Array

    def trials(self, points: Sequence[Point]) -> list[Trial]:
        sources = self.plan.sources.branch()
        builds = [self.plan.build(point, sources) for point in points]
        return [(built.simulation, partial(self._read, built)) for built in builds]

    def _read(self, built: ScenarioInputs, run: Run) -> Array:
        """[row, area]: a row for each figure, then for each curve a row for each date."""
        figures = Metrics.of(built)(run, self.plan.figures).values()
        curves = (self._curve(name, built, run) for name in self.plan.curves)
        areas = list(run.simulation.geography.areas)
        return np.vstack([*figures, *curves])[:, list(map(areas.index, self.plan.areas))]

    def _curve(self, name: str, built: ScenarioInputs, run: Run) -> Array:
        simulation = run.simulation
        if name == LOSS and built.economy:
            by_place = Accounts(run, built.economy).loss
        else:
            by_place = run.series[name].sum(axis=-1)
        curve = np.full((len(self.dates), len(simulation.geography.areas)), np.nan)
        first = np.searchsorted(self.dates, simulation.dates[0])
        curve[first : first + len(by_place)] = area_totals(simulation.geography, by_place)
        if name in simulation.model.series and simulation.model.is_incidence(name):
            curve[first] = np.nan
        return curve


class Experiment(Protocol):
    """It must be picklable, to run on other machines."""

    def trials(self, points: Sequence[Point]) -> list[Trial]:
        """For each point its simulation, and what reads an array of a fixed shape from its run."""


@dataclass(frozen=True, eq=False)
class _PointsJob:
    experiment: Experiment
    series: tuple[str, ...] | None
    width: int
    rows: int

    def __call__(self, piece: pd.DataFrame) -> Array:
        trials = self.experiment.trials(piece.to_dict("records"))
        readings = []
        for first in range(0, len(trials), self.width):
            simulations, readers = zip(*trials[first : first + self.width], strict=True)
            runs = run_many(simulations, self.series, batch_size=self.width, n_days=self.rows)
            readings += [read(run) for read, run in zip(readers, runs, strict=True)]
        return np.stack(readings)


def run_points(
    experiment: Experiment,
    points: pd.DataFrame,
    workers: Workers,
    *,
    longest: Simulation,
    series: tuple[str, ...] | None,
    label: str,
) -> Array:
    """What is read at each point, stacked along a first axis.

    Every run is given the length of the `longest`, so that one compiled program serves them all.
    Only the `series` are recorded; None stands for all.
    """
    width = best_batch_size(longest)
    job = _PointsJob(experiment, series, width, len(longest.dates))
    size = max(width, FEWEST_IN_A_PIECE)
    pieces = [points.iloc[first : first + size] for first in range(0, len(points), size)]
    return np.concatenate(list(workers.map(job, pieces, label=label)))
