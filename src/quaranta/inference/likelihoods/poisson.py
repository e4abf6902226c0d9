"""Counts whose variance is their mean."""

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.inference.likelihoods.base import Likelihood, log_gamma


class Poisson(Likelihood):
    description = "Poisson"

    def log_density(self, observed: Array, expected: Array, noise: Array) -> Array:
        return observed * namespace(expected).log(expected) - expected - log_gamma(observed + 1)

    def sample(self, rng: np.random.Generator, expected: Array, noise: Array) -> Array:
        return np.asarray(rng.poisson(expected), dtype=float)
