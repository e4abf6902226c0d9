"""The largest eigenvalue of a non-negative matrix, from its products, in a compiled program.

JAX has no counterpart of SciPy's `eigs`. This is Arnoldi's method, restarted from its last
estimate. It takes up to a few times as many products, and on a long chain of stages far more.
"""

from collections.abc import Callable
from typing import NamedTuple

from quaranta.analysis.constants import KRYLOV_VECTORS, MOST_RESTARTS, RESIDUAL, SQUARINGS
from quaranta.arrays import Array, safe_divide
from quaranta.engine.compiling import jax, jnp


class _Estimate(NamedTuple):
    restarts: Array
    value: Array
    vector: Array
    residual: Array


def arnoldi(product: Callable[[Array], Array], guess: Array) -> tuple[Array, Array]:
    """Return the eigenvalue and its eigenvector, starting from a positive `guess`.

    The eigenvalue is NaN if the matrix is not finite, or if the method does not converge.
    """
    once = product(guess)
    twice = product(once)
    # In these units the eigenvector's entries are alike, though they count people and bacteria.
    units = guess + once + twice
    per_unit = safe_divide(1.0, units)

    def restarted(last: _Estimate) -> _Estimate:
        basis, projected = _krylov_basis(lambda x: per_unit * product(units * x), last.vector)
        weights = _dominant_vector(projected[:, :-1].T)
        image = weights @ projected
        value = weights @ image[:-1]
        residual = jnp.linalg.norm(image - value * jnp.append(weights, 0.0))
        return _Estimate(last.restarts + 1, value, weights @ basis[:-1], residual)

    def goes_on(last: _Estimate) -> Array:
        return (last.residual > RESIDUAL * abs(last.value)) & (last.restarts < MOST_RESTARTS)

    first = _Estimate(0, 0.0, _unit(jnp.sign(units)), jnp.where(twice.any(), jnp.inf, 0.0))
    found = jax.lax.while_loop(goes_on, restarted, first)
    has_converged = found.residual <= RESIDUAL * abs(found.value)
    return jnp.where(has_converged, found.value, jnp.nan), abs(units * found.vector)


def _krylov_basis(product: Callable[[Array], Array], first: Array) -> tuple[Array, Array]:
    """Return orthonormal rows that span v, Av, A²v …, and each one's product in their terms."""
    count = min(KRYLOV_VECTORS, len(first))

    def extended(basis: Array, row: Array) -> tuple[Array, Array]:
        image = product(basis[row])
        along = basis @ image
        rest = image - along @ basis
        again = basis @ rest  # rounding leaves a part along the basis, and a second pass takes it
        rest = rest - again @ basis
        # If only rounding is left, the rows span an invariant space, and the others stay zero.
        length = jnp.linalg.norm(rest)
        length = jnp.where(length > 1e-12 * jnp.linalg.norm(image), length, 0.0)
        terms = (along + again).at[row + 1].set(length)
        return basis.at[row + 1].set(safe_divide(rest, length)), terms

    basis = jnp.zeros((count + 1, len(first))).at[0].set(first)
    return jax.lax.scan(extended, basis, jnp.arange(count))


def _dominant_vector(matrix: Array) -> Array:
    """Find a small matrix's rightmost eigenvector by repeated squaring, which any device can do."""
    # The shift sets the rightmost eigenvalue apart from others of its size, as vectors give.
    shifted = _unit(matrix) + jnp.eye(len(matrix))
    power = jax.lax.fori_loop(0, SQUARINGS, lambda _, power: _unit(power @ power), shifted)
    return _unit(power[:, 0])


def _unit(table: Array) -> Array:
    return table / jnp.linalg.norm(table)
