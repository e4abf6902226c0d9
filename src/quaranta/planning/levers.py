"""How openness, from 0 to 1, moves transmission, mobility and work."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array
from quaranta.policy.measure import Measure
from quaranta.policy.values import Timeline


@dataclass(frozen=True, eq=False)
class Levers:
    """Each factor runs in a straight line from `closed` to `open`, and closed work resumes."""

    closed: Mapping[str, Array]  # [place or 1] by target
    open: Mapping[str, Array]
    close: float | Mapping[str, float]

    def factors(self, openness: Array) -> dict[str, Array]:
        return {name: low + (self.open[name] - low) * openness for name, low in self.closed.items()}

    def schedule(self, name: str, dates: NDArray[np.datetime64], openness: Array) -> Measure:
        """A measure that holds `openness` [date, place or 1] from each date until the next."""
        return Measure(
            name,
            start=dates[0],
            scale={
                target: Timeline(dates, factor, steps=True)
                for target, factor in self.factors(openness).items()
            },
            close=self.close,
            back_to_work=Timeline(dates, openness, steps=True),
        )
