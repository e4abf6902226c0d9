"""Draws from priors alone, by Latin hypercube (McKay, Beckman and Conover 1979).

Each value's quantiles depend only on the seed and its name. So scenarios that share a value share
its draws, and two priors on one value rise and fall together.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from quaranta.arrays import Array
from quaranta.distributions import Prior, parse_prior


def draw_prior(
    name: str,
    prior: Prior,
    count: int,
    seed: int,
    *,
    size: int = 1,
    spread: float | str | None = None,
) -> Array:
    """Returns draws [count, size]. With a `spread`, the prior is on the mean that pools them."""
    levels = _levels(name, count, seed, size)
    if not spread:
        return prior.quantile(levels)
    mean = draw_prior(f"{name}.mean", prior, count, seed)
    scale: Array = spread
    if isinstance(spread, str):
        scale = draw_prior(f"{name}.spread", parse_prior(spread), count, seed)
    mean = np.log(mean) if prior.on_logs else mean
    # These are the quantiles of a truncated normal. `scipy.stats` takes half a second to import.
    low, high = (ndtr((end - mean) / scale) for end in prior.ends)
    pooled = mean + scale * ndtri(low + levels * (high - low))
    return np.exp(pooled) if prior.on_logs else pooled


def _levels(name: str, count: int, seed: int, size: int) -> Array:
    middles = np.tile((np.arange(count)[:, None] + 0.5) / count, size)
    return np.random.default_rng([seed, *name.encode()]).permuted(middles, axis=0)
