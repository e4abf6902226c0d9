"""`Plan` and `Plans` hold what `optimize` finds."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.errors import InputError
from quaranta.features.planning.controls import openness_at
from quaranta.features.planning.evaluation import Evaluation, Evaluator
from quaranta.features.planning.objective import objective_of
from quaranta.features.planning.problem import Openness, PlanningProblem
from quaranta.features.planning.rule_families import padded
from quaranta.features.planning.stress_summary import StressSummary
from quaranta.policy.measure import Measure
from quaranta.policy.review import Review
from quaranta.time_units import WEEK

# These are the names of the plans in the output files, beside `adaptive`.
FIXED_PLAN, TIERS, UNIFORM, STRICTEST = "plan", "tiers", "uniform", "strictest"
THRESHOLD, SAFE_PLAN, SAFE_THRESHOLD = "threshold", "safe plan", "safe threshold"


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A plan is a schedule or a policy, with its evaluation in an ordinary run.

    Attributes:
        weekly: its openness, [week, area]. For a policy, it is the course at the central values.
        review: the table of a policy, or None for a schedule.
    """

    problem: PlanningProblem
    weekly: Openness
    evaluation: Evaluation
    review: Review | None = None

    @classmethod
    def of_schedule(cls, evaluator: Evaluator, openness: Openness) -> Self:
        """Evaluate a schedule against every limit."""
        return cls(evaluator.problem, openness, evaluator([evaluator.problem.measure(openness)]))

    @classmethod
    def of_policy(cls, evaluator: Evaluator, review: Review) -> Self:
        """Evaluate a policy, which is feasible if it keeps within capacity at the central values.

        It goes on reacting after the horizon, so the limit on Rt does not apply to it.
        """
        problem, objective = evaluator.problem, objective_of(evaluator.problem, with_rt=True)
        measure = problem.reviewed(padded(review), review.seed)
        simulation = problem.unplanned.adding(measure)
        result = objective.run(simulation)
        level = result.level(simulation.rules[problem.position_of_review(simulation)])
        weekly = level[simulation.day_of(problem.start) :: WEEK, problem.one_place_each]
        found = evaluator([measure], objective.score(result))
        breaches = [breach for breach in found.breaches if breach.limit != "Rt"]
        evaluation = replace(found, breaches=breaches, feasible=not breaches)
        return cls(problem, openness_at(weekly[: problem.weeks]), evaluation, review)

    def __repr__(self) -> str:
        return f"Plan(cost {self.cost:,.0f}, {'' if self.evaluation.feasible else 'not '}feasible)"

    @property
    def cost(self) -> float:
        return float(self.evaluation.score.cost(self.problem.death_price))

    @property
    def openness(self) -> pd.DataFrame:
        """This table of openness has a row for each week and a column for each area."""
        weeks = pd.DatetimeIndex(self.problem.week_starts, name="date")
        return pd.DataFrame(self.weekly, weeks, pd.Index(self.problem.areas.labels, name="place"))

    @property
    def levels(self) -> pd.DataFrame:
        """This table is as `openness`, with the names of the calendar's levels."""
        if not self.problem.ladder:
            raise InputError("the plan has no `levels`. Read its `openness`.")
        table = self.openness
        return pd.DataFrame(self.problem.ladder.names_at(self.weekly), table.index, table.columns)

    @property
    def time_at_levels(self) -> dict[str, float]:
        """This is the share of the residents' weeks at each level, from the mildest."""
        names = self.levels.to_numpy()
        mildest_first = reversed(self.problem.review_tiers)
        return {name: float(self._mean(names == name).mean()) for name in mildest_first}

    @property
    def measure(self) -> Measure:
        """Add this measure to `problem.unplanned` to run the plan."""
        if self.review:
            return self.problem.reviewed(self.review, self.review.seed)
        return self.problem.measure(self.weekly)

    @property
    def figures(self) -> dict[str, float]:
        """These metrics make the plan's row in plans.csv."""
        score, held = self.evaluation.score, self.evaluation.share_held
        how_open = {"mean_openness": float(self.mean_openness.mean())}
        if self.problem.levels:
            how_open = {f"share_at_{name}": share for name, share in self.time_at_levels.items()}
        return {
            "cost": self.cost,
            "income_lost": float(score.income_lost),
            "care": float(score.care),
            self.problem.health_outcome: float(score.deaths),
            **how_open,
            "highest_Rt": float(score.reproduction.max()),
            "share_of_draws": np.nan if held is None else held,
            "feasible": self.evaluation.feasible,
        }

    @property
    def mean_openness(self) -> NDArray[np.float64]:
        """This is each week's openness, averaged over all residents."""
        return self._mean(self.weekly)

    def _mean(self, by_area: NDArray[np.generic]) -> NDArray[np.float64]:
        people = self.problem.areas.members @ self.problem.simulation.geography.residents
        return by_area @ people / people.sum()


@dataclass(frozen=True, eq=False, repr=False)
class Plans:
    """The result of `optimize` gives each plan by its name, as in `plans["adaptive"]`.

    Attributes:
        limits: the limits on the loads, [load, date, area], from the plan's start.
        found: `strictest`, and those found of `adaptive`, `plan`, `tiers`, `uniform` and
            `threshold`.
        frontier: the best fixed plan at each price of a death.
        share_held_out_of_sample: the share of further draws in which `plan` keeps within capacity.
        share_infeasible: the share of draws left out because even the strictest plan overflows.
        outlook: the results of the stress test, or None if there was none.
    """

    problem: PlanningProblem
    limits: NDArray[np.float64]
    found: dict[str, Plan]
    frontier: dict[float, Plan] = field(default_factory=dict)
    share_held_out_of_sample: float | None = None
    share_infeasible: float = 0.0
    outlook: StressSummary | None = None

    def __repr__(self) -> str:
        return self.table.to_string()

    def __getitem__(self, name: str) -> Plan:
        return self.found[name]

    @property
    def feasible(self) -> bool:
        return FIXED_PLAN in self.found

    @property
    def table(self) -> pd.DataFrame:
        rows = {name: plan.figures for name, plan in self.found.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("plan")
