"""The draws of one metric, summed up and rounded by the rules of the report's first table.

That table takes a mean or a median, and its digits, from all of a study's scenarios together. So
the page runs those too, and a scenario as written then reads the same in both.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quaranta.features.scenarios.differences import LEVELS, gaps_between, is_skewed, mean_interval
from quaranta.features.scenarios.report.brief import MOST_ROWS
from quaranta.features.scenarios.report.rounding import (
    Entry,
    common_step,
    keeps_its_median,
    rounded_together,
)
from quaranta.features.scenarios.result import Interval
from quaranta.metrics.metric import Metric


@dataclass(frozen=True, eq=False)
class Amount:
    """An amount holds a metric's draws, and those of any scenario that it is compared with."""

    values: NDArray
    usual: NDArray | None = None

    @property
    def gaps(self) -> NDArray | None:
        return None if self.usual is None else gaps_between(self.values, self.usual)

    @property
    def is_skewed(self) -> bool:
        samples = (each for each in (self.values, self.gaps) if each is not None)
        return any(is_skewed(float(np.median(each)), *mean_interval(each)) for each in samples)


@dataclass(frozen=True)
class Telling:
    """A telling says how the amounts of one metric are summed up and written."""

    metric: Metric
    is_mean: bool
    is_stochastic: bool
    has_ranges: bool

    @classmethod
    def of(
        cls,
        metric: Metric,
        amounts: Sequence[Amount],
        *,
        is_stochastic: bool,
        is_valued: bool,
        has_ranges: bool,
    ) -> "Telling":
        """Take means for stochastic runs, for valuations, and for a total that is ever skewed."""
        skewed = not keeps_its_median(metric) and any(each.is_skewed for each in amounts)
        return cls(metric, is_stochastic or is_valued or skewed, is_stochastic, has_ranges)

    def figure(self, amount: Amount) -> Interval:
        """Give the mean or the median, with the range of the draws unless they are stochastic."""
        found = Interval(*np.quantile(amount.values, LEVELS))
        if self.is_stochastic:
            return Interval(amount.values.mean(), math.nan, math.nan)
        return found._replace(value=amount.values.mean()) if self.is_mean else found

    def gap(self, amount: Amount) -> Interval | None:
        """Give the difference between two figures, with the range of the paired differences."""
        if amount.usual is None or (gaps := amount.gaps) is None:
            return None
        if self.is_stochastic:
            return Interval(*mean_interval(gaps))
        _, lower, upper = np.quantile(gaps, LEVELS)
        if self.is_mean:
            return Interval(gaps.mean(), lower, upper)
        value = float(gaps_between(np.median(amount.values), np.median(amount.usual)))
        return Interval(value, min(lower, value), max(upper, value))

    def rounded(self, amounts: Sequence[Amount], written: Sequence[Amount] = ()) -> list[Entry]:
        """Round amounts together, to no fewer digits than the study's `written` scenarios have."""
        unit = self.metric.unit
        step = common_step(*self._summed_up(written[:MOST_ROWS]), unit) if written else math.inf
        figures, gaps = self._summed_up(amounts)
        return rounded_together(figures, gaps, unit, ranges=self.has_ranges, coarsest=step)

    def _summed_up(self, amounts: Sequence[Amount]) -> tuple[list[Interval], list[Interval | None]]:
        return list(map(self.figure, amounts)), list(map(self.gap, amounts))
