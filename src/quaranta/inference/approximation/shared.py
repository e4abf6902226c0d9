"""The marginal mode of the shared estimates φ, such as R0, a measure's effect or caution.

With a drift, the joint mode is a poor estimate of φ. It favours values under which the counts are
sensitive to the drift, since small steps then explain them. So it finds too little of any feedback
that damps the epidemic, and credits the orders instead. As for the hyperparameters, the many
estimates x by place and step are integrated out by Laplace's method (Tierney and Kadane 1986):

    M(φ) = U(φ, x*) + ½ log det Hₓₓ(φ, x*),  where x* minimises the potential U at φ.

Unlike a hyperparameter, φ changes the Jacobian J, so each value of it needs a new linearisation.
The gradient of the second term is the sum, over the columns v of a factor of Hₓₓ⁻¹, of the gradient
of (W J v)ᵀ J v with the first factor held still. Each costs a gradient, so columns that lie far
apart are added up with random signs and taken together, as Hutchinson's estimate of a trace does.

The search ends by tilting the potential with a term that is linear in φ, so that the point found is
its mode. The Laplace approximation is then built there as at any other mode.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from quaranta.inference import tuning
from quaranta.inference.approximation.descent import (
    Matrix,
    Vector,
    descend,
    holding,
    quasi_newton,
)
from quaranta.inference.approximation.gauss_newton import Linearised
from quaranta.inference.approximation.marginal import Marginal
from quaranta.inference.approximation.mode import Mode, approximation_at
from quaranta.inference.problem import Data
from quaranta.inference.threads import in_parallel

STEP = 1e-3  # in standard deviations, of a forward difference


def marginal_mode(joint: Mode) -> Mode:
    """Moves the shared estimates from the joint mode to their marginal one, if there is a drift."""
    space = joint.space
    alone = [name for name, at in space.positions.items() if not at.ndim]
    is_shared = space.mask(alone) & ~space.is_hyperparameter
    if not (space.drift and is_shared.any()):
        return joint
    best = Profile(joint.linearised, is_shared)
    for _ in range(tuning.MOST_SHARED_ROUNDS):
        first, best = best, _searched(best)
        if first.potential - best.potential < tuning.SMALL_SHARED_GAIN:
            break
        best = _with_best_hyperparameters(best, joint.marginal.guess)
    return approximation_at(replace(best.linearised, data=best.tilted), joint.found)


class Profile:
    """The marginal potential M and its gradient, at a point where x is the best for φ."""

    def __init__(self, linearised: Linearised, is_shared: NDArray[np.bool_]) -> None:
        self.linearised, self.is_shared, self.point = linearised, is_shared, linearised.point
        hessian = linearised.hessian(self.point)
        directions = linearised.directions(hessian)
        self.covariance = directions[is_shared] @ directions[is_shared].T
        # How z moves with φ if x stays at its best, and the directions that are left for x.
        self.follow, self.rest = holding(directions, is_shared)
        joint, self.joint_gradient = linearised.density.value_and_grad(self.point, linearised.data)
        self.potential = joint + hessian.log_root + np.linalg.slogdet(self.covariance)[1] / 2

    @cached_property
    def gradient(self) -> Vector:
        """The gradient [φ] of M. Its random signs are the same at every point."""
        linearised, moving = self.linearised, self.linearised.moving
        information = linearised.scores(self.point).information
        # J is constant in the observation errors, so a column that moves only those adds noise.
        probes = _probes(self.rest[:, self.rest[moving][~linearised.is_error].any(axis=0)])
        weights = information * (probes[:, moving] @ linearised.jacobian.T)
        points = [self.point, *(self.point + STEP * probes)]
        here, *there = in_parallel(
            lambda pair: linearised.density.gradient_of_counts(pair[0], linearised.data, pair[1]),
            zip(points, [weights.sum(axis=0), *weights], strict=True),
        )
        return (self.joint_gradient + (np.sum(there, axis=0) - here) / STEP) @ self.follow

    @property
    def tilted(self) -> Data:
        """The data with the tilt that makes this point a mode."""
        tilt = np.zeros(len(self.point))
        tilt[self.is_shared] = -self.joint_gradient @ self.follow
        return self.linearised.data._replace(tilt=tilt)

    def moved_to(self, shared: Vector) -> "Profile | None":
        """Returns the profile at other values of φ, or None if the run breaks down there."""
        guess = self.point + self.follow @ (shared - self.point[self.is_shared])
        return self.solved_from(guess)

    def solved_from(self, z: Vector) -> "Profile | None":
        """Returns the profile at the φ and hyperparameters of z, searching for x from its own."""
        density = self.linearised.density
        value_and_grad = partial(density.value_and_grad, data=self.linearised.data)
        end = descend(value_and_grad, z, self.rest, tolerance=tuning.PROFILE_TOLERANCE)
        if not np.isfinite(end.potential):
            return None
        return Profile(Linearised.at(density, self.linearised.data, end.point), self.is_shared)


def _probes(factor: Matrix) -> Matrix:
    """Returns sums [probe, size] of the columns, whose outer products add up to about the factor's.

    Each column is in one sum, so with few columns there is no error. Neighbours, whose products
    would add most to the error, are in different sums.
    """
    columns = np.arange(factor.shape[1])
    signs = np.random.default_rng(0).choice([-1, 1], len(columns))
    is_in = columns % tuning.PROBES == columns[: tuning.PROBES, None]
    return (is_in * signs) @ factor.T


def _searched(start: Profile) -> Profile:
    """Returns the lowest profile that BFGS meets, with the hyperparameters held still."""
    best, first = start, start.point[start.is_shared]

    def value_and_grad(shared: Vector) -> tuple[float, Vector]:
        nonlocal best
        there = start if np.array_equal(shared, first) else best.moved_to(shared)
        if there is None:
            return np.inf, np.zeros(len(shared))
        best = min(best, there, key=lambda profile: profile.potential)
        return there.potential, there.gradient

    steps, tolerance = tuning.MOST_SHARED_STEPS, tuning.SHARED_TOLERANCE
    quasi_newton(value_and_grad, first, start.covariance, steps, tolerance)
    return best


def _with_best_hyperparameters(profile: Profile, guess: Matrix) -> Profile:
    """Returns the profile at the same φ, after the hyperparameters have moved to suit it."""
    marginal = Marginal(profile.linearised, profile.joint_gradient + profile.tilted.tilt, guess)
    if not len(marginal.start):
        return profile
    moved = profile.solved_from(marginal.point(marginal.best().point))
    # The move trusts a linear model, which may fail. A typical draw of the hyperparameters lies
    # half their number above the least potential, so a move that rises further is not made.
    most = profile.potential + len(marginal.start) / 2
    return moved if moved and moved.potential < most else profile
