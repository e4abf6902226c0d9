"""The posterior mode in unconstrained space, and the Laplace approximation there: N(mode, H⁻¹).

The estimates are of two kinds. The hyperparameters θ are hierarchical scales, half-lives and
dispersions; x is all the rest. The search goes in rounds:

1. Linearise the model at the present point, which gives the Gauss-Newton Hessian H of x.
2. Once x is near its mode, move θ to the peak of its marginal posterior (`marginal.py`).
3. Lower the potential, -log posterior, in x by L-BFGS, preconditioned by H.

It ends when a round gains next to nothing. Preconditioning crosses in tens of steps the narrow
ridges on which plain L-BFGS needs hundreds. The search is local, so it can miss a second mode.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from quaranta.errors import InputError
from quaranta.inference import tuning
from quaranta.inference.approximation.descent import Matrix, ValueAndGrad, Vector, descend
from quaranta.inference.approximation.gauss_newton import Linearised
from quaranta.inference.approximation.marginal import Marginal
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.problem import Data, LogPosterior


@dataclass(frozen=True, eq=False)
class Mode:
    """The posterior mode, with the normal distribution that fits there.

    Attributes:
        point: [size], the mode in unconstrained space.
        directions: [size, moving], a factor of the covariance with the hyperparameters held still.
        found: whether the search converged.
        downhill: a direction in which the density curves upward, if the point is no peak.
        marginal: the hyperparameters' marginal posterior, with the model linearised here.
    """

    point: Vector
    directions: Matrix
    found: bool
    downhill: Vector | None
    marginal: Marginal

    @cached_property
    def cov_factor(self) -> Matrix:
        """A factor [size, active], such that a draw is point + cov_factor @ standard normals."""
        widths = np.eye(len(self.point))[:, self.space.is_hyperparameter] @ self.marginal.cov_factor
        return np.hstack([self.directions, widths])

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
    linearised = Linearised.at(density, data, point)
    for _ in range(rounds):
        gain = 0.0
        # Far from the mode the misfit would be taken for noise, and inflate every scale.
        if is_near and is_hyper.any():
            marginal = Marginal(linearised, value_and_grad(point)[1], covariance)
            best, covariance, gain = marginal.best()
            point = marginal.point(best)
        directions = search_directions(linearised, point)
        # While θ is still moving, the next round would undo the work of a fine descent.
        may_be_last = is_near and gain < _negligible_fall(directions)
        tolerance = tuning.FINE_TOLERANCE if may_be_last else tuning.ROUGH_TOLERANCE
        point, _, fall = descend(value_and_grad, point, directions, tolerance=tolerance)
        if not np.array_equal(point, linearised.point):
            linearised = Linearised.at(density, data, point)
        if found := may_be_last and fall < _negligible_fall(directions):
            break
        is_near = is_near or fall < tuning.NEAR_THE_MODE * directions.shape[1]
    return approximation_at(linearised, found, covariance)


def search_directions(linearised: Linearised, z: Vector) -> Matrix:
    """Returns [size, moving] directions, each about a standard deviation long at `z`."""
    return linearised.directions(linearised.hessian(z, tuning.DAMPING))


def approximation_at(linearised: Linearised, found: bool, guess: Matrix | None = None) -> Mode:
    """Builds the Laplace approximation, in which θ and x are independent.

    `guess` is as for `Marginal`.
    """
    density, data, point = linearised.density, linearised.data, linearised.point
    gradient = density.value_and_grad(point, data)[1]
    directions, downhill = linearised.directions(linearised.hessian(point)), None
    if directions.shape[1] <= tuning.MOST_FOR_EXACT_HESSIAN and not density.space.drift:
        directions, downhill = _exact_directions(
            partial(density.value_and_grad, data=data), point, directions
        )
    found = found and bool(np.sum((gradient @ directions) ** 2) / 2 < _negligible_fall(directions))
    return Mode(point, directions, found, downhill, Marginal(linearised, gradient, guess))


def _negligible_fall(directions: Matrix) -> float:
    """Returns the fall in potential that a normal posterior would give close to its mode."""
    each = tuning.NEGLIGIBLE_DISTANCE_EACH**2 * directions.shape[1]
    return (tuning.NEGLIGIBLE_DISTANCE**2 + each) / 2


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
