"""What every likelihood provides."""

from abc import ABC, abstractmethod

import numpy as np

from quaranta.arrays import Array, namespace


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
