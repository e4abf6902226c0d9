"""This module checks a plan's constraints, in ordinary runs.

A `Draw` runs plans at one set of parameter values, and the `Evaluator` holds a plan to its limits
at the central values and over a posterior's draws. A `Trial` answers a search's questions about one
schedule, and runs it at most once in each draw.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array
from quaranta.engine.simulation import Simulation
from quaranta.features.planning.constants import INITIAL_OVERLOAD_SLACK
from quaranta.features.planning.objective import TINY, ObjectiveTerms, excess, score
from quaranta.features.planning.problem import ROUNDING, Openness, PlanningProblem
from quaranta.policy.measure import Measure


class Violation(NamedTuple):
    """A violation records the worst day on which an area passes one limit."""

    limit: str  # a load, or "Rt"
    area: str
    date: np.datetime64
    value: float
    allowed: float


@dataclass(frozen=True, eq=False)
class Evaluation:
    """An evaluation is the verdict on one plan.

    Attributes:
        score, breaches: its terms, and the limits that it passes, at the central values.
        share_held: the share of draws in which capacity holds, or None if there are no draws.
        feasible: whether it passes no limit centrally, and holds in enough draws.
    """

    score: ObjectiveTerms
    breaches: list[Violation]
    share_held: float | None
    feasible: bool


@dataclass(frozen=True, eq=False)
class Draw:
    """A draw is the study at one set of parameter values, ready for a plan to be added."""

    problem: PlanningProblem
    unplanned: Simulation
    with_rt: bool = False

    @classmethod
    def of(cls, problem: PlanningProblem, values: Mapping[str, Any], *measures: Measure) -> Self:
        """Make the draw that has these values by dotted key, and any further measures."""
        return cls(problem, problem.cleared(values, *measures))

    def score(self, measures: Sequence[Measure]) -> ObjectiveTerms:
        """Run the draw under these measures, and return its objective terms."""
        return score(self.problem, self.unplanned.adding(*measures), with_rt=self.with_rt)

    @cached_property
    def strictest(self) -> ObjectiveTerms:
        """This is the strictest plan's score. Its loads are taken as the lowest possible."""
        return self.score([self.problem.measure(self.problem.strictest)])

    @cached_property
    def load_errors(self) -> NDArray[np.float64] | float:
        """A fit's errors multiply the loads by this, [load, date, area], much alike in any plan.

        Rollouts record the model's own series, and so need it to meet the limits of ordinary runs.
        """
        if self.unplanned.series_errors is None:
            return 1.0
        own = Draw(self.problem, self.unplanned.with_values({"series_errors": None}))
        return (self.strictest.loads + TINY) / (own.strictest.loads + TINY)

    @property
    def weekly_cost(self) -> float:
        """The searches measure cost in this unit: a week of the strictest plan, deaths apart."""
        return max(self.strictest.cost(0.0), 1.0) / self.problem.weeks

    @cached_property
    def limits(self) -> NDArray[np.float64]:
        """The limits, [load, date, area], are the capacities, unless an area starts above them.

        Such an area's limit is a little above its load under the strictest plan, until that falls
        within capacity. If even the strictest plan never gets it there, capacity stands and cannot
        be met.
        """
        capacity = self.problem.capacities[:, None]
        lowest = self.strictest.loads
        excused = (lowest[:, :1] > capacity) & (lowest <= capacity).any(axis=1, keepdims=True)
        still_over = np.logical_and.accumulate(INITIAL_OVERLOAD_SLACK * lowest > capacity, axis=1)
        return np.where(excused & still_over, INITIAL_OVERLOAD_SLACK * lowest, capacity)

    def overload(self, measures: Sequence[Measure]) -> NDArray[np.float64]:
        """Return the excess of the loads over their limits, [load, date, area]."""
        loads, capacity = self.score(measures).loads, self.problem.capacities[:, None]
        starts_over = (loads[:, :1] > capacity).any()  # only then is a second run needed
        return excess(loads, self.limits if starts_over else capacity)


class Evaluator:
    """An evaluator holds every kind of plan to the same limits.

    Attributes:
        central, draws: the study at its central values, and at each of a posterior's draws.
        needed: the number of draws in which capacity must hold.
        weekly_cost: the searches' unit of cost, at the central values.
    """

    def __init__(self, problem: PlanningProblem, draws: Sequence[Mapping[str, Any]] = ()) -> None:
        self.problem = problem
        self.central = Draw(problem, problem.unplanned, with_rt=True)
        self.draws = [Draw.of(problem, values) for values in draws]
        self.needed = math.ceil(problem.share_of_draws * len(draws) - ROUNDING)
        self.weekly_cost = self.central.weekly_cost
        self._failures: Counter[Draw] = Counter()

    def __call__(
        self, measures: Sequence[Measure], found: ObjectiveTerms | None = None
    ) -> Evaluation:
        """Evaluate a plan. `found` is its score at the central values, if that is known already."""
        found = found or self.central.score(measures)
        breaches = self._breaches(found)
        held = sum(draw.overload(measures).max() <= 0 for draw in self.draws)
        share_held = float(held / len(self.draws)) if self.draws else None
        return Evaluation(found, breaches, share_held, not breaches and bool(held >= self.needed))

    def drop_infeasible_draws(self) -> float:
        """Drop the draws in which the strictest plan overflows, and return their share.

        This is done only if they are so many that no plan could meet the chance constraint.
        """
        held = [draw for draw in self.draws if (draw.strictest.loads <= draw.limits).all()]
        if not 0 < len(held) < self.needed:
            return 0.0
        share, self.draws = 1 - len(held) / len(self.draws), held
        self.needed = math.ceil(self.problem.share_of_draws * len(held) - ROUNDING)
        return share

    def worst_excess(self, found: ObjectiveTerms, limits: Array = None) -> float:
        """Return a central run's largest excess, over the limit on Rt or those on its loads."""
        overload = excess(found.loads, self.central.limits if limits is None else limits)
        return max(overload.max(), excess(found.reproduction, self.problem.max_reproduction).max())

    def holds_in_draws(self, overload: Callable[[Draw], NDArray[np.float64]]) -> bool:
        """Say whether capacity holds in enough draws, given a plan's `overload` in any of them.

        The draws that have failed most often are run first, so that a refusal comes early.
        """
        failures = 0
        for draw in sorted(self.draws, key=lambda draw: -self._failures[draw]):
            if overload(draw).max() > 0:
                failures += 1
                self._failures[draw] += 1
            if failures > len(self.draws) - self.needed:
                return False
        return True

    def trial(self, openness: Openness) -> "Trial":
        return Trial(self, openness)

    def _breaches(self, found: ObjectiveTerms) -> list[Violation]:
        """List the limits that a central run passes, the worst first."""
        problem, limits = self.problem, self.central.limits
        labels, dates = problem.areas.labels, problem.unplanned.dates[-limits.shape[1] :]
        over = excess(found.loads, limits)
        breaches = []
        for load, area in np.argwhere(over.max(axis=1) > 0):
            day = over[load, :, area].argmax()
            amounts = float(found.loads[load, day, area]), float(limits[load, day, area])
            breaches.append(
                Violation(list(problem.loads)[load], labels[area], dates[day], *amounts)
            )
        highest = problem.max_reproduction
        for area in np.flatnonzero(excess(found.reproduction, highest) > 0):
            value = float(found.reproduction[area])
            breaches.append(Violation("Rt", labels[area], problem.horizon, value, highest))
        return sorted(breaches, key=lambda breach: -breach.value / breach.allowed)


class Trial:
    """A trial is a schedule's central run, and its runs in as many draws as have been needed."""

    def __init__(self, evaluator: Evaluator, openness: Openness) -> None:
        self.evaluator, self.problem, self.openness = evaluator, evaluator.problem, openness
        measures = [self.problem.measure(openness)]
        self.score = evaluator.central.score(measures)
        self._overload = cache(lambda draw: draw.overload(measures))

    def is_allowed(self) -> bool:
        """Say whether the schedule meets every constraint."""
        return (
            self.problem.is_gradual(self.openness)
            and self.evaluator.worst_excess(self.score) <= 0
            and self.evaluator.holds_in_draws(self._overload)
        )

    def tightened_limits(self) -> NDArray[np.float64]:
        """Return limits for the central run that stand in for the chance constraint.

        This is constraint tightening. Of the draws, take the `needed` that overflow least under
        this schedule. Each limit is lowered by the largest ratio of their loads to the central one,
        so a search needs only the central run. The result is exact for this schedule, and close for
        those near it.
        """
        evaluator, limits = self.evaluator, self.evaluator.central.limits
        if not evaluator.draws:
            return limits
        mildest = sorted(map(self._overload, evaluator.draws), key=np.max)[: evaluator.needed]
        above = np.max(mildest, axis=0) - excess(self.score.loads, limits)
        return limits * np.exp(-np.maximum(above, 0))

    def overflows(self) -> NDArray[np.bool_]:
        """Flag each [date, area] that passes a limit, centrally or in a draw that must hold."""
        return excess(self.score.loads, self.tightened_limits()).max(axis=0) > 0

    def rebounds(self) -> NDArray[np.bool_]:
        """Flag the areas that pass the limit on Rt."""
        return excess(self.score.reproduction, self.problem.max_reproduction) > 0

    def areas_at_fault(self) -> NDArray[np.bool_]:
        return self.overflows().any(axis=0) | self.rebounds()
