"""The Cholesky factorisation of a Hessian in which most estimates meet only a few others.

A few estimates, the core, bear on nearly all counts. Given those, the rest fall into independent
blocks, such as the observation errors of one set. In that order H is a block arrowhead matrix:

    H = [D  B]  = L Lᵀ,    L = [Lᴅ  0 ],    G = Lᴅ⁻¹ B,    Lᴄ Lᴄᵀ = A - GᵀG.
        [Bᵀ A]                 [Gᵀ  Lᴄ]

D is block diagonal, so only the Schur complement of the core needs a large factorisation.
"""

from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from quaranta.inference.approximation.descent import Matrix, Vector

ROUNDING = 1e-12  # the share by which the diagonal is raised
LEAST_BLOCK = 64  # estimates; smaller blocks are joined, since a call costs more than their work

_cholesky = partial(linalg.cholesky, lower=True, check_finite=False)
_solved = partial(linalg.solve_triangular, lower=True, check_finite=False)


class Arrowhead:
    """A positive definite matrix H, factorised.

    Its columns at the positions `core` are `border`, and all that they leave open is in `rest`.
    """

    def __init__(self, rest: sparse.csr_array, core: NDArray[np.intp], border: Matrix) -> None:
        self.core, self.size = core, len(border)
        self.blocks = _blocks(rest, np.setdiff1d(np.arange(self.size), core))
        self.roots = [_cholesky(_raised(rest[at][:, at].toarray())) for at in self.blocks]
        pairs = zip(self.roots, self.blocks, strict=True)
        self.couplings = [_solved(root, border[at]) for root, at in pairs]
        complement = _raised(border[core])
        for coupling in self.couplings:
            complement -= coupling.T @ coupling
        self.core_root = _cholesky(complement)

    @property
    def log_root(self) -> float:
        """Half the logarithm of the determinant."""
        return float(sum(np.log(root.diagonal()).sum() for root in [*self.roots, self.core_root]))

    def whitened(self, vector: Vector) -> Vector:
        """Returns L⁻¹ v, whose squared length is vᵀ H⁻¹ v."""
        pairs = zip(self.roots, self.blocks, strict=True)
        parts = [_solved(root, vector[at]) for root, at in pairs]
        left = vector[self.core] - sum(map(np.matmul, parts, self.couplings))
        return np.concatenate([*parts, _solved(self.core_root, left)])

    def solve(self, vector: Vector) -> Vector:
        """Returns H⁻¹ v."""
        return self.cov_factor @ self.whitened(vector)

    @cached_property
    def cov_factor(self) -> Matrix:
        """The matrix L⁻ᵀ, whose product with its transpose is H⁻¹. The core's columns are last."""
        factor, of_core = np.zeros((self.size, self.size)), _inverse(self.core_root).T
        end, last = 0, slice(self.size - len(self.core), None)
        factor[self.core, last] = of_core
        for at, root, coupling in zip(self.blocks, self.roots, self.couplings, strict=True):
            own = _inverse(root).T
            factor[at, end : (end := end + len(at))] = own
            factor[at, last] = -(own @ coupling) @ of_core
        return factor


def _blocks(matrix: sparse.csr_array, among: NDArray[np.intp]) -> list[NDArray[np.intp]]:
    """Splits the positions `among` into groups between which the matrix has only zeros."""
    labels = connected_components(matrix[among][:, among], directed=False)[1]
    sizes = np.bincount(labels)
    groups = ((np.cumsum(sizes) - sizes) // LEAST_BLOCK)[labels]
    return [among[groups == group] for group in np.unique(groups)]


def _raised(matrix: Matrix) -> Matrix:
    matrix[np.diag_indices_from(matrix)] *= 1 + ROUNDING
    return matrix


def _inverse(root: Matrix) -> Matrix:
    return linalg.lapack.dtrtri(root, lower=True)[0] if len(root) else root
