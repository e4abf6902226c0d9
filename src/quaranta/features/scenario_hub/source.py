"""This module says which weeks, places and ages a series or a set of counts can supply."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from quaranta.engine.simulation import Simulation
from quaranta.observations.observed import Observed
from quaranta.policy.values import days_between
from quaranta.time_units import WEEK

Positions = NDArray[np.intp]
Dates = NDArray[np.datetime64]


@dataclass(frozen=True, eq=False)
class Source:
    """A source is a series of the model, either as it truly is or as `observed` reports it.

    Its values come in columns: each place and age of the model, or those of the table of counts.
    """

    simulation: Simulation
    series: str
    observed: Observed | None = None

    @property
    def of_events(self) -> bool:
        return self.simulation.model.is_incidence(self.series)

    def covers(self, end: np.datetime64) -> bool:
        """Tell whether the run has the whole of the week that ends on this date."""
        first = WEEK if self.of_events else 0
        return first <= self.rows_of(np.array([end]))[0] < len(self.simulation.dates)

    def rows_of(self, ends: Dates) -> Positions:
        """A run records a day's events, and the state at its close, under the next date."""
        shift = self.observed.shift if self.observed else 1
        return days_between(self.simulation.dates[0], ends).astype(np.intp) + shift

    @cached_property
    def _people(self) -> NDArray[np.bool_]:
        """This table [column, place, age] says whom each column of `observed` counts."""
        assert self.observed
        table = np.zeros((len(self.observed.columns), *self.simulation.geography.population.shape))
        for own, column in zip(table, self.observed.columns, strict=True):
            own[column.places] = column.ages
        return table > 0

    def columns_of(self, places: Positions, ages: Positions) -> Positions | None:
        """Return the columns that count just these people, each once, or None if none do."""
        wanted = np.zeros(self.simulation.geography.population.shape, bool)
        wanted[np.ix_(places, ages)] = True
        if self.observed is None:
            return np.flatnonzero(wanted)
        chosen = []
        for column in np.argsort(-self._people.sum(axis=(1, 2)), kind="stable"):
            if wanted[self._people[column]].all():
                chosen.append(column)
                wanted &= ~self._people[column]
        return None if wanted.any() else np.array(chosen)
