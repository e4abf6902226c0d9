"""This module orders a calendar's levels by what they do, and leaves out those that are dominated.

A level may act on any parameter, so its factors alone do not say how strict it is. So each is held
everywhere for some weeks, in an ordinary run at the central values. A level is dominated if
another costs no more and brings no more patients or deaths, in every area and up to every day.

The others are ordered by their loads, and spaced by their costs. Cost is then close to linear in
openness, as the rounding of schedules assumes, however uneven the levels are.

A limit on steps counts the levels as the study lists them, so under it they all stay in that order.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quaranta.arrays import Array
from quaranta.economy.losses import CLOSURE, COST_OF_SCHOOLING
from quaranta.economy.value_added import VALUE_ADDED_LOST
from quaranta.engine.results import Run
from quaranta.errors import InputError
from quaranta.features.planning.constants import DAYS_OF_TRIAL, EVEN_SPACING
from quaranta.features.planning.ladder import Ladder
from quaranta.features.planning.objective import objective_of
from quaranta.features.planning.problem import ROUNDING, PlanningProblem
from quaranta.metrics.context import RunContext
from quaranta.policy.orders import NONE


class Trial(NamedTuple):
    """A trial records what holding one level brings, summed from the plan's start to each day."""

    cost: Array  # [day, area]: of closed work and lost schooling
    loads: Array  # [load, day, area], as shares of capacity
    deaths: Array  # [day, area]

    @property
    def load(self) -> float:
        """Levels are ordered by this sum of the loads over all days and areas."""
        return float(self.loads[:, -1].sum())

    def is_as_good_as(self, other: "Trial") -> bool:
        pairs = zip(self, other, strict=True)
        return all((own <= its + ROUNDING * abs(its)).all() for own, its in pairs)


def with_levels_ranked(problem: PlanningProblem) -> PlanningProblem:
    """Return the problem with its ladder in order of effect. Without levels, it stays as it is."""
    if not problem.ladder:
        return problem
    trials = _trials(problem, problem.ladder)
    if problem.max_steps:
        strictest, *_, mildest = trials
        if trials[strictest].load >= trials[mildest].load:
            raise InputError(
                f"optimize.max_steps: {strictest!r} does no more than {mildest!r}. List the levels "
                "from the mildest to the strictest. If they are estimated, add --posterior."
            )
        return problem
    # Of levels that are alike, the mildest listed stays, and any named one comes before `none`.
    kept = list(reversed(trials))
    kept.sort(key=lambda name: name == NONE)
    for name in kept[::-1]:
        if any(other != name and trials[other].is_as_good_as(trials[name]) for other in kept):
            kept.remove(name)
    dominated = {
        name: next((other for other in kept if trials[other].is_as_good_as(trial)), kept[0])
        for name, trial in trials.items()
        if name not in kept
    }
    if len(kept) == 1:
        raise InputError(
            f"optimize.levels: no level of {problem.levels!r} does more than {kept[0]!r} or costs "
            "less, so that is the plan. If their effects are estimated, add --posterior. If "
            "stricter levels stop work, give each its `close`."
        )
    kept.sort(key=lambda name: trials[name].load)
    gaps = abs(np.diff([trials[name].cost[-1].sum() for name in kept]))
    gaps = (1 - EVEN_SPACING) * gaps / max(gaps.sum(), ROUNDING) + EVEN_SPACING / len(gaps)
    # In binary fractions, one less one less an openness is exactly that openness again.
    rungs = np.round(4096 * np.cumsum([0, *gaps]) / gaps.sum()) / 4096
    tiers = dict(zip(kept, rungs.tolist(), strict=True))
    return problem.changed(ranked=Ladder(problem.ladder.calendar, tiers, dominated))


def _trials(problem: PlanningProblem, ladder: Ladder) -> dict[str, Trial]:
    everywhere, members = np.ones_like(problem.strictest), problem.areas.members.toarray().T
    objective, first = objective_of(problem), problem.unplanned.day_of(problem.start)
    names = (VALUE_ADDED_LOST if problem.counts_output else CLOSURE, COST_OF_SCHOOLING)
    costs = [objective.costs[name] for name in names if name in objective.costs]
    runs = {
        name: objective.run(problem.planned(openness * everywhere))
        for name, openness in ladder.tiers.items()
    }

    def summed(table: Array) -> Array:
        return table[:DAYS_OF_TRIAL].cumsum(axis=0) @ members

    def by_area(cost: Array) -> Array:
        """Sum a cost by area. Output is known only in all, and is shared out by income."""
        if cost.ndim == 1:
            return cost[:DAYS_OF_TRIAL, None].cumsum(axis=0) * problem.income_shares
        return summed(cost)

    def trial(result: Run) -> Trial:
        # Closures idle only those who are well, so all levels are costed in one epidemic.
        same = replace(next(iter(runs.values())), simulation=result.simulation)
        costed, own = (RunContext(each, objective.settings) for each in (same, result))
        loads = np.array([summed(load.daily(own, first)) for load in objective.loads])
        return Trial(
            sum(by_area(cost.daily(costed, first)) for cost in costs),
            loads / problem.capacities[:, None],
            summed(objective.deaths.daily(own, first)),
        )

    return {name: trial(result) for name, result in runs.items()}
