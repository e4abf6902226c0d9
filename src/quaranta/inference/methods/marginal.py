"""The marginal posterior of the hyperparameters θ: scales, half-lives and dispersions.

Their joint mode with what they govern is at zero, so that is integrated out by Laplace's method:
p(θ | y) ∝ p(x, θ, y) / √det H at the best x, as in Tierney and Kadane (1986) and in INLA. The model
is linearised, so that no run is needed. The gradient is Fisher's identity: that of the joint
potential, averaged over the normal posterior of x.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack
from scipy.optimize import minimize

from quaranta.arrays import Array
from quaranta.inference.methods.gauss_newton import Linearised

FURTHEST_MOVE = 2.0  # of a hyperparameter's z, from one linearisation
USUAL_WIDTH = 0.3  # of its posterior
LEAST_CURVATURE = 0.3


class Marginal:
    """Its argument is the hyperparameters' z. `gradient` is the potential's at the point."""

    def __init__(self, linearised: Linearised, gradient: Array) -> None:
        self.linearised, self.space = linearised, linearised.density.space
        self.start = linearised.point[self.space.is_hyperparameter]
        self._others = gradient[linearised.moving] - self._gradient_in_x(linearised.point)

    def point(self, theta: Array) -> Array:
        z = self.linearised.point.copy()
        z[self.space.is_hyperparameter] = theta
        return z

    def potential(self, theta: Array) -> float:
        return self._solved(self.point(theta))[0]

    def value_and_grad(self, theta: Array) -> tuple[float, Array]:
        value, cholesky, move = self._solved(self.point(theta))
        lower = np.tril(lapack.dpotri(cholesky, lower=True)[0])
        mean = self._mean_potential(move, lower + np.tril(lower, -1).T + np.outer(move, move))
        step = 0.01
        slopes = [mean(theta + d) - mean(theta - d) for d in step * np.eye(len(theta))]
        return value, np.array(slopes) / (2 * step)

    def best(self) -> Array:
        """The peak, if it is near enough for the linearised model to find."""

        def scaled(moves: Array) -> tuple[float, Array]:
            value, gradient = self.value_and_grad(self.start + USUAL_WIDTH * moves)
            return value, gradient * USUAL_WIDTH

        bounds = [(-FURTHEST_MOVE / USUAL_WIDTH, FURTHEST_MOVE / USUAL_WIDTH)] * len(self.start)
        options = {"gtol": 0.03, "maxfun": 20, "ftol": 0.0}
        found = minimize(
            scaled, 0 * self.start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return self.start + USUAL_WIDTH * found.x

    @cached_property
    def cov_factor(self) -> Array:
        """Of the normal distribution that fits at the start."""
        step, axes = 0.05, np.eye(len(self.start))
        here = self.value_and_grad(self.start)[1]
        changes = [self.value_and_grad(self.start + step * axis)[1] - here for axis in axes]
        hessian = np.reshape(changes, axes.shape) / step
        eigenvalues, eigenvectors = np.linalg.eigh((hessian + hessian.T) / 2)
        return eigenvectors / np.sqrt(np.maximum(eigenvalues, LEAST_CURVATURE))

    def _gradient_in_x(self, z: Array) -> Array:
        """The terms that depend on the hyperparameters."""
        gradient = -self.linearised.scores(z).score @ self.linearised.jacobian
        for each in self.linearised.pooled:
            residuals, jacobian = each.standardised(self.space, z)
            gradient = gradient + jacobian.T @ residuals
        return gradient

    def _solved(self, z: Array) -> tuple[float, Array, Array]:
        """The marginal potential, the Hessian's Cholesky factor, and the move to the best x."""
        linearised = self.linearised
        factor = cho_factor(linearised.hessian(z), lower=True, check_finite=False)
        gradient = self._others + self._gradient_in_x(z)
        move = -cho_solve(factor, gradient, check_finite=False)
        joint = linearised.scores(z).log_likelihood.sum() + self._log_prior(z)
        volume = np.log(np.diag(factor[0])).sum()
        return float(volume - joint + gradient @ move / 2), factor[0], move

    def _mean_potential(self, move: Array, moments: Array) -> Callable[[Array], float]:
        """Over moves from the point with this mean and these second moments."""
        linearised, jacobian = self.linearised, self.linearised.jacobian
        shifts, squares = jacobian @ move, ((jacobian @ moments) * jacobian).sum(axis=1)
        products = {}  # by site, what the moves add to the deviations' products, [step, step]
        for name, deviations, own in linearised.pooled:
            cross = deviations @ (own @ move).reshape(deviations.shape).T
            second = (own @ (own @ moments).T).reshape(deviations.shape * 2)
            products[name] = cross + cross.T + np.einsum("igjg->ij", second)

        def mean(theta: Array) -> float:
            z = self.point(theta)
            estimates, scores = self.space.estimates(z), linearised.scores(z)
            total = scores.information @ squares / 2 - scores.score @ shifts
            for name, product in products.items():
                whitening = self.space.whitening(name, len(product), estimates)
                total += ((whitening @ product) * whitening).sum() / 2
            return float(total - scores.log_likelihood.sum() - self._log_prior(z))

        return mean

    def _log_prior(self, z: Array) -> float:
        return self.space.log_prior(z, self.linearised.data.active)
