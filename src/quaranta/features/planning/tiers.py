"""Rounding a plan to tiers, within its limits: sum-up rounding, repair, then local search."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array
from quaranta.features.planning.descent import AugmentedLagrangian
from quaranta.features.planning.evaluation import excess
from quaranta.features.planning.problem import ROUNDING, Openness

Tiers = NDArray[np.intp]
"""[week, area], counted from the most closed."""

NEARLY = 0.02  # openness this little below a tier is taken to be at it
MOST_TRIALS = 300
FURTHEST_SWAP = 8  # weeks
LAG_WEEKS = 2  # closing later than this before a peak does little to it


class Rounding:
    def __init__(self, descent: AugmentedLagrangian, openness: Openness) -> None:
        self.evaluator, self.problem, self.wanted = descent.evaluator, descent.problem, openness
        self.levels = np.sort(np.array(list(self.problem.tiers.values()), dtype=float))
        self.gradient = descent.gradient(openness, self.problem.death_price)
        largest_step = self.problem.max_change + ROUNDING
        self.can_follow = abs(self.levels[:, None] - self.levels) <= largest_step
        self.first_tiers = np.flatnonzero(
            abs(self.levels - self.problem.openness_before) <= largest_step
        )

    def best(self) -> Openness | None:
        """Rounds down, closes further until the plan is allowed, then reopens what it can."""
        safe = self._repaired(self._rounded_down())
        if safe is None:
            return None
        better = self._repaired(self._improved(safe))
        return self.levels[safe if better is None else min(safe, better, key=self._cost)]

    def _rounded_down(self) -> Tiers:
        """What a week loses by rounding is given to the next, so the area keeps its average."""
        owed, weeks = np.zeros(self.wanted.shape[1]), []
        for week, wanted in enumerate(self.wanted, start=1):
            due = wanted + owed * (week < len(self.wanted))  # the last week is held for long
            weeks.append(np.maximum(np.searchsorted(self.levels, due + NEARLY) - 1, 0))
            owed = due - self.levels[weeks[-1]]
        return self._gradual(np.array(weeks))

    def _gradual(self, tiers: Tiers) -> Tiers:
        """Lowers tiers until no step is too steep, but none below the fastest way down."""
        highest = np.array([np.flatnonzero(row)[-1] for row in self.can_follow])
        lowest = self.can_follow.argmax(axis=1)
        tiers = tiers.copy()
        for week in reversed(range(len(tiers) - 1)):
            tiers[week] = np.minimum(tiers[week], highest[tiers[week + 1]])
        tiers[0] = np.clip(tiers[0], self.first_tiers[0], self.first_tiers[-1])
        for week in range(1, len(tiers)):
            tiers[week] = np.clip(tiers[week], lowest[tiers[week - 1]], highest[tiers[week - 1]])
        return tiers

    def _repaired(self, tiers: Tiers) -> Tiers | None:
        floor = self._gradual(np.zeros_like(tiers))
        while not self.evaluator.allows(self.levels[tiers]):
            lowered = self._lowered(tiers, tiers > floor)
            if (lowered == tiers).all():  # the areas at fault are closed: it comes from outside
                lowered = self._gradual(np.maximum(tiers - 1, 0))
            if (lowered == tiers).all():
                return None
            tiers = lowered
        return tiers

    def _lowered(self, tiers: Tiers, can_fall: NDArray[np.bool_]) -> Tiers:
        """One week a tier lower in each area at fault: that which rounding favoured most."""
        problem, openness, tiers = self.problem, self.levels[tiers], tiers.copy()
        found = self.evaluator.central.score([problem.measure(openness)])
        over = excess(found.loads, self.evaluator.cautious_limits(openness)).max(axis=0) > 0
        for area in np.flatnonzero(over.any(axis=0)):
            weeks = np.flatnonzero(can_fall[: over[:, area].argmax() // 7 + 1, area])[::-1]
            weeks = weeks[LAG_WEEKS:] if len(weeks) > LAG_WEEKS else weeks
            if len(weeks):
                tiers[weeks[(openness - self.wanted)[weeks, area].round(2).argmax()], area] -= 1
        tiers[-1] -= can_fall[-1] & (excess(found.reproduction, problem.max_reproduction) > 0)
        return self._gradual(np.maximum(tiers, 0))

    def _improved(self, tiers: Tiers) -> Tiers:
        limits = self.evaluator.cautious_limits(self.levels[tiers])
        cost, tried = self._cost(tiers), set[tuple[int, bytes]]()
        while len(tried) < MOST_TRIALS:
            # A change that failed is tried again only once its own area has changed.
            fresh = ((a, t) for a, t in self._neighbours(tiers) if (a, t.tobytes()) not in tried)
            for area, column in fresh:
                tried.add((area, column.tobytes()))
                trial = tiers.copy()
                trial[:, area] = column
                if (lower := self._cost(trial, limits)) < cost:
                    tiers, cost = trial, lower
                    break
                if len(tried) == MOST_TRIALS:
                    break
            else:
                break
        return tiers

    def _neighbours(self, tiers: Tiers) -> Iterator[tuple[int, Tiers]]:
        """One area's tiers with a week moved by a tier; after those, with a second moved back."""
        weeks, top = len(tiers), len(self.levels) - 1
        ones = np.eye(weeks, dtype=np.intp)
        apart = abs(np.subtract.outer(np.arange(weeks), np.arange(weeks)))
        raised, lowered = np.nonzero((apart > 0) & (apart <= FURTHEST_SWAP))
        pairs = ones[raised] - ones[lowered]
        for moves in (np.concatenate([ones, -ones]), pairs):
            found = []
            for area, column in enumerate(tiers.T):
                moved = column + moves
                moved = moved[((moved >= 0) & (moved <= top)).all(axis=1)]
                gradual = self.can_follow[moved[:, :-1], moved[:, 1:]].all(axis=1)
                moved = moved[gradual & np.isin(moved[:, 0], self.first_tiers)]
                changes = (self.levels[moved] - self.levels[column]) @ self.gradient[:, area]
                found += [(c, area, row) for c, row in zip(changes, moved, strict=True) if c < 0]
            for _, area, row in sorted(found, key=lambda entry: entry[0]):
                yield area, row

    def _cost(self, tiers: Tiers, limits: Array = None) -> float:
        """Infinite past a limit."""
        found = self.evaluator.central.score([self.problem.measure(self.levels[tiers])])
        is_allowed = self.evaluator.worst_excess(found, limits) <= 0
        return found.cost(self.problem.death_price) if is_allowed else np.inf
