"""The posterior mode in unconstrained space, and Laplace's approximation there: N(mode, H⁻¹).

The search goes in rounds: measure the Hessian H, then descend with L-BFGS preconditioned by it.
That crosses in tens of steps the narrow ridges on which plain L-BFGS needs hundreds.

Hierarchical scales s have their joint mode at zero, so they maximise the marginal posterior instead
(empirical Bayes): p(s | y) ∝ p(x, s, y) / √det H at the best x, as in Tierney and Kadane (1986).
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array
from quaranta.errors import InputError
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.problem import Data, LogPosterior
from quaranta.jobs.workers import usable_cores

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
ValueAndGrad: TypeAlias = Callable[[Vector], tuple[float, Vector]]

MOST_ROUNDS = 25
FURTHEST_MOVE = 2.0  # of a hierarchical scale's z, in one round
CLOSE_ENOUGH = 0.5  # standard deviations between the mode and where its Hessian was measured
# Priors are about 1 wide in z, so nothing should be flatter than this.
LEAST_EIGENVALUE = 0.01
LEAST_EIGENVALUE_IN_SEARCH = 0.3


@dataclass(frozen=True, eq=False)
class Mode:
    point: Vector  # [size]
    cov_factor: Matrix  # [size, active]: a draw is point + cov_factor @ standard normals
    directions: Matrix  # the same, with the hierarchical scales held still
    found: bool
    downhill: Vector | None  # a direction in which it curves the wrong way, if there is one


def find_mode(density: LogPosterior, data: Data, start: Vector, like: Mode | None = None) -> Mode:
    """The Hessian of a mode that this one will be `like` serves for the first descent."""
    space = density.space
    moving = data.active & ~space.is_scale
    axes, point = np.eye(space.size)[:, moving], start * data.active
    value_and_grad = partial(density.value_and_grad, data=data)
    if not np.isfinite(value_and_grad(point)[0]):
        raise InputError("the run breaks down at the first guess. Give other values to start from.")
    basis, widths = 0.01 * np.eye(moving.sum()), 0.5 * np.eye(space.size)[:, space.is_scale]
    if like and like.directions.shape == axes.shape:
        point, basis = descend(value_and_grad, point, like.directions), like.directions[moving]
    for _ in range(MOST_ROUNDS):
        before, gradient = point, value_and_grad(point)[1]
        hessian = _hessian(value_and_grad, point, gradient, moving, basis)
        basis = _cov_factor(hessian, LEAST_EIGENVALUE_IN_SEARCH)
        is_near = np.linalg.norm(gradient[moving] @ basis) < 3 * np.sqrt(len(basis))
        if is_near and space.hierarchical_scales:
            point, hessian, widths = _optimise_scales(
                space, data.active, point, moving, gradient[moving], hessian
            )
            basis = _cov_factor(hessian, LEAST_EIGENVALUE_IN_SEARCH)
        point = descend(value_and_grad, point, axes @ basis)
        moves = np.linalg.lstsq(np.hstack([axes @ basis, widths]), point - before)[0]
        if np.linalg.norm(moves) < CLOSE_ENOUGH:
            break
    left = max(np.linalg.norm(moves), np.linalg.norm(value_and_grad(point)[1][moving] @ basis))
    directions = axes @ _cov_factor(hessian, LEAST_EIGENVALUE)
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    downhill = axes @ eigenvectors[:, 0] if eigenvalues[0] < -LEAST_EIGENVALUE else None
    cov_factor = np.hstack([directions, widths])
    return Mode(point, cov_factor, directions, bool(left < CLOSE_ENOUGH), downhill)


def descend(
    value_and_grad: ValueAndGrad, point: Vector, directions: Matrix, steps: int = 100
) -> Vector:
    """The lowest point that L-BFGS meets, moving along `directions`."""
    from scipy.optimize import minimize

    first = value_and_grad(point)[0]
    lowest = (first, point)

    def along(moves: Vector) -> tuple[float, Vector]:
        nonlocal lowest
        z = point + directions @ moves
        potential, gradient = value_and_grad(z)
        if potential < lowest[0]:
            lowest = (potential, z)
        if not np.isfinite(potential):  # a finite wall, from which the line search can back away
            return 1 + first - lowest[0], gradient @ directions
        return potential - first, gradient @ directions

    options = {"maxiter": steps, "maxcor": 30, "ftol": 0.0, "gtol": 3e-3}
    minimize(along, np.zeros(directions.shape[1]), jac=True, method="L-BFGS-B", options=options)
    return lowest[1]


def _hessian(
    value_and_grad: ValueAndGrad,
    point: Vector,
    gradient: Vector,
    moving: NDArray[np.bool_],
    basis: Matrix,
) -> Matrix:
    """The Hessian, by differences of the gradient: the exact one takes longer to compile.

    The steps are small parts of the last known widths, so every direction is resolved alike.
    """
    step = 1e-4

    def change(direction: Vector) -> Vector:
        nearby = point.copy()
        nearby[moving] += step * direction
        potential, there = value_and_grad(nearby)
        return np.isfinite(potential) * (there - gradient)[moving] / step

    with ThreadPoolExecutor(usable_cores()) as threads:
        changes = np.stack(list(threads.map(change, basis.T)), axis=1)
    whitened, inverse = basis.T @ changes, np.linalg.inv(basis)
    return inverse.T @ (whitened + whitened.T) @ inverse / 2


def _cov_factor(hessian: Matrix, least: float) -> Matrix:
    """Directions one standard deviation long. A negative eigenvalue counts by its size."""
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    return eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), least))


def _optimise_scales(
    space: ParameterSpace,
    active: Array,
    point: Array,
    moving: Array,
    gradient: Array,
    hessian: Array,
) -> tuple[Array, Array, Array]:
    """The point with its best hierarchical scales, its Hessian, and their widths [size, scale].

    `gradient` and `hessian` are the potential's, in the `moving` coordinates.
    All but the pooling is taken to be quadratic, so that no run is needed.
    """
    from scipy.linalg import cho_factor, cho_solve
    from scipy.optimize import minimize

    at, scales = np.flatnonzero(space.is_scale), space.hierarchical_scales
    priors = [space.sites[name].prior for name in scales]
    pooled = [_linearised(space, name, active, point, moving) for name in scales.values()]
    gradients = np.array([jacobian.T @ deviations for deviations, jacobian in pooled])
    hessians = np.array([jacobian.T @ jacobian for _, jacobian in pooled])

    def precisions(z: Array) -> Array:
        return np.array([prior.value(x) ** -2.0 for prior, x in zip(priors, z, strict=True)])

    now = precisions(point[at])
    eigenvalues, eigenvectors = np.linalg.eigh(hessian - np.tensordot(now, hessians, 1))
    rest = (eigenvectors * np.maximum(eigenvalues, 1e-6)) @ eigenvectors.T

    def moved(z: Array) -> Array:
        there = point.copy()
        there[at] = z
        return there

    def marginal(z: Array) -> float:
        precision = precisions(z)
        cholesky = cho_factor(rest + np.tensordot(precision, hessians, 1), check_finite=False)
        shifted = gradient + (precision - now) @ gradients
        volume = np.log(np.diag(cholesky[0])).sum()
        return (
            volume - shifted @ cho_solve(cholesky, shifted) / 2 - space.log_prior(moved(z), active)
        )

    bounds = [(x - FURTHEST_MOVE, x + FURTHEST_MOVE) for x in point[at]]
    options = {"eps": 1e-4, "gtol": 0.02}
    best = minimize(marginal, point[at], method="L-BFGS-B", bounds=bounds, options=options)
    second_derivatives = [
        (marginal(best.x + step) + marginal(best.x - step) - 2 * best.fun) / 0.2**2
        for step in 0.2 * np.eye(len(at))
    ]
    widths = np.eye(space.size)[:, at] / np.sqrt(np.maximum(second_derivatives, 0.5))
    return moved(best.x), hessian + np.tensordot(precisions(best.x) - now, hessians, 1), widths


def _linearised(
    space: ParameterSpace, name: str, active: Array, point: Array, moving: Array
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A site's deviations from their mean, and their Jacobian [deviation, moving]."""
    step, own, mean = 1e-6, space.positions[name].ravel(), space.sites[name].mean

    def deviations(shifted: Array) -> Array:
        z = point.copy()
        z[shifted] += step
        return np.ravel(space.deviations(name, space.estimates(z)))

    here, jacobian = deviations([]), np.zeros((len(own), space.size))
    jacobian[np.arange(len(own)), own] = (deviations(own) - here) / step
    if mean:
        jacobian[:, space.positions[mean]] = (deviations(space.positions[mean]) - here) / step
    return here[active[own]], jacobian[active[own]][:, moving]
