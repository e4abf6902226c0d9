"""Schedules to measure a plan that reacts against: one for all futures, and one for each.

Both descend the engine's gradients by projected Adam (Kingma and Ba, 2015), with a penalty for
passing capacity. Neither may end more open than the plan that reacts does, or it would gain by
leaving a wave just beyond the last date.
"""

from collections.abc import Callable, Sequence

import numpy as np

from quaranta.arrays import Array
from quaranta.features.planning.ensemble import BATCH, Batch, Ensemble, Outcomes
from quaranta.features.planning.policy_search import GUARDS, expected_cost, shortfall
from quaranta.features.planning.problem import Openness, PlanningProblem

RATES = np.geomspace(0.08, 0.005, 80)
SCALES = (1.1, 1.05, 1.0, 0.95, 0.9, 0.8, 0.7, 0.5, 0.25, 0.0)


def safe_schedule(ensemble: Ensemble, batches: Sequence[Batch], reacting: Outcomes) -> Openness:
    """The cheapest found that is as safe as a review must be. Each step sees one batch."""
    problem, price = ensemble.problem, ensemble.problem.death_price
    start = _as_schedule(problem, reacting.openness[GUARDS:].mean(axis=0))

    def gradient(openness: Array, number: int) -> Array:
        everywhere = np.broadcast_to(openness, (BATCH, *start.shape))
        found = ensemble.scheduled(everywhere, price, batches[number % len(batches)])[0]
        return found.mean(axis=0, keepdims=True)

    (found,) = _descended(problem, start[None], gradient)
    best, least = problem.strictest, np.inf
    for scale in SCALES:
        openness = _allowed(problem, scale * found, start[-1])
        outcomes = ensemble.fixed(openness, batches)
        if not shortfall(problem, outcomes):
            if (cost := expected_cost(outcomes, price)) >= least:
                break
            best, least = openness, cost
    return best


def foresight(ensemble: Ensemble, batch: Batch, reacting: Outcomes) -> Array:
    """[future, week, area]: for each future, the cheapest schedule found when it is known."""
    problem, price = ensemble.problem, ensemble.problem.death_price
    start = np.array([_as_schedule(problem, own) for own in reacting.openness])
    best, least = np.array([problem.strictest] * BATCH), np.full(BATCH, np.inf)

    def gradient(openness: Array, number: int) -> Array:
        found, outcomes = ensemble.scheduled(openness, price, batch)
        better = (outcomes.overload.max(axis=1) <= 0) & (outcomes.cost(price) < least)
        best[better], least[better] = openness[better], outcomes.cost(price)[better]
        # Or one steep step of the penalty would stall all later ones.
        return found / (np.linalg.norm(found, axis=1, keepdims=True) + 1e-300)

    _descended(problem, start, gradient)
    return best


def _descended(
    problem: PlanningProblem, start: Array, gradient: Callable[[Array, int], Array]
) -> Array:
    openness, mean, square = start, 0.0, 0.0
    for number, rate in enumerate(RATES, start=1):
        slope = gradient(openness, number)
        mean, square = 0.8 * mean + 0.2 * slope, 0.95 * square + 0.05 * slope**2
        step = mean / (1 - 0.8**number) / (np.sqrt(square / (1 - 0.95**number)) + 1e-12)
        moved = zip(openness - rate * step, start, strict=True)
        openness = np.array([_allowed(problem, own, first[-1]) for own, first in moved])
    return openness


def _as_schedule(problem: PlanningProblem, reviews: Array) -> Openness:
    """A schedule holds its last week, so that is the mean of the reviews from then on."""
    last = reviews[problem.weeks - 1 :].mean(axis=0)
    return _allowed(problem, np.vstack([reviews[: problem.weeks - 1], last]), last)


def _allowed(problem: PlanningProblem, openness: Openness, last: Array) -> Openness:
    winding_down = last + problem.max_change * np.arange(problem.weeks)[::-1, None]
    return problem.slowed(np.minimum(openness, winding_down).clip(0, 1))
