"""This module searches a family for the safe feedback policy of least mean cost.

The cost jumps whenever a tier does, so the search uses no gradient. A Sobol sample of the family's
unit cube is refined by a (μ + λ) evolution strategy. Candidates are ranked by their `shortfall`
from safety first, and by their mean cost second.

Every candidate meets the same training trajectories (common random numbers), so their differences
are sharp. To save runs, candidates race the best so far one batch of trajectories at a time (Maron
and Moore, 1993), and drop out once they are less safe or clearly dearer. Outcomes keep deaths apart
from other costs, so the same runs serve every price of a death.
"""

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quaranta.features.planning.constants import (
    BATCH,
    CHILDREN,
    FEEDBACK_PRICE_RANGE,
    MUTATION_WIDTHS,
    PARENTS,
    PROPOSALS_PER_CHILD,
    RACE_MARGIN,
    RACERS,
    WORST_CASES,
)
from quaranta.features.planning.problem import PlanningProblem
from quaranta.features.planning.rollouts import Batch, Outcomes, Rollouts, joined
from quaranta.features.planning.rule_families import DIMENSIONS, Family, key_of
from quaranta.policy.review import Review


class Candidate(NamedTuple):
    """A candidate is a point of the cube, its policy, and its outcomes in the batches so far.

    A policy that came from another search has no point, and so no children.
    """

    point: NDArray[np.float64] | None
    review: Review
    outcomes: Outcomes


def shortfall(
    problem: PlanningProblem, outcomes: Outcomes, trajectories: int | None = None
) -> float:
    """Return the excess in the worst trajectory that must hold, which is zero for a safe plan.

    All the worst cases must hold. Of the n others, ⌈share × (n + 1)⌉ + 1 must hold: a little more
    than the share asks, since what a search picks does worse out of sample. If the outcomes are
    only the first of so many `trajectories`, the rest are taken to hold, which gives a lower bound.
    """
    worst = outcomes.overload.max(axis=1)
    others = np.sort(np.pad(worst, (0, (trajectories or len(worst)) - len(worst)))[WORST_CASES:])
    needed = min(math.ceil(problem.share_of_draws * (len(others) + 1)) + 1, len(others))
    return float(max(*worst[:WORST_CASES], others[needed - 1], 0))


def expected_cost(outcomes: Outcomes, price: float) -> float:
    """Return the mean cost, leaving out the worst cases, which are not a random sample."""
    return float(outcomes.cost(price)[WORST_CASES:].mean())


@dataclass
class PolicySearch:
    """This search keeps every candidate that it has run. Call `explore`, `refine`, then `best`."""

    rollouts: Rollouts
    batches: Sequence[Batch]
    family: Family
    rng: np.random.Generator
    threads: Executor
    candidates: dict[str, Candidate] = field(default_factory=dict)

    def explore(self, count: int, price: float) -> None:
        """Race `count` Sobol points, after the origin, which always closes and is the safest."""
        from scipy.stats.qmc import Sobol

        origin = np.zeros(DIMENSIONS)
        review = self.family(self.rollouts.problem, origin)
        closing = Candidate(origin, review, self.rollouts.reviewed(review, self.batches))
        self.candidates[key_of(review)] = closing
        self._enter(Sobol(DIMENSIONS, rng=self.rng).random(count), count)
        self._race(price)

    def refine(self, price: float, generations: int) -> None:
        """Mutate the best candidates at a price, in ever smaller steps, and race the children."""
        self._race(price)
        for width in np.geomspace(*MUTATION_WIDTHS, generations):
            points = [each.point for each in self._ranked(price) if each.point is not None]
            parents = np.array(points[:PARENTS])
            steps = self.rng.normal(0, width, (PROPOSALS_PER_CHILD * CHILDREN, DIMENSIONS))
            self._enter((np.resize(parents, steps.shape) + steps).clip(0, 1), CHILDREN)
            self._race(price)

    def consider(self, reviews: Iterable[Review]) -> None:
        """Run policies from elsewhere in every trajectory, so that `best` is never worse."""
        for name, review in {key_of(review): review for review in reviews}.items():
            point = self.candidates[name].point if name in self.candidates else None
            outcomes = self.rollouts.reviewed(review, self.batches)
            self.candidates[name] = Candidate(point, review, outcomes)

    def best(self, price: float) -> Candidate:
        return self._ranked(price)[0]

    def prices(self, count: int) -> list[float]:
        """Return zero and up to `count` prices that span the cheapest policy and the safest."""
        cheapest, safest = self.best(0.0).outcomes, next(iter(self.candidates.values())).outcomes
        lives_saved = (cheapest.deaths - safest.deaths)[WORST_CASES:].mean()
        extra_cost = expected_cost(safest, 0.0) - expected_cost(cheapest, 0.0)
        if lives_saved <= 0 or extra_cost <= 0:
            return [0.0]
        # The range's own ends would only find those two tables again.
        multiples = np.geomspace(*FEEDBACK_PRICE_RANGE, 2 * count + 1)[1::2]
        return [0.0, *(float(f"{price:.1g}") for price in extra_cost / lives_saved * multiples)]

    @property
    def _training_size(self) -> int:
        return BATCH * len(self.batches)

    def _shortfall(self, candidate: Candidate) -> float:
        return shortfall(self.rollouts.problem, candidate.outcomes, self._training_size)

    def _ranked(self, price: float) -> list[Candidate]:
        """Return the candidates that have met every trajectory, the best first."""
        whole = (
            t for t in self.candidates.values() if len(t.outcomes.deaths) == self._training_size
        )
        return sorted(whole, key=lambda t: (self._shortfall(t), expected_cost(t.outcomes, price)))

    def _enter(self, points: NDArray[np.float64], most: int) -> None:
        """Run the first batch for at most `most` of these points, skipping known tables."""
        reviews = ((point, self.family(self.rollouts.problem, point)) for point in points)
        named = {key_of(review): (point, review) for point, review in reviews}
        fresh = dict([entry for entry in named.items() if entry[0] not in self.candidates][:most])
        first = partial(self.rollouts.reviewed, batches=self.batches[:1])
        outcomes = self.threads.map(first, [review for _, review in fresh.values()])
        for (name, table), found in zip(fresh.items(), outcomes, strict=True):
            self.candidates[name] = Candidate(*table, found)

    def _race(self, price: float) -> None:
        """Give further batches to the most promising candidates, until none could beat the best."""
        while True:
            best = self.best(price)
            leads = {name: self._lead(t, best, price) for name, t in self.candidates.items()}
            names = sorted(filter(leads.get, leads), key=leads.__getitem__)[-RACERS:]
            if not names:
                return
            further = self.threads.map(
                self._run_next_batch, [self.candidates[name] for name in names]
            )
            self.candidates.update(zip(names, list(further), strict=True))

    def _lead(self, candidate: Candidate, best: Candidate, price: float) -> float:
        """Return an optimistic saving over the best, or zero if the candidate's race is over."""
        met = len(candidate.outcomes.deaths)
        if met == self._training_size or self._shortfall(candidate) > self._shortfall(best):
            return 0.0
        savings = (best.outcomes.cost(price)[:met] - candidate.outcomes.cost(price))[WORST_CASES:]
        # The standard error has a finite-population correction: it is zero once all are met.
        error = savings.std(ddof=1) * math.sqrt(
            1 / len(savings) - 1 / (self._training_size - WORST_CASES)
        )
        return max(float(savings.mean() + RACE_MARGIN * error), 0.0)

    def _run_next_batch(self, candidate: Candidate) -> Candidate:
        following = self.batches[len(candidate.outcomes.deaths) // BATCH]
        more = self.rollouts.reviewed(candidate.review, [following])
        return candidate._replace(outcomes=joined([candidate.outcomes, more]))
