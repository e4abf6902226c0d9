"""The decision among options, from paired draws of their costs and their health.

Every ratio is one of means, since a mean of ratios is unstable where an effect may be near zero.
With net benefit = threshold * health - cost, the choice is the option with the highest mean net
benefit. The expected value of perfect information is what would be gained, on average, by
choosing anew in each draw.
"""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Table = NDArray[np.float64]


class Status(StrEnum):
    """The status of an option says why it is, or is not, on the efficiency frontier."""

    EFFICIENT = "efficient"
    DOMINATED = "dominated"
    """Another option costs no more and gives no less health, and is better in one of these."""
    EXTENDEDLY_DOMINATED = "extendedly dominated"
    """A mix of two other options costs no more, and gives as much health."""
    EQUIVALENT = "equivalent"
    """An earlier option, which is on the frontier, has the same cost and health."""


@dataclass(frozen=True, eq=False)
class Decision:
    """A decision holds the options' costs and their gains in health, each as [option, draw]."""

    costs: Table
    gains: Table

    @cached_property
    def cost(self) -> Table:
        """Give each option's mean cost."""
        return np.asarray(self.costs.mean(axis=1))

    @cached_property
    def gain(self) -> Table:
        """Give each option's mean gain in health."""
        return np.asarray(self.gains.mean(axis=1))

    @cached_property
    def by_cost(self) -> list[int]:
        """List the options from the cheapest, and those of one cost from the healthiest."""
        return [int(option) for option in np.lexsort((-self.gain, self.cost))]

    @cached_property
    def frontier(self) -> list[int]:
        """List the options that are the choice at some threshold, from the cheapest."""
        kept: list[int] = []
        for option in self.by_cost:
            if kept and self.gain[option] <= self.gain[kept[-1]]:
                continue
            while kept[1:] and self.icer(kept[-2], kept[-1]) >= self.icer(kept[-1], option):
                kept.pop()
            kept.append(option)
        return kept

    @property
    def comparators(self) -> dict[int, int]:
        """Give, for each option on the frontier but the cheapest, the one before it."""
        return {option: before for before, option in pairwise(self.frontier)}

    def icer(self, comparator: int, option: int) -> float:
        """Give the incremental cost-effectiveness ratio of an option against a less healthy one."""
        added = self.cost[option] - self.cost[comparator]
        return float(added / (self.gain[option] - self.gain[comparator]))

    def status(self, option: int) -> Status:
        """Say whether an option is on the frontier, and if not, why."""
        if option in self.frontier:
            return Status.EFFICIENT
        is_same = (self.cost == self.cost[option]) & (self.gain == self.gain[option])
        if is_same[self.frontier].any():
            return Status.EQUIVALENT
        is_as_good = (self.cost <= self.cost[option]) & (self.gain >= self.gain[option])
        return Status.DOMINATED if (is_as_good & ~is_same).any() else Status.EXTENDEDLY_DOMINATED

    def net_benefits(self, threshold: float) -> Table:
        """Give the net monetary benefit, as [option, draw]."""
        return threshold * self.gains - self.costs

    def choice(self, threshold: float) -> int:
        """Find the option with the highest mean net benefit. A tie goes to the cheaper."""
        means = threshold * self.gain - self.cost
        return max(self.frontier, key=lambda option: means[option])

    def chances_best(self, threshold: float) -> Table:
        """Give each option's share of the draws in which it is best. Ties are shared equally."""
        benefits = self.net_benefits(threshold)
        is_best = benefits == benefits.max(axis=0)
        return np.asarray((is_best / is_best.sum(axis=0)).mean(axis=1))

    def evpi(self, threshold: float) -> float:
        """Give the expected value of perfect information, which is the choice's mean regret."""
        benefits = self.net_benefits(threshold)
        return float((benefits.max(axis=0) - benefits[self.choice(threshold)]).mean())
