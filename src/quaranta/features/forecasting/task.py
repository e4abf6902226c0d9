"""Forecasts from past dates, each made from the study's tables as they stood on that date."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from quaranta.arrays import Array
from quaranta.errors import InputError, Problems
from quaranta.features.fitting.check import unknowns_of
from quaranta.features.forecasting import baselines
from quaranta.features.forecasting.check import HORIZON, BacktestPlan, plan_backtest
from quaranta.features.forecasting.forecaster import DataAsOf, follow, forecast
from quaranta.features.forecasting.result import FLAT, MODEL, TREND, BacktestResult, as_rows
from quaranta.features.forecasting.window import AHEAD, Trajectory
from quaranta.inference.fit import fit
from quaranta.inference.priors import Drift, Unknown
from quaranta.inference.value_maps import value_map_of
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers
from quaranta.observations.data import WEEK, Observations, in_weeks
from quaranta.observations.section import ObservationsSection
from quaranta.study.build import Scenario, build
from quaranta.study.setup import FiguresSection
from quaranta.study.sources import Sources
from quaranta.study.study import Study
from quaranta.tables.provenance import unrecorded

STRIDE = 4 * WEEK  # between the fits that carry the model's state through the past

Starts = dict[str, tuple[DataAsOf, Trajectory | None]]


def backtest(study: Study, *, workers: Workers | None = None) -> BacktestResult:
    """Forecasts from the past dates of a study's `[backtest]`, with their `scores` and `means`."""
    return run_backtest(study, plan_backtest(study), workers or Workers())


def run_backtest(study: Study, plan: BacktestPlan, workers: Workers) -> BacktestResult:
    # On matrices this small, threads only get in each other's way.
    with threadpool_limits(1, "blas"):
        starts = _starts(study, plan)
        made = list(
            workers.map(_ForecastJob(starts, study.file.seed), list(starts), label="Forecasting")
        )
    source = plan.truth.source
    result = BacktestResult(study, source.name, source.series, pd.concat(made), _observed(plan))
    if result.scores.empty:
        raise InputError(f"{source.key}: no forecast week has a count. Choose other dates.")
    return result


@dataclass(frozen=True)
class _ForecastJob:
    starts: Starts
    seed: int

    def __call__(self, date: str) -> pd.DataFrame:
        known, trajectory = self.starts[date]
        weekly, people = known.weekly, known.people[:, None]
        quantiles = {
            MODEL: forecast(known, trajectory, self.seed),
            FLAT: baselines.flat(weekly.counts, AHEAD),
            TREND: np.minimum(baselines.trend(weekly.counts, AHEAD), people),
        }
        rows = {k: as_rows(q, weekly.dates[-1], list(weekly.areas)) for k, q in quantiles.items()}
        return pd.concat(rows, names=["model_id"])


def _starts(study: Study, plan: BacktestPlan) -> Starts:
    """For each date, what was known then, and the latest trajectory that was fitted by then."""
    past, trajectory = _Past(study, plan), None
    starts: Starts = {}
    strides = np.arange(plan.truth.dates[0] + STRIDE, plan.dates[-1] + 1, STRIDE)
    dates = np.union1d(strides, plan.dates)
    with step("Following the past", len(dates)) as advance:
        for date in dates:
            if date in plan.dates:
                starts[str(date)] = past.known(date), trajectory
            if date in strides:
                # Some tables begin later than the counts, and no forecast has needed them yet.
                with suppress(*[InputError] * (trajectory is None)):
                    trajectory = follow(past.known(date), trajectory)
            advance(1)
    return starts


class _Past:
    """The study as it stood on each date. Ask for the dates in order."""

    def __init__(self, study: Study, plan: BacktestPlan) -> None:
        self.study, self.plan = study, plan
        # No forecast needs these, and their tables may begin later than the counts.
        unused = {"economy": None, "figures": FiguresSection()}
        self.setup = study.baseline.setup.model_copy(update=unused)
        self.drift = [each for each in unknowns_of(study) if isinstance(each, Drift)]
        self.estimates: Mapping[str, Array] | None = None

    def known(self, date: np.datetime64) -> DataAsOf:
        where = f"{self.study.path.name}, as it stood on {date}"
        sources = self.study.sources.as_of(pd.Timestamp(date).date())
        with Problems() as problems, problems.at(where), unrecorded():
            scenario = build(self.setup, sources)
            target = self._up_to(date, self.plan.section, sources)
            weekly = in_weeks(target.read(scenario.simulation), date)
            if self.estimates is None:
                is_open = scenario.unknowns or target.has_unknowns
                self.estimates = self._fitted(scenario, date, sources) if is_open else {}
            values = {
                each.key: value_map_of(each, scenario.simulation)[0].value(
                    self.estimates[each.name]
                )
                for each in scenario.unknowns
            }
            simulation = scenario.simulation.with_values(values)
        return DataAsOf(simulation, weekly, self.estimates, *self.drift)

    def _up_to(
        self, date: np.datetime64, section: ObservationsSection, sources: Sources
    ) -> Observations:
        return replace(self.study.all_rows(section, sources), end=date)

    def _fitted(
        self, scenario: Scenario, date: np.datetime64, sources: Sources
    ) -> Mapping[str, Array]:
        """The values that have priors, from the counts up to a date."""
        simulation, observed = (
            scenario.simulation.with_values({"end": date + self.plan.truth.shift}),
            [],
        )
        for section in self.study.file.observations:
            if section.fit or section is self.plan.section:
                with suppress(InputError):  # it has no count yet
                    source = self._up_to(date, section, sources)
                    observed.append(
                        replace(source, fit=True, weekly=section.weekly).read(simulation)
                    )
        unknowns: list[Unknown | Drift] = [*scenario.unknowns, *self.drift]
        return fit(simulation, unknowns, observed, method="map", draws=20).estimates()


def _observed(plan: BacktestPlan) -> pd.Series:
    lasts = {int(date.astype(int)) % WEEK: date for date in plan.dates}  # of each weekday
    weeks = (plan.weeks(last + HORIZON) for last in lasts.values())
    table = pd.concat(pd.DataFrame(w.counts, w.dates, list(w.areas)) for w in weeks).sort_index()
    return table.rename_axis(index="target_end_date", columns="location").stack().dropna()
