"""This module checks the study's keys, and plans which counts are forecast from which dates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from quaranta.errors import InputError, Problems, found_at, unknown
from quaranta.features.forecasting.constants import WEEKS_AHEAD
from quaranta.features.forecasting.hub import Hub, hub_of
from quaranta.features.forecasting.section import BacktestSection, ForecastingKeys
from quaranta.keys import name_of
from quaranta.observations.corrections import with_falls_as_zero
from quaranta.observations.data import Observed, in_weeks
from quaranta.observations.section import ObservationsSection
from quaranta.policy.values import DateLike, as_day
from quaranta.study.study import Study
from quaranta.tables.wording import counted
from quaranta.time_units import DAYS_IN_A_YEAR, ONE_DAY, ONE_WEEK, WEEK

FEWEST_WEEKS = 2  # of counts behind a forecast
USUAL_WEEKS = 3  # behind a backtest's first, unless the study chooses it
HORIZON = WEEKS_AHEAD * ONE_WEEK
FURTHEST = 3 * DAYS_IN_A_YEAR * ONE_DAY  # how far past `end` the latest counts are looked for


@dataclass(frozen=True, eq=False)
class ForecastPlan:
    """A plan names the target (`section`), the sets that support it, and the dates."""

    section: ObservationsSection
    supporting: Sequence[ObservationsSection]
    capacities: Sequence[str]
    hub: Hub | None
    truth: Observed  # as the table stands today
    dates: NDArray[np.datetime64]  # what was known on each makes a forecast
    is_latest: bool = False  # whether the one date is today's, so that later orders are announced


def describe(study: Study) -> dict[str, list[str]]:
    """Return the lines that `quaranta check` prints of the two sections."""
    told, given = {}, study.file.model_fields_set
    if "forecast" in given:
        plan = plan_forecast(study)
        using = "".join(f", with {name_of(each)}" for each in plan.supporting)
        told["Forecast"] = [f"{name_of(plan.section)}{using}, as known on {plan.dates[0]}"]
    if "backtest" in given:
        dates = plan_backtest(study).dates
        told["Backtest"] = [f"{counted(len(dates), 'date')}, {dates[0]} to {dates[-1]}"]
    return told


def plan_forecast(study: Study, as_of: DateLike | None = None) -> ForecastPlan:
    """Plan one forecast, by default from all that the table holds, even past the study's `end`."""
    with study.reading():
        plan = _plan(study, None, FURTHEST)
        with Problems() as problems, problems.at("as-of"):
            latest = max([plan.truth.dates[-1], *plan.truth.versions])
            date = latest if as_of is None else as_day(as_of)
            _check_known(plan, date)
        plan = replace(plan, dates=np.array([date]), is_latest=as_of is None)
        _check_hub(plan)
    return plan


def plan_backtest(study: Study) -> ForecastPlan:
    """Plan a forecast from each date of `[backtest]`."""
    section, end = study.keys(ForecastingKeys).backtest, study.baseline.simulation.dates[-1]
    with study.reading():
        plan = _plan(study, section.observations, HORIZON)
        scored = min(plan.truth.dates[-1] - ONE_WEEK, end)
        # A hub takes a file for each version, although the last ones cannot yet be scored.
        versions = plan.truth.versions
        latest = (
            min(versions[-1] + ONE_WEEK - ONE_DAY, end) if versions and section.dates else scored
        )
        plan = replace(plan, dates=_dates(section, plan, latest))
        with Problems() as problems, problems.at("backtest"):
            if plan.dates[-1] > latest:
                raise InputError(
                    f"{plan.dates[plan.dates > latest][0]} is past the run's end, or leaves no "
                    f"week to score against. Choose {latest} or earlier, or run quaranta forecast."
                )
            _check_known(plan, plan.dates[0])
        _check_hub(plan)
    return plan


def _plan(study: Study, name: str | None, past_the_end: np.timedelta64) -> ForecastPlan:
    keys, simulation = study.keys(ForecastingKeys).forecast, study.baseline.simulation
    given = sorted(study.file.observations, key=lambda each: not each.fit)
    if not given:
        raise InputError("there is nothing to forecast. Add [[observations]].")
    key = "backtest.observations" if name else "forecast.observations"
    target = _named(given, name or keys.observations or name_of(given[0]), key)
    if keys.using is None:
        counts = [o for o in given if not (o.tested or simulation.share(o.series))]
        others = [o for o in counts if o.fit and o.series != target.series]
    else:
        others = [_named(given, each, "forecast.using") for each in keys.using]
    for share in (o for o in (target, *others) if simulation.share(o.series)):
        raise InputError(
            f"{key if share is target else 'forecast.using'}: {share.series} is a share, and a "
            "forecast is made from counts. Name counts, or project a share with `quaranta fit`."
        )
    capacities = list(simulation.capacities) if keys.capacities is None else keys.capacities
    for each in set(capacities) - set(simulation.capacities):
        raise InputError(f"forecast.capacities: {unknown('capacity', each, simulation.capacities)}")
    longer = simulation.with_values({"end": simulation.dates[-1] + past_the_end})
    truth = with_falls_as_zero(study.all_rows(target).read(longer))
    supporting = list({name_of(each): each for each in others if each is not target}.values())
    hub = hub_of(study, keys)
    return ForecastPlan(target, supporting, capacities, hub, truth, truth.dates[:0])


def _named(given: Sequence[ObservationsSection], name: str, key: str) -> ObservationsSection:
    named = {name_of(each): each for each in given}
    if name not in named:
        raise InputError(f"{key}: {unknown('set called', name, named)}")
    if named[name].tested:
        raise InputError(f"{key}: a forecast cannot use a share of those tested. Name counts.")
    return named[name]


def _check_hub(plan: ForecastPlan) -> None:
    if plan.hub:
        lasts = [last_week(plan.truth.until(date), plan.hub, date) for date in plan.dates]
        with found_at("forecast.hub"):
            plan.hub.check(plan.truth, lasts)


def _dates(section: BacktestSection, plan: ForecastPlan, latest: np.datetime64) -> NDArray:
    if section.dates:
        if others := section.model_fields_set & {"first", "last", "every"}:
            raise InputError(f"backtest.{min(others)}: `dates` is given too. Keep one of the two.")
        return np.unique([as_day(date) for date in section.dates])
    first = as_day(section.first) if section.first else _usual_first(plan, latest)
    last = as_day(section.last) if section.last else max(first, latest)
    if last < first:
        raise InputError(f"backtest.last: {last} is before the first date, {first}. Mend it.")
    return np.arange(first, min(last, max(first, latest)) + ONE_DAY, section.every * ONE_DAY)


def _usual_first(plan: ForecastPlan, latest: np.datetime64) -> np.datetime64:
    """Return the first Saturday, as in the hubs, with enough counts, or a weekly table's day."""
    dates = plan.truth.dates[plan.truth.dates <= latest]
    saturdays = dates[np.is_busday(dates, weekmask="Sat")]
    for date in saturdays if len(saturdays) * 2 * WEEK > len(dates) else dates:
        is_published = date >= min(plan.truth.versions, default=date)
        if is_published and _weeks_known(plan.truth, date) >= USUAL_WEEKS:
            return date
    raise InputError(
        f"{plan.truth.source.key}: a backtest needs {USUAL_WEEKS} whole weeks of counts and a "
        f"week to score against, within the run. These go from {plan.truth.dates[0]} to "
        f"{plan.truth.dates[-1]}. Give more, or a later `end`."
    )


def _check_known(plan: ForecastPlan, date: np.datetime64) -> None:
    if date < (first := min(plan.truth.versions, default=date)):
        raise InputError(
            f"nothing was known on {date}: the table's first version is of {first}. "
            "Choose that date or a later one."
        )
    last_week(plan.truth.until(date), plan.hub, date)


def last_week(observed: Observed, hub: Hub | None, date: np.datetime64) -> np.datetime64:
    """Return the end of the latest week that half the areas have whole, or else that any has.

    With a hub, only weeks that end on its weekday count.
    """
    ends = [day for day in observed.dates[::-1][: 3 * WEEK] if not hub or hub.ends_a_week(day)]
    for least in (0.5, 0):
        for end in ends:
            seen = np.isfinite(in_weeks(observed, end).counts)
            needed = max(least * seen[-4:].any(axis=0).sum(), 1)
            if seen[-1:].sum() >= needed and seen.any(axis=1).sum() >= FEWEST_WEEKS:
                return end
    weekday = f", ending on a {hub.a_week_end.item():%A} as the hub's do," if hub else ""
    raise InputError(
        f"fewer than {FEWEST_WEEKS} weeks of counts{weekday} are whole by {date}. "
        "Choose a later date, or give more counts."
    )


def _weeks_known(observed: Observed, date: np.datetime64) -> int:
    return int(np.isfinite(in_weeks(observed, date).counts).any(axis=1).sum())
