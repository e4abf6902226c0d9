"""The marginal posterior of the hyperparameters θ: scales, half-lives and dispersions.

The joint mode of a scale and the estimates x that it pools lies at a scale of zero, which is of no
use. So x is integrated out by Laplace's method, as in Tierney and Kadane (1986) and in INLA:

    p(θ | y) ∝ p(x, θ, y) / √det H(θ),  at the x that is best for θ.

The model is linearised, so that the best x is one Newton step away and no run is needed. The
gradient in θ comes from Fisher's identity: it is that of the joint potential, averaged over the
normal posterior of x.
"""

from functools import cached_property

import numpy as np

from quaranta.arrays import Array
from quaranta.inference import tuning
from quaranta.inference.approximation.arrowhead import Arrowhead
from quaranta.inference.approximation.descent import Searched, quasi_newton
from quaranta.inference.approximation.gauss_newton import Linearised
from quaranta.inference.threads import in_parallel


class Marginal:
    """The marginal posterior near one linearisation, as a function of θ in unconstrained space.

    `gradient` is that of the joint potential at the point of the linearisation. `guess` is a
    rough covariance of θ, such as the search at an earlier linearisation has left.
    """

    def __init__(self, linearised: Linearised, gradient: Array, guess: Array | None = None) -> None:
        self.linearised, self.space = linearised, linearised.density.space
        self.start = linearised.point[self.space.is_hyperparameter]
        usual = tuning.USUAL_HYPERPARAMETER_WIDTH**2 * np.eye(len(self.start))
        self.guess = usual if guess is None else guess
        # The part of the gradient in x that does not change with θ.
        self._others = gradient[linearised.moving] - self._gradient_in_x(linearised.point)

    def point(self, theta: Array) -> Array:
        """Returns the whole vector z, with these hyperparameters in it."""
        z = self.linearised.point.copy()
        z[self.space.is_hyperparameter] = theta
        return z

    def potential(self, theta: Array) -> float:
        """Returns -log p(θ | y), up to a constant."""
        return self._solved(self.point(theta))[0]

    def value_and_grad(self, theta: Array) -> tuple[float, Array]:
        """Returns the marginal potential and its gradient."""
        value, hessian, whitened = self._solved(self.point(theta))
        steps = 0.01 * np.eye(len(theta))
        points = np.array([*map(self.point, [*(theta + steps), *(theta - steps)])])
        means = self._mean_potentials(hessian, -hessian.cov_factor @ whitened, points)
        return value, np.subtract(*np.split(means, 2)) / 0.02

    def best(self) -> Searched:
        """Returns the best θ within the reach of the linear model."""
        return quasi_newton(
            self.value_and_grad,
            self.start,
            self.guess,
            tuning.MOST_BFGS_STEPS,
            tuning.HYPERPARAMETER_TOLERANCE,
            reach=tuning.FURTHEST_HYPERPARAMETER_MOVE,
        )

    @cached_property
    def cov_factor(self) -> Array:
        """A factor of the covariance of θ, from differences of the gradient at `start`."""
        if not len(self.start):
            return np.zeros((0, 0))
        step, axes = 0.05, np.eye(len(self.start))
        points = [self.start, *(self.start + step * axes)]
        here, *there = in_parallel(lambda theta: self.value_and_grad(theta)[1], points)
        hessian = (np.reshape(there, axes.shape) - here) / step
        eigenvalues, eigenvectors = np.linalg.eigh((hessian + hessian.T) / 2)
        return eigenvectors / np.sqrt(
            np.maximum(eigenvalues, tuning.LEAST_HYPERPARAMETER_CURVATURE)
        )

    def _gradient_in_x(self, z: Array) -> Array:
        """Returns the terms of the potential's gradient in x that depend on θ."""
        normals, jacobian = self.linearised.standardised(z)
        return normals @ jacobian - self.linearised.scores(z).score @ self.linearised.jacobian

    def _solved(self, z: Array) -> tuple[float, Arrowhead, Array]:
        """Returns the marginal potential, H, and the gradient in x in standard deviations."""
        hessian = self.linearised.hessian(z)
        whitened = hessian.whitened(self._others + self._gradient_in_x(z))
        joint = self.linearised.scores(z).log_likelihood.sum() + self._log_prior(z)
        return float(hessian.log_root - joint - whitened @ whitened / 2), hessian, whitened

    def _mean_potentials(self, hessian: Arrowhead, move: Array, points: Array) -> Array:
        """Returns the joint potential under the θ of each point, averaged over a normal x.

        That has the precision `hessian`, and its mean is a `move` away from the linearisation.
        """
        linearised, prior = self.linearised, self.space.prior
        shifts = linearised.jacobian @ move
        squares = linearised.variances(hessian) + shifts**2
        of_counts = [
            scores.information @ squares / 2 - scores.score @ shifts - scores.log_likelihood.sum()
            for scores in map(linearised.scores, points)
        ]
        # What the moves add to each deviation's square, and to its product with the last step's.
        here, jacobian = linearised.deviations, linearised.deviations_jacobian
        moved, spread = here + jacobian @ move, jacobian @ hessian.cov_factor
        own, lagged = (
            np.einsum("ij,ij->i", spread, spread[at]) + moved * moved[at] - here * here[at]
            for at in (slice(None), prior.previous)
        )
        persistence, widths = prior.coefficients(points)
        added = own - 2 * persistence * lagged + persistence**2 * own[prior.previous]
        of_pooling = added / widths**2 @ linearised.data.active[prior.pooled] / 2
        return of_counts + of_pooling - self._log_prior(points)

    def _log_prior(self, z: Array) -> Array:
        return self.space.log_prior(z, self.linearised.data.active)
