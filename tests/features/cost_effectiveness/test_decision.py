"""Dominance, acceptability and the value of information, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linprog

from quaranta.features.cost_effectiveness.decision import Decision, Status


def certain(options):
    costs, gains = np.array(options, float).T
    return Decision(costs[:, None], gains[:, None])


def test_strong_and_extended_dominance():
    decision = certain([(0, 0), (100, 1), (150, 3), (200, 2), (450, 4), (150, 3)])
    assert [str(decision.status(at)) for at in range(6)] == [
        *("efficient", "extendedly dominated", "efficient"),
        *("dominated", "efficient", "equivalent"),
    ]
    assert [decision.icer(b, at) for at, b in decision.comparators.items()] == [50, 300]
    assert [decision.choice(threshold) for threshold in (49, 50, 51, 301)] == [0, 0, 2, 4]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(-6, 6), st.integers(-6, 6)), min_size=2, unique=True))
def test_an_option_is_efficient_unless_a_mix_of_others_is_as_good(options):
    decision, (costs, gains) = certain(options), np.array(options).T
    for at in range(len(options)):
        cost, gain = np.delete(costs, at), np.delete(gains, at)
        mix = linprog(cost, [-gain], [-gains[at]], [np.ones(len(cost))], [1])
        is_matched = mix.success and mix.fun <= costs[at] + 1e-9
        assert (decision.status(at) is Status.EFFICIENT) != is_matched
    for threshold in (0, 0.7, 3):
        assert decision.choice(threshold) in np.flatnonzero(
            np.isclose(threshold * gains - costs, (threshold * gains - costs).max())
        )


@pytest.mark.parametrize("threshold", [20, 50, 90])
def test_a_normal_net_benefit_has_the_unit_normal_loss_as_its_evpi(threshold):
    gains = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000, 2, 1)
    decision = Decision(np.outer([0, 100], np.ones(len(gains))), np.outer([0, 1], gains))
    z = (2 * threshold - 100) / threshold
    assert decision.chances_best(threshold)[1] == pytest.approx(stats.norm.cdf(z), abs=1e-4)
    loss = stats.norm.pdf(z) - abs(z) * stats.norm.sf(abs(z))
    assert decision.evpi(threshold) == pytest.approx(threshold * loss, abs=0.002)


def test_insurance_is_chosen_although_it_is_seldom_best():
    decision = Decision(np.outer([0, 1], [10.0] * 4), np.outer([0, 1], [0, 0, 0, 100.0]))
    assert decision.choice(1) == 1
    assert list(decision.chances_best(1)) == [0.75, 0.25]
    assert decision.evpi(1) == 7.5
