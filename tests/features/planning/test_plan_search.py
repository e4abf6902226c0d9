"""The search, against a two-town SIR that is written out by hand and searched exhaustively."""

import itertools

import numpy as np
import pytest
from examples import day, five_places, simulation
from hypothesis import given
from hypothesis import strategies as st
from towns import (
    BEDS,
    BETA,
    GRID,
    IN_WARD,
    LEVELS,
    WEEKS,
    by_hand,
    two_towns,
)

import quaranta as q
from quaranta.features.planning.augmented_lagrangian import AugmentedLagrangian
from quaranta.features.planning.evaluation import Evaluator
from quaranta.features.planning.plans import Plan

pytestmark = pytest.mark.slow


def schedules(levels):
    return np.array(list(itertools.product(levels, repeat=WEEKS)))


def costs(schedules):
    """[schedule, town], infinite where it is not allowed. The towns never meet."""
    cost, allowed = by_hand(schedules[..., None].repeat(2, axis=2))
    return np.where(allowed, cost, np.inf)


@pytest.fixture(scope="module")
def plans():
    return q.optimize(
        two_towns(tiers={str(level): level for level in LEVELS}), frontier=0, futures=0
    )


@pytest.fixture(scope="module")
def fine_grid():
    return costs(schedules(GRID))


def least(fine_grid, towns):
    """The cheapest schedule on the grid for these towns together, refined on a finer one."""
    centre = schedules(GRID)[fine_grid[:, towns].sum(axis=1).argmin()]
    nearby = centre + schedules(np.linspace(-1 / 30, 1 / 30, 41))
    return costs(nearby.clip(0, 1))[:, towns].sum(axis=1).min()


def test_the_plan_matches_exhaustive_search(plans, fine_grid):
    cost, allowed = by_hand(plans["plan"].weekly[None])
    assert allowed.all()
    assert cost.sum() == pytest.approx(plans["plan"].cost, rel=1e-9)
    assert plans["plan"].cost <= fine_grid.min(axis=0).sum()
    exhaustive = least(fine_grid, [0]) + least(fine_grid, [1])
    assert plans["plan"].cost == pytest.approx(exhaustive, rel=0.002)


def test_the_uniform_plan_matches_exhaustive_search(plans, fine_grid):
    assert not np.ptp(plans["uniform"].weekly, axis=1).any()
    assert by_hand(plans["uniform"].weekly[None])[1].all()
    assert plans["uniform"].cost <= fine_grid.sum(axis=1).min()
    assert plans["uniform"].cost == pytest.approx(least(fine_grid, [0, 1]), rel=0.002)
    assert plans["plan"].cost < 0.95 * plans["uniform"].cost


def test_the_tiers_match_exhaustive_search(plans):
    assert np.isin(plans["tiers"].weekly, LEVELS).all()
    assert plans["tiers"].cost == pytest.approx(
        costs(schedules(LEVELS)).min(axis=0).sum(), rel=1e-9
    )


def test_the_rule_is_no_worse_than_any_on_a_grid(plans):
    problem = plans.problem.changed(delay=0, noise=0)
    evaluator, costs = Evaluator(problem), []
    pairs = itertools.combinations(problem.tiers, 2)
    for (tight, usual), at in itertools.product(pairs, [0.3, 0.5, 0.7, 0.9]):
        rule = Plan.of_policy(evaluator, problem.review([[usual], ["same"], [tight]], [at / 2, at]))
        costs += [rule.cost] if rule.evaluation.feasible else []
    assert plans["threshold"].evaluation.feasible
    assert plans["threshold"].cost <= min(costs)


def test_the_rule_reads_the_true_load_and_keeps_to_max_change(plans):
    rule = plans["threshold"]
    assert (rule.review.delay, rule.review.noise) == (0, 0)
    assert plans.problem.is_gradual(rule.weekly)
    sick = q.simulate(plans.problem.unplanned.adding(rule.measure))["I"].max("date").squeeze()
    assert (IN_WARD * sick.to_numpy() <= BEDS).all()


def test_capacity_holds_in_the_chosen_share_of_draws(plans):
    betas = BETA * np.linspace(0.9, 1.1, 10)
    problem = two_towns(share_of_draws=0.8, tiers=plans.problem.tiers)
    cautious = q.optimize(
        problem, [{"parameters.beta": beta} for beta in betas], frontier=0, futures=0
    )

    def share_held(plan):
        runs = (problem.unplanned.with_values({"parameters.beta": beta}) for beta in betas)
        peaks = [q.simulate(run.adding(plan.measure))["I"].max("date").squeeze() for run in runs]
        return np.mean([(IN_WARD * peak.to_numpy() <= BEDS).all() for peak in peaks])

    assert share_held(plans["plan"]) < 0.8
    assert share_held(cautious["plan"]) == cautious["plan"].evaluation.share_held == 0.8
    assert share_held(cautious["tiers"]) >= 0.8
    assert cautious["threshold"].evaluation.share_held >= 0.8
    assert plans["plan"].cost < cautious["plan"].cost <= cautious["uniform"].cost


def test_a_price_on_the_toll_buys_fewer(plans):
    priced = two_towns(deaths="infections", death_price=20_000)
    openness = AugmentedLagrangian(Evaluator(priced)).best(priced.loosest, priced.death_price)
    found, unpriced = (
        Evaluator(priced)([priced.measure(openness)]).score,
        plans["plan"].evaluation.score,
    )
    assert found.deaths < 0.8 * unpriced.deaths
    assert found.cost(20_000) < unpriced.cost(20_000)


def test_what_cannot_be_held_is_infeasible():
    found = q.optimize(two_towns(closed={"transmission": 0.9}, max_reproduction=5))
    assert not found.feasible
    assert list(found.found) == ["strictest"]
    breaches = found["strictest"].evaluation.breaches
    assert {(breach.limit, breach.allowed) for breach in breaches} == {("ward", 100), ("ward", 170)}


@pytest.mark.parametrize(
    ("coupling", "extra"),
    [
        ("commuting", {}),
        ("residence", {}),
        ("exposure", {"moves": [q.Move(date=day(10), origin=["north"], to="d", share=0.1)]}),
        ("none", {"measures": [q.Measure("own", start="I > 30", scale={"transmission": 0.8})]}),
    ],
)
def test_the_gradient_is_that_of_an_ordinary_run(coupling, extra):
    geography = five_places(ages=True)
    outbreak = simulation(
        "seir", geography, 12, coupling=coupling, capacities={"beds": 1e6}, **extra
    )
    economy = q.Economy(geography, workers=1e5, income=3e4, cannot_work=["I"])
    problem = two_towns().changed(
        simulation=outbreak, economy=economy, start=day(10), capacity={"I": "beds"}
    )
    evaluator, openness = Evaluator(problem), np.full((WEEKS, 2), 0.5)
    nudge = np.zeros_like(openness)
    nudge[0, 0] = 1e-4
    up, down = (evaluator([problem.measure(openness + d)]).score.cost(1e4) for d in (nudge, -nudge))
    slope = AugmentedLagrangian(evaluator).gradient(openness, 1e4)[0, 0] * evaluator.weekly_cost
    assert slope == pytest.approx((up - down) / 2e-4, rel=1e-5)


@given(st.lists(st.floats(0, 1), min_size=6, max_size=6))
def test_slowing_makes_any_plan_gradual_and_leaves_a_gradual_one(plans, numbers):
    rate_limited = plans.problem.rate_limited(np.reshape(numbers, (WEEKS, 2)))
    assert plans.problem.is_gradual(rate_limited)
    assert (plans.problem.rate_limited(rate_limited) == rate_limited).all()


def test_an_area_past_its_limit_does_not_close_the_others():
    ended = np.array([[1.0, 0.25], [0.75, 0.25], [0.3, 0.25]])
    assert by_hand(ended[None])[1].tolist() == [[False, True]]
    mended = AugmentedLagrangian(Evaluator(two_towns())).repaired(ended, uniform=False)
    assert by_hand(mended[None])[1].all()
    np.testing.assert_array_equal(mended[:, 1], ended[:, 1])
