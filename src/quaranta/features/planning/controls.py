"""This module maps openness to its effects. The searches know only openness, and ask here.

At openness u, each factor is `closed + (open - closed) u`, and the share u of the stopped work
resumes. `Controls.factors` draws that line for a schedule. A weekly review chooses u during the
run, so `Controls.ends` hands the engine the two ends, and it draws the same line between them
(`policy.effects.at_level`). Another mapping must change both. `plan_files` writes the mapping out,
and the report states it as an assumption.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, safe_divide
from quaranta.engine.simulation import Simulation
from quaranta.policy.measure import Measure
from quaranta.policy.values import Timeline


def level_at(openness: Array) -> Array:
    """Return the engine's level of the measure `Controls.ends`, which is one when fully closed."""
    return 1 - openness


def openness_at(level: Array) -> Array:
    """Return the openness at a level that a run recorded. This is the inverse of `level_at`."""
    return 1 - level


@dataclass(frozen=True, eq=False)
class Controls:
    """Controls hold the effects of being fully closed and fully open.

    Attributes:
        closed, open: the factors at openness 0 and 1, by target, each [place or 1].
        close: the share of on-site work that is stopped at openness 0, perhaps by sector.
        demand: by kind of buyer, the shares of final demand that are lost at openness 0.
        lifts: the study's measures whose factors are undone at openness 1.
    """

    closed: Mapping[str, Array]
    open: Mapping[str, Array]
    close: float | Mapping[str, float]
    lifts: Sequence[str] = ()
    demand: Mapping[str, float | Mapping[str, float]] = field(default_factory=dict)

    def factors(self, openness: Array) -> dict[str, Array]:
        """Return each target's factor at `openness` [date, place or 1]."""
        return {name: low + (self.open[name] - low) * openness for name, low in self.closed.items()}

    def schedule(self, name: str, dates: NDArray[np.datetime64], openness: Array) -> Measure:
        """Return a measure that holds `openness` [date, place or 1] from each date to the next."""
        if self.lifts:
            resumed = Timeline(dates, openness, steps=True)
            return self.ends(name, dates[0]).changed(back_to_work=resumed)
        return Measure(
            name,
            start=dates[0],
            scale={
                target: Timeline(dates, factor, steps=True)
                for target, factor in self.factors(openness).items()
            },
            close=self.close,
            demand=dict(self.demand),
            back_to_work=Timeline(dates, openness, steps=True),
        )

    def ends(self, name: str, start: np.datetime64) -> Measure:
        """Return a measure with the effects of closed and open, for a review to choose between."""
        closed, opened = (
            {target: table[:, None] for target, table in end.items()}
            for end in (self.closed, self.open)
        )
        return Measure(
            name,
            start=start,
            scale=closed,
            open=opened,
            lifts=self.lifts,
            close=self.close,
            demand=dict(self.demand),
        )

    def with_lifts_resolved(self, simulation: Simulation, day: int) -> "Controls":
        """Return the same controls with the lifted measures folded into `open`.

        What lifting a measure does depends on that measure's values, so it differs from draw to
        draw. It is read from `simulation` on `day`.
        """
        if not self.lifts:
            return self
        lifted = simulation.adding(Measure("all lifted", lifts=self.lifts, back_to_work=1.0))
        before, after = simulation.dated_effects(day), lifted.dated_effects(day)
        rises = {
            key[1]: safe_divide(table, before[key]).mean(axis=1)
            for key, table in after.items()
            if not np.allclose(table, before[key])
        }
        ones = dict.fromkeys(rises, np.ones(1))
        opened = {name: rises.get(name, 1) * f for name, f in {**ones, **self.open}.items()}
        return Controls({**ones, **self.closed}, opened, self.close, demand=self.demand)
