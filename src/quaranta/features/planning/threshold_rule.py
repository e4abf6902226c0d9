"""This module finds the plan `threshold`: tighten when the beds fill, and ease when they empty.

It is the benchmark for the fixed plans, so like them it takes the effect of openness to be exact,
and it reads the true load until the stress test. Otherwise it is a policy like those of stage 2: a
table of the family `on_off`, which `PolicySearch` finds. Only the central run counts its cost, so
only a table that is cheaper there than the best so far is run in the posterior's draws.
"""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from quaranta.features.planning.constants import (
    GENERATIONS,
    INITIAL_CANDIDATES,
    TRAINING_TRAJECTORIES,
)
from quaranta.features.planning.evaluation import Draw, Evaluator
from quaranta.features.planning.plans import Plan
from quaranta.features.planning.policy_search import PolicySearch
from quaranta.features.planning.problem import PlanningProblem
from quaranta.features.planning.rollouts import Rollouts
from quaranta.features.planning.rule_families import Point, on_off, padded
from quaranta.features.planning.training import TrainingSet
from quaranta.features.planning.trajectories import shifted
from quaranta.jobs.progress import step
from quaranta.policy.review import Review


def best_threshold(
    evaluator: Evaluator,
    rollouts: Rollouts,
    draws: Sequence[Mapping[str, Any]],
    seed: int,
    threads: Executor,
) -> Plan | None:
    """Return the rule that is cheapest at the central values, of those found to hold capacity."""
    problem, price = evaluator.problem, evaluator.problem.death_price
    central = replace(shifted(problem, 1.0, seed), excuses=False)
    used = draws[:TRAINING_TRAJECTORIES]
    starts = rollouts.starts([central, *(replace(central, values=draw) for draw in used)])
    is_central = np.arange(len(starts)) == 0
    needed = math.ceil(evaluator.needed * len(used) / max(len(draws), 1))
    training = TrainingSet(starts, is_central, is_central, needed, first_look=1)
    rng = np.random.default_rng(seed)
    with step("Searching for the threshold rule"):
        search = PolicySearch(rollouts, training, _on_true_loads, rng, threads)
        search.explore(INITIAL_CANDIDATES, price)
        search.refine(price, GENERATIONS)
    # The search may not have seen every draw, so the rule must still pass the fixed plans' test.
    holding = (each for each in search.candidates.values() if not training.shortfall(each.outcomes))
    for candidate in sorted(holding, key=lambda each: each.outcomes.cost(price)[0]):
        measures = [problem.reviewed(padded(candidate.review))]
        overload = partial(Draw.overload, measures=measures)
        if threads.submit(evaluator.holds_in_draws, overload).result():  # Ctrl-C closes the pool
            plan = Plan.of_policy(evaluator, candidate.review)
            if plan.evaluation.feasible:
                return plan
    return None


def _on_true_loads(problem: PlanningProblem, point: Point) -> Review:
    return replace(on_off(problem, point), delay=0, noise=0.0)
