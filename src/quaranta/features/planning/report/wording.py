"""This module writes a planning problem's amounts and names in the report's plain words."""

import math
from dataclasses import dataclass

from quaranta.features.planning.plans import (
    FIXED_PLAN,
    SAFE_PLAN,
    SAFE_THRESHOLD,
    STRICTEST,
    THRESHOLD,
    TIERS,
    UNIFORM,
)
from quaranta.features.planning.problem import PlanningProblem
from quaranta.features.planning.setting import ADAPTIVE
from quaranta.report import words

NAMES = {
    ADAPTIVE: "Feedback policy",
    SAFE_PLAN: "Fixed plan, as safe",
    SAFE_THRESHOLD: "Threshold rule, as safe",
    FIXED_PLAN: "Fixed plan",
    TIERS: "Fixed plan in tiers",
    UNIFORM: "Uniform plan",
    THRESHOLD: "Threshold rule",
    STRICTEST: "Everything closed",
}
BEDS = {"ward": "patients in wards", "intensive_care": "patients in intensive care"}


@dataclass(frozen=True)
class Wording:
    """All parts of the report write one problem's amounts through this formatter."""

    problem: PlanningProblem

    @property
    def outcome(self) -> str:
        """This names the health outcome, which is usually deaths."""
        return self.problem.simulation.model.label(self.problem.health_outcome)

    @property
    def period(self) -> str:
        """This gives the dates over which costs are counted."""
        return f"{words.day(self.problem.week_starts[0])} to {words.day(self.problem.end)}"

    @property
    def forgone(self) -> str:
        """This says what the plans' cost counts, beside care and lives."""
        return "output" if self.problem.counts_output else "wages"

    @property
    def all_closed(self) -> str:
        """This says what the strictest plan does, as in "with everything closed"."""
        strictest = next(iter(self.problem.review_tiers))
        return f"“{strictest}” everywhere" if self.problem.levels else "everything closed"

    @property
    def tier(self) -> str:
        """This is the word for what a feedback policy chooses."""
        return "level" if self.problem.levels else "tier"

    def name(self, plan: str) -> str:
        """Name one of the plans."""
        if plan == STRICTEST and self.problem.levels:
            return f"Always “{next(iter(self.problem.review_tiers))}”"
        return NAMES[plan]

    def money(self, amount: float) -> str:
        return words.money(amount, self.problem.economy.currency)

    def price(self, price: float) -> str:
        """Write the price of a death, which comes on top of any prices by age."""
        if not self.problem.priced_by_age:
            return self.money(price)
        return f"the prices by age plus {self.money(price)}" if price else "the prices by age"

    def load(self, load: str) -> str:
        """Name a key of `problem.loads`."""
        problem, label = self.problem, self.problem.simulation.model.label
        parts = dict(zip(problem.loads, problem.sharing.values(), strict=True))[load]
        return " plus ".join(BEDS.get(part) or label(part) for part in parts)


def saving_with_error(share: float, error: float) -> str:
    """Write a saving as "2.6 ± 0.8 % less", to the first digit of two standard errors."""
    reach = words.significant(200 * error, 1)
    places = min(max(0, -math.floor(math.log10(reach))), 3) if reach else 1
    if abs(share) < 2 * error:
        ends = (-share, -share - 2 * error, -share + 2 * error)
        return words.difference(ends, words.percent, ("less", "more"))
    direction = "less" if share >= 0 else "more"
    return f"{100 * abs(share):.{places}f} ± {reach:.{places}f} % {direction}"
