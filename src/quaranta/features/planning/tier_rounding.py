"""This module rounds a continuous schedule to the study's tiers, or to a calendar's levels.

Sum-up rounding gives a first schedule, which is closed further until it is feasible. A
first-improvement local search then moves single weeks, and pairs of weeks, by one tier. It tries
first the moves that the cost's gradient says will save most.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array
from quaranta.features.planning.augmented_lagrangian import AugmentedLagrangian
from quaranta.features.planning.constants import (
    FURTHEST_SWAP,
    LAG_WEEKS,
    MOST_TIER_TRIALS,
)
from quaranta.features.planning.evaluation import Trial
from quaranta.features.planning.ladder import rounded_down
from quaranta.features.planning.problem import ROUNDING, Openness

Tiers = NDArray[np.intp]
"""A schedule in tiers is an array [week, area] of ranks, where 0 is the most closed."""


class TierRounding:
    """This search rounds one schedule, the `target`, to tiers, at a `price` of a death.

    A `uniform` schedule is searched as that of a single area, which each area follows as fast as
    it may from its own initial openness.

    Attributes:
        levels: the openness of each tier, rising.
        can_follow: whether a week's step between two tiers is allowed, [tier, tier].
        first_tiers: the lowest and highest tier that the first week can reach, [2, area].
    """

    def __init__(
        self,
        search: AugmentedLagrangian,
        openness: Openness,
        price: float,
        *,
        uniform: bool = False,
    ) -> None:
        self.evaluator, self.problem, self.price = search.evaluator, search.problem, price
        self.levels = np.sort(np.array(list(self.problem.review_tiers.values()), dtype=float))
        self.target, self.gradient = openness, search.gradient(openness, price)
        largest_step, self.uniform = self.problem.largest_change + ROUNDING, uniform
        self.can_follow = abs(self.levels[:, None] - self.levels) <= largest_step
        in_reach = abs(self.levels - self.problem.initial_openness[:, None]) <= largest_step
        if uniform:
            self.target = openness.mean(axis=1, keepdims=True)
            self.gradient = self.gradient.sum(axis=1, keepdims=True)
            in_reach = in_reach.any(axis=0, keepdims=True)
        self.first_tiers = np.array([np.flatnonzero(row)[[0, -1]] for row in in_reach]).T

    def best(self) -> Openness | None:
        """Return the cheapest feasible schedule in tiers that is found, or None."""
        safe = self._repaired(self._gradual(rounded_down(self.levels, self.target)))
        if safe is None:
            return None
        better = self._repaired(self._improved(safe))
        return self._openness(safe if better is None else min(safe, better, key=self._cost))

    def _openness(self, tiers: Tiers) -> Openness:
        return self.problem.rate_limited(self.levels[tiers]) if self.uniform else self.levels[tiers]

    def _gradual(self, tiers: Tiers) -> Tiers:
        """Lower tiers until no step is too steep, but none below the fastest way down."""
        highest = np.array([np.flatnonzero(row)[-1] for row in self.can_follow])
        lowest = self.can_follow.argmax(axis=1)
        tiers = tiers.copy()
        for week in reversed(range(len(tiers) - 1)):
            tiers[week] = np.minimum(tiers[week], highest[tiers[week + 1]])
        tiers[0] = np.clip(tiers[0], *self.first_tiers)
        for week in range(1, len(tiers)):
            tiers[week] = np.clip(tiers[week], lowest[tiers[week - 1]], highest[tiers[week - 1]])
        return tiers

    def _repaired(self, tiers: Tiers) -> Tiers | None:
        """Lower tiers until the schedule is feasible. Return None if even the lowest are not."""
        floor = self._gradual(np.zeros_like(tiers))
        while not (trial := self.evaluator.trial(self._openness(tiers))).is_allowed():
            lowered = self._lowered(tiers, trial, tiers > floor)
            if (lowered == tiers).all():  # the areas at fault are closed: it comes from outside
                lowered = self._gradual(np.maximum(tiers - 1, 0))
            if (lowered == tiers).all():
                return None
            tiers = lowered
        return tiers

    def _lowered(self, tiers: Tiers, trial: Trial, can_fall: NDArray[np.bool_]) -> Tiers:
        """Lower one week by a tier in each area that passes a limit.

        For an overflow, it is the earlier week that stands furthest above the target. For Rt, it is
        the last week.
        """
        openness, tiers = trial.openness, tiers.copy()
        over, rebounds = trial.overflows(), trial.rebounds()
        if tiers.shape[1] == 1:
            over, rebounds = np.max(over, axis=1, keepdims=True), np.array([rebounds.any()])
        for area in np.flatnonzero(over.any(axis=0)):
            weeks = np.flatnonzero(can_fall[: over[:, area].argmax() // 7 + 1, area])[::-1]
            weeks = weeks[LAG_WEEKS:] if len(weeks) > LAG_WEEKS else weeks
            if len(weeks):
                tiers[weeks[(openness - self.target)[weeks, area].round(2).argmax()], area] -= 1
        tiers[-1] -= can_fall[-1] & rebounds
        return self._gradual(np.maximum(tiers, 0))

    def _improved(self, tiers: Tiers) -> Tiers:
        """Take any feasible neighbour that costs less, until none is left or the trials run out."""
        limits = self.evaluator.trial(self._openness(tiers)).tightened_limits()
        cost, tried = self._cost(tiers), set[tuple[int, bytes]]()
        while len(tried) < MOST_TIER_TRIALS:
            # A change that failed is tried again only once its own area has changed.
            fresh = ((a, t) for a, t in self._neighbours(tiers) if (a, t.tobytes()) not in tried)
            for area, column in fresh:
                tried.add((area, column.tobytes()))
                trial = tiers.copy()
                trial[:, area] = column
                if (lower := self._cost(trial, limits)) < cost:
                    tiers, cost = trial, lower
                    break
                if len(tried) == MOST_TIER_TRIALS:
                    break
            else:
                break
        return tiers

    def _neighbours(self, tiers: Tiers) -> Iterator[tuple[int, Tiers]]:
        """Yield an area and its changed tiers, for each move that the gradient says will save.

        Moves of one week by one tier come first. Then come those that raise one week and lower
        another. A calendar's level may be poor value beside both its neighbours, so among those,
        longer moves follow.
        """
        weeks, top = len(tiers), len(self.levels) - 1
        ones = np.eye(weeks, dtype=np.intp)
        apart = abs(np.subtract.outer(np.arange(weeks), np.arange(weeks)))
        raised, lowered = np.nonzero((apart > 0) & (apart <= FURTHEST_SWAP))
        pairs = ones[raised] - ones[lowered]
        kinds = [np.concatenate([ones, -ones]), pairs]
        steps = range(1, top + 1) if self.problem.levels else ()
        for up, down in list(product(steps, steps))[1:]:
            kinds += [np.concatenate([up * ones, -up * ones])] if up == down else []
            kinds.append(up * ones[raised] - down * ones[lowered])
        for moves in kinds:
            found = []
            for area, column in enumerate(tiers.T):
                moved = column + moves
                moved = moved[((moved >= 0) & (moved <= top)).all(axis=1)]
                gradual = self.can_follow[moved[:, :-1], moved[:, 1:]].all(axis=1)
                moved = moved[
                    gradual & (moved[:, 0] == moved[:, 0].clip(*self.first_tiers[:, area]))
                ]
                changes = (self.levels[moved] - self.levels[column]) @ self.gradient[:, area]
                found += [(c, area, row) for c, row in zip(changes, moved, strict=True) if c < 0]
            for _, area, row in sorted(found, key=lambda entry: entry[0]):
                yield area, row

    def _cost(self, tiers: Tiers, limits: Array = None) -> float:
        """Return the cost at the central values, or infinity if a limit is passed."""
        found = self.evaluator.central.score([self.problem.measure(self._openness(tiers))])
        is_allowed = self.evaluator.worst_excess(found, limits) <= 0
        return found.cost(self.price) if is_allowed else np.inf
