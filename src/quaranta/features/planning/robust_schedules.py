"""This module finds the two schedules against which the feedback policy is measured.

`safe_schedule` is one schedule for all trajectories, and `foresight` is one for each. Both minimise
cost plus a penalty for passing capacity, by projected Adam (Kingma and Ba, 2015) on the engine's
gradients. They start from the openness that the feedback policy chose. Neither may end more open
than that policy does, or it would gain by leaving a wave just beyond the last date.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from itertools import repeat

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.compiling import jax, jnp
from quaranta.features.planning.constants import (
    ADAM_OPTIONS,
    BATCH,
    LEARNING_RATES,
    SCHEDULE_SCALES,
)
from quaranta.features.planning.ladder import rounded_down
from quaranta.features.planning.problem import Openness, PlanningProblem
from quaranta.features.planning.rollouts import Outcomes, Rollouts, Start, joined
from quaranta.features.planning.training import TrainingSet


def safe_schedule(
    rollouts: Rollouts, training: TrainingSet, feedback: Outcomes, threads: Executor
) -> Openness:
    """Return the cheapest schedule found that passes the feedback policy's test of safety.

    Each step of Adam sees one batch. A penalty does not ensure safety, so the result is then scaled
    from looser to stricter, and the cheapest safe multiple is kept. Among a calendar's levels, each
    multiple is first rounded to whole ones.
    """
    problem, price = rollouts.problem, rollouts.problem.death_price
    start = _as_schedule(problem, feedback.openness[training.is_costed].mean(axis=0))

    def gradient(openness: Array, number: int) -> Array:
        positions = range(BATCH * number, BATCH * (number + 1))
        starts = [training.starts[position % len(training.starts)] for position in positions]
        runs = threads.map(rollouts.scheduled, repeat(openness[0]), repeat(price), starts)
        return np.mean([found for found, _ in runs], axis=0, keepdims=True)

    (found,) = _projected_adam(problem, start[None], gradient)
    best, least = problem.strictest, np.inf
    for scale in SCHEDULE_SCALES:
        openness = _projected(problem, scale * found, start[-1])
        if ladder := problem.ladder:
            openness = problem.rate_limited(ladder.rungs[rounded_down(ladder.rungs, openness)])
        outcomes = training.while_safe(rollouts.fixed(openness, training.starts))
        if not training.shortfall(outcomes):
            if (cost := training.expected_cost(outcomes, price)) >= least:
                break
            best, least = openness, cost
    return best


def foresight(
    rollouts: Rollouts, starts: Sequence[Start], feedback: Outcomes, threads: Executor
) -> Array:
    """Return the cheapest safe schedule found for each trajectory, [trajectory, week, area]."""
    problem, price = rollouts.problem, rollouts.problem.death_price
    start = np.array([_as_schedule(problem, own) for own in feedback.openness])
    best, least = np.array([problem.strictest] * len(starts)), np.full(len(starts), np.inf)

    def gradient(openness: Array, number: int) -> Array:
        runs = list(threads.map(rollouts.scheduled, openness, repeat(price), starts))
        found, outcomes = np.array([own for own, _ in runs]), joined(own for _, own in runs)
        better = (outcomes.overload.max(axis=1) <= 0) & (outcomes.cost(price) < least)
        best[better], least[better] = openness[better], outcomes.cost(price)[better]
        # Unless it is normalised, one steep gradient of the penalty swamps Adam's later steps.
        return found / (np.linalg.norm(found, axis=1, keepdims=True) + 1e-300)

    _projected_adam(problem, start, gradient)
    return best


def _projected_adam(
    problem: PlanningProblem, start: Array, gradient: Callable[[Array, int], Array]
) -> Array:
    """Descend from each schedule in `start`. `gradient` takes them and the step's number."""
    from jax.example_libraries.optimizers import adam

    initial, update, position = adam(lambda step: jnp.asarray(LEARNING_RATES)[step], **ADAM_OPTIONS)
    update = jax.jit(update)
    openness, state = start, initial(start)
    for step in range(len(LEARNING_RATES)):
        before, state = state, update(step, gradient(openness, step + 1), state)
        # Adam's own iterate knows no constraints, so only its move is taken.
        moved = openness + np.asarray(position(state)) - np.asarray(position(before))
        pairs = zip(moved, start, strict=True)
        openness = np.array([_projected(problem, own, first[-1]) for own, first in pairs])
    return openness


def _as_schedule(problem: PlanningProblem, reviews: Array) -> Openness:
    """Turn a policy's weekly openness, which runs on through the held weeks, into a schedule.

    A schedule holds its last week, so that week gets the mean of the policy's from then on.
    """
    last = reviews[problem.weeks - 1 :].mean(axis=0)
    return _projected(problem, np.vstack([reviews[: problem.weeks - 1], last]), last)


def _projected(problem: PlanningProblem, openness: Openness, last: Array) -> Openness:
    """Return the schedule within [0, 1], gradual, and ending no more open than `last`."""
    winding_down = last + problem.largest_change * np.arange(problem.weeks)[::-1, None]
    return problem.rate_limited(np.minimum(openness, winding_down).clip(0, 1))
