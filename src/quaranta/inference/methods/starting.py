"""Where the search for the mode starts when there is no earlier fit."""

import numpy as np

from quaranta.inference.methods.laplace import Vector, descend
from quaranta.inference.problem import Data, Density
from quaranta.observations.likelihoods import LIKELIHOODS

GUESSES = 24
SHORT_DESCENT = 25


def first_guess(density: Density, data: Data) -> Vector:
    """The simulation's own values, unless a guess from the priors leads lower in a few steps.

    An epidemic that peaks far too early or late can hold a search in a false mode.
    """
    space, rng = density.space, np.random.default_rng(0)
    own = space.start()
    guesses = np.tile(own, (GUESSES, 1))
    moving = data.informed.copy()
    for name, site in space.sites.items():
        at = space.positions[name].ravel()
        if name in space.spreads:
            moving[at] = False
        elif site.mean:
            guesses[:, at] = guesses[:, space.positions[site.mean], None]
        elif not site.spread:
            guesses[:, at] += rng.normal(*site.prior.moments, (GUESSES, 1)) - own[at].mean()

    def slope(free: Vector) -> tuple[float, Vector]:
        return density.slope(free, data)

    def height(free: Vector) -> float:
        return slope(free)[0]

    rival = min((_with_noise(density, data, guess) for guess in guesses), key=height)
    starts = [_with_noise(density, data, own), rival]
    axes = 0.1 * np.eye(space.size)[:, moving]
    ends = [descend(slope, x, axes, SHORT_DESCENT) for x in starts if np.isfinite(height(x))]
    return min(ends, key=height, default=own)


def _with_noise(density: Density, data: Data, free: Vector) -> Vector:
    space, free = density.space, free.copy()
    expectations = density.expected(free, data)
    for each, counts, expected in zip(density.observed, data.counts, expectations, strict=True):
        name, seen = each.source.noise_key, counts.seen
        if name in space.sites and seen.any():
            with np.errstate(all="ignore"):
                noise = LIKELIHOODS[each.source.likelihood].first_noise(
                    counts.observed[seen], expected[seen]
                )
            free[space.positions[name]] = space.sites[name].prior.start(noise)
    return free
