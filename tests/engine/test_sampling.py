"""The draws of a stochastic run against the distributions that they must have."""

import numpy as np
import pytest
from examples import one_place, simulation
from scipy import stats

import quaranta as q
from quaranta.engine.binomial import quantile
from quaranta.engine.compiling import jnp
from quaranta.engine.sampling import Sampler


def test_the_quantile_steps_exactly_where_scipys_distribution_does(as_on_a_gpu):
    """It rises with u, so being right on both sides of each step makes it right between them."""
    u, trials, parts, counts = [], [], [], []
    for mean in (1e-3, 0.7, 5, 15.9, 16, 20, 50, 83, 300, 5_000):
        for p in (1e-9, 0.01, 0.2, 0.5, 0.51, 0.97):
            n = np.ceil(mean / min(p, 1 - p))
            k = np.floor(n * p) + np.arange(-600, 600)
            exact = stats.binom(n, p)
            k = k[exact.pmf(k) > 1e-9]
            for part in (1e-3, 0.02, 0.5, 0.98, 1 - 1e-3):
                u.append(exact.cdf(k) - part * exact.pmf(k))
                trials.append(n + 0 * k), parts.append(p + 0 * k), counts.append(k)
    vast, levels = stats.binom(1e11, 0.3), np.linspace(0.001, 0.999, 50)
    edges = [(0.3, 0, 0.4, 0), (0.3, 9, 0.0, 0), (0.3, 9, 1.0, 9), (0.3, 9, np.nan, np.nan)]
    edges += [(level, 1e11, 0.3, k) for level, k in zip(levels, vast.ppf(levels), strict=True)]
    *given, expected = np.hstack(
        [[np.concatenate(own) for own in (u, trials, parts, counts)], np.transpose(edges)]
    )
    np.testing.assert_array_equal(quantile(*given), expected)
    # So many are in doubt that a GPU settles them in several blocks.
    repeated = np.tile(given, 3)
    np.testing.assert_array_equal(as_on_a_gpu(quantile, *repeated), np.tile(expected, 3))


def test_a_multinomial_draw_has_its_means_and_covariances():
    parts, count = np.array([0.5, 0.0, 0.02, 0.18, 0.3]), 20_000
    drawn = np.asarray(Sampler(np.uint64(1)).multinomial(jnp.full(count, 100.0), parts))
    exact = stats.multinomial(100, parts)
    assert (drawn.sum(axis=1) == 100).all()
    # Each tolerance is four standard errors of the largest entry.
    np.testing.assert_allclose(drawn.mean(axis=0), exact.mean(), atol=0.15)
    np.testing.assert_allclose(np.cov(drawn.T), exact.cov(), atol=1)


def test_a_chain_of_stages_keeps_its_mean_stay_and_exits_their_shares_at_any_step():
    model = q.Model(
        ["S", "I", "H", "R", "D"],
        [
            q.Transition("S", "I", "infection"),
            q.Transition("I", "H", 0.5),
            q.Transition("I", "D", 0.1),
            q.Transition("H", "R", 1 / 5),
        ],
        infectious={"I": 0},
        stages={"H": 4},
    )
    ill = simulation(model, one_place(1e12), 60, initial={"I": 6e11}, substeps=1, chance=(1, 0))
    drawn = q.simulate(ill)
    # Standard errors are about 1e-6 of these.
    assert drawn["I"][1].item() == pytest.approx(6e11 * np.exp(-0.6), rel=1e-4)
    assert drawn["D"][-1].item() == pytest.approx(1e11, rel=1e-4)
    assert drawn["H"].sum().item() == pytest.approx(5e11 * 5, rel=1e-4)  # days in hospital


def test_draws_are_independent_within_a_step_and_between_steps_and_days():
    """Under a constant force the cases are binomial. A stream used twice would spread them more."""
    model = q.Model(["S", "I", "R"], [q.Transition("S", "R", "infection")], infectious={"I": 0.2})
    towns = q.read_geography({f"p{n}": 80 for n in range(2_000)})
    carriers = {"I": dict.fromkeys(towns.ids, 40)}
    run = simulation(model, towns, 2, initial=carriers, substeps=2)
    cases = q.simulate(run, runs=1, seed=1)["R"].isel(date=-1).to_numpy()
    expected = stats.binom(40, 1 - np.exp(-0.2))
    # Each tolerance is four standard errors.
    assert cases.mean() == pytest.approx(expected.mean(), rel=0.03)
    assert cases.var() == pytest.approx(expected.var(), rel=0.13)
