"""What a backtest forecasts, and from which dates."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from quaranta.errors import InputError, unknown
from quaranta.features.forecasting.section import BacktestSection, ForecastingKeys
from quaranta.observations.data import WEEK, Observed, in_weeks
from quaranta.observations.section import ObservationsSection
from quaranta.policy.values import as_day
from quaranta.study.study import Study
from quaranta.tables.wording import counted

FEWEST_WEEKS = 2  # of counts behind a forecast
USUAL_WEEKS = 3  # behind the first, unless the study chooses it
HORIZON = 4 * WEEK


@dataclass(frozen=True, eq=False)
class BacktestPlan:
    section: ObservationsSection
    truth: Observed  # as the table stands today
    dates: NDArray[np.datetime64]

    def weeks(self, last: np.datetime64) -> Observed:
        return in_weeks(self.truth, last)


def describe(study: Study) -> dict[str, list[str]]:
    if "backtest" not in study.file.model_fields_set:
        return {}
    dates = plan_backtest(study).dates
    return {"Backtest": [f"{counted(len(dates), 'date')}, {dates[0]} to {dates[-1]}"]}


def plan_backtest(study: Study) -> BacktestPlan:
    section, simulation = study.keys(ForecastingKeys).backtest, study.baseline.simulation
    with study.reading():
        target = _target(study)
        if target.tested:
            raise InputError(
                "backtest.observations: a share of those tested cannot be forecast. Name counts."
            )
        longer = simulation.with_values({"end": simulation.dates[-1] + HORIZON})
        truth = study.all_rows(target).read(longer)
        plan = BacktestPlan(target, truth, truth.dates[:0])
        latest = min(truth.dates[-1] - WEEK, simulation.dates[-1])
        plan = replace(plan, dates=_dates(section, plan, latest))
        _check_dates(plan, latest)
    return plan


def _target(study: Study) -> ObservationsSection:
    given = sorted(study.file.observations, key=lambda each: not each.fit)
    if not given:
        raise InputError("there is nothing to forecast. Add [[observations]].")
    named = {each.name or each.series: each for each in given}
    name = study.keys(ForecastingKeys).backtest.observations
    if name is not None and name not in named:
        raise InputError(f"backtest.observations: {unknown('set called', name, named)}")
    return named[name] if name else given[0]


def _dates(section: BacktestSection, plan: BacktestPlan, latest: np.datetime64) -> NDArray:
    if section.dates:
        if others := section.model_fields_set & {"first", "last", "every"}:
            raise InputError(f"backtest.{min(others)}: `dates` is given too. Keep one of the two.")
        return np.unique([as_day(date) for date in section.dates])
    first = as_day(section.first) if section.first else _usual_first(plan, latest)
    last = as_day(section.last) if section.last else max(first, latest)
    if last < first:
        raise InputError(f"backtest.last: {last} is before the first date, {first}. Mend it.")
    return np.arange(first, min(last, max(first, latest)) + 1, section.every)


def _usual_first(plan: BacktestPlan, latest: np.datetime64) -> np.datetime64:
    """The hubs' weeks end on Saturdays. A table of weeks keeps its own weekday."""
    dates = plan.truth.dates[plan.truth.dates <= latest]
    saturdays = dates[np.is_busday(dates, weekmask="Sat")]
    for date in saturdays if len(saturdays) * 2 * WEEK > len(dates) else dates:
        if _weeks_known(plan, date) >= USUAL_WEEKS:
            return date
    raise InputError(
        f"{plan.truth.source.key}: a backtest needs {USUAL_WEEKS} whole weeks of counts and a "
        f"week to score against, within the run. These go from {plan.truth.dates[0]} to "
        f"{plan.truth.dates[-1]}. Give more, or a later `end`."
    )


def _check_dates(plan: BacktestPlan, latest: np.datetime64) -> None:
    for date in plan.dates:
        if date > latest:
            raise InputError(
                f"backtest: {date} is past the run's end, or leaves no week to score against. "
                f"Choose {latest} or earlier."
            )
        if _weeks_known(plan, date) < FEWEST_WEEKS:
            raise InputError(
                f"backtest: fewer than {FEWEST_WEEKS} weeks of counts end on {date} or on that "
                f"weekday before it. The counts begin on {plan.truth.dates[0]}. Choose a later "
                "date, and if the counts are weekly, one of their own dates."
            )


def _weeks_known(plan: BacktestPlan, date: np.datetime64) -> int:
    return int(np.isfinite(plan.weeks(date).counts).any(axis=1).sum())
