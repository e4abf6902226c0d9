"""This module draws conclusions from the stress test: which plans are safe, and which wins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from quaranta.features.planning import stress
from quaranta.features.planning.constants import SAFETY_TEST_LEVEL
from quaranta.features.planning.problem import Openness, PlanningProblem
from quaranta.features.planning.setting import ADAPTIVE
from quaranta.policy.review import Review


@dataclass(frozen=True, eq=False, repr=False)
class StressSummary:
    """The summary holds how each plan fared in trajectories that no search saw.

    Attributes:
        tables: the feedback policies by name: `adaptive`, and those found at other prices.
        prices: the prices of a death at which policies were sought.
        safe_threshold, safe_plan: the two benchmarks that were held to the same test of safety.
        runs: for each plan, a table with a row for each trajectory.
        shifted: for each plan, a table with a row for each factor on transmission.
        foresight: a row for each of the first trajectories, under its own best schedule.
        scenarios: the names in `runs` that are the user's own scenarios.
    """

    problem: PlanningProblem
    tables: Mapping[str, Review]
    prices: Sequence[float]
    safe_threshold: Review
    safe_plan: Openness
    runs: Mapping[str, pd.DataFrame]
    shifted: Mapping[str, pd.DataFrame]
    foresight: pd.DataFrame
    scenarios: Sequence[str] = ()

    def __repr__(self) -> str:
        return self.table.to_string()

    @cached_property
    def table(self) -> pd.DataFrame:
        """This table has each plan's means, and says whether it is `safe`.

        A plan is safe unless a one-sided binomial test finds its avoidable overflows too many for
        `share_of_draws`.
        """
        from scipy.stats import binom

        table, count = stress.summary(self.runs), len(self.runs[ADAPTIVE])
        most = binom.ppf(1 - SAFETY_TEST_LEVEL, count, 1 - self.problem.share_of_draws)
        return table.assign(safe=np.rint(count * table["avoidable_overflow"]) <= most)

    @property
    def winners(self) -> pd.DataFrame:
        """This table names the cheapest safe plan at each price. The strictest is always safe.

        A scenario does not compete, since it states for itself what opening does to transmission.
        """
        plans = self.table.drop(index=list(self.scenarios))
        return stress.winners(plans[plans["safe"]], self.prices, self.problem.death_price)

    @property
    def cheaper_scenarios(self) -> list[str]:
        """These scenarios are safe and cost less than the feedback policy."""
        own = self.table.loc[list(self.scenarios)]
        return list(own.index[own["safe"] & (own["cost"] < self.table["cost"][ADAPTIVE])])

    def saving(self, rival: pd.DataFrame) -> tuple[float, float]:
        """Return the share of a rival's cost that `adaptive` saves, and its standard error."""
        gaps = (rival["cost"] - self.runs[ADAPTIVE]["cost"]).dropna()
        whole = max(rival["cost"].mean(), 1.0)
        return gaps.mean() / whole, float(np.nan_to_num(gaps.sem())) / whole
