"""This module runs the members on one date, weighs them, and pools their sample paths.

The `steady` member's weight is the steadiness s. Each other member m takes a part of 1 - s that is
in proportion to

    prior_weight[m] × exp(-2 Σ log score[d, m] / (n + 4)),

where the sum is over n earlier dates d, and a score is the mean weighted interval score on the
counts that are known by now. With no earlier date, the prior weights stand.

The pool is the weighted mean of the members' quantiles (Vincentisation), for each week and area.
Its draws are then put in the rank order of the mechanistic member's (ensemble copula coupling), so
that they are still paths over the weeks, and can be summed over the areas.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.errors import InputError
from quaranta.features.forecasting.constants import (
    DRAWS_IN_ALL_AREAS,
    FEWEST_DRAWS,
    FITTED_WEEKS,
    MOST_DRAWS,
    WEEKS_AHEAD,
    WEIGHTING_POWER,
    WEIGHTING_PRIOR_DATES,
)
from quaranta.features.forecasting.members.statistical.local_trend import steadiness_of
from quaranta.features.forecasting.nowcast import Nowcast, completed
from quaranta.features.forecasting.prediction import Prediction
from quaranta.features.forecasting.protocol import (
    DEFAULT_MEMBERS,
    REGRESSION,
    STEADY,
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
    recent: Array  # [draw, recent week, area], from the nowcast
    ahead: Array  # [member, draw, week ahead, area]
    is_present: Array  # [member]: false for one that gave no forecast
    rt: Array  # [draw, area], NaN if no member gave one
    steadiness: float


@dataclass(frozen=True, eq=False)
class Ensemble:
    """An ensemble is the default forecasters, and any others after them."""

    forecasters: Sequence[Forecaster]
    seed: int

    def __post_init__(self) -> None:
        names = [name for each in self.forecasters for name in each.prior_weights]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"forecasters: two members are called {repeated[0]!r}. Rename one.")

    @property
    def prior_weights(self) -> dict[str, float]:
        """The prior weights go by name, in the order of every axis of members."""
        given = {name: w for each in self.forecasters for name, w in each.prior_weights.items()}
        return {name: given[name] for name in DEFAULT_MEMBERS} | given

    def run(self, known: DataAsOf, nowcast: Nowcast) -> MemberForecasts:
        """Draw the nowcast and every member's paths from what was known on one date."""
        inputs = _inputs(known, nowcast)
        # All draw from one stream, so a change in this order changes every seeded forecast.
        rng = np.random.default_rng([self.seed, int(inputs.target.t[-1])])
        first, *others = self.forecasters
        paths = dict(first.forecast(inputs, rng))
        recent = nowcast.paths(rng, inputs.draws)
        for forecaster in others:
            paths |= forecaster.forecast(inputs, rng)
        areas = list(inputs.target.areas)
        _check_shapes(paths, (inputs.draws, WEEKS_AHEAD, len(areas)))
        # The regression stands in for an absent member, so that every date has a score for each.
        members = [paths.get(name, paths[REGRESSION]) for name in self.prior_weights]
        unknown_rt = np.full((inputs.draws, len(areas)), np.nan)
        return MemberForecasts(
            areas,
            known.last,
            recent,
            ahead=np.array([member.counts for member in members]),
            is_present=np.array([name in paths for name in self.prior_weights]),
            rt=next((member.rt for member in members if member.rt is not None), unknown_rt),
            steadiness=inputs.steadiness,
        )

    def pool(
        self, known: DataAsOf, latest: MemberForecasts, earlier: Sequence[MemberForecasts]
    ) -> Prediction:
        """Pool the `latest` forecasts, with weights from the scores of the `earlier` ones."""
        names, priors = tuple(self.prior_weights), np.array([*self.prior_weights.values()])
        scores = np.reshape(
            [_scores(each, known.observed[0]) for each in earlier], (-1, len(names))
        )
        scores = scores[np.isfinite(scores).all(axis=1)]
        weights = (1 - latest.steadiness) * weights_by_score(priors * latest.is_present, scores)
        weights[names.index(STEADY)] += latest.steadiness
        paths = np.concatenate([latest.recent, pooled(latest.ahead, weights).round()], axis=1)
        quantiles = np.array([quantiles_of(member) for member in latest.ahead])
        return Prediction(known.date, known.weekly, paths, latest.rt, weights, quantiles, names)


def weights_by_score(prior_weights: Array, scores: Array) -> Array:
    """Return weights [member] that sum to one, from scores [earlier date, member].

    The scores enter by their logarithms, so a date with high counts matters no more than another.
    """
    mean_logs = np.log(scores + 1e-9).sum(axis=0) / (len(scores) + WEIGHTING_PRIOR_DATES)
    weights = prior_weights * np.exp(-WEIGHTING_POWER * (mean_logs - mean_logs.min()))
    return weights / weights.sum()


def pooled(members: Array, weights: Array) -> Array:
    """Average the sorted draws of members [member, draw, ...], and rank them as the first's are.

    The second member breaks the first one's ties, which are common in small counts.
    """
    ranks = np.lexsort((members[1], members[0]), axis=0).argsort(axis=0)
    mean_quantiles = np.tensordot(weights, np.sort(members, axis=1), 1)
    return np.take_along_axis(mean_quantiles, ranks, axis=0)


def _inputs(known: DataAsOf, nowcast: Nowcast) -> ForecastInputs:
    target = nowcast.weekly
    supporting = [completed(in_weeks(each, known.last)) for each in known.observed[1:]]
    current = [each for each in supporting if np.isfinite(each.counts[-FITTED_WEEKS:]).any()]
    draws = int(np.clip(DRAWS_IN_ALL_AREAS // len(target.columns), FEWEST_DRAWS, MOST_DRAWS))
    return ForecastInputs(known, target, current, steadiness_of(target.counts), draws - draws % 2)


def _check_shapes(paths: Mapping[str, Paths], shape: tuple[int, ...]) -> None:
    for name, member in paths.items():
        if np.shape(member.counts) != shape:
            raise InputError(
                f"forecasters: {name!r} gave counts of shape {np.shape(member.counts)}. "
                f"Return {shape}, by draw, week ahead and area."
            )


def _scores(forecasts: MemberForecasts, observed: Observed) -> Array:
    """Return each member's mean score on the weeks that have since been counted, or else NaN."""
    weekly = completed(in_weeks(observed, forecasts.last + WEEKS_AHEAD * ONE_WEEK))
    counts = pd.DataFrame(weekly.counts[-WEEKS_AHEAD:], columns=list(weekly.areas))
    later = counts.reindex(columns=forecasts.areas).to_numpy()
    scores = np.array([weighted_interval_score(quantiles_of(m), later) for m in forecasts.ahead])
    seen = np.isfinite(later)
    return scores[:, seen].mean(axis=1) if seen.any() else np.full(len(scores), np.nan)
