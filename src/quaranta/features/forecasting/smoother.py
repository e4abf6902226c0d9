"""The posterior of a window's point, with the model taken as linear in logarithms about a guess.

Counts are compared as log(1 + count), whose errors are close to normal. Everything is then
Gaussian: the best point, the sizes of drift and noise, and the forecast's spread need no sampler.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, solve_triangular

from quaranta.arrays import Array
from quaranta.distributions import Prior
from quaranta.features.forecasting.window import PAST, WEEKS

KEPT_OVERALL = 0.7  # the share of the logarithm of Rt that lasts from one week to the next
KEPT_LOCAL = 0.6  # the same, for how far a group departs from the rest
RESPONSE = 0.4  # how far shared steps lean down at record counts, in standard deviations
FIRST_RT = (0.5, 0.2)  # the spread of its logarithm in the first week: shared, and of each group
FIRST_INFECTED = (2.0, 1.5)  # the same, for the factor on the infected
# The spread of the logarithm of an area's counts over the model's. One that has a group to itself
# gets little, or a fall could be put down to an unseen epidemic that used up the susceptible.
LEVEL_ALONE, LEVEL_IN_GROUP = 0.05, 0.5
UNSEEN = 1e8  # the variance of a count that is not known


class Sizes(NamedTuple):
    overall: float  # of the weekly step in the logarithm of transmission that all groups share
    local: float  # of each group's further step
    reporting: float  # of the weekly step in the logarithm of an area's counts over the model's
    clumping: float  # a count's variance is (1 + clumping) × mean + (scatter × mean)²
    scatter: float


@dataclass(frozen=True, eq=False)
class Linear:
    point: Array  # [1 + week, group]
    slopes: Array  # [area, week, coordinate], of the logarithm of `expected`
    expected: Array  # [area, week]
    log_rt: Array  # [week, group]
    counts: Array  # [area, week]
    strain: float  # the latest counts as a share of their record

    def centre(self, overall: float) -> Array:
        """The prior's mean. Rt goes back toward one, and from the last week on it also falls
        while counts are high, since that is when people and governments act."""
        undrifted = self.log_rt - self.point[1:]
        factors = [-undrifted[0]]
        for week, own in enumerate(undrifted[:-1], start=1):
            log_rt = factors[-1] + own
            lost = (1 - KEPT_LOCAL) * log_rt + (KEPT_LOCAL - KEPT_OVERALL) * log_rt.mean()
            response = RESPONSE * overall * self.strain * (week >= PAST - 1)
            factors.append(factors[-1] - lost - response)
        return np.array([0 * factors[0], *factors])

    @cached_property
    def compared_slopes(self) -> Array:
        """Of log(1 + expected), in the weeks that have passed."""
        return (self.slopes * (self.expected / (1 + self.expected))[..., None])[:, :PAST]

    def likeliest(self, priors: dict[str, float | Prior], start: Sizes) -> Sizes:
        """The sizes of highest density, with the point integrated out."""
        from scipy.optimize import minimize

        free = {name: prior for name, prior in priors.items() if isinstance(prior, Prior)}

        def sizes(values: Array) -> Sizes:
            found = {name: free[name].value(x) for name, x in zip(free, values, strict=True)}
            return Sizes(*(found.get(name, priors[name]) for name in Sizes._fields))

        def height(values: Array) -> float:
            pairs = zip(free.values(), values, strict=True)
            belief = sum(p.log_density(p.value(x)) + p.log_slope(x) for p, x in pairs)
            return Solution(self, sizes(values)).surprise - belief

        first = [float(prior.start(getattr(start, name))) for name, prior in free.items()]
        reach = [(x - 3, x + 3) for x in first]
        options = {"eps": 1e-4, "gtol": 0.2}
        return sizes(minimize(height, first, method="L-BFGS-B", bounds=reach, options=options).x)


class Solution:
    """The normal posterior, for given sizes."""

    def __init__(self, linear: Linear, sizes: Sizes) -> None:
        self.linear, self.sizes = linear, sizes
        counts, expected = linear.counts[:, :PAST], linear.expected[:, :PAST]
        self._seen = np.isfinite(counts)
        typical = np.where(self._seen, (counts + expected) / 2, expected)
        noise = ((1 + sizes.clumping) * typical + (sizes.scatter * typical) ** 2 + 0.1) / (
            1 + typical
        ) ** 2
        # The logarithm of a noisy count lies below that of its mean.
        self._target = np.log1p(counts) + np.minimum(noise / 2, typical / (1 + typical) / 2)
        weeks = np.arange(WEEKS)
        level = LEVEL_IN_GROUP if len(counts) > linear.point.shape[1] else LEVEL_ALONE
        self._reporting = level**2 + sizes.reporting**2 * np.minimum.outer(weeks, weeks)
        variances = np.where(self._seen, noise, UNSEEN)[..., None] * np.eye(PAST)
        roots = np.linalg.cholesky(self._reporting[:PAST, :PAST] + variances)
        self._whitening = np.linalg.inv(roots)

        self._centre = linear.centre(sizes.overall)
        self._prior, prior_volume = _prior_precision(sizes, linear.point.shape[1])
        slopes = (self._whitening @ linear.compared_slopes).reshape(-1, linear.point.size)
        errors = self._errors(linear.expected).ravel()
        away = (linear.point - self._centre).ravel()
        pull = slopes.T @ errors - self._prior @ away
        self._factor = cho_factor(slopes.T @ slopes + self._prior, check_finite=False)
        self.move = cho_solve(self._factor, pull, check_finite=False)
        self.gain = pull @ self.move / 2  # in log density, if the model is linear that far
        volumes = np.log(np.diag(self._factor[0])).sum() + np.log(roots.diagonal(0, 1, 2)).sum()
        self.surprise = self.misfit(linear.point, linear.expected) - self.gain
        self.surprise += volumes - prior_volume

    def misfit(self, point: Array, expected: Array) -> float:
        """Minus the log density of any point, up to a constant."""
        away = (point - self._centre).ravel()
        return float((self._errors(expected) ** 2).sum() + away @ self._prior @ away) / 2

    def means(self, rng: np.random.Generator, draws: int) -> Array:
        """[draw, week ahead, area]: what the counts are expected to be in each draw."""
        linear, areas = self.linear, len(self._seen)
        normals = rng.standard_normal((linear.point.size, draws))
        moves = self.move[:, None] + solve_triangular(self._factor[0], normals)
        left = self._errors(linear.expected)[..., None]
        left = left - self._whitening @ linear.compared_slopes @ moves
        carried = self._reporting[PAST:, :PAST] @ self._whitening.mT
        unexplained = np.linalg.cholesky(self._reporting[PAST:, PAST:] - carried @ carried.mT)
        reporting = carried @ left + unexplained @ rng.standard_normal((areas, WEEKS - PAST, draws))
        expected = linear.expected[:, PAST:, None]
        shift = linear.slopes[:, PAST:] @ moves + reporting
        return (expected * np.exp(np.minimum(shift, 20))).T

    def _errors(self, expected: Array) -> Array:
        errors = np.where(self._seen, self._target - np.log1p(expected[:, :PAST]), 0.0)
        return (self._whitening @ errors[..., None])[..., 0]


def _prior_precision(sizes: Sizes, groups: int) -> tuple[Array, float]:
    """And half its log determinant. The groups' mean and their departures are independent."""
    shared = _over_time(FIRST_INFECTED[0], FIRST_RT[0], sizes.overall, KEPT_OVERALL)
    own = _over_time(FIRST_INFECTED[1], FIRST_RT[1], sizes.local, KEPT_LOCAL)
    of_mean, averaging = own + groups * shared, np.full((groups, groups), 1 / groups)
    precision = np.kron(np.linalg.inv(of_mean), averaging)
    precision += np.kron(np.linalg.inv(own), np.eye(groups) - averaging)
    volume = np.linalg.slogdet(of_mean)[1] + (groups - 1) * np.linalg.slogdet(own)[1]
    return precision, -volume / 2


def _over_time(infected: float, first: float, step: float, kept: float) -> Array:
    """The covariance of a point's rows."""
    lags = np.subtract.outer(np.arange(WEEKS), np.arange(WEEKS))
    root = np.tril(kept ** np.abs(lags)) * np.array([first, *[step] * (WEEKS - 1)])
    return block_diag(infected**2, root @ root.T)
