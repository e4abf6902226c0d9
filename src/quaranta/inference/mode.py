"""The posterior's mode on the free scale, and the normal distribution that fits it there.

The search goes in rounds: measure the curvature, then descend with L-BFGS in coordinates that it
makes round. That crosses in tens of steps the narrow ridges on which plain L-BFGS needs hundreds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from quaranta.errors import InputError
from quaranta.inference.density import Data, Density
from quaranta.inference.spreads import settle_spreads

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Slope: TypeAlias = Callable[[Vector], tuple[float, Vector]]

MOST_ROUNDS = 25
CLOSE_ENOUGH = 0.05  # standard deviations from the mode
# Priors are about 1 wide on the free scale: less curvature than this comes from neither them nor data.
LEAST_CURVATURE = 0.01
LEAST_CURVATURE_IN_SEARCH = 0.3


@dataclass(frozen=True, eq=False)
class Mode:
    point: Vector  # [size]
    root: Matrix  # [size, informed]: point + root @ standard normals is Laplace's approximation
    directions: Matrix  # the same, with the spreads held still
    found: bool
    downhill: Vector | None  # a direction in which it curves the wrong way, if there is one

    def draws(self, count: int, seed: int) -> Matrix:
        """[draw, size], from Laplace's approximation."""
        normals = np.random.default_rng(seed).standard_normal((count, self.root.shape[1]))
        return self.point + normals @ self.root.T


def find_mode(density: Density, data: Data, start: Vector) -> Mode:
    """Spreads are set apart, with what they pool integrated out: their joint mode is at zero."""
    space = density.space
    moving = data.informed.copy()
    moving[[int(space.positions[name]) for name in space.spreads]] = False
    axes = np.eye(space.size)[:, moving]

    def slope(free: Vector) -> tuple[float, Vector]:
        return density.slope(free, data)

    point, basis, widths = (
        start * data.informed,
        0.01 * np.eye(moving.sum()),
        np.zeros((space.size, 0)),
    )
    if not np.isfinite(slope(point)[0]):
        raise InputError("the run breaks down at the first guess. Give other values to start from.")
    found = False
    for _ in range(MOST_ROUNDS):
        gradient = slope(point)[1]
        curvature = _curvature(slope, point, gradient, moving, basis)
        pull, distance = gradient[moving], 0.0
        sizes, turns = np.linalg.eigh(curvature)
        is_near = _distance(pull, sizes, turns) < np.sqrt(len(pull))
        if space.spreads and is_near:
            before = point
            point, curvature, widths = settle_spreads(
                space, data.informed, point, moving, pull, curvature
            )
            distance = float(np.abs(np.linalg.pinv(widths) @ (point - before)).max()) / 4
            pull = slope(point)[1][moving]
            sizes, turns = np.linalg.eigh(curvature)
        basis = _root(sizes, turns, LEAST_CURVATURE_IN_SEARCH)
        found = max(distance, _distance(pull, sizes, turns) / 4) < CLOSE_ENOUGH
        before, point = point, descend(slope, point, axes @ basis)
        if found or (np.array_equal(before, point) and not distance):
            break
    directions = axes @ _root(sizes, turns, LEAST_CURVATURE)
    if widths.shape[1] < len(space.spreads):
        widths = 0.5 * np.eye(space.size)[:, data.informed & ~moving]
    downhill = axes @ turns[:, 0] if sizes[0] < -LEAST_CURVATURE else None
    return Mode(point, np.hstack([directions, widths]), directions, found, downhill)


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

    options = {"maxiter": steps, "maxcor": 30, "ftol": 0.0, "gtol": 1e-3}
    minimize(along, np.zeros(directions.shape[1]), jac=True, method="L-BFGS-B", options=options)
    return lowest[1]


def _curvature(
    slope: Slope, point: Vector, gradient: Vector, moving: NDArray[np.bool_], basis: Matrix
) -> Matrix:
    """The Hessian, by differences of the gradient: the exact one takes longer to compile.

    The steps are small parts of the last known widths, so every direction is resolved alike.
    """
    reach, changes = 1e-4, np.zeros_like(basis)
    for column, direction in enumerate(basis.T):
        nearby = point.copy()
        nearby[moving] += reach * direction
        height, tilted = slope(nearby)
        if np.isfinite(height):
            changes[:, column] = (tilted - gradient)[moving] / reach
    rounded, inverse = basis.T @ changes, np.linalg.inv(basis)
    return inverse.T @ (rounded + rounded.T) @ inverse / 2


def _root(sizes: Vector, turns: Matrix, least: float) -> Matrix:
    return turns / np.sqrt(np.maximum(np.abs(sizes), least))


def _distance(pull: Vector, sizes: Vector, turns: Matrix) -> float:
    """Newton's step, in standard deviations."""
    return float(np.linalg.norm(pull @ _root(sizes, turns, LEAST_CURVATURE_IN_SEARCH)))
