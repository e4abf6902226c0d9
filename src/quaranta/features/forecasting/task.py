"""This module runs a forecast or a backtest: it picks the dates and runs the ensemble on each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from quaranta.errors import InputError
from quaranta.features.forecasting.check import ForecastPlan, plan_backtest, plan_forecast
from quaranta.features.forecasting.constants import (
    DAYS_BETWEEN_PAST_FORECASTS,
    REVISION_LAGS,
    TRACK_RECORD_DATES,
    WEIGHTING_DATES,
)
from quaranta.features.forecasting.ensemble import Ensemble, MemberForecasts
from quaranta.features.forecasting.members.learned.forecaster import Learned
from quaranta.features.forecasting.members.posterior import posterior_forecaster, stored_fit
from quaranta.features.forecasting.members.regression.forecaster import Regression
from quaranta.features.forecasting.nowcast import Nowcast, revisions
from quaranta.features.forecasting.prediction import Prediction
from quaranta.features.forecasting.protocol import Forecaster
from quaranta.features.forecasting.result import BacktestResult, ForecastResult, scored
from quaranta.features.forecasting.vintages import DataAsOf, Vintages, one_for_each_week
from quaranta.inference.posterior import Posterior
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers, one_blas_thread
from quaranta.policy.values import DateLike
from quaranta.study.study import Study
from quaranta.time_units import ONE_DAY, ONE_WEEK


def forecast(
    study: Study,
    as_of: DateLike | None = None,
    *,
    posterior: Posterior | None = None,
    forecasters: Sequence[Forecaster] = (),
    workers: Workers | None = None,
) -> ForecastResult:
    """Forecast the next four weeks, and the recent weeks as they will finally stand.

    The result has `quantiles`, `paths`, `rt`, `chances`, and the method's track `record`.

    Args:
        as_of: use only what was known on this date. By default, use the latest counts.
        posterior: a fit of the study, whose draws join the ensemble as a further member. By
            default, the one in `fit.stored`, if it suits.
        forecasters: members of your own, which join the ensemble too.
    """
    plan = plan_forecast(study, as_of)
    fit, unused = (posterior, "") if posterior else stored_fit(study, plan)
    result = run_forecast(study, plan, workers or Workers(), fit, forecasters)
    return replace(result, unused_fit=unused)


def backtest(
    study: Study, *, forecasters: Sequence[Forecaster] = (), workers: Workers | None = None
) -> BacktestResult:
    """Forecast from the past dates of a study's `[backtest]`, and give `scores` and `means`."""
    return run_backtest(study, plan_backtest(study), workers or Workers(), forecasters)


def default_forecasters() -> list[Forecaster]:
    return [Learned(), Regression()]


def run_forecast(
    study: Study,
    plan: ForecastPlan,
    workers: Workers,
    posterior: Posterior | None = None,
    forecasters: Sequence[Forecaster] = (),
) -> ForecastResult:
    """Forecast from the plan's one date, and from earlier dates for the track record."""
    fit = posterior_forecaster(study, plan, posterior) if posterior else None
    vintages = Vintages(study, plan)
    today = vintages.known(plan.dates[0])
    dates = _earlier(vintages, today, TRACK_RECORD_DATES)
    if fit:  # today's weights may use every measure that is known today, but the record may not
        (latest,) = _predictions(vintages, [today], [fit, *forecasters], workers)
        on_record = [replace(fit, is_on_record=True), *forecasters]
        earlier = _predictions(vintages, dates, on_record, workers) if dates else []
    else:
        *earlier, latest = _predictions(vintages, [*dates, today], forecasters, workers)
    record = scored(study, plan, earlier, today.observed[0]) if earlier else None
    if record and record.scores.empty:
        record = None
    return ForecastResult(study, plan, latest, record, today.simulation, posterior)


def run_backtest(
    study: Study, plan: ForecastPlan, workers: Workers, forecasters: Sequence[Forecaster] = ()
) -> BacktestResult:
    """Forecast from each of the plan's dates, and score against today's counts."""
    vintages, known = Vintages(study, plan), []
    with step("Reading the past", len(plan.dates)) as advance:
        for date in plan.dates:
            known.append(vintages.known(date))
            advance(1)
    predictions = _predictions(vintages, one_for_each_week(known), forecasters, workers)
    result = scored(study, plan, predictions, plan.truth)
    if result.scores.empty:
        key = plan.truth.source.key
        raise InputError(f"{key}: no forecast week has a count. Choose other dates.")
    return result


def _predictions(
    vintages: Vintages, wanted: Sequence[DataAsOf], added: Sequence[Forecaster], workers: Workers
) -> list[Prediction]:
    """Return the pooled forecast from each wanted date.

    A date's weights need the members' forecasts from the dates before it. Wanted dates share many
    of those, so the members are first run once on every date that is needed.
    """
    ensemble = Ensemble([*default_forecasters(), *added], vintages.study.file.seed)
    weighting = [_earlier(vintages, each, WEIGHTING_DATES) for each in wanted]
    needed = {str(each.date): each for dates in [*weighting, wanted] for each in dates}
    job = _MembersJob(ensemble, {d: (each, _nowcast(vintages, each)) for d, each in needed.items()})
    # On matrices this small, threads only get in each other's way.
    with one_blas_thread():
        made = dict(zip(needed, workers.map(job, list(needed), label="Forecasting"), strict=True))
    return [
        ensemble.pool(each, made[str(each.date)], [made[str(then.date)] for then in earlier])
        for each, earlier in zip(wanted, weighting, strict=True)
    ]


@dataclass(frozen=True)
class _MembersJob:
    """This job runs the members on one date, in whichever process a worker gives it."""

    ensemble: Ensemble
    by_date: Mapping[str, tuple[DataAsOf, Nowcast]]

    def __call__(self, date: str) -> MemberForecasts:
        return self.ensemble.run(*self.by_date[date])


def _earlier(vintages: Vintages, known: DataAsOf, count: int) -> list[DataAsOf]:
    """Return what was known on up to `count` earlier dates, a fortnight apart, oldest first."""
    dates = known.date - DAYS_BETWEEN_PAST_FORECASTS * ONE_DAY * np.arange(count, 0, -1)
    found = map(vintages.if_known, dates)
    return one_for_each_week(each for each in found if each and each.last < known.last)


def _nowcast(vintages: Vintages, known: DataAsOf) -> Nowcast:
    """Return a date's nowcast, which learns from the versions published in the weeks before."""
    dates = filter(vintages.is_published, known.date - ONE_WEEK * np.array(REVISION_LAGS))
    earlier = one_for_each_week(filter(None, map(vintages.if_known, dates)))
    revised = revisions(known.observed[0], known.last, [each.weekly for each in earlier])
    return Nowcast(known.weekly, revised)
