"""The spreads of pooled estimates, by Laplace's approximation to their marginal posterior."""

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array
from quaranta.inference.space import Space

FURTHEST_MOVE = 2.0  # on the free scale, in one round of the search


def settle_spreads(
    space: Space, informed: Array, point: Array, moving: Array, pull: Array, curvature: Array
) -> tuple[Array, Array, Array]:
    """The point with its best spreads, the curvature there, and their widths [size, spread].

    `pull` and `curvature` are the potential's gradient and Hessian in the `moving` coordinates.
    All but the pooling is taken to be quadratic, so that no run is needed.
    """
    from scipy.linalg import cho_factor, cho_solve
    from scipy.optimize import minimize

    at = [int(space.positions[name]) for name in space.spreads]
    priors = [space.blocks[name].prior for name in space.spreads]
    pooled = [_linearised(space, name, informed, point, moving) for name in space.spreads.values()]
    pulls = np.array([slopes.T @ deviations for deviations, slopes in pooled])
    curvatures = np.array([slopes.T @ slopes for _, slopes in pooled])

    def precisions(free: Array) -> Array:
        return np.array([prior.value(x) ** -2.0 for prior, x in zip(priors, free, strict=True)])

    now = precisions(point[at])
    sizes, turns = np.linalg.eigh(curvature - np.tensordot(now, curvatures, 1))
    rest = (turns * np.maximum(sizes, 1e-6)) @ turns.T

    def moved(free: Array) -> Array:
        there = point.copy()
        there[at] = free
        return there

    def marginal(free: Array) -> float:
        precision = precisions(free)
        factor = cho_factor(rest + np.tensordot(precision, curvatures, 1), check_finite=False)
        tilt = pull + (precision - now) @ pulls
        volume = np.log(np.diag(factor[0])).sum()
        return volume - tilt @ cho_solve(factor, tilt) / 2 - space.log_prior(moved(free), informed)

    reach = [(x - FURTHEST_MOVE, x + FURTHEST_MOVE) for x in point[at]]
    options = {"eps": 1e-4, "gtol": 0.02}
    best = minimize(marginal, point[at], method="L-BFGS-B", bounds=reach, options=options)
    bends = [
        (marginal(best.x + step) + marginal(best.x - step) - 2 * best.fun) / 0.2**2
        for step in 0.2 * np.eye(len(at))
    ]
    widths = np.eye(space.size)[:, at] / np.sqrt(np.maximum(bends, 0.5))
    return moved(best.x), curvature + np.tensordot(precisions(best.x) - now, curvatures, 1), widths


def _linearised(
    space: Space, name: str, informed: Array, point: Array, moving: Array
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A block's deviations from their mean, and their slopes [deviation, moving]."""
    reach, own, mean = 1e-6, space.positions[name].ravel(), space.blocks[name].mean

    def deviations(shifted: Array) -> Array:
        free = point.copy()
        free[shifted] += reach
        return np.ravel(space.deviations(name, space.estimates(free)))

    here, slopes = deviations([]), np.zeros((len(own), space.size))
    slopes[np.arange(len(own)), own] = (deviations(own) - here) / reach
    if mean:
        slopes[:, space.positions[mean]] = (deviations(space.positions[mean]) - here) / reach
    return here[informed[own]], slopes[informed[own]][:, moving]
