"""The starting point of the search for the mode.

An epidemic that peaks far too early or too late can hold a local search in a false mode. So the
study's own values compete with guesses from the priors, and a fit with a drift takes in its counts
a few weeks at a time.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from quaranta.inference import tuning
from quaranta.inference.approximation.descent import Vector, descend
from quaranta.inference.approximation.gauss_newton import Linearised
from quaranta.inference.approximation.mode import search_directions
from quaranta.inference.problem import Data, LogPosterior
from quaranta.inference.threads import in_parallel


def first_guess(density: LogPosterior, data: Data) -> Vector:
    """Returns the simulation's own values or the best guess from the priors, after a few steps.

    A guess moves each site as a whole, and so keeps the proportions among places.
    """
    space, rng = density.space, np.random.default_rng(0)
    current = space.start()
    guesses = np.tile(current, (tuning.PRIOR_GUESSES, 1))
    for name, site in space.sites.items():
        at = space.positions[name].ravel()
        if site.mean:
            guesses[:, at] = guesses[:, space.positions[site.mean], None]
        elif not site.spread and name not in space.hyperparameters:
            guesses[:, at] += (
                rng.normal(*site.prior.moments, (tuning.PRIOR_GUESSES, 1)) - current[at].mean()
            )
    value_and_grad = partial(density.value_and_grad, data=data)

    def potential(z: Vector) -> float:
        return value_and_grad(z)[0]

    # The best guess and the study's own values each take a short descent, and the lower wins.
    own, *rivals = in_parallel(partial(_with_dispersion, density, data), [current, *guesses])
    rival = rivals[np.argmin(in_parallel(potential, rivals))]
    starts = [z for z in (own, rival) if np.isfinite(potential(z))]
    about_zero = [name for name, site in space.sites.items() if site.spread and not site.mean]
    held = space.mask([*about_zero, *space.hyperparameters - space.dispersions])
    axes = 0.1 * np.eye(space.size)[:, ~held]
    ends = in_parallel(lambda z: descend(value_and_grad, z, axes, tuning.SHORT_DESCENT), starts)
    return min(ends, key=lambda end: end.potential).point if ends else current


def fit_progressively(density: LogPosterior, growing: Iterable[Data], point: Vector) -> Vector:
    """Descends a little on each of the ever longer stretches of counts in `growing`.

    Fitted all at once from afar, a drift would explain a later wave by an earlier one.
    """
    for data in growing:
        point = point * data.active
        value_and_grad = partial(density.value_and_grad, data=data)
        for _ in range(2):
            directions = search_directions(Linearised.at(density, data, point), point)
            point = descend(value_and_grad, point, directions, tuning.SHORT_DESCENT).point
    return point


def _with_dispersion(density: LogPosterior, data: Data, z: Vector) -> Vector:
    """Returns `z` with each dispersion estimated roughly from the residuals there."""
    space, changed = density.space, z.copy()
    for model, counts, expected in density.compared(z, data):
        name, seen = model.observed.source.noise_key, counts.seen
        if name in space.sites and seen.any():
            with np.errstate(all="ignore"):
                first = model.likelihood.first_dispersion(counts.observed[seen], expected[seen])
            changed[space.positions[name]] = space.sites[name].prior.start(first)
    return changed
