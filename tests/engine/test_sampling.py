"""The draws of a stochastic run against the distributions that they must have."""

import numpy as np
import pytest
from examples import one_place, simulation
from scipy import stats

import quaranta as q


def test_the_race_between_two_exits_is_won_in_proportion_to_their_rates():
    model = q.Model(
        ["S", "I", "R", "D"],
        [
            q.Transition("S", "I", "infection"),
            q.Transition("I", "R", 0.5),
            q.Transition("I", "D", 0.1),
        ],
        infectious={"I": 0},
    )
    ill = simulation(model, one_place(1e10), 1, initial={"I": 1e9})
    last = q.simulate(ill, runs=1, seed=1).isel(date=-1)
    gone = 1e9 * (1 - np.exp(-0.6))
    # The standard error of the deaths is 1e-4 of their number.
    assert [last["R"].item(), last["D"].item()] == pytest.approx([gone * 5 / 6, gone / 6], rel=1e-3)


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
