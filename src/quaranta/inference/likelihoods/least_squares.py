"""Least squares: normal errors of one size, on the counts, their square roots or their logs."""

import numpy as np

from quaranta.arrays import Array, namespace, share
from quaranta.inference.likelihoods.base import Likelihood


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
        return (errors - errors.mean()) * share(np.sqrt(np.mean(errors**2)), errors.std())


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
