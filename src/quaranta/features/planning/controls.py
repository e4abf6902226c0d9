"""What openness means: the factors when closed and when open, and the work that stops."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, safe_divide
from quaranta.engine.inputs import on_day
from quaranta.engine.simulation import Simulation
from quaranta.policy.measure import Measure
from quaranta.policy.values import Timeline


@dataclass(frozen=True, eq=False)
class Controls:
    """Each factor runs in a straight line from `closed` to `open`, and closed work resumes."""

    closed: Mapping[str, Array]  # [place or 1] by target
    open: Mapping[str, Array]
    close: float | Mapping[str, float]
    lifts: Sequence[str] = ()

    def factors(self, openness: Array) -> dict[str, Array]:
        return {name: low + (self.open[name] - low) * openness for name, low in self.closed.items()}

    def schedule(self, name: str, dates: NDArray[np.datetime64], openness: Array) -> Measure:
        """A measure that holds `openness` [date, place or 1] from each date until the next."""
        if self.lifts:
            resumed = Timeline(dates, openness, steps=True)
            return replace(self.ends(name, dates[0]), back_to_work=resumed)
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

    def ends(self, name: str, start: np.datetime64) -> Measure:
        """A measure that knows what closed and open mean, but not yet how open to be."""
        closed, opened = (
            {target: table[:, None] for target, table in end.items()}
            for end in (self.closed, self.open)
        )
        return Measure(
            name, start=start, scale=closed, open=opened, lifts=self.lifts, close=self.close
        )

    def in_full(self, simulation: Simulation, day: int) -> "Controls":
        """With what is lifted folded into `open`, at the simulation's values on that day."""
        if not self.lifts:
            return self
        lifted = simulation.adding(Measure("all lifted", lifts=self.lifts, back_to_work=1.0))
        before, after = (on_day(s.inputs.schedule, day).effects for s in (simulation, lifted))
        rises = {
            key[1]: safe_divide(table, before[key]).mean(axis=1)
            for key, table in after.items()
            if not np.allclose(table, before[key])
        }
        ones = dict.fromkeys(rises, np.ones(1))
        opened = {name: rises.get(name, 1) * f for name, f in {**ones, **self.open}.items()}
        return Controls({**ones, **self.closed}, opened, self.close)
