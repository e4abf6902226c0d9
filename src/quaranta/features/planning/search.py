"""`optimize` runs both stages of the method that this package's docstring describes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from quaranta.features.planning.augmented_lagrangian import AugmentedLagrangian
from quaranta.features.planning.background import in_the_background
from quaranta.features.planning.evaluation import Evaluator
from quaranta.features.planning.feedback import search_under_uncertainty, with_feedback_policy
from quaranta.features.planning.fixed_search import FixedSearch
from quaranta.features.planning.level_ranking import with_levels_ranked
from quaranta.features.planning.plans import FIXED_PLAN, STRICTEST, Plans
from quaranta.features.planning.problem import PlanningProblem
from quaranta.features.planning.rollouts import Rollouts
from quaranta.features.planning.stress import Contender
from quaranta.features.planning.threshold_rule import best_threshold
from quaranta.jobs.workers import Workers, one_blas_thread


def optimize(
    problem: PlanningProblem,
    draws: Sequence[Mapping[str, Any]] = (),
    *,
    frontier: int = 4,
    seed: int = 0,
    workers: Workers | int | None = None,
    futures: int = 100,
    more_draws: Sequence[Mapping[str, Any]] = (),
    scenarios: Mapping[str, Contender] = {},
) -> Plans:
    """Find the cheapest fixed plans and a feedback policy, and stress them. The search is local.

    Args:
        draws: parameter values by dotted key. Capacity must hold in the problem's share of them.
        frontier: the number of other prices of a death at which to search again.
        seed: decides the sampled trajectories and the random searches.
        workers: how many searches run at once, or a `Workers`. By default there is one a core.
        futures: the number of held-out trajectories in which each plan is stressed. With 0, only
            the fixed plans are sought.
        more_draws: further draws for those trajectories. Without any, they take `draws` again.
        scenarios: other scenarios to stress beside the plans, by name.
    """
    workers = workers if isinstance(workers, Workers) else Workers(workers)
    # On arrays this small, BLAS's threads only spin, and would double the processor time.
    with one_blas_thread():
        problem = with_levels_ranked(problem)
        evaluator = Evaluator(problem, draws)
        share_infeasible = evaluator.drop_infeasible_draws() if futures else 0
        found = threshold = None
        if problem.followed_by:  # Nothing that follows the plan's calendar can follow a policy.
            lagrangian = AugmentedLagrangian(evaluator)
        else:
            rollouts = Rollouts(problem)
            first_rule = partial(best_threshold, evaluator, rollouts, draws, seed)
            # Each of the two spends most of its time compiling, on one core.
            with in_the_background(first_rule, workers.threads, kept=1) as finish:
                lagrangian, threshold = AugmentedLagrangian(evaluator), finish()
        fixed, half = FixedSearch(lagrangian, workers), math.ceil(workers.threads / 2)
        on_half = FixedSearch(lagrangian, replace(workers, count=half))
        if problem.followed_by or not futures:
            plans = fixed.plans(threshold)
        else:
            second_stage = partial(
                search_under_uncertainty,
                rollouts,
                draws=[*draws, *more_draws],
                draws_seen=len(draws),
                threshold=threshold,
                held_out_size=futures,
                frontier=frontier,
                seed=seed,
            )
            # The stages need nothing more of each other, and the first is mostly one long chain.
            with in_the_background(second_stage, workers.threads, kept=half) as finish:
                plans = on_half.plans(threshold)
                found = finish() if plans.feasible else None
        plans = replace(plans, share_infeasible=share_infeasible)
        if not plans.feasible:
            return plans
        ends = plans[FIXED_PLAN], plans[STRICTEST], frontier
        if not found:
            return replace(plans, frontier=fixed.frontier(*ends))
        # The stress test waits on the interpreter, and the frontier's searches hardly need it.
        with in_the_background(lambda _: on_half.frontier(*ends), workers.threads, half) as traced:
            plans = with_feedback_policy(
                plans, found, Evaluator(problem, draws), scenarios, workers
            )
            return replace(plans, frontier=traced())
