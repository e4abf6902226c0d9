"""Anderson's acceleration of the iteration x ← x - r(x), for many equations r(x) = 0 at once.

The plain iteration is Newton's method if the Jacobian of r is the identity, and it stalls where
that is far out. Each step that was tried shows how r changes in one direction. The next step takes
the combination of those that leaves the least residual, and a plain step for what is left.
"""

import numpy as np
from numpy.typing import NDArray

from quaranta.inference import tuning
from quaranta.inference.approximation.descent import Matrix


class Anderson:
    """The state of the iteration, which starts from the `residuals` [equation, size].

    The caller keeps the points x. It asks for `steps`, tries them, and tells `learn` the outcome.
    """

    def __init__(self, residuals: Matrix) -> None:
        self.residuals, self.lengths = residuals.copy(), np.ones(len(residuals))
        # Each step that was tried, and the change in r that it made: [equation, step, size].
        self.tried = self.changes = np.zeros((len(residuals), 0, residuals.shape[1]))

    def unsolved(self, tolerance: float) -> NDArray[np.intp]:
        """Returns the equations whose mean squared residual is over the tolerance."""
        return np.flatnonzero((self.residuals**2).mean(axis=1) > tolerance)

    def steps(self, among: NDArray[np.intp]) -> Matrix:
        """Returns the next step of each of these equations."""
        changes, residuals = self.changes[among], self.residuals[among, None]
        gram = changes @ changes.mT
        gram += np.eye(gram.shape[1]) * (tuning.SECANT_DAMPING * gram + (gram == 0))
        weights = np.linalg.solve(gram, changes @ residuals.mT).mT
        left = (residuals - weights @ changes)[:, 0]
        return -(weights @ self.tried[among])[:, 0] - self.lengths[among, None] * left

    def learn(self, among: NDArray[np.intp], steps: Matrix, after: Matrix) -> NDArray[np.bool_]:
        """Takes the residuals after the steps, NaN for a failure, and says which steps to keep."""
        before = self.residuals[among]
        ratios = np.linalg.norm(after, axis=1) / np.linalg.norm(before, axis=1)
        better, is_local = ratios < 1, ratios < tuning.MOST_SECANT_GROWTH
        tried, changes = np.zeros((2, len(self.residuals), 1, steps.shape[1]))
        tried[among[is_local], 0] = steps[is_local]
        changes[among[is_local], 0] = (after - before)[is_local]
        self.tried = np.concatenate([self.tried, tried], axis=1)
        self.changes = np.concatenate([self.changes, changes], axis=1)
        self.residuals[among[better]] = after[better]
        self.lengths[among[~better]] /= 2
        return better
