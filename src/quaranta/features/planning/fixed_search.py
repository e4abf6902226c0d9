"""Stage 1 of the method finds the plans for the central values, and their frontier.

The gradient search is local, so its starting points matter. The uniform plan starts from both
extremes, and the plan by area starts from the uniform one, which it can therefore never lose to. If
the threshold rule's own course is a cheaper plan, the search starts again from that. Among a
calendar's levels, the end of every search is rounded to whole ones.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from quaranta.features.planning.augmented_lagrangian import AugmentedLagrangian
from quaranta.features.planning.constants import FIXED_PRICE_RANGE
from quaranta.features.planning.plans import (
    FIXED_PLAN,
    STRICTEST,
    THRESHOLD,
    TIERS,
    UNIFORM,
    Plan,
    Plans,
)
from quaranta.features.planning.problem import Openness
from quaranta.features.planning.tier_rounding import TierRounding
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers


class FixedSearch:
    """This class runs the searches of stage 1 in order, and checks each plan in an ordinary run."""

    def __init__(self, lagrangian: AugmentedLagrangian, workers: Workers) -> None:
        self.lagrangian, self.workers = lagrangian, workers
        self.evaluator, self.problem = lagrangian.evaluator, lagrangian.problem

    def plans(self, threshold: Plan | None) -> Plans:
        """Return the plans that were found at the study's price, with the `threshold` rule."""
        problem, limits = self.problem, self.evaluator.central.limits
        strictest = self._checked(problem.strictest)
        extremes = [problem.strictest, problem.loosest]
        uniform = self._cheapest(extremes, "Searching for the uniform plan", [strictest], True)
        starts = [uniform.weekly] if uniform else extremes
        best = self._cheapest(starts, "Searching for the fixed plan", [uniform])
        if not best:
            return Plans(problem, limits, {STRICTEST: strictest})
        if threshold and threshold.cost < best.cost:
            course = self._checked(threshold.weekly)
            if course.evaluation.feasible and course.cost < best.cost:
                again = "Searching again, from the rule"
                best = self._cheapest([course.weekly], again, [course]) or course
        tiers = self._in_tiers(best) if problem.tiers else None
        if tiers and tiers.evaluation.feasible and tiers.cost < best.cost:
            best = tiers  # the search is local, and rounding can stumble on a better plan
        found = {
            FIXED_PLAN: best,
            TIERS: tiers,
            UNIFORM: uniform,
            THRESHOLD: threshold,
            STRICTEST: strictest,
        }
        return Plans(problem, limits, {name: plan for name, plan in found.items() if plan})

    def frontier(self, best: Plan, strictest: Plan, count: int) -> dict[float, Plan]:
        """Return the best plan at each price of a death, leaving out those that are dominated."""
        own = self.problem.death_price
        lives_saved = best.evaluation.score.deaths - strictest.evaluation.score.deaths
        extra_cost = strictest.cost - best.cost
        if lives_saved <= 0 or extra_cost <= 0:
            return {own: best}
        prices = [
            own + float(f"{p:.2g}")
            for p in extra_cost / lives_saved * np.geomspace(*FIXED_PRICE_RANGE, count)
        ]
        descend = partial(_descend, self.lagrangian, best.weekly)
        ends = self.workers.map(descend, prices, label="Tracing the frontier")
        plans = {p: self._checked(e) for p, e in zip(prices, ends, strict=True) if e is not None}
        frontier, fewest = {own: best}, best.evaluation.score.deaths
        for price, plan in sorted(plans.items(), key=lambda at: at[1].evaluation.score.income_lost):
            if plan.evaluation.score.deaths < fewest:
                frontier[price], fewest = plan, plan.evaluation.score.deaths
        return frontier

    def _checked(self, openness: Openness) -> Plan:
        return Plan.of_schedule(self.evaluator, openness)

    def _cheapest(
        self,
        starts: list[Openness],
        label: str,
        known: Iterable[Plan | None],
        uniform: bool = False,
    ) -> Plan | None:
        """Search from each start, and return the cheapest feasible plan, found or `known`."""
        descend = partial(
            _descend, self.lagrangian, price=self.problem.death_price, uniform=uniform
        )
        ends = self.workers.map(descend, starts, label=label)
        plans = [*(self._checked(end) for end in ends if end is not None), *known]
        allowed = (plan for plan in plans if plan and plan.evaluation.feasible)
        return min(allowed, key=lambda plan: plan.cost, default=None)

    def _in_tiers(self, best: Plan) -> Plan | None:
        with step("Rounding to tiers"):
            rounded = TierRounding(self.lagrangian, best.weekly, self.problem.death_price).best()
            return None if rounded is None else self._checked(rounded)


def _descend(
    search: AugmentedLagrangian, start: Openness, price: float, *, uniform: bool = False
) -> Openness | None:
    """Return the cheapest schedule found from `start` that a plan may follow."""
    found = search.best(start, price, uniform=uniform)
    if found is None or not search.problem.levels:
        return found
    return TierRounding(search, found, price, uniform=uniform).best()
