"""A training set holds the trajectories in which a search runs its candidates, and judges them.

The trajectories are met in order, one at a time, so that a candidate can be dropped as soon as it
is known to be unsafe or dear. Every method thus accepts the outcomes of the first few alone.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quaranta.features.planning.rollouts import Outcomes, Start, joined


class TrainingSet(NamedTuple):
    """This says in which trajectories a plan must keep within capacity, and which count its cost.

    Attributes:
        is_costed: flags the trajectories over which the mean cost is taken.
        must_hold: flags those in each of which capacity must hold.
        needed: the number of the others in which it must hold.
        first_look: the number of trajectories, all costed, after which costs are first compared.
    """

    starts: Sequence[Start]
    is_costed: NDArray[np.bool_]
    must_hold: NDArray[np.bool_]
    needed: int
    first_look: int

    def shortfall(self, outcomes: Outcomes) -> float:
        """Return the excess in the worst trajectory that must hold, which is zero for a safe plan.

        Trajectories that have not been met are taken to hold, which gives a lower bound.
        """
        worst = np.zeros(len(self.starts))
        worst[: len(outcomes.overload)] = outcomes.overload.max(axis=1)
        mildest = np.sort(worst[~self.must_hold])[: self.needed]
        return float(max(worst[self.must_hold].max(initial=0), mildest.max(initial=0)))

    def costs(self, outcomes: Outcomes, price: float) -> NDArray[np.float64]:
        """Return the cost in each costed trajectory that has been met."""
        return outcomes.cost(price)[self.is_costed[: len(outcomes.deaths)]]

    def expected_cost(self, outcomes: Outcomes, price: float) -> float:
        return float(self.costs(outcomes, price).mean())

    def while_safe(
        self, runs: Iterable[Outcomes], allowed: float = 0.0, earlier: Outcomes | None = None
    ) -> Outcomes:
        """Join runs to the `earlier` ones, and take no more once the shortfall passes `allowed`."""
        found = earlier
        for outcomes in runs:
            found = joined([found, outcomes]) if found else outcomes
            if self.shortfall(found) > allowed:
                break
        assert found
        return found
