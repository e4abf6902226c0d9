"""This module turns one run into weekly values for a hub's locations and age groups."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.inference.posterior import Posterior
from quaranta.observations.model import ObservationModel
from quaranta.observations.observed import Observed
from quaranta.policy.values import days_between
from quaranta.time_units import ONE_DAY, WEEK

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
        return first <= self._rows(np.array([end]))[0] < len(self.simulation.dates)

    def _rows(self, ends: Dates) -> Positions:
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

    def weekly(
        self, run: Run, ends: Dates, fit: tuple[Posterior, int] | None, rng: np.random.Generator
    ) -> NDArray[np.float64]:
        """Return the values [week, column]. `fit` is a posterior, with this run's draw of it."""
        if self.observed:
            return self._reported(run.series, ends, fit, rng)
        table = np.asarray(run.series[self.series], float).reshape(len(run.simulation.dates), -1)
        days = np.arange(WEEK if self.of_events else 1)
        return table[self._rows(ends)[:, None] - days].sum(axis=1)

    def _reported(
        self,
        series: Mapping[str, NDArray[np.float64]],
        ends: Dates,
        fit: tuple[Posterior, int] | None,
        rng: np.random.Generator,
    ) -> NDArray[np.float64]:
        """Pass the run through the observation model, on rows as long as the table's own."""
        assert self.observed
        span = WEEK if self.of_events and self.observed.days > 1 else 1
        rows = WEEK // span if self.of_events else 1
        dates = (ends[:, None] - ONE_DAY * np.arange(rows)[::-1]).ravel()
        empty = np.zeros((len(dates), len(self.observed.columns)))
        later = replace(
            self.observed,
            source=self.observed.source.changed(running_total=False),
            dates=dates,
            counts=empty,
            widths=empty,
            tested=empty,
            spans=np.full(empty.shape, span),
            latest=None,  # a hub scores the counts as they will finally stand
        )
        model = ObservationModel(later, fit[0].estimates(fit[1]) if fit else {})
        counts = model.expected(series) * (fit[0].error_factor(later, fit[1]) if fit else 1)
        source = self.observed.source
        if (
            (fit and source.fit)
            or isinstance(source.noise, float)
            or source.likelihood == "poisson"
        ):
            counts = model.sample(rng, counts)
        return np.reshape(counts, (len(ends), rows, -1)).sum(axis=1)
