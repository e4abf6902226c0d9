"""The negative binomial whose variance is mean + mean² / k."""

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.inference.likelihoods.base import Likelihood, log_gamma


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
