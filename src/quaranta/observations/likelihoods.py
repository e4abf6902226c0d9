"""What every likelihood provides."""

from abc import ABC, abstractmethod

import numpy as np

from quaranta.arrays import Array, namespace, safe_divide


class Likelihood(ABC):
    description: str
    noise_name: str | None = None  # of the one number that sets the scatter, if there is one
    noise_prior: str
    least_noise = 0.0

    @abstractmethod
    def log_density(self, observed: Array, expected: Array, noise: Array) -> Array:
        """Of each observation, which need not be a whole number."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, expected: Array, noise: Array) -> Array:
        """Observations that might have been made."""

    def first_noise(self, observed: Array, expected: Array) -> float:
        """Where the search starts: generous, since the first guess fits badly."""
        return 5.0

    def steady(self, counts: Array, noise: Array) -> Array:
        """Counts on a scale where their scatter is the same at any size."""
        return np.sqrt(counts)

    def unsteady(self, scaled: Array, noise: Array) -> Array:
        """The inverse of `steady`."""
        return np.maximum(scaled, 0) ** 2

    def residuals(self, observed: Array, expected: Array, noise: Array) -> Array:
        return self.steady(observed, noise) - self.steady(expected, noise)


def log_gamma(x: Array) -> Array:
    """For x above zero, within 1e-10, by Stirling's series at x + 6.

    JAX's own also serves negative numbers, and with its gradient costs a fifth of a fit's time.
    """
    log, far = namespace(x).log, x + 6
    small = far**-2
    series = (1 / 12 - small * (1 / 360 - small * (1 / 1260 - small / 1680))) / far
    skipped = x * (x + 1) * (x + 2) * (x + 3) * (x + 4) * (x + 5)
    return (far - 0.5) * log(far) - far + np.log(2 * np.pi) / 2 + series - log(skipped)


class Poisson(Likelihood):
    description = "Poisson"

    def log_density(self, observed: Array, expected: Array, noise: Array) -> Array:
        return observed * namespace(expected).log(expected) - expected - log_gamma(observed + 1)

    def sample(self, rng: np.random.Generator, expected: Array, noise: Array) -> Array:
        return np.asarray(rng.poisson(expected), dtype=float)


class NB1(Likelihood):
    description = "negative binomial, with a variance of omega times the mean"
    noise_name = "omega"
    noise_prior = "loguniform(1, 10000)"
    least_noise = 1.0

    def log_density(self, observed: Array, expected: Array, noise: Array) -> Array:
        log = namespace(expected, noise).log
        size = expected / (noise - 1)
        ways = log_gamma(observed + size) - log_gamma(size) - log_gamma(observed + 1)
        return ways - size * log(noise) + observed * log(1 - 1 / noise)

    def sample(self, rng: np.random.Generator, expected: Array, noise: Array) -> Array:
        return rng.poisson(rng.gamma(expected / (noise - 1), noise - 1)).astype(float)


class NB2(Likelihood):
    description = "negative binomial, with a variance of mean + mean² / k"
    noise_name = "k"
    noise_prior = "lognormal(20, 2)"

    def log_density(self, observed: Array, expected: Array, noise: Array) -> Array:
        log1p = namespace(expected, noise).log1p
        ways = log_gamma(observed + noise) - log_gamma(noise) - log_gamma(observed + 1)
        return ways - noise * log1p(expected / noise) - observed * log1p(noise / expected)

    def sample(self, rng: np.random.Generator, expected: Array, noise: Array) -> Array:
        return rng.poisson(rng.gamma(noise, expected / noise)).astype(float)

    def steady(self, counts: Array, noise: Array) -> Array:
        return np.arcsinh(np.sqrt(counts / noise))

    def unsteady(self, scaled: Array, noise: Array) -> Array:
        return noise * np.sinh(np.maximum(scaled, 0)) ** 2


class OnCounts(Likelihood):
    description = "least squares on the counts"
    noise_name = "sd"
    noise_prior = "loguniform(1e-4, 1e9)"

    def log_density(self, observed: Array, expected: Array, noise: Array) -> Array:
        errors = self.steady(observed, noise) - self.steady(expected, noise)
        return -0.5 * (errors / noise) ** 2 - namespace(noise).log(noise * np.sqrt(2 * np.pi))

    def sample(self, rng: np.random.Generator, expected: Array, noise: Array) -> Array:
        return np.maximum(self.unsteady(rng.normal(self.steady(expected, noise), noise), noise), 0)

    def first_noise(self, observed: Array, expected: Array) -> float:
        return float(np.sqrt(np.mean(super().residuals(observed, expected, 1.0) ** 2)))

    def steady(self, counts: Array, noise: Array) -> Array:
        return counts

    def unsteady(self, scaled: Array, noise: Array) -> Array:
        return scaled

    def residuals(self, observed: Array, expected: Array, noise: Array) -> Array:
        errors = super().residuals(observed, expected, noise)
        # Centring must not hide a misfit, so the errors keep their size.
        return (errors - errors.mean()) * safe_divide(np.sqrt(np.mean(errors**2)), errors.std())


class OnRoots(OnCounts):
    description = "least squares on square roots"

    def steady(self, counts: Array, noise: Array) -> Array:
        return counts**0.5

    def unsteady(self, scaled: Array, noise: Array) -> Array:
        return np.maximum(scaled, 0) ** 2


class OnLogs(OnCounts):
    description = "least squares on the logarithm of 1 + the count"

    def steady(self, counts: Array, noise: Array) -> Array:
        return namespace(counts).log1p(counts)

    def unsteady(self, scaled: Array, noise: Array) -> Array:
        return np.expm1(scaled)


LIKELIHOODS: dict[str, Likelihood] = {
    "nb1": NB1(),
    "nb2": NB2(),
    "poisson": Poisson(),
    "squares": OnCounts(),
    "sqrt": OnRoots(),
    "log": OnLogs(),
}
