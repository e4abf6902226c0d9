"""The negative binomial whose variance is ω times its mean."""

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.inference.likelihoods.base import Likelihood, log_gamma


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
