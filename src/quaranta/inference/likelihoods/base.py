"""What every likelihood provides."""

from abc import ABC, abstractmethod

import numpy as np

from quaranta.arrays import Array, is_jax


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
    if is_jax(x):
        from jax.scipy.special import gammaln
    else:
        from scipy.special import gammaln  # type: ignore[no-redef]
    return gammaln(x)
