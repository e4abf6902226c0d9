"""This module runs the members on one date, weighs them, and pools their sample paths.

A member's weight is in proportion to

    prior_weight × exp(-4 Σ log score[d] / (n + 4)),

where the sum is over n earlier dates d, and a score is the mean weighted interval score on the
counts that are known by now. With no earlier date, the prior weights stand.

The `learned` member is the yardstick, since its forecasts are bounded. Another has no weight in an
area where it has failed: see `has_failed`.

The pool is the weighted mean of the members' quantiles (Vincentisation), for each week and area.
Its draws are then put in the rank order of the yardstick's (ensemble copula coupling), so that they
are still paths over the weeks, and can be summed over the areas.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.errors import InputError
from quaranta.features.forecasting.constants import (
    DRAWS_IN_ALL_AREAS,
    FAILURE_FACTOR,
    FEWEST_DRAWS,
    MOST_DRAWS,
    NOWCAST_WEEKS,
    WEEKS_AHEAD,
    WEIGHTING_POWER,
    WEIGHTING_PRIOR_DATES,
)
from quaranta.features.forecasting.nowcast import Nowcast, completed
from quaranta.features.forecasting.prediction import Prediction
from quaranta.features.forecasting.protocol import (
    DEFAULT_MEMBERS,
    Forecaster,
    ForecastInputs,
    Paths,
)
from quaranta.features.forecasting.vintages import DataAsOf
from quaranta.inference.scoring import quantiles_of, weighted_interval_score
from quaranta.observations.data import Observed, in_weeks
from quaranta.time_units import ONE_WEEK


class MemberForecasts(NamedTuple):
    """These are all members' forecasts from one date, before they are pooled."""

    areas: list[str]
    last: np.datetime64  # the end of the last week with counts
    recent: NDArray  # [draw, recent week, area], from the nowcast
    ahead: NDArray  # [member, draw, week ahead, area], with NaN for a member that gave none
    growth: NDArray  # [draw, area], of infections in the last week


@dataclass(frozen=True, eq=False)
class Ensemble:
    """An ensemble is the default forecasters, the yardstick first, and any others after them."""

    forecasters: Sequence[Forecaster]
    seed: int

    def __post_init__(self) -> None:
        names = [name for each in self.forecasters for name in each.prior_weights]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"forecasters: two members are called {repeated[0]!r}. Rename one.")

    @property
    def prior_weights(self) -> dict[str, float]:
        """The prior weights go by name, in the order of every axis of members."""
        return {name: w for each in self.forecasters for name, w in each.prior_weights.items()}

    def run(self, known: DataAsOf, nowcast: Nowcast) -> MemberForecasts:
        """Draw the nowcast and every member's paths from what was known on one date."""
        inputs = _inputs(known, nowcast)
        # All draw from one stream, so a change in this order changes every seeded forecast.
        rng = np.random.default_rng([self.seed, int(inputs.target.t[-1])])
        recent = nowcast.paths(rng, inputs.draws)
        yardstick, *others = self.forecasters
        paths = dict(yardstick.forecast(inputs, rng))
        for forecaster in others:
            with suppress(ArithmeticError, np.linalg.LinAlgError):  # the report names the member
                paths |= forecaster.forecast(inputs, rng)
        areas = list(inputs.target.areas)
        absent = Paths(np.full((inputs.draws, WEEKS_AHEAD, len(areas)), np.nan))
        _check_shapes(paths, absent.counts.shape)
        members = [paths.get(name, absent) for name in self.prior_weights]
        ahead = np.array([member.counts for member in members], dtype=float)
        ahead[~np.isfinite(ahead)] = np.nan
        # The default members see only counts, so another tells them what new measures will do.
        effects = (member.effect for member in members if member.effect is not None)
        ahead[: len(DEFAULT_MEMBERS)] *= next((x for x in effects if np.isfinite(x).all()), 1.0)
        assert members[0].growth is not None
        return MemberForecasts(areas, known.last, recent, ahead.clip(0), members[0].growth)

    def pool(
        self, known: DataAsOf, latest: MemberForecasts, earlier: Sequence[MemberForecasts]
    ) -> Prediction:
        """Pool the `latest` forecasts, with weights from the scores of the `earlier` ones."""
        names, priors = tuple(self.prior_weights), np.array([*self.prior_weights.values()])
        scores = [_scores(each, known.observed[0]) for each in earlier]
        ahead, weights = pooled(latest.ahead, weights_by_score(priors, scores))
        paths = np.concatenate([latest.recent, ahead.round()], axis=1)
        quantiles = np.array([quantiles_of(member) for member in latest.ahead])
        return Prediction(known.date, known.weekly, paths, latest.growth, weights, quantiles, names)


def weights_by_score(prior_weights: NDArray, scores: Sequence[NDArray]) -> NDArray:
    """Return weights [member] that sum to one, from each earlier date's scores [member].

    A score enters by its ratio to the yardstick's, so a date with high counts matters no more than
    another. A member that has no score on a date counts as equal to the yardstick.
    """
    logs = np.log(np.reshape(scores, (-1, len(prior_weights))) + 1e-9)
    logs = logs[np.isfinite(logs[:, 0])]
    mean_logs = np.nansum(logs - logs[:, :1], axis=0) / (len(logs) + WEIGHTING_PRIOR_DATES)
    weights = prior_weights * np.exp(-WEIGHTING_POWER * mean_logs)
    return weights / weights.sum()


def has_failed(members: NDArray) -> NDArray:
    """Mark, by [member, area], where paths [member, draw, week ahead, area] are not credible.

    A member has failed if it lacks a number; if next week's median, which today's counts nearly
    fix, lies outside all the yardstick's paths; or if in any week its median or its 99 % quantile
    is ten times the yardstick's. A later fall may be as steep as it likes.
    """
    median, upper = np.quantile(members, [0.5, 0.99], axis=1)
    soon, possible = median[:, 0], members[0, :, 0]
    is_near = (possible.min(axis=0) - 1 <= soon) & (soon <= possible.max(axis=0) + 1)
    is_bounded = [(each <= FAILURE_FACTOR * (each[0] + 1)).all(axis=1) for each in (median, upper)]
    return ~(is_near & np.all(is_bounded, axis=0))


def pooled(members: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """Average the sorted draws of members [member, draw, week, area], in the yardstick's order.

    Return those paths, and each member's mean weight over the areas.
    """
    by_area = weights[:, None] * ~has_failed(members)
    by_area /= by_area.sum(axis=0)
    # A few wild draws pass for a sound member's, so each is held within reach of the yardstick's.
    ordered = np.sort(np.nan_to_num(members), axis=1)
    ordered = np.minimum(ordered, FAILURE_FACTOR * (ordered[0] + 1))
    mean_quantiles = np.einsum("ma,mdwa->dwa", by_area, ordered)
    ranks = members[0].argsort(axis=0).argsort(axis=0)
    return np.take_along_axis(mean_quantiles, ranks, axis=0), by_area.mean(axis=1)


def _inputs(known: DataAsOf, nowcast: Nowcast) -> ForecastInputs:
    target = nowcast.weekly
    supporting = [completed(in_weeks(each, known.last)) for each in known.observed[1:]]
    current = [each for each in supporting if np.isfinite(each.counts[-NOWCAST_WEEKS:]).any()]
    draws = int(np.clip(DRAWS_IN_ALL_AREAS // len(target.columns), FEWEST_DRAWS, MOST_DRAWS))
    return ForecastInputs(known, target, current, draws)


def _check_shapes(paths: Mapping[str, Paths], shape: tuple[int, ...]) -> None:
    for name, member in paths.items():
        if np.shape(member.counts) != shape:
            raise InputError(
                f"forecasters: {name!r} gave counts of shape {np.shape(member.counts)}. "
                f"Return {shape}, by draw, week ahead and area."
            )


def _scores(forecasts: MemberForecasts, observed: Observed) -> NDArray:
    """Return each member's mean score on the weeks that have since been counted, or else NaN."""
    weekly = completed(in_weeks(observed, forecasts.last + WEEKS_AHEAD * ONE_WEEK))
    counts = pd.DataFrame(weekly.counts[-WEEKS_AHEAD:], columns=list(weekly.areas))
    later = counts.reindex(columns=forecasts.areas).to_numpy()
    scores = np.array([weighted_interval_score(quantiles_of(m), later) for m in forecasts.ahead])
    seen = np.isfinite(later)
    return scores[:, seen].mean(axis=1) if seen.any() else np.full(len(scores), np.nan)
