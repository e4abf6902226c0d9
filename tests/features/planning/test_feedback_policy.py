"""The parts of the search for a feedback policy agree with ordinary runs and closed forms."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from examples import day
from hypothesis import given
from hypothesis import strategies as st
from towns import WEEKS, by_hand, two_towns

import quaranta as q
from quaranta.features.planning import stress
from quaranta.features.planning.constants import BATCH
from quaranta.features.planning.feedback import training_set
from quaranta.features.planning.policy_search import PolicySearch
from quaranta.features.planning.robust_schedules import foresight
from quaranta.features.planning.rollouts import Outcomes, Rollouts, joined
from quaranta.features.planning.rule_families import compact, graded, on_off
from quaranta.features.planning.stress_summary import StressSummary
from quaranta.features.planning.training import TrainingSet
from quaranta.features.planning.trajectories import sample_trajectories, shifted

POINT = np.array([0.9, 0.5, 0.4, 1.0, 0.0])


@pytest.fixture(scope="module")
def batched():
    problem = two_towns(start=day(5), delay=2, max_reproduction=100)
    draws = [{"parameters.beta": beta} for beta in (0.3, 0.35)]
    trajectories = sample_trajectories(problem, draws, BATCH, np.random.default_rng(0))
    rollouts = Rollouts(problem)
    return rollouts, trajectories, rollouts.starts(trajectories)


@pytest.mark.slow
def test_rollouts_from_the_plans_first_day_agree_with_ordinary_runs(batched):
    rollouts, trajectories, starts = batched
    review, schedule = graded(rollouts.problem, POINT), np.array([[0.2, 1], [0.6, 0.5], [0.1, 0]])
    reacting = joined(rollouts.reviewed(review, starts))
    assert len(np.unique(reacting.openness, axis=0)) > 1
    rule = on_off(rollouts.problem, np.array([0.9, 0.8, 0, 1, 0]))  # a smaller table
    prompt = replace(review, delay=0, noise=0.0)
    sooner = joined(rollouts.reviewed(prompt, starts))
    assert (sooner.openness != reacting.openness).any()
    pairs = [
        (reacting, compact(review)),
        (sooner, prompt),
        (joined(rollouts.reviewed(rule, starts)), rule),
        (joined(rollouts.fixed(schedule, starts)), rollouts.problem.measure(schedule)),
    ]
    for outcomes, plan in pairs:
        ordinary = stress.play(stress.following(plan), trajectories)
        np.testing.assert_allclose(outcomes.cost_without_deaths, ordinary["cost"], rtol=1e-9)
        overflows = outcomes.overload.max(axis=1) > 0
        np.testing.assert_array_equal(overflows, ordinary["avoidable_overflow"])


@pytest.mark.slow
def test_foresight_is_safe_and_as_cheap_as_any_schedule_on_a_grid():
    problem = two_towns(noise=0, max_reproduction=100)
    trajectories = [shifted(problem, 1.0, 0)]
    rollouts = Rollouts(problem)
    starts = rollouts.starts(trajectories)
    (closing,) = rollouts.fixed(problem.strictest, starts)
    closed = closing._replace(openness=np.zeros((1, WEEKS, 2)))  # so the last week is closed
    with ThreadPoolExecutor(1) as threads:
        found = foresight(rollouts, starts, closed, threads)
    levels = np.linspace(0, 1, 41)
    grid = np.array([[[a, a], [b, b], [0, 0]] for a in levels for b in levels])
    costs, allowed = by_hand(grid)
    cost, is_allowed = by_hand(found)
    assert is_allowed.all()
    assert cost.sum() <= 1.005 * np.where(allowed, costs, np.inf).min(axis=0).sum()


@pytest.mark.slow
def test_a_race_finds_a_safe_table_that_runs_of_every_table_would_not_much_improve(batched):
    rollouts, trajectories, _ = batched
    problem, rng = rollouts.problem, np.random.default_rng(1)
    sample = [*trajectories, *sample_trajectories(problem, [], 2 * BATCH - 2, rng)]
    training, _ = training_set(rollouts, sample)
    with ThreadPoolExecutor(1) as threads:
        search = PolicySearch(rollouts, training, graded, rng, threads)
        search.explore(32, 0.0)
    tried = search.candidates.values()
    whole = [joined(rollouts.reviewed(each.review, training.starts)) for each in tried]
    costs = [training.expected_cost(each, 0.0) for each in whole if not training.shortfall(each)]
    best = search.best(0.0).outcomes
    assert not training.shortfall(best)
    assert training.expected_cost(best, 0.0) <= 1.01 * min(costs) < max(costs)
    assert sum(len(each.outcomes.deaths) for each in tried) < BATCH * len(whole)


@pytest.mark.slow
def test_a_search_takes_up_a_better_rule_from_elsewhere(batched):
    rollouts, trajectories, _ = batched
    training, _ = training_set(rollouts, trajectories)
    expected_cost = training.expected_cost
    with ThreadPoolExecutor(1) as threads:
        few, many = (
            PolicySearch(rollouts, training, family, np.random.default_rng(0), threads)
            for family in (graded, on_off)
        )
        few.explore(1, 0.0)
        many.explore(32, 0.0)
        rule = many.best(0.0)
        assert expected_cost(rule.outcomes, 0.0) < expected_cost(few.best(0.0).outcomes, 0.0)
        few.consider([rule.review])
        assert few.best(0.0).review is rule.review
        few.refine(0.0, 1)
    assert expected_cost(few.best(0.0).outcomes, 0.0) <= expected_cost(rule.outcomes, 0.0)


@given(st.lists(st.floats(-1, 1), min_size=6, max_size=6), st.integers(0, 4))
def test_a_plan_is_dropped_at_the_first_trajectory_that_proves_it_unsafe(overloads, needed):
    must_hold = np.array([False, False, True, False, True, False])
    training = TrainingSet([None] * 6, ~must_hold, must_hold, needed, first_look=2)
    runs = (Outcomes([0], [0], [[each, -1]], [0]) for each in overloads)
    found = training.while_safe(joined([each]) for each in runs)

    fails = np.array(overloads) > 0
    is_proved = (fails & must_hold) | ((fails & ~must_hold).cumsum() > 4 - needed)
    assert bool(training.shortfall(found)) == is_proved.any()
    assert len(found.deaths) == (is_proved.argmax() + 1 if is_proved.any() else 6)
    assert len(list(runs)) == 6 - len(found.deaths)


def test_trajectories_span_the_error_and_drift_as_stated():
    problem = two_towns(weeks=40, drift=0)
    errors = [
        f.factor[0, 0] for f in sample_trajectories(problem, [], 10, np.random.default_rng(0))
    ]
    np.testing.assert_allclose(np.sort(errors), np.linspace(0.91, 1.09, 10), atol=0.01)

    drifting = problem.changed(link_error=0, drift=0.05)
    levels = [
        f.factor[-1] for f in sample_trajectories(drifting, [], 600, np.random.default_rng(0))
    ]
    variance = 0.05**2 / (1 - 0.5 ** (2 * 7 / 28))  # of a stationary AR(1)
    expected = variance * np.array([[2, 1], [1, 2]])
    np.testing.assert_allclose(np.cov(np.log(levels).T), expected, rtol=0.2)


def test_what_is_lifted_follows_each_draw():
    plain = two_towns()
    cut = q.Measure("lockdown", scale={"transmission": {"a": 0.25, "b": 0.5}})
    problem = plain.changed(simulation=plain.simulation.adding(cut), closed={}, lifts=["lockdown"])
    np.testing.assert_allclose(problem.central_controls.open["transmission"], [4, 2])
    half_open = problem.planned(np.full((WEEKS, 2), 0.5))
    drawn = half_open.with_values({"measures.lockdown.scale.transmission": 0.4})
    np.testing.assert_allclose(drawn.inputs.schedule.effects["scale", "transmission"], 0.7)


PROBLEM = two_towns()


@given(st.tuples(*[st.floats(0, 1)] * 5), st.floats(0, 2), st.floats(-0.9, 2))
def test_a_table_never_eases_as_things_worsen_and_merging_changes_no_tier(point, load, growth):
    review = graded(PROBLEM, np.array(point))
    levels = np.vectorize(review.tiers.get, otypes=[float])(review.table)  # NaN where it is kept
    for line in (*levels, *levels.T):
        assert (np.diff(line[~np.isnan(line)]) <= 0).all()
    assert not levels[-1].any()
    review.read(PROBLEM.simulation.geography)

    def tier(review):
        row = review.table[np.digitize(load, review.load_bands)]
        return row[np.digitize(growth, review.growth_bands)]

    assert tier(compact(review)) == tier(review)


def test_a_scenario_on_its_own_link_wins_no_price_but_is_named_if_cheaper():
    columns = ["cost", "income_and_care", "deaths", "peak_load", "avoidable_overflow"]
    rows = {"adaptive": (5, 0), "plan": (4, 1), "mild": (3, 0), "reckless": (2, 1), "dear": (6, 0)}
    runs = {
        name: pd.DataFrame([[cost, cost, 1, 1, over]] * 20, columns=columns)
        for name, (cost, over) in rows.items()
    }
    summary = StressSummary(
        PROBLEM, {}, [0.0], None, None, runs, {}, None, ["mild", "reckless", "dear"]
    )
    assert summary.winners["plan"].tolist() == ["adaptive"]
    assert summary.cheaper_scenarios == ["mild"]
