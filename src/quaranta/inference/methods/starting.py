"""Multi-start: where the search for the mode begins when there is no earlier fit."""

from functools import partial

import numpy as np

from quaranta.inference.methods.laplace import Vector, descend
from quaranta.inference.problem import Data, LogPosterior

GUESSES = 24
SHORT_DESCENT = 25


def first_guess(density: LogPosterior, data: Data) -> Vector:
    """The simulation's own values, unless a guess from the priors leads lower in a few steps.

    An epidemic that peaks far too early or late can hold a search in a false mode.
    """
    space, rng = density.space, np.random.default_rng(0)
    current = space.start()
    guesses = np.tile(current, (GUESSES, 1))
    for name, site in space.sites.items():
        at = space.positions[name].ravel()
        if site.mean:
            guesses[:, at] = guesses[:, space.positions[site.mean], None]
        elif not site.spread and name not in space.hierarchical_scales:
            guesses[:, at] += rng.normal(*site.prior.moments, (GUESSES, 1)) - current[at].mean()
    value_and_grad = partial(density.value_and_grad, data=data)

    def potential(z: Vector) -> float:
        return value_and_grad(z)[0]

    rival = min((_with_dispersion(density, data, guess) for guess in guesses), key=potential)
    starts = [
        z for z in (_with_dispersion(density, data, current), rival) if np.isfinite(potential(z))
    ]
    axes = 0.1 * np.eye(space.size)[:, data.active & ~space.is_scale]
    ends = [descend(value_and_grad, z, axes, SHORT_DESCENT) for z in starts]
    return min(ends, key=potential, default=current)


def _with_dispersion(density: LogPosterior, data: Data, z: Vector) -> Vector:
    space, changed = density.space, z.copy()
    for model, counts, expected in density.compared(z, data):
        name, seen = model.observed.source.noise_key, counts.seen
        if name in space.sites and seen.any():
            with np.errstate(all="ignore"):
                first = model.likelihood.first_dispersion(counts.observed[seen], expected[seen])
            changed[space.positions[name]] = space.sites[name].prior.start(first)
    return changed
