"""This module finds the plan `threshold`: tighten when the beds fill, and ease when they empty.

It is the benchmark for the fixed plans, so like them it takes the effect of openness to be exact,
and it reads the true load until the stress test. Otherwise it is a policy like those of stage 2: a
table of the family `on_off`, which `PolicySearch` finds. Its training set is the central run and
the posterior's draws.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from quaranta.features.planning.constants import (
    GENERATIONS,
    INITIAL_CANDIDATES,
    TRAINING_TRAJECTORIES,
    WORST_CASES,
)
from quaranta.features.planning.evaluation import Evaluator
from quaranta.features.planning.plans import Plan
from quaranta.features.planning.policy_search import PolicySearch
from quaranta.features.planning.problem import PlanningProblem
from quaranta.features.planning.rollouts import rollouts_of
from quaranta.features.planning.rule_families import Point, on_off
from quaranta.features.planning.trajectories import shifted
from quaranta.policy.review import Review


def best_threshold(
    evaluator: Evaluator, draws: Sequence[Mapping[str, Any]], seed: int, threads: Executor
) -> Plan | None:
    """Return the rule that is cheapest at the central values, of those found to hold capacity."""
    problem, price = evaluator.problem, evaluator.problem.death_price
    central = shifted(problem, 1.0, seed)
    training = [central] * WORST_CASES
    training += [replace(central, values=draw) for draw in draws[:TRAINING_TRAJECTORIES]]
    rollouts, rng = rollouts_of(problem), np.random.default_rng(seed)
    search = PolicySearch(rollouts, rollouts.batches(training), _on_true_loads, rng, threads)
    search.explore(INITIAL_CANDIDATES, price)
    search.refine(price, GENERATIONS)
    # The search has a test of its own, so the rule must still pass the fixed plans' test.
    holding = (each for each in search.candidates.values() if each.outcomes.overload[0].max() <= 0)
    for candidate in sorted(holding, key=lambda each: each.outcomes.cost(price)[0]):
        review = candidate.review
        if evaluator.holds_in_draws([problem.reviewed(review)]):
            plan = Plan.of_policy(evaluator, review)
            if plan.evaluation.feasible:
                return plan
    return None


def _on_true_loads(problem: PlanningProblem, point: Point) -> Review:
    return replace(on_off(problem, point), delay=0, noise=0.0)
