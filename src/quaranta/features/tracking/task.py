"""A study's scenarios beside the counts that have come in since its fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.engine.simulation import Simulation
from quaranta.features.fitting.posteriors import runs_for
from quaranta.geography.geography import Level
from quaranta.inference.posterior import Posterior
from quaranta.inference.predictive import Prediction, predict
from quaranta.inference.scoring import band, quantiles_of, weighted_interval_score
from quaranta.jobs.progress import step
from quaranta.observations.corrections import with_falls_as_zero
from quaranta.observations.data import Observed
from quaranta.study.study import Study
from quaranta.time_units import ONE_WEEK, WEEK

BAND = 0.95
# Scores that differ by less than this share of the baseline's band are tied. Chosen by hand.
TIE = 0.05
BELOW, INSIDE, ABOVE = "below", "inside", "above"


@dataclass(frozen=True, eq=False)
class TrackingResult:
    """The result sets each week's count beside what each scenario expected."""

    simulation: Simulation  # the baseline's
    table: pd.DataFrame  # the rows of tracking.csv


def track(study: Study, posterior: Posterior) -> TrackingResult | None:
    """Compare the scenarios with the first fitted counts, if those go on a week past the fit."""
    observed = _counts(study, posterior)
    if observed is None:
        return None
    since = posterior.last_observed + ONE_WEEK
    later = observed.dates[observed.dates >= since]
    if not len(later):
        return None
    in_step = later[(later - posterior.last_observed).astype(int) % WEEK == 0]
    last = (in_step if len(in_step) else later)[-1]
    # The noise is that of the counts as they were fitted: by day, or by week.
    is_weekly = observed.source.weekly or observed.source.running_total
    fitted = observed.in_weeks(last) if is_weekly else observed
    predictions, runs = {}, runs_for(study, posterior)
    with step("Comparing the scenarios with later counts"):
        for name, simulation in study.simulations.items():
            applicable = partial(study.applicable, study.scenarios[name])
            (predictions[name],) = predict(
                posterior, simulation, [fitted], runs, applicable, counted=study.observed
            )
    rows = pd.concat(_by_level(predictions, level, since, last) for level in _levels(fitted))
    if not len(rows):
        return None
    rows.insert(3, "series", observed.source.series)
    return TrackingResult(study.baseline.simulation, rows)


def _counts(study: Study, posterior: Posterior) -> Observed | None:
    dataset = study.file.geography.dataset
    for section in study.file.observations:
        if section.fit and not study.sources.is_unmeasured(section.table, dataset):
            with study.reading():
                source = study.all_rows(section)
                if source.noise_key in posterior.estimates():
                    observed = with_falls_as_zero(source.read(study.baseline.simulation))
                    return replace(observed, source=source.changed(fit=True, weekly=section.weekly))
    return None


def _levels(weekly: Observed) -> list[Level]:
    """List the levels to track: the total, and the regions or else the places."""
    parts: Level = "region" if len(set(weekly.geography.regions)) > 1 else "place"
    return ["all", parts] if len(weekly.areas) > 1 and weekly.columns_in(parts) else ["all"]


def _by_level(
    predictions: Mapping[str, Prediction], level: Level, since: np.datetime64, last: np.datetime64
) -> pd.DataFrame:
    draws = {}
    for name, prediction in predictions.items():
        weekly, draws[name] = prediction.by_week(level, last)
    weekly = replace(weekly, counts=np.maximum(weekly.counts, 0))
    return compare(weekly.without((weekly.dates < since)[:, None]), draws)


def compare(weekly: Observed, draws: Mapping[str, Array]) -> pd.DataFrame:
    """Tabulate each area, week and scenario, from the scenarios' counts [draw, week, area].

    The first scenario is the baseline. `score` is the mean weighted interval score of
    log(1 + count) in the weeks so far, so that every week weighs alike; `following` is the
    scenario whose score is lowest, and the first of them if several are as good.
    """
    keys = pd.MultiIndex.from_product([weekly.dates, list(weekly.areas)], names=["date", "place"])
    frames = {name: _beside(weekly.counts, counts, keys) for name, counts in draws.items()}
    rows = pd.concat(frames, names=["scenario"]).dropna(subset="observed").reset_index()
    so_far = rows.groupby(["scenario", "place"])["score"]
    rows["score"] = so_far.cumsum() / (so_far.cumcount() + 1)
    weeks = rows.groupby(["place", "date"])
    width = np.log1p(weeks["upper"].transform("first")) - np.log1p(
        weeks["lower"].transform("first")
    )
    as_good = rows["score"] <= weeks["score"].transform("min") + TIE * width
    rows["following"] = rows["scenario"].where(as_good).groupby(weeks.ngroup()).transform("first")
    rows["left_baseline"] = (weeks["position"].transform("first") != INSIDE).astype(int)
    order = {area: position for position, area in enumerate(weekly.areas)}
    rows = rows.iloc[np.lexsort((rows["date"], rows["place"].map(order)))]
    return rows[["place", "date", "scenario", *rows.columns[3:]]].reset_index(drop=True)


def latest(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows of each area's last week."""
    return rows[rows["date"] == rows.groupby("place")["date"].transform("max")]


def _beside(observed: Array, draws: Array, keys: pd.MultiIndex) -> pd.DataFrame:
    quantiles = quantiles_of(draws)
    lower, upper = band(quantiles, BAND)
    columns = {
        "observed": observed,
        "value": np.median(draws, axis=0),
        "lower": lower,
        "upper": upper,
        "position": np.select([observed < lower, observed > upper], [BELOW, ABOVE], INSIDE),
        "score": weighted_interval_score(np.log1p(quantiles), np.log1p(observed)),
    }
    return pd.DataFrame({name: table.ravel() for name, table in columns.items()}, keys)
