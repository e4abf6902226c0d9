"""This module makes the `learned` member, by joining the network's quantiles into sample paths.

The paths follow a Gaussian copula. Along a path the errors are a random walk. Between areas they
have the one correlation at which the areas' sum is as uncertain as the network finds the total.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from quaranta.arrays import safe_divide
from quaranta.features.forecasting.members.counts import last_totals, since_the_first, without_gaps
from quaranta.features.forecasting.members.learned.network import (
    LEVELS,
    MEDIAN,
    growth_quantiles,
    trained_weights,
)
from quaranta.features.forecasting.members.learned.predictors import predictors, with_total
from quaranta.features.forecasting.protocol import LEARNED, ForecastInputs, Paths
from quaranta.time_units import ONE_WEEK

LAST = slice(-1, None)


class Learned:
    """This forecaster supplies the `learned` member."""

    @property
    def prior_weights(self) -> Mapping[str, float]:
        return {LEARNED: 1.0}

    def forecast(self, inputs: ForecastInputs, rng: np.random.Generator) -> Mapping[str, Paths]:
        target, supporting = inputs.target, [each.counts for each in inputs.supporting]
        people = np.array([target.geography.residents[own].sum() for own in target.areas.values()])
        last = target.dates[-1]
        return {LEARNED: learned_paths(target.counts, people, last, rng, inputs.draws, supporting)}


def learned_paths(
    counts: NDArray,
    people: NDArray,
    last: np.datetime64,
    rng: np.random.Generator,
    draws: int,
    supporting: Sequence[NDArray] = (),
) -> Paths:
    """Draw paths from counts [week, area] whose last week ends on `last`.

    The counts and the `supporting` tables end in the same week, and have NaN for gaps.
    """
    counts = without_gaps(since_the_first(counts))
    ends = last - ONE_WEEK * np.arange(len(counts))[::-1, None]
    week_of_year = (ends - ends.astype("datetime64[Y]")) / ONE_WEEK
    others = [last_totals(each, len(counts))[:, None] for each in supporting]
    (latest,) = predictors(counts, people, week_of_year, others, LAST)
    # These are [week, area or total, level].
    quantiles = np.array(growth_quantiles(trained_weights(), latest), float).swapaxes(0, 1)
    # An area's Rt is to rest on its own counts, so for week zero each is read as if it stood alone.
    (alone,) = predictors(counts[..., None], people[:, None], week_of_year[..., None], [], LAST)
    quantiles[0, :-1] = growth_quantiles(trained_weights(), alone[:, 0])[:, 0]

    level, of_areas = np.log1p(counts[-1]), quantiles[:, :-1]
    sizes = (1 + with_total(counts[-1])) * np.exp(quantiles[..., MEDIAN])
    ranks = _ranks(_correlation(quantiles, sizes), len(level), rng, draws)
    growth = np.take_along_axis(_evenly_spread(of_areas, draws), ranks, axis=0)
    return Paths(np.expm1(level + growth[:, 1:]).clip(0), growth[:, 0])


def _correlation(quantiles: NDArray, sizes: NDArray) -> NDArray:
    """Return the correlation ρ [week] between areas, from the spreads s of areas and total.

    The total's spread obeys s² = ρ (Σ w s)² + (1 − ρ) Σ (w s)². Spreads are of log(1 + count), so
    w is an area's 1 + count over the total's, and for small counts these sum to far more than one.
    """
    spread = quantiles[..., MEDIAN + 2] - quantiles[..., MEDIAN - 2]
    parts = spread[:, :-1] * sizes[:, :-1] / sizes[:, -1:]
    if_alike, if_independent = parts.sum(axis=1) ** 2, (parts**2).sum(axis=1)
    return safe_divide(spread[:, -1] ** 2 - if_independent, if_alike - if_independent).clip(0, 1)


def _ranks(correlation: NDArray, areas: int, rng: np.random.Generator, draws: int) -> NDArray:
    """Draw each path's rank among the paths, as [draw, week, area]."""
    shared, own = (rng.standard_normal((draws, len(correlation), n)) for n in (1, areas))
    walks = np.sqrt(correlation)[:, None] * shared.cumsum(axis=1)
    walks = walks + np.sqrt(1 - correlation)[:, None] * own.cumsum(axis=1)
    return walks.argsort(axis=0).argsort(axis=0)


def _evenly_spread(quantiles: NDArray, draws: int) -> NDArray:
    """Turn quantiles [..., level] into sorted draws [draw, ...], none beyond the outermost."""
    scores = ndtri((np.arange(draws) + 0.5) / draws)
    weights = [np.interp(scores, ndtri(LEVELS), unit) for unit in np.eye(len(LEVELS))]
    return np.moveaxis(quantiles @ np.array(weights), -1, 0)
