"""This module finds the best doses by successive linear programming with move limits.

Supply, daily limits and uptake are linear, so each step minimises the gradient's linear model
within all of them, by HiGHS: no schedule on the way passes a limit. A choice that turns back has
its move limit halved (Palacios-Gomez, Lasdon and Engquist, Management Science 28, 1982). The
problem is that of Lemaitre et al., PLoS Computational Biology 18, e1010237, 2022, with ages.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from quaranta.arrays import Array, safe_divide
from quaranta.errors import InputError
from quaranta.features.dosing.constants import (
    FIRST_STEPS,
    GROW,
    MOST_STEPS,
    SHRINK,
    SMALLEST_MOVE,
    TOLERANCE,
)
from quaranta.features.dosing.problem import DoseProblem, Doses
from quaranta.features.dosing.response import Response
from quaranta.features.dosing.rules import RULES, follow
from quaranta.geography.geography import ALL
from quaranta.jobs.progress import step
from quaranta.policy.measure import Measure

PLAN, NO_DOSES = "plan", "none"


@dataclass(frozen=True, eq=False, repr=False)
class Allocations:
    """The result holds `plan`, the rules `population`, `incidence` and `oldest`, and `none`."""

    problem: DoseProblem
    doses: Mapping[str, Doses]
    outcomes: Mapping[str, Array]  # [place]
    daily: Array  # [day]: the plan's outcome

    def __repr__(self) -> str:
        return f"Allocations for {self.problem!r}\n{self.table}"

    @property
    def table(self) -> pd.DataFrame:
        """This table gives each allocation's doses, its outcome, and how much it averts."""
        totals = np.array([outcome.sum() for outcome in self.outcomes.values()])
        columns = {
            "doses": [doses.sum() for doses in self.doses.values()],
            "outcome": totals,
            "averted": self.outcomes[NO_DOSES].sum() - totals,
        }
        return pd.DataFrame(columns, pd.Index(list(self.doses), name="allocation"))

    @property
    def unfinished(self) -> float:
        """This is the plan's outcome on the run's last day, as a share of that on its worst."""
        return float(safe_divide(self.daily[-1], self.daily.max()))

    def weekly(self, name: str = PLAN) -> pd.Series:
        """Return an allocation's doses by the first date of the week, area and age."""
        problem = self.problem
        ages = problem.simulation.geography.ages or (ALL,)
        index = pd.MultiIndex.from_product(
            [pd.to_datetime(problem.week_starts), problem.areas.labels, ages],
            names=["week", "place", "age"],
        )
        return pd.Series(self.doses[name].ravel(), index, name="doses")

    def measure(self, name: str = PLAN) -> Measure:
        """Return an allocation as a measure, to be added to the problem's simulation."""
        return self.problem.measure(self.doses[name])


def allocate_doses(problem: DoseProblem) -> Allocations:
    """Find the best schedule of doses, beside three simple rules that it never loses to."""
    response, rivals = Response(problem), {}
    with step("Sharing doses by the simple rules", len(RULES)) as advance:
        for name, rule in RULES.items():
            rivals[name] = follow(rule, response)
            advance(1)
    rivals[NO_DOSES] = np.zeros(problem.shape)
    # The search is local, so it starts from each; without ages, two of the rules are one.
    starts = {doses.round(6).tobytes(): doses for doses in rivals.values()}
    limits = LinearConstraints(problem)
    searches = [SuccessiveLinearProgram(start, response, limits) for start in starts.values()]
    with step("Searching from each rule", len(searches)) as advance:
        for search in searches:
            search.take_steps(FIRST_STEPS)
            advance(1)
    best = min(searches, key=lambda search: search.value)
    with step("Refining the best"):
        best.take_steps(MOST_STEPS)
    doses = {PLAN: best.doses, **rivals}
    outcomes = {name: response.trajectory(each).outcome for name, each in doses.items()}
    return Allocations(problem, doses, outcomes, response.trajectory(best.doses).daily)


class LinearConstraints:
    """The constraints are `rows @ x ≤ most`, where x is the doses and then each week's stock.

    The rows limit, in turn, each week's supply, each area's week, and each group's uptake.
    `largest` is the most that any one choice could be, which is the scale of its move limit.
    """

    def __init__(self, problem: DoseProblem) -> None:
        weeks, areas, ages = problem.shape
        # The stock left after each week is a further variable, which keeps the rows sparse.
        given = sparse.kron(sparse.eye(weeks), np.ones((1, areas * ages)))
        by_area = sparse.kron(sparse.eye(weeks * areas), np.ones((1, ages)))
        by_group = sparse.kron(np.ones((1, weeks)), sparse.eye(areas * ages))
        kept = sparse.eye(weeks) - sparse.eye(weeks, k=-1)
        self.rows = sparse.bmat([[given, kept], [by_area, None], [by_group, None]], "csr")
        self.most = np.concatenate(
            [problem.deliveries, np.tile(problem.weekly_limits, weeks), problem.room.ravel()]
        )
        stock = problem.deliveries.cumsum()[:, None, None]
        self.largest = np.minimum(stock, np.minimum(problem.weekly_limits[:, None], problem.room))

    def lowest(self, gradient: Doses, near: Doses, moves: Doses) -> Doses:
        """Solve the linear program: minimise `gradient` · doses within the move limits of `near`.

        `moves` are those limits, as shares of `largest`.
        """
        reach, weeks = moves * self.largest, len(near)
        low, high = np.maximum(near - reach, 0), np.minimum(near + reach, self.largest)
        bounds = np.column_stack([np.minimum(low, high).ravel(), high.ravel()])
        costs = safe_divide(gradient, abs(gradient).max())
        found = linprog(
            np.append(costs, np.zeros(weeks)),
            A_ub=self.rows,
            b_ub=self.most,
            bounds=np.vstack([bounds, np.tile([0, np.inf], (weeks, 1))]),
        )
        return np.maximum(found.x[:-weeks].reshape(near.shape), 0) if found.success else near


class SuccessiveLinearProgram:
    """This is one search from one start, which can be paused and continued."""

    def __init__(self, start: Doses, response: Response, limits: LinearConstraints) -> None:
        self.response, self.limits = response, limits
        self.doses, self.value = start, response.total(start)
        self._unvaccinated = response.total(0 * start)
        self._gradient = _checked(response.gradient(start))
        self._moves, self._last_change = np.ones_like(start), np.zeros_like(start)

    def take_steps(self, steps: int) -> None:
        """Take at most so many steps. A step that fails shrinks every move limit."""
        for _ in range(steps):
            tried = self.limits.lowest(self._gradient, self.doses, self._moves)
            predicted_gain = (self._gradient * (self.doses - tried)).sum()
            if predicted_gain <= TOLERANCE * abs(self._unvaccinated - self.value):
                return
            if (reached := self.response.total(tried)) < self.value:
                self._accept(tried, reached)
            else:
                self._moves = self._moves * SHRINK

    def _accept(self, doses: Doses, value: float) -> None:
        """Move to `doses`. A choice's move limit shrinks if it turned back, and grows if not."""
        change = doses - self.doses
        turn = change * self._last_change
        factors = np.select([turn < 0, turn > 0], [SHRINK, GROW], 1)
        self._moves = np.clip(self._moves * factors, SMALLEST_MOVE, 1)
        self.doses, self.value, self._last_change = doses, value, change
        self._gradient = _checked(self.response.gradient(doses))


def _checked(gradient: Doses) -> Doses:
    if not np.isfinite(gradient).all():
        raise InputError(
            "doses: the model has no finite slope in them. Look for a root or a division that "
            "meets an empty compartment."
        )
    return gradient
