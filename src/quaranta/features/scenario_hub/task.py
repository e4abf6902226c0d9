"""This module gathers each scenario's weekly values over the draws, and lays them out for a hub."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from quaranta.engine.results import Run
from quaranta.errors import InputError, found_at
from quaranta.features.running.each_draw import Draw, EachDraw
from quaranta.features.scenario_hub.check import SECTION, Cells, HubPlan
from quaranta.features.scenario_hub.weekly import weekly
from quaranta.features.scenarios.feature import SCENARIOS
from quaranta.framework.feature import Results
from quaranta.inference.posterior import Posterior
from quaranta.jobs.workers import Workers
from quaranta.report.hubverse.quantities import DIMENSIONS, Trajectories
from quaranta.report.hubverse.rows import rows_of
from quaranta.report.hubverse.tasks import AGE, LOCATION

COUNT, DENOMINATOR = "count", "denominator"
Name = tuple[str, str]  # one of those two, and a target


@dataclass(frozen=True, eq=False)
class HubResult:
    plan: HubPlan
    rows: pd.DataFrame
    draws: int


def project(plan: HubPlan, results: Results, workers: Workers) -> HubResult | None:
    """Run the hub's scenarios over at least as many draws as it needs, and return its rows."""
    if results[SCENARIOS].is_aside:
        return None
    each_draw = EachDraw.of(results, plan.fewest_samples)
    study = each_draw.study
    cells = {(COUNT, target): own for target, own in plan.counts.items()}
    cells |= {(DENOMINATOR, target): own for target, own in plan.denominators.items()}
    horizons = {name: _horizons(plan, own) for name, own in cells.items()}
    job = _Job(plan, cells, horizons, each_draw.posterior, study.file.seed)
    kept = {
        name: list(each_draw.map(study.scenarios[name], job, workers))
        for name in dict.fromkeys(plan.scenarios.values())
    }
    draws = max(map(len, kept.values()))
    with study.reading(), found_at(SECTION):
        if draws == 1:
            raise InputError(
                "a hub takes a distribution, and nothing in the study is uncertain. Use "
                "--posterior or --runs, or give some values a prior with `fit = false`."
            )
        tables = {name: _stacked(job, name, kept, draws) for name in cells}
        trajectories = {
            target: Trajectories(
                tables[COUNT, target],
                xr.DataArray(own.people, [(LOCATION, list(own.areas)), (AGE, own.ages)]),
                tables.get((DENOMINATOR, target)),
            )
            for target, own in plan.counts.items()
        }
        return HubResult(plan, rows_of(plan.requests, trajectories, draws), draws)


def _horizons(plan: HubPlan, cells: Cells) -> list[int]:
    """Return the weeks of all targets, so that those which share a source share its noise."""
    needed = [week for request in plan.requests for week in request.weeks]
    weeks = range(min(needed), max(needed) + 1)
    return [week for week in weeks if cells.source.covers(plan.submission.end_of(week))]


@dataclass(frozen=True, eq=False)
class _Job:
    """A job reduces a run to its weekly values [cell, horizon], in whichever process has it."""

    plan: HubPlan
    cells: Mapping[Name, Cells]
    horizons: Mapping[Name, Sequence[int]]
    posterior: Posterior | None
    seed: int

    def __call__(self, run: Run, draw: Draw) -> dict[Name, NDArray[np.float64]]:
        fit = (self.posterior, draw.origin) if self.posterior and draw.origin is not None else None
        tables = {}
        for name, own in self.cells.items():
            ends = np.array([self.plan.submission.end_of(week) for week in self.horizons[name]])
            rng = np.random.default_rng([self.seed, draw.number, *own.source.series.encode()])
            tables[name] = own.sums @ weekly(own.source, run, ends, fit, rng).T
        return tables


def _stacked(
    job: _Job, name: Name, kept: Mapping[str, Sequence[Mapping[Name, NDArray]]], draws: int
) -> xr.DataArray:
    """Join the draws of all scenarios. One in which nothing is uncertain has a single run."""
    own, scenarios = job.cells[name], job.plan.scenarios
    runs = [[kept[s][n % len(kept[s])][name] for n in range(draws)] for s in scenarios.values()]
    labels = [list(scenarios), list(own.areas), own.ages, job.horizons[name], range(draws)]
    table = np.moveaxis(np.array(runs), 1, -1).reshape([len(each) for each in labels])
    return xr.DataArray(table, list(zip(DIMENSIONS, labels, strict=True)))
