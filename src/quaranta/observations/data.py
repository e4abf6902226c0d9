"""Observations: tables of counts, read and laid on a run's dates and places."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quaranta.engine.simulation import Simulation
from quaranta.errors import Problems
from quaranta.observations import reading
from quaranta.observations.corrections import with_falls_as_zero
from quaranta.observations.declaration import Declaration
from quaranta.observations.observed import Observed

__all__ = ["Observations", "Observed", "in_weeks", "read_observations"]


class Observations(Declaration):
    """A table of date, place and counts, and the series of the model that they measure.

    The keywords are the keys of a study's `[[observations]]`, as in docs/reference/observations.md.
    A table of keys, such as `delay`, is a dictionary here.

    Attributes:
        series: a compartment, a named transition or a derived series.
        table: rows for places, regions or `all`, perhaps by age, and with gaps.
    """

    def read(self, simulation: Simulation) -> Observed:
        """The counts that fall within the window and the run, laid on the simulation's places."""
        with Problems() as problems, problems.at(self.key):
            return reading.read(self, simulation)


def read_observations(
    observations: Sequence[Observations | Observed], simulation: Simulation
) -> list[Observed]:
    read = []
    with Problems() as problems:
        for each in observations:
            with problems.at():
                read.append(each if isinstance(each, Observed) else each.read(simulation))
        keys = [each.source.key for each in read]
        for key in {key for key in keys if keys.count(key) > 1}:
            problems.add(f"{key}: two sets of observations have this name. Give each a `name`.")
    return read


def in_weeks(observed: Observed, last: np.datetime64) -> Observed:
    """Sum the counts over ages and over the weeks up to `last`, a negative count being zero."""
    weeks = with_falls_as_zero(observed).of_all_ages().in_weeks(last)
    return replace(weeks, counts=np.maximum(weeks.counts.round(9), 0))
