"""Likelihoods: the distribution of a count, given its expected value μ and a dispersion.

NB1 and NB2 are the negative binomials of Cameron and Trivedi (1986), of variance ωμ and μ + μ²/k.

To add one, subclass `Likelihood` and name it in `LIKELIHOODS`. Study files, every method of fitting
and the reports take it from there. `log_density` must run on JAX's arrays too: see `namespace`.
"""

from abc import ABC, abstractmethod

import numpy as np

from quaranta.arrays import Array, namespace, safe_divide, special_functions
from quaranta.observations.constants import IMPOSSIBLE


class Likelihood(ABC):
    description: str
    dispersion_name: str | None = None  # as tables of estimates call it; None if it has none
    dispersion_prior: str
    least_dispersion = 0.0
    takes_negative_counts = False
    takes_zeros = True
    is_continuous = False

    @abstractmethod
    def log_density(self, observed: Array, expected: Array, dispersion: Array) -> Array:
        """Return the log density of each observation, which need not be a whole number."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, expected: Array, dispersion: Array) -> Array:
        """Observations that might have been made."""

    def log_within(self, least: Array, most: Array, expected: Array, dispersion: Array) -> Array:
        """Return the log probability of a range. Only a continuous likelihood is asked for it."""
        raise NotImplementedError

    def among(self, tested: Array) -> "Likelihood":
        """Return the likelihood of positives among so many tested. Only a binomial differs."""
        return self

    def first_dispersion(self, observed: Array, expected: Array) -> float:
        """Return the dispersion at which a search starts: wide, as the first guess fits badly."""
        return 5.0

    def stabilise(self, counts: Array, dispersion: Array) -> Array:
        """The variance-stabilising transform, in which the bootstrap resamples residuals."""
        return counts**0.5

    def unstabilise(self, scaled: Array, dispersion: Array) -> Array:
        """The inverse of `stabilise`."""
        return np.maximum(scaled, 0) ** 2

    def residuals(self, observed: Array, expected: Array, dispersion: Array) -> Array:
        return self.stabilise(observed, dispersion) - self.stabilise(expected, dispersion)


def log_gamma(x: Array) -> Array:
    """Compute log Γ(x) for x above zero, within 1e-10, by Stirling's series at x + 6.

    JAX's own also serves negative numbers, and with its gradient costs a fifth of a fit's time.
    """
    log, far = namespace(x).log, x + 6
    small = far**-2
    series = (1 / 12 - small * (1 / 360 - small * (1 / 1260 - small / 1680))) / far
    skipped = x * (x + 1) * (x + 2) * (x + 3) * (x + 4) * (x + 5)
    return (far - 0.5) * log(far) - far + np.log(2 * np.pi) / 2 + series - log(skipped)


def _log_ways(count: Array, size: Array) -> Array:
    return log_gamma(count + size) - log_gamma(size) - log_gamma(count + 1)


class Poisson(Likelihood):
    description = "Poisson"

    def log_density(self, observed: Array, expected: Array, dispersion: Array) -> Array:
        return observed * namespace(expected).log(expected) - expected - log_gamma(observed + 1)

    def sample(self, rng: np.random.Generator, expected: Array, dispersion: Array) -> Array:
        return np.asarray(rng.poisson(expected), dtype=float)


class NB1(Likelihood):
    description = "negative binomial, with a variance of omega times the mean"
    dispersion_name = "omega"
    dispersion_prior = "loguniform(1, 10000)"
    least_dispersion = 1.0

    def log_density(self, observed: Array, expected: Array, dispersion: Array) -> Array:
        log = namespace(expected, dispersion).log
        size = expected / (dispersion - 1)
        return (
            _log_ways(observed, size) - size * log(dispersion) + observed * log(1 - 1 / dispersion)
        )

    def sample(self, rng: np.random.Generator, expected: Array, dispersion: Array) -> Array:
        return rng.poisson(rng.gamma(expected / (dispersion - 1), dispersion - 1)).astype(float)


class NB2(Likelihood):
    description = "negative binomial, with a variance of mean + mean² / k"
    dispersion_name = "k"
    dispersion_prior = "lognormal(20, 2)"

    def log_density(self, observed: Array, expected: Array, dispersion: Array) -> Array:
        log1p = namespace(expected, dispersion).log1p
        ways = _log_ways(observed, dispersion)
        return (
            ways
            - dispersion * log1p(expected / dispersion)
            - observed * log1p(dispersion / expected)
        )

    def sample(self, rng: np.random.Generator, expected: Array, dispersion: Array) -> Array:
        return rng.poisson(rng.gamma(dispersion, expected / dispersion)).astype(float)

    def stabilise(self, counts: Array, dispersion: Array) -> Array:
        return np.arcsinh(np.sqrt(counts / dispersion))

    def unstabilise(self, scaled: Array, dispersion: Array) -> Array:
        return dispersion * np.sinh(np.maximum(scaled, 0)) ** 2


class Binomial(Likelihood):
    description = "binomial"

    def __init__(self, tested: Array = 1.0) -> None:
        self.tested = tested

    def among(self, tested: Array) -> Likelihood:
        return type(self)(tested)

    def log_density(self, observed: Array, expected: Array, dispersion: Array) -> Array:
        xp, share = namespace(observed, expected, dispersion), self._share(expected)
        negative = xp.maximum(self.tested - observed, 0)
        ways = _log_ways(observed, negative + 1)
        density = ways + self._log_sequence(observed, negative, share, dispersion)
        return xp.where(observed <= self.tested, density, IMPOSSIBLE)

    def sample(self, rng: np.random.Generator, expected: Array, dispersion: Array) -> Array:
        return rng.binomial(np.rint(self.tested).astype(int), self._share(expected)).astype(float)

    def _share(self, expected: Array) -> Array:
        return namespace(expected).clip(safe_divide(expected, self.tested), 1e-12, 1 - 1e-12)

    def _log_sequence(self, yes: Array, no: Array, share: Array, dispersion: Array) -> Array:
        """Return the log probability of these test results in one particular order."""
        xp = namespace(share)
        return yes * xp.log(share) + no * xp.log1p(-share)


class BetaBinomial(Binomial):
    description = "beta-binomial, whose share varies with the precision kappa"
    dispersion_name = "kappa"
    dispersion_prior = "lognormal(200, 2)"

    def sample(self, rng: np.random.Generator, expected: Array, dispersion: Array) -> Array:
        share = self._share(expected)
        drawn = rng.beta(dispersion * share, dispersion * (1 - share))
        return super().sample(rng, drawn * self.tested, dispersion)

    def _log_sequence(self, yes: Array, no: Array, share: Array, dispersion: Array) -> Array:
        def rising(start: Array, count: Array) -> Array:
            return log_gamma(start + count) - log_gamma(start)

        positives, negatives = dispersion * share, dispersion * (1 - share)
        return rising(positives, yes) + rising(negatives, no) - rising(dispersion, yes + no)


class LeastSquares(Likelihood):
    """Normal errors after the variance-stabilising transform."""

    description = "least squares on square roots"
    dispersion_name = "sd"
    dispersion_prior = "loguniform(1e-4, 1e9)"
    is_continuous = True

    def log_density(self, observed: Array, expected: Array, dispersion: Array) -> Array:
        errors = super().residuals(observed, expected, dispersion)
        log = namespace(dispersion).log
        return -0.5 * (errors / dispersion) ** 2 - log(dispersion * np.sqrt(2 * np.pi))

    def log_within(self, least: Array, most: Array, expected: Array, dispersion: Array) -> Array:
        """A range that begins at zero takes the whole lower tail, as in Tobit regression."""
        xp = namespace(least, expected, dispersion)
        log_ndtr = special_functions(least, expected, dispersion).log_ndtr
        middle = self.stabilise(expected, dispersion)
        low, high = (
            (self.stabilise(end, dispersion) - middle) / dispersion for end in (least, most)
        )
        # The normal's upper tail is precise only as its mirror image.
        near, far = log_ndtr(xp.minimum(high, -low)), log_ndtr(xp.minimum(low, -high))
        between = near + xp.log(-xp.expm1(xp.minimum(far - near, -1e-12)))
        return xp.where(least > 0, between, log_ndtr(high))

    def sample(self, rng: np.random.Generator, expected: Array, dispersion: Array) -> Array:
        scaled = rng.normal(self.stabilise(expected, dispersion), dispersion)
        return np.maximum(self.unstabilise(scaled, dispersion), 0)

    def first_dispersion(self, observed: Array, expected: Array) -> float:
        return float(np.sqrt(np.mean(super().residuals(observed, expected, 1.0) ** 2)))

    def residuals(self, observed: Array, expected: Array, dispersion: Array) -> Array:
        errors = super().residuals(observed, expected, dispersion)
        # Centring must not hide a misfit, so the errors keep their size.
        return (errors - errors.mean()) * safe_divide(np.sqrt(np.mean(errors**2)), errors.std())


class OnCounts(LeastSquares):
    description = "least squares on the counts"
    takes_negative_counts = True

    def stabilise(self, counts: Array, dispersion: Array) -> Array:
        return counts

    def unstabilise(self, scaled: Array, dispersion: Array) -> Array:
        return scaled


class OnLogs(LeastSquares):
    description = "least squares on the logarithm of 1 + the count"

    def stabilise(self, counts: Array, dispersion: Array) -> Array:
        return namespace(counts).log1p(counts)

    def unstabilise(self, scaled: Array, dispersion: Array) -> Array:
        return np.expm1(scaled)


class LogNormal(LeastSquares):
    """Errors are in proportion to a measurement, whose median is the expected value."""

    description = "lognormal"
    dispersion_prior = "lognormal(0.5, 1)"
    takes_zeros = False

    def log_density(self, observed: Array, expected: Array, dispersion: Array) -> Array:
        normal = super().log_density(observed, expected, dispersion)
        return normal - self.stabilise(observed, dispersion)

    def stabilise(self, counts: Array, dispersion: Array) -> Array:
        xp = namespace(counts)
        return xp.log(xp.maximum(counts, 1e-30))  # a gap is padded with zero

    def unstabilise(self, scaled: Array, dispersion: Array) -> Array:
        return np.exp(scaled)


LIKELIHOODS: dict[str, Likelihood] = {
    "nb1": NB1(),
    "nb2": NB2(),
    "poisson": Poisson(),
    "binomial": Binomial(),
    "beta-binomial": BetaBinomial(),
    "squares": OnCounts(),
    "sqrt": LeastSquares(),
    "log": OnLogs(),
    "lognormal": LogNormal(),
}
