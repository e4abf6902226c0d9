"""The posterior's mode on the free scale, and the normal distribution that fits it there.

The search goes in rounds: measure the curvature, then descend with L-BFGS in coordinates that it
makes round. That crosses in tens of steps the narrow ridges on which plain L-BFGS needs hundreds.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array
from quaranta.errors import InputError
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.problem import Data, Density
from quaranta.jobs.workers import usable_cores

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Slope: TypeAlias = Callable[[Vector], tuple[float, Vector]]

MOST_ROUNDS = 25
CLOSE_ENOUGH = 0.5  # standard deviations between the mode and where its curvature was measured
# Priors are about 1 wide on the free scale, so nothing should be flatter than this.
LEAST_CURVATURE = 0.01
LEAST_CURVATURE_IN_SEARCH = 0.3


@dataclass(frozen=True, eq=False)
class Mode:
    point: Vector  # [size]
    root: Matrix  # [size, informed]: point + root @ standard normals is Laplace's approximation
    directions: Matrix  # the same, with the spreads held still
    found: bool
    downhill: Vector | None  # a direction in which it curves the wrong way, if there is one


def find_mode(density: Density, data: Data, start: Vector, like: Mode | None = None) -> Mode:
    """Spreads are set apart, with what they pool integrated out: their joint mode is at zero.

    The curvature of a mode that this one will be `like` serves for the first descent.
    """
    space = density.space
    moving = data.informed.copy()
    moving[[int(space.positions[name]) for name in space.spreads]] = False
    axes, point = np.eye(space.size)[:, moving], start * data.informed

    def slope(free: Vector) -> tuple[float, Vector]:
        return density.slope(free, data)

    if not np.isfinite(slope(point)[0]):
        raise InputError("the run breaks down at the first guess. Give other values to start from.")
    basis, widths = (
        0.01 * np.eye(moving.sum()),
        0.5 * np.eye(space.size)[:, data.informed & ~moving],
    )
    if like and like.directions.shape == axes.shape:
        point, basis = descend(slope, point, like.directions), like.directions[moving]
    for _ in range(MOST_ROUNDS):
        before, gradient = point, slope(point)[1]
        curvature = _curvature(slope, point, gradient, moving, basis)
        basis = _root(curvature, LEAST_CURVATURE_IN_SEARCH)
        if space.spreads and np.linalg.norm(gradient[moving] @ basis) < 3 * np.sqrt(len(basis)):
            point, curvature, widths = settle_spreads(
                space, data.informed, point, moving, gradient[moving], curvature
            )
            basis = _root(curvature, LEAST_CURVATURE_IN_SEARCH)
        point = descend(slope, point, axes @ basis)
        moves = np.linalg.lstsq(np.hstack([axes @ basis, widths]), point - before)[0]
        if np.linalg.norm(moves) < CLOSE_ENOUGH:
            break
    left = max(np.linalg.norm(moves), np.linalg.norm(slope(point)[1][moving] @ basis))
    directions = axes @ _root(curvature, LEAST_CURVATURE)
    sizes, turns = np.linalg.eigh(curvature)
    downhill = axes @ turns[:, 0] if sizes[0] < -LEAST_CURVATURE else None
    root = np.hstack([directions, widths])
    return Mode(point, root, directions, bool(left < CLOSE_ENOUGH), downhill)


def descend(slope: Slope, point: Vector, directions: Matrix, steps: int = 100) -> Vector:
    """The lowest point that L-BFGS meets, moving along `directions`."""
    from scipy.optimize import minimize

    first = slope(point)[0]
    lowest = (first, point)

    def along(moves: Vector) -> tuple[float, Vector]:
        nonlocal lowest
        free = point + directions @ moves
        height, gradient = slope(free)
        if height < lowest[0]:
            lowest = (height, free)
        if not np.isfinite(height):  # a finite wall, from which the line search can back away
            return 1 + first - lowest[0], gradient @ directions
        return height - first, gradient @ directions

    options = {"maxiter": steps, "maxcor": 30, "ftol": 0.0, "gtol": 3e-3}
    minimize(along, np.zeros(directions.shape[1]), jac=True, method="L-BFGS-B", options=options)
    return lowest[1]


def _curvature(
    slope: Slope, point: Vector, gradient: Vector, moving: NDArray[np.bool_], basis: Matrix
) -> Matrix:
    """The Hessian, by differences of the gradient: the exact one takes longer to compile.

    The steps are small parts of the last known widths, so every direction is resolved alike.
    """
    reach = 1e-4

    def change(direction: Vector) -> Vector:
        nearby = point.copy()
        nearby[moving] += reach * direction
        height, tilted = slope(nearby)
        return np.isfinite(height) * (tilted - gradient)[moving] / reach

    with ThreadPoolExecutor(usable_cores()) as threads:
        changes = np.stack(list(threads.map(change, basis.T)), axis=1)
    rounded, inverse = basis.T @ changes, np.linalg.inv(basis)
    return inverse.T @ (rounded + rounded.T) @ inverse / 2


def _root(curvature: Matrix, least: float) -> Matrix:
    """Directions one standard deviation long. Where the curvature is negative, its size counts."""
    sizes, turns = np.linalg.eigh(curvature)
    return turns / np.sqrt(np.maximum(np.abs(sizes), least))


FURTHEST_MOVE = 2.0  # on the free scale, in one round of the search


def settle_spreads(
    space: ParameterSpace,
    informed: Array,
    point: Array,
    moving: Array,
    pull: Array,
    curvature: Array,
) -> tuple[Array, Array, Array]:
    """The point with its best spreads, the curvature there, and their widths [size, spread].

    `pull` and `curvature` are the potential's gradient and Hessian in the `moving` coordinates.
    All but the pooling is taken to be quadratic, so that no run is needed.
    """
    from scipy.linalg import cho_factor, cho_solve
    from scipy.optimize import minimize

    at = [int(space.positions[name]) for name in space.spreads]
    priors = [space.sites[name].prior for name in space.spreads]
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
    space: ParameterSpace, name: str, informed: Array, point: Array, moving: Array
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A block's deviations from their mean, and their slopes [deviation, moving]."""
    reach, own, mean = 1e-6, space.positions[name].ravel(), space.sites[name].mean

    def deviations(shifted: Array) -> Array:
        free = point.copy()
        free[shifted] += reach
        return np.ravel(space.deviations(name, space.estimates(free)))

    here, slopes = deviations([]), np.zeros((len(own), space.size))
    slopes[np.arange(len(own)), own] = (deviations(own) - here) / reach
    if mean:
        slopes[:, space.positions[mean]] = (deviations(space.positions[mean]) - here) / reach
    return here[informed[own]], slopes[informed[own]][:, moving]
