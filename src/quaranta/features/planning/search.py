"""`optimize` runs both stages of the method that this package's docstring describes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from quaranta.features.planning.evaluation import Evaluator
from quaranta.features.planning.feedback import with_feedback_policy
from quaranta.features.planning.fixed_search import FixedSearch
from quaranta.features.planning.level_ranking import with_levels_ranked
from quaranta.features.planning.plans import Plans
from quaranta.features.planning.problem import PlanningProblem
from quaranta.features.planning.stress import Contender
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
        evaluator = Evaluator(with_levels_ranked(problem), draws)
        share_infeasible = evaluator.drop_infeasible_draws() if futures else 0
        plans = FixedSearch(evaluator, workers).plans(draws, frontier, seed)
        plans = replace(plans, share_infeasible=share_infeasible)
        if not (futures and plans.feasible) or problem.followed_by:
            return plans
        return with_feedback_policy(
            plans,
            [*draws, *more_draws],
            scenarios,
            draws_seen=len(draws),
            held_out_size=futures,
            frontier=frontier,
            seed=seed,
            workers=workers,
        )
