"""The two local searches of a fit: L-BFGS over many estimates, and BFGS over a few costly ones."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from quaranta.inference import tuning

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
ValueAndGrad: TypeAlias = Callable[[Vector], tuple[float, Vector]]


class Descent(NamedTuple):
    """The lowest point that a descent met, its potential, and the fall from the start."""

    point: Vector
    potential: float
    fall: float


def descend(
    value_and_grad: ValueAndGrad,
    point: Vector,
    directions: Matrix,
    steps: int = 100,
    tolerance: float = tuning.FINE_TOLERANCE,
) -> Descent:
    """Descends by L-BFGS, in the coordinates that `directions` span.

    It stops after `steps` or twice as many evaluations, or where no slope along a direction is
    steeper than `tolerance`. It does not leave a point whose potential is infinite.
    """
    from scipy.optimize import minimize

    first, gradient = value_and_grad(point)
    lowest, slopes = Descent(point, first, 0.0), gradient @ directions
    if np.abs(slopes).max(initial=0) <= tolerance:
        return lowest
    # SciPy's first step is one unit long. In these units it is Newton's, unless that is very long.
    unit = min(float(np.linalg.norm(slopes)), tuning.LONGEST_FIRST_STEP)

    def along(moves: Vector) -> tuple[float, Vector]:
        nonlocal lowest
        if not moves.any():
            return 0.0, unit * slopes
        z = point + directions @ (unit * moves)
        potential, gradient = value_and_grad(z)
        if potential < lowest.potential:
            lowest = Descent(z, potential, first - potential)
        # A finite wall stands for an infinite one, so that the line search can back away.
        rise = potential - first if np.isfinite(potential) else 1 + lowest.fall
        return rise, unit * (gradient @ directions)

    limits = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 0.0, "gtol": unit * tolerance}
    start = np.zeros(len(slopes))
    minimize(along, start, jac=True, method="L-BFGS-B", options={"maxcor": 30, **limits})
    return lowest


def holding(directions: Matrix, held: Sequence[int] | NDArray[np.bool_]) -> tuple[Matrix, Matrix]:
    """Splits a factor of the covariance at some `held` estimates.

    Returns the regression [size, held] of all estimates on those, and a factor of the covariance
    that is left when they are fixed.
    """
    own = directions[held]
    follow = np.linalg.solve(own @ own.T, own @ directions.T).T.astype(np.float64)
    left = directions - follow @ own
    left[held] = 0  # where rounding has left a trace
    return follow, left


class Searched(NamedTuple):
    """The best point of a search, the inverse Hessian that it learnt, and the fall in potential."""

    point: Vector
    covariance: Matrix
    fall: float


def quasi_newton(
    value_and_grad: ValueAndGrad,
    start: Vector,
    covariance: Matrix,
    steps: int,
    tolerance: float,
    reach: float = np.inf,
) -> Searched:
    """Searches by BFGS from a guess at the inverse Hessian, `covariance`, with no line search.

    It stops after `steps`, once an estimate has moved further than `reach`, or where no slope is
    steeper than `tolerance`, along directions that are a standard deviation long.
    """
    point, unit = start, np.eye(len(start))
    first, gradient = value_and_grad(start)
    value, length = first, 1.0
    for _ in range(steps):
        slopes = length * gradient @ np.linalg.cholesky(covariance)
        if np.abs(slopes).max() <= tolerance or np.abs(point - start).max() > reach:
            break
        step = -length * covariance @ gradient
        # No estimate moves by more than the width of its prior in one step.
        step = step / max(1, np.abs(step).max())
        lower, there = value_and_grad(point + step)
        if np.isfinite(lower) and (curvature := step @ (there - gradient)) > 0:
            turn = unit - np.outer(step, there - gradient) / curvature
            covariance = turn @ covariance @ turn.T + np.outer(step, step) / curvature
        if lower < value:
            point, value, gradient, length = point + step, lower, there, 1.0
        else:
            length /= 2
    return Searched(point, covariance, first - value)
