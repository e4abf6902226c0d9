"""The outlook sets the baseline's weekly totals beside those of `forecast`, from the same counts.

The forecast follows the latest weeks and knows no later measure. The baseline follows the whole
fit and the study's measures. Where they part, a reader should know it before using either.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from quaranta.errors import InputError
from quaranta.features.fitting.posteriors import runs_for
from quaranta.features.forecasting.changing import changing_measures
from quaranta.features.forecasting.check import plan_forecast
from quaranta.features.forecasting.section import ForecastingKeys
from quaranta.features.forecasting.task import run_forecast
from quaranta.geography.geography import ALL
from quaranta.inference.posterior import Posterior
from quaranta.inference.predictive import predict, rows_ahead
from quaranta.jobs.workers import Workers
from quaranta.observations.observed import Observed
from quaranta.study.build import BASELINE
from quaranta.study.study import Study
from quaranta.tables.ledger import unrecorded
from quaranta.time_units import ONE_WEEK

FORECAST = "forecast"
LEVELS = {"value": 0.5, "lower": 0.025, "upper": 0.975}
# Two projections disagree if the median of either lies outside the other's central band of this
# share, and the medians differ by more than this factor. Both are round judgements.
BAND, LEAST_FACTOR = 0.9, 1.25


@dataclass(frozen=True, eq=False)
class Outlook:
    """An outlook holds both projections of one set's total.

    Attributes:
        counts: the weekly totals that both have seen.
        table: the rows of outlook.csv.
        changing: the measures that change in these weeks, which only the baseline knows.
    """

    counts: Observed
    table: pd.DataFrame
    changing: list[str]


def outlook(study: Study, posterior: Posterior, workers: Workers) -> Outlook | None:
    """Returns the outlook, or None if the run ends with the counts or they allow no forecast."""
    observed, simulation = _target(study, posterior), study.baseline.simulation
    if observed is None or simulation.dates[-1] < posterior.last_observed + ONE_WEEK:
        return None
    name, keys = observed.source.name, study.keys(ForecastingKeys)
    section = keys.forecast.model_copy(update={"observations": name, "hub": None})
    aimed = replace(study, file=study.file.model_copy(update={"forecast": section}))
    reading = posterior.past.readings.get(name) if posterior.past else None
    as_of = reading.as_of if reading and observed.versions else posterior.last_observed
    try:
        with unrecorded():  # with the fit as a member, it would be compared with itself
            result = run_forecast(aimed, plan_forecast(aimed, as_of), workers, posterior=None)
    except InputError:  # the counts are too few, or in no whole weeks
        return None
    paths = result.paths.xs(result.prediction.whole, level="location")
    ends = paths.index.to_numpy().astype("datetime64[D]")
    ends = ends[(ends > posterior.last_observed) & (ends < simulation.dates[-1])]
    if not len(ends):
        return None
    rows = rows_ahead(observed, ends[0] - ONE_WEEK, len(ends))
    applicable = partial(study.applicable, study.baseline)
    runs = runs_for(study, posterior)
    (predicted,) = predict(posterior, simulation, [rows], runs, applicable, study.observed)
    weekly = rows.by_week(predicted.predictive_draws, ends)
    baseline = rows.in_weeks(ends[-1]).on(np.s_[-len(ends) :]).joined(weekly, _total(rows))
    table = compared(ends, baseline, paths.loc[ends].to_numpy().T)
    counts = observed.until(posterior.last_observed).in_weeks(ends[0] - ONE_WEEK).summed("all")
    changing = changing_measures(simulation, ends[0] - ONE_WEEK, ends[-1])
    return Outlook(counts, table.assign(observations=name), changing)


def compared(ends: np.ndarray, baseline: np.ndarray, forecasts: np.ndarray) -> pd.DataFrame:
    """Tabulates two sets of draws [draw, week], and marks the weeks in which they disagree."""
    draws = {BASELINE: baseline, FORECAST: forecasts}
    levels = [0.5 - BAND / 2, 0.5, 0.5 + BAND / 2]
    (low, one, high), (least, other, most) = (
        np.quantile(d, levels, axis=0) for d in draws.values()
    )
    is_outside = (one < least) | (one > most) | (other < low) | (other > high)
    is_far = np.abs(np.log1p(one) - np.log1p(other)) > np.log(LEAST_FACTOR)
    tables = (
        pd.DataFrame(
            {"date": ends, "source": source}
            | {key: np.quantile(own, level, axis=0) for key, level in LEVELS.items()}
            | {"disagree": (is_outside & is_far).astype(int)}
        )
        for source, own in draws.items()
    )
    return pd.concat(tables, ignore_index=True)


def _total(observed: Observed) -> list[int]:
    return observed.columns_in("all")[ALL]


def _target(study: Study, posterior: Posterior) -> Observed | None:
    """Chooses the fitted counts that [forecast] names, or else those that the report leads with."""
    named, leading = (
        study.keys(ForecastingKeys).forecast.observations,
        study.baseline.simulation.model.leading,
    )
    fitted = [
        each
        for each in study.observed
        if each.source.fit and f"{each.source.key}.reported" in posterior.estimates()
        if not (each.ratio or each.source.is_survey)
    ]

    def rank(each: Observed) -> tuple[bool, int]:
        series = each.source.series
        return each.source.name != named, (*leading, series).index(series)

    return min(fitted, key=rank, default=None)
