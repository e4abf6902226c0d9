"""This module searches a family for the safe feedback policy of least mean cost.

The cost jumps whenever a tier does, so the search uses no gradient. A Sobol sample of the family's
unit cube is refined by a (μ + λ) evolution strategy. Candidates are ranked by their shortfall from
safety first, and by their mean cost second.

Every candidate meets the same training trajectories (common random numbers), so their differences
are sharp. To save runs, candidates race the best so far (Maron and Moore, 1993). They drop out at
the first trajectory that shows them less safe, or after a batch that shows them clearly dearer.
Outcomes keep deaths apart from other costs, so the same runs serve every price of a death.
"""

import math
from collections.abc import Iterable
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
)
from quaranta.features.planning.rollouts import Outcomes, Rollouts, joined
from quaranta.features.planning.rule_families import DIMENSIONS, Family, key_of
from quaranta.features.planning.training import TrainingSet
from quaranta.policy.review import Review


class Candidate(NamedTuple):
    """A candidate is a point of the cube, its policy, and its outcomes so far.

    A policy that came from another search has no point, and so no children.
    """

    point: NDArray[np.float64] | None
    review: Review
    outcomes: Outcomes


@dataclass
class PolicySearch:
    """This search keeps every candidate that it has run. Call `explore`, `refine`, then `best`."""

    rollouts: Rollouts
    training: TrainingSet
    family: Family
    rng: np.random.Generator
    threads: Executor
    candidates: dict[str, Candidate] = field(default_factory=dict)

    def explore(self, count: int, price: float) -> None:
        """Race `count` Sobol points, after the origin, which always closes and is the safest."""
        from scipy.stats.qmc import Sobol

        origin = np.zeros(DIMENSIONS)
        review = self.family(self.rollouts.problem, origin)
        self.candidates[key_of(review)] = Candidate(origin, review, self._in_full(review))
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
            self.candidates[name] = Candidate(point, review, self._in_full(review))

    def best(self, price: float) -> Candidate:
        return self._ranked(price)[0]

    def prices(self, count: int) -> list[float]:
        """Return zero and up to `count` prices that span the cheapest policy and the safest."""
        cheapest, safest = self.best(0.0).outcomes, next(iter(self.candidates.values())).outcomes
        lives_saved = (cheapest.deaths - safest.deaths)[self.training.is_costed].mean()
        cost = self.training.expected_cost
        extra_cost = cost(safest, 0.0) - cost(cheapest, 0.0)
        if lives_saved <= 0 or extra_cost <= 0:
            return [0.0]
        # The range's own ends would only find those two tables again.
        multiples = np.geomspace(*FEEDBACK_PRICE_RANGE, 2 * count + 1)[1::2]
        return [0.0, *(float(f"{price:.1g}") for price in extra_cost / lives_saved * multiples)]

    def _in_full(self, review: Review) -> Outcomes:
        return joined(self.rollouts.reviewed(review, self.training.starts))

    def _has_met_all(self, candidate: Candidate) -> bool:
        return len(candidate.outcomes.deaths) == len(self.training.starts)

    def _rank(self, candidate: Candidate, price: float) -> tuple[float, float]:
        training, outcomes = self.training, candidate.outcomes
        return training.shortfall(outcomes), training.expected_cost(outcomes, price)

    def _ranked(self, price: float) -> list[Candidate]:
        """Return the candidates that have met every trajectory, the best first."""
        whole = filter(self._has_met_all, self.candidates.values())
        return sorted(whole, key=lambda each: self._rank(each, price))

    def _enter(self, points: NDArray[np.float64], most: int) -> None:
        """Take a first look at no more than `most` of these points, skipping known tables."""
        reviews = ((point, self.family(self.rollouts.problem, point)) for point in points)
        named = {key_of(review): (point, review) for point, review in reviews}
        fresh = dict([entry for entry in named.items() if entry[0] not in self.candidates][:most])
        starts = self.training.starts[: self.training.first_look]

        def entered(point: NDArray[np.float64], review: Review) -> Candidate:
            return Candidate(point, review, joined(self.rollouts.reviewed(review, starts)))

        found = list(self.threads.map(lambda table: entered(*table), fresh.values()))
        self.candidates.update(zip(fresh, found, strict=True))

    def _race(self, price: float) -> None:
        """Give further batches to the most promising candidates, until none could beat the best."""
        best = self.best(price).outcomes
        leads = {name: self._lead(each, best, price) for name, each in self.candidates.items()}
        while names := sorted(filter(leads.get, leads), key=leads.__getitem__)[-RACERS:]:
            run = partial(self._after_a_batch, allowed=self.training.shortfall(best))
            further = list(self.threads.map(run, [self.candidates[name] for name in names]))
            self.candidates.update(zip(names, further, strict=True))
            if (leader := self.best(price).outcomes) is not best:
                best, names = leader, list(leads)
            leads |= {name: self._lead(self.candidates[name], best, price) for name in names}

    def _lead(self, candidate: Candidate, best: Outcomes, price: float) -> float:
        """Return an optimistic saving over the best, or zero if the candidate's race is over."""
        training, outcomes = self.training, candidate.outcomes
        if self._has_met_all(candidate) or training.shortfall(outcomes) > training.shortfall(best):
            return 0.0
        own, least = training.costs(outcomes, price), training.costs(best, price)
        savings, error = least[: len(own)] - own, 0.0
        if len(own) < len(least):  # The standard error has a finite-population correction.
            error = savings.std(ddof=1) * math.sqrt(1 / len(own) - 1 / len(least))
        return max(float(savings.mean() + RACE_MARGIN * error), 0.0)

    def _after_a_batch(self, candidate: Candidate, allowed: float) -> Candidate:
        """Run a candidate to the end of its batch, or until it is less safe than allowed."""
        met = len(candidate.outcomes.deaths)
        starts = self.training.starts[met : met + BATCH - met % BATCH]
        runs = self.rollouts.reviewed(candidate.review, starts)
        return candidate._replace(
            outcomes=self.training.while_safe(runs, allowed, candidate.outcomes)
        )
