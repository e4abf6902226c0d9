"""A Gaussian smoother: a window's posterior, with the model linearised in logarithms at a guess.

The prior is AR(1), log Rt[w + 1] = persistence × log Rt[w] - response + step, and ascertainment
takes a random walk. Counts are compared as log(1 + count), whose errors are close to normal. So the
Gauss-Newton step, the marginal likelihood of the hyperparameters and the forecast need no sampler.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, solve_triangular
from scipy.optimize import minimize

from quaranta.arrays import Array
from quaranta.distributions import Prior
from quaranta.features.forecasting.window import PAST, WEEKS

PERSISTENCE_OVERALL = 0.7  # the AR(1) coefficient: the share of log Rt that lasts a week
PERSISTENCE_LOCAL = 0.6  # the same, for how far a group departs from the rest
RESPONSE = 0.4  # how far shared steps lean down at record counts, in standard deviations
FIRST_RT = (0.5, 0.2)  # the sd of its logarithm in the first week: shared, and of each group
FIRST_INFECTED = (2.0, 1.5)  # the same, for the factor on the infected
# The sd of the logarithm of an area's counts over the model's. One that has a group to itself
# gets little, or a fall could be put down to an unseen epidemic that used up the susceptible.
LEVEL_ALONE, LEVEL_IN_GROUP = 0.05, 0.5
UNSEEN = 1e8  # the variance of a count that is not known


class Hyperparameters(NamedTuple):
    overall: float  # the sd of the weekly step in log transmission that all groups share
    local: float  # of each group's further step
    ascertainment_step: float  # of that in an area's log ascertainment
    linear: float  # overdispersion: a count's variance is (1 + linear) μ + (quadratic μ)²
    quadratic: float

    def dispersion(self, mean: Array) -> Array:
        """A count's variance over its mean."""
        return 1 + self.linear + self.quadratic**2 * mean


@dataclass(frozen=True, eq=False)
class Linearised:
    point: Array  # [1 + week, group]
    jacobian: Array  # [area, week, coordinate], of the logarithm of `expected`
    expected: Array  # [area, week]
    log_rt: Array  # [week, group]
    counts: Array  # [area, week]
    share_of_record: float  # the latest counts as a share of their record

    def centre(self, overall: float) -> Array:
        """The prior's mean. Rt goes back toward one, and from the last week on it also falls
        while counts are high, since that is when people and governments act."""
        undrifted = self.log_rt - self.point[1:]
        factors = [-undrifted[0]]
        for week, own in enumerate(undrifted[:-1], start=1):
            log_rt = factors[-1] + own
            shared = log_rt.mean()
            next_rt = PERSISTENCE_OVERALL * shared + PERSISTENCE_LOCAL * (log_rt - shared)
            response = RESPONSE * overall * self.share_of_record * (week >= PAST - 1)
            factors.append(next_rt - response - own)
        return np.array([0 * factors[0], *factors])

    @cached_property
    def compared_jacobian(self) -> Array:
        """Of log(1 + expected), in the weeks that have passed."""
        return (self.jacobian * (self.expected / (1 + self.expected))[..., None])[:, :PAST]

    def best_hyperparameters(
        self, priors: dict[str, Any], start: Hyperparameters
    ) -> Hyperparameters:
        """Those of highest density, with the point integrated out. A prior may be a number."""
        estimated = {name: prior for name, prior in priors.items() if isinstance(prior, Prior)}

        def at(values: Array) -> Hyperparameters:
            found = map(Prior.value, estimated.values(), values)
            return Hyperparameters(**priors | dict(zip(estimated, found, strict=True)))

        def objective(values: Array) -> float:
            log_prior = sum(map(Prior.log_density_of_z, estimated.values(), values))
            return Solution(self, at(values)).neg_log_marginal - log_prior

        first = [float(prior.start(getattr(start, name))) for name, prior in estimated.items()]
        bounds = [(x - 3, x + 3) for x in first]
        options = {"eps": 1e-4, "gtol": 0.2}
        return at(minimize(objective, first, method="L-BFGS-B", bounds=bounds, options=options).x)


class Solution:
    """The normal posterior, for given hyperparameters."""

    def __init__(self, linearised: Linearised, hyper: Hyperparameters) -> None:
        self.linearised, self.hyper = linearised, hyper
        counts, expected = linearised.counts[:, :PAST], linearised.expected[:, :PAST]
        self._seen = np.isfinite(counts)
        typical = np.where(self._seen, (counts + expected) / 2, expected)
        variance = (typical * hyper.dispersion(typical) + 0.1) / (1 + typical) ** 2
        # The logarithm of a noisy count lies below that of its mean.
        self._target = np.log1p(counts) + np.minimum(variance / 2, typical / (1 + typical) / 2)
        weeks = np.arange(WEEKS)
        level = LEVEL_IN_GROUP if len(counts) > linearised.point.shape[1] else LEVEL_ALONE
        self._ascertainment = level**2 + hyper.ascertainment_step**2 * np.minimum.outer(
            weeks, weeks
        )
        variances = np.where(self._seen, variance, UNSEEN)[..., None] * np.eye(PAST)
        cholesky = np.linalg.cholesky(self._ascertainment[:PAST, :PAST] + variances)
        self._whitening = np.linalg.inv(cholesky)

        self._centre = linearised.centre(hyper.overall)
        self._prior, prior_volume = _prior_precision(hyper, linearised.point.shape[1])
        jacobian = (self._whitening @ linearised.compared_jacobian).reshape(
            -1, linearised.point.size
        )
        errors = self._errors(linearised.expected).ravel()
        away = (linearised.point - self._centre).ravel()
        gradient = jacobian.T @ errors - self._prior @ away  # of the log posterior
        self._factor = cho_factor(jacobian.T @ jacobian + self._prior, check_finite=False)
        self.move = cho_solve(self._factor, gradient, check_finite=False)
        self.gain = gradient @ self.move / 2  # in log density, if the model is linear that far
        volumes = np.log(np.diag(self._factor[0])).sum() + np.log(cholesky.diagonal(0, 1, 2)).sum()
        least = self.potential(linearised.point, linearised.expected) - self.gain
        self.neg_log_marginal = least + volumes - prior_volume

    def potential(self, point: Array, expected: Array) -> float:
        """Minus the log density of any point, up to a constant."""
        away = (point - self._centre).ravel()
        return float((self._errors(expected) ** 2).sum() + away @ self._prior @ away) / 2

    def means(self, rng: np.random.Generator, draws: int) -> Array:
        """[draw, week ahead, area]: what the counts are expected to be in each draw."""
        linearised, areas = self.linearised, len(self._seen)
        normals = rng.standard_normal((linearised.point.size, draws))
        moves = self.move[:, None] + solve_triangular(self._factor[0], normals)
        left = self._errors(linearised.expected)[..., None]
        left = left - self._whitening @ linearised.compared_jacobian @ moves
        carried = self._ascertainment[PAST:, :PAST] @ self._whitening.mT
        unexplained = np.linalg.cholesky(self._ascertainment[PAST:, PAST:] - carried @ carried.mT)
        ascertainment = carried @ left + unexplained @ rng.standard_normal(
            (areas, WEEKS - PAST, draws)
        )
        expected = linearised.expected[:, PAST:, None]
        shift = linearised.jacobian[:, PAST:] @ moves + ascertainment
        return (expected * np.exp(np.minimum(shift, 20))).T

    def _errors(self, expected: Array) -> Array:
        errors = np.where(self._seen, self._target - np.log1p(expected[:, :PAST]), 0.0)
        return (self._whitening @ errors[..., None])[..., 0]


def _prior_precision(hyper: Hyperparameters, groups: int) -> tuple[Array, float]:
    """And half its log determinant. The groups' mean and their departures are independent."""
    shared = _over_time(FIRST_INFECTED[0], FIRST_RT[0], hyper.overall, PERSISTENCE_OVERALL)
    own = _over_time(FIRST_INFECTED[1], FIRST_RT[1], hyper.local, PERSISTENCE_LOCAL)
    of_mean, averaging = own + groups * shared, np.full((groups, groups), 1 / groups)
    precision = np.kron(np.linalg.inv(of_mean), averaging)
    precision += np.kron(np.linalg.inv(own), np.eye(groups) - averaging)
    volume = np.linalg.slogdet(of_mean)[1] + (groups - 1) * np.linalg.slogdet(own)[1]
    return precision, -volume / 2


def _over_time(infected: float, first: float, step: float, persistence: float) -> Array:
    """The covariance of a point's rows."""
    lags = np.subtract.outer(np.arange(WEEKS), np.arange(WEEKS))
    cov_factor = np.tril(persistence ** np.abs(lags)) * np.array([first, *[step] * (WEEKS - 1)])
    return block_diag(infected**2, cov_factor @ cov_factor.T)
