"""The search for the review table of least expected cost that holds capacity in enough futures.

Every table meets the same futures, so that their differences are sharp. A Sobol sample is refined
by a (μ + λ) evolution strategy, since the cost jumps whenever a tier does. Each table is screened
on the first batch of futures, and only the most promising meet the rest. A run serves every price.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quaranta.features.planning.ensemble import Batch, Ensemble, Outcomes
from quaranta.features.planning.problem import PlanningProblem
from quaranta.features.planning.review_tables import DIMENSIONS
from quaranta.policy.review import Review

GUARDS = 2  # the first futures have the link's whole error, and capacity must hold in each
PARENTS, CHILDREN, PROMOTED = 3, 12, 2
WIDEST, NARROWEST = 0.2, 0.04  # of the steps from parent to child, round by round
PENALTY = 0.5  # as a share of the cost, for each unit of excess
PRICE_RANGE = (0.25, 16.0)  # of the mean price at which the safest table saves a life


class Tried(NamedTuple):
    point: NDArray[np.float64]
    review: Review
    outcomes: Outcomes
    shortfall: float


def shortfall(problem: PlanningProblem, outcomes: Outcomes) -> float:
    """The excess in the worst future that must hold; zero if the plan is safe.

    One more must hold than the share asks, since what a search picks does worse afresh.
    """
    worst = outcomes.overload.max(axis=1)
    others = np.sort(worst[GUARDS:])
    needed = min(math.ceil(problem.share_of_draws * (len(others) + 1)) + 1, len(others))
    return float(max(*worst[:GUARDS], others[needed - 1], 0))


def expected_cost(outcomes: Outcomes, price: float) -> float:
    return float(outcomes.cost(price)[GUARDS:].mean())


@dataclass
class TableSearch:
    ensemble: Ensemble
    batches: Sequence[Batch]
    family: Callable[[PlanningProblem, NDArray[np.float64]], Review]
    rng: np.random.Generator
    threads: Executor
    screened: dict[str, Tried] = field(default_factory=dict)
    tried: dict[str, Tried] = field(default_factory=dict)  # in all futures

    def explore(self, count: int) -> None:
        """The origin closes everything, so one table is always as safe as can be."""
        from scipy.stats.qmc import Sobol

        self._screen([np.zeros(DIMENSIONS)])  # alone, so that it is compiled once
        self._promote(0.0)
        self._screen(list(Sobol(DIMENSIONS, rng=self.rng).random(count)))

    def refine(self, price: float, rounds: int) -> None:
        def merit(tried: Tried) -> float:
            unsafe = PENALTY * tried.shortfall + 0.02 * (tried.shortfall > 0)
            return expected_cost(tried.outcomes, price) * (1 + unsafe)

        self._promote(price)
        for width in np.geomspace(WIDEST, NARROWEST, rounds):
            fittest = sorted(self.tried.values(), key=merit)[: PARENTS - 1]
            parents = np.array([tried.point for tried in (*fittest, self.best(price))])
            steps = self.rng.normal(0, width, (10 * CHILDREN, DIMENSIONS))
            self._screen(list((np.resize(parents, steps.shape) + steps).clip(0, 1)), CHILDREN)
            self._promote(price)

    def best(self, price: float) -> Tried:
        return min(
            self.tried.values(), key=lambda t: (t.shortfall, expected_cost(t.outcomes, price))
        )

    def prices(self, count: int) -> list[float]:
        """Zero, and others that span the choice between the cheapest table and the safest."""
        cheapest, safest = self.best(0.0).outcomes, next(iter(self.tried.values())).outcomes
        lives = (cheapest.deaths - safest.deaths)[GUARDS:].mean()
        outlay = expected_cost(safest, 0.0) - expected_cost(cheapest, 0.0)
        if lives <= 0 or outlay <= 0:
            return [0.0]
        return [
            0.0,
            *(float(f"{p:.1g}") for p in outlay / lives * np.geomspace(*PRICE_RANGE, count)),
        ]

    def _screen(self, points: list[NDArray[np.float64]], most: int | None = None) -> None:
        reviews = ((point, self.family(self.ensemble.problem, point)) for point in points)
        named = {repr((r.table, r.load_bands)): (point, r) for point, r in reviews}
        fresh = [(name, table) for name, table in named.items() if name not in self.screened]
        self.screened |= self._run(dict(fresh[:most]), self.batches[:1])

    def _promote(self, price: float) -> None:
        """The cheapest, and the cheapest that has more room to spare than any that failed."""
        waiting = sorted(
            ((name, t) for name, t in self.screened.items() if name not in self.tried),
            key=lambda at: (at[1].shortfall, expected_cost(at[1].outcomes, price)),
        )
        failed = (self.screened[name] for name, t in self.tried.items() if t.shortfall)
        edge = min((t.outcomes.overload.max() for t in failed), default=np.inf)
        careful = [at for at in waiting[1:] if at[1].outcomes.overload.max() < edge]
        chosen = {name: t[:2] for name, t in [*waiting[:1], *careful, *waiting[1:]][:PROMOTED]}
        self.tried |= self._run(chosen, self.batches)

    def _run(
        self, tables: dict[str, tuple[Any, Review]], batches: Sequence[Batch]
    ) -> dict[str, Tried]:
        def run(point: NDArray[np.float64], review: Review) -> Tried:
            outcomes = self.ensemble.reviewed(review, batches)
            return Tried(point, review, outcomes, shortfall(self.ensemble.problem, outcomes))

        return dict(zip(tables, self.threads.map(lambda t: run(*t), tables.values()), strict=True))
