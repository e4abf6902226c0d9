"""The linear algebra and the local searches of a fit, against NumPy and closed forms."""

import threading

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.optimize import rosen, rosen_der

from quaranta.inference.approximation.anderson import Anderson
from quaranta.inference.approximation.arrowhead import Arrowhead
from quaranta.inference.approximation.descent import descend, holding, quasi_newton
from quaranta.inference.threads import in_parallel, sharing_among
from quaranta.jobs.workers import Workers


def positive_definite(size, seed=0):
    rows = np.random.default_rng(seed).normal(size=(2 * size, size))
    return rows.T @ rows + np.eye(size)


def quadratic(hessian):
    return lambda z: (z @ hessian @ z / 2, hessian @ z)


@pytest.mark.parametrize(
    ("blocks", "core"), [([70, 3, 1, 90, 5], 6), ([70, 80], 0), ([], 4), ([], 0)], ids=str
)
def test_a_factorisation_by_blocks_is_that_of_the_whole_matrix(blocks, core):
    size, rng = sum(blocks) + core, np.random.default_rng(1)
    whole = linalg.block_diag(*map(positive_definite, [*blocks, core]))
    border = 0.1 * rng.normal(size=(size, core))
    whole[:, size - core :] += border
    whole[size - core :] += border.T
    order = rng.permutation(size)
    whole, is_core, vector = whole[np.ix_(order, order)], order >= size - core, rng.random(size)
    rest = sparse.csr_array(whole * np.outer(~is_core, ~is_core))
    found, inverse = (
        Arrowhead(rest, np.flatnonzero(is_core), whole[:, is_core]),
        np.linalg.inv(whole),
    )
    assert len(found.blocks) >= sum(each > 64 for each in blocks)
    assert found.log_root == pytest.approx(np.linalg.slogdet(whole)[1] / 2)
    assert found.cov_factor @ found.cov_factor.T == pytest.approx(inverse, abs=1e-10)
    assert found.solve(vector) == pytest.approx(inverse @ vector)
    assert np.sum(found.whitened(vector) ** 2) == pytest.approx(vector @ inverse @ vector)


def test_holding_some_estimates_leaves_the_conditional_normal():
    hessian, held = positive_definite(5), np.array([True, False, False, True, False])
    follow, left = holding(np.linalg.cholesky(np.linalg.inv(hessian)), held)
    conditional = np.linalg.inv(hessian[~held][:, ~held])
    assert left[~held] @ left[~held].T == pytest.approx(conditional)
    assert follow[~held] == pytest.approx(-conditional @ hessian[~held][:, held])
    assert follow[held] == pytest.approx(np.eye(2))
    assert not left[held].any()


def test_a_descent_with_the_right_directions_takes_newtons_step_at_once():
    hessian, tried = positive_definite(6), []
    directions = np.linalg.cholesky(np.linalg.inv(hessian))
    end = descend(
        lambda z: tried.append(z) or quadratic(hessian)(z), directions[:, 0] * 3, directions
    )
    assert (end.potential, end.fall, len(tried)) == pytest.approx((0, 4.5, 2))


def test_a_descent_follows_a_curved_valley_and_backs_away_from_a_run_that_breaks_down():
    def walled(z):
        return (rosen(z), rosen_der(z)) if z[0] < 1.05 else (np.inf, np.zeros(2))

    end = descend(walled, np.array([-1.2, 1.0]), np.eye(2), tolerance=1e-6)
    assert end.point == pytest.approx([1, 1], abs=1e-4)
    stuck = descend(walled, np.array([2.0, 2.0]), np.eye(2))
    assert (stuck.potential, stuck.fall, *stuck.point) == (np.inf, 0, 2, 2)


def test_bfgs_finds_a_minimum_past_a_wall_unless_it_is_out_of_reach():
    hessian, start, guess = positive_definite(3), np.array([4.0, -0.5, 0.5]), np.eye(3)

    def walled(z):
        return quadratic(hessian)(z) if z[0] > -0.05 else (np.inf, np.zeros(3))

    found = quasi_newton(walled, start, guess, 50, 1e-6)
    assert found.point == pytest.approx(0, abs=1e-5)
    assert found.fall == pytest.approx(start @ hessian @ start / 2)
    near = quasi_newton(walled, start, guess, 50, 1e-6, reach=1.5)
    assert 1.5 < np.abs(near.point - start).max() <= 2.5


def test_anderson_solves_equations_on_which_plain_steps_stall_or_break_down():
    # The slopes are far from one: plain steps overshoot along one axis and creep along another.
    slopes, roots = np.array([2.5, 1.0, 0.1]), np.random.default_rng(0).uniform(0.5, 1, (20, 3))

    def residuals(x, among):
        return np.where(x < 2, slopes * np.sinh(x - roots[among]), np.nan)

    points = np.zeros_like(roots)
    solver = Anderson(residuals(points, slice(None)))
    for _ in range(12):
        far = solver.unsolved(1e-8)
        steps = solver.steps(far)
        better = solver.learn(far, steps, residuals(points[far] + steps, far))
        points[far[better]] += steps[better]
    assert points == pytest.approx(roots, abs=0.01)


def test_a_fit_uses_as_many_threads_as_it_has_workers_and_shares_nothing_twice():
    def threads_used(_):
        meeting.wait()
        return len(set(in_parallel(lambda _: threading.get_ident(), range(50))))

    meeting = threading.Barrier(3, timeout=30)
    with sharing_among(Workers(3)):
        assert in_parallel(threads_used, range(3)) == [1, 1, 1]
    with sharing_among(Workers(1)):
        assert len(set(in_parallel(lambda _: threading.get_ident(), range(50)))) == 1
