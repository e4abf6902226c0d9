"""The posterior mode in unconstrained space, and the Laplace approximation there: N(mode, H⁻¹).

The estimates are of two kinds. The hyperparameters θ are hierarchical scales, half-lives and
dispersions; x is all the rest. The search goes in rounds:

1. Linearise the model at the present point, which gives the Gauss-Newton Hessian H of x.
2. Once x is near its mode, move θ to the peak of its marginal posterior (`marginal.py`).
3. Lower the potential, -log posterior, in x by L-BFGS, preconditioned by H.

It ends when a round gains next to nothing. Preconditioning crosses in tens of steps the narrow
ridges on which plain L-BFGS needs hundreds. The search is local, so it can miss a second mode.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, lapack

from quaranta.errors import InputError
from quaranta.inference import tuning
from quaranta.inference.approximation.gauss_newton import Linearised
from quaranta.inference.approximation.marginal import Marginal
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.problem import Data, LogPosterior

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
ValueAndGrad: TypeAlias = Callable[[Vector], tuple[float, Vector]]


@dataclass(frozen=True, eq=False)
class Mode:
    """The posterior mode, with the normal distribution that fits there.

    Attributes:
        point: [size], the mode in unconstrained space.
        cov_factor: [size, active], such that a draw is point + cov_factor @ standard normals.
        directions: [size, moving], the same with the hyperparameters held at their mode.
        found: whether the search converged.
        downhill: a direction in which the density curves upward, if the point is no peak.
        marginal: the hyperparameters' marginal posterior, with the model linearised here.
    """

    point: Vector
    cov_factor: Matrix
    directions: Matrix
    found: bool
    downhill: Vector | None
    marginal: Marginal

    @property
    def linearised(self) -> Linearised:
        """The model linearised at the mode, with the density and the data."""
        return self.marginal.linearised

    @property
    def space(self) -> ParameterSpace:
        """The layout of the vector z."""
        return self.marginal.space


def find_mode(
    density: LogPosterior, data: Data, start: Vector, rounds: int = tuning.MOST_ROUNDS
) -> Mode:
    """Searches from `start`. A search that runs out of rounds gives a mode that is not `found`."""
    is_hyper, point = density.space.is_hyperparameter, start * data.active
    value_and_grad = partial(density.value_and_grad, data=data)
    if not np.isfinite(value_and_grad(point)[0]):
        raise InputError("the run breaks down at the first guess. Give other values to start from.")
    is_near, found, covariance = False, False, None
    for _ in range(rounds):
        linearised, gain = Linearised.at(density, data, point), 0.0
        # Far from the mode the misfit would be taken for noise, and inflate every scale.
        if is_near and is_hyper.any():
            marginal = Marginal(linearised, value_and_grad(point)[1])
            best, covariance, gain = marginal.best(covariance)
            point = marginal.point(best)
        before, directions = value_and_grad(point)[0], search_directions(linearised, point)
        point = descend(value_and_grad, point, directions)
        fall = before - value_and_grad(point)[0]
        if found := is_near and max(fall, gain) < _negligible_fall(directions):
            break
        is_near = is_near or fall < tuning.NEAR_THE_MODE * directions.shape[1]
    return approximation_at(Linearised.at(density, data, point), found)


def search_directions(linearised: Linearised, z: Vector) -> Matrix:
    """Returns [size, moving] directions, each about a standard deviation long at `z`."""
    hessian = linearised.hessian(z)
    return cov_factor(hessian + tuning.DAMPING * np.eye(len(hessian)), linearised.moving)


def approximation_at(linearised: Linearised, found: bool) -> Mode:
    """Builds the Laplace approximation, in which θ and x are independent."""
    density, data, point = linearised.density, linearised.data, linearised.point
    gradient = density.value_and_grad(point, data)[1]
    directions, downhill = cov_factor(linearised.hessian(point), linearised.moving), None
    if directions.shape[1] <= tuning.MOST_FOR_EXACT_HESSIAN and not density.space.drift:
        directions, downhill = _exact_directions(
            partial(density.value_and_grad, data=data), point, directions
        )
    marginal = Marginal(linearised, gradient)
    widths = np.eye(len(point))[:, density.space.is_hyperparameter] @ marginal.cov_factor
    found = found and bool(np.sum((gradient @ directions) ** 2) / 2 < _negligible_fall(directions))
    return Mode(point, np.hstack([directions, widths]), directions, found, downhill, marginal)


def descend(
    value_and_grad: ValueAndGrad,
    point: Vector,
    directions: Matrix,
    steps: int = 100,
    tolerance: float = 3e-3,
) -> Vector:
    """Returns the lowest point that L-BFGS meets, in the coordinates that `directions` span.

    It stops after `steps` or twice as many evaluations, or where no slope along a direction is
    steeper than `tolerance`.
    """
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

    options = {"maxiter": steps, "maxcor": 30, "ftol": 0.0, "gtol": tolerance, "maxfun": 2 * steps}
    minimize(along, np.zeros(directions.shape[1]), jac=True, method="L-BFGS-B", options=options)
    return lowest[1]


def _negligible_fall(directions: Matrix) -> float:
    """Returns the fall in potential that a normal posterior would give close to its mode."""
    each = tuning.NEGLIGIBLE_DISTANCE_EACH**2 * directions.shape[1]
    return (tuning.NEGLIGIBLE_DISTANCE**2 + each) / 2


def cov_factor(hessian: Matrix, moving: NDArray[np.bool_]) -> Matrix:
    """Returns L [size, moving] with L Lᵀ = H⁻¹, and rows of zero for estimates held still."""
    factor = np.zeros((len(moving), len(hessian)))
    rounding = np.diag(1e-12 * np.diag(hessian))
    factor[moving] = lapack.dtrtri(cholesky(hessian + rounding, check_finite=False))[0]
    return factor


def _exact_directions(
    value_and_grad: ValueAndGrad, point: Vector, directions: Matrix
) -> tuple[Matrix, Vector | None]:
    """Returns a covariance factor from the full Hessian, and any direction of negative curvature.

    The Hessian is taken by differences of the gradient, along the Gauss-Newton `directions`.
    """
    step, gradient = 1e-4, value_and_grad(point)[1]
    changes = np.array([value_and_grad(point + step * d)[1] - gradient for d in directions.T])
    whitened = changes @ directions / step
    eigenvalues, eigenvectors = np.linalg.eigh((whitened + whitened.T) / 2)
    turned = directions @ eigenvectors
    least = tuning.LEAST_CURVATURE * (turned**2).sum(axis=0)
    downhill = turned[:, 0] if eigenvalues[0] < -least[0] else None
    return turned / np.sqrt(np.maximum(np.abs(eigenvalues), least)), downhill
