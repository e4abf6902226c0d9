"""The largest eigenvalue from products alone is the one that LAPACK finds from the matrix."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quaranta.analysis.arnoldi import arnoldi
from quaranta.analysis.constants import MOST_INFECTED
from quaranta.engine.compiling import configure_jax


@jax.jit
def compiled(matrix, guess):
    return arnoldi(lambda x: matrix @ x, guess)


def found(matrix, guess=None):
    configure_jax()
    return compiled(matrix, np.ones(len(matrix)) if guess is None else guess)


def places(seed, size, coupling):
    """Places of very unequal size, with much the same R0, that hardly infect each other."""
    rng = np.random.default_rng(seed)
    people, flows = rng.lognormal(0, 2, size), rng.random((size, size)) < 0.1
    own = np.diag(rng.lognormal(1, 0.05, size))
    return people[:, None] * (own + coupling * flows) / people, people


@given(st.integers(0, 10**6), st.sampled_from([2, 30, 90]), st.sampled_from([0, 1e-4, 1e-2, 1]))
@settings(max_examples=40, deadline=None, derandomize=True)
def test_it_is_the_largest_eigenvalue_however_weakly_places_are_joined(seed, size, coupling):
    matrix, people = places(seed, size, coupling)
    value, vector = found(matrix, people)
    assert value == pytest.approx(np.linalg.eigvals(matrix).real.max(), rel=2e-5)
    np.testing.assert_allclose(matrix @ vector / people, value * vector / people, atol=1e-2)


@pytest.mark.parametrize("r0", [0.01, 0.5, 1.5, 10])
@pytest.mark.parametrize("coupling", [0, 1e-4, 1e-2])
def test_it_finds_the_growth_through_as_many_stages_as_are_compiled(r0, coupling):
    (infection, people), stages = places(1, 30, coupling), np.eye(MOST_INFECTED)
    rate, is_infectious = len(stages) / 8, np.arange(len(stages)) >= len(stages) // 2
    passing = np.kron(stages + rate * np.eye(len(stages), k=-1), np.eye(30))
    matrix = passing + np.kron(np.outer(stages[0], is_infectious), r0 / 4 / np.e * infection)
    value, _ = found(matrix, np.tile(people, len(stages)))
    assert value == pytest.approx(np.linalg.eigvals(matrix).real.max(), rel=2e-5)


@pytest.mark.parametrize("scale", [1, 1e4, 1e12])
def test_a_cycle_through_a_reservoir_gives_the_geometric_mean_in_any_units(scale):
    assert found(np.array([[0, 9 * scale], [4 / scale, 0]]))[0] == pytest.approx(6, rel=1e-9)


@pytest.mark.parametrize(("size", "within"), [(1, 0), (2, 0), (3, 1e-5)])
def test_a_chain_that_ends_has_no_growth(size, within):
    assert abs(found(np.eye(size, k=1))[0]) <= within


def test_a_matrix_that_is_not_finite_has_no_eigenvalue():
    assert np.isnan(found(np.array([[1, np.nan], [1, 1]]))[0])


def test_a_compiled_batch_gives_each_matrix_its_own():
    configure_jax()
    matrices = np.array([places(seed, 30, 0.01 * seed)[0] * (seed < 3) for seed in range(4)])
    values = jax.vmap(compiled)(matrices, np.ones((4, 30)))[0]
    np.testing.assert_allclose(values, np.linalg.eigvals(matrices).real.max(axis=1), rtol=1e-5)
