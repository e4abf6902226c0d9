"""The isolation that offsets a rise in transmission (Bertuzzo et al., Figure 4).

It is the added removal rate at which the Euler-Lotka equation keeps its growth rate.
"""

from collections.abc import Sequence

import numpy as np

from quaranta.analysis.next_generation import NextGenerationOperator
from quaranta.analysis.reproduction import AreaGrowth
from quaranta.analysis.roots import crossing_of_one
from quaranta.arrays import Array, namespace, safe_divide
from quaranta.engine.results import Run
from quaranta.geography.areas import area_totals
from quaranta.models.model import Model

HIGHEST_RATE = 20.0  # per day; where this is not enough, isolation alone cannot do it


def isolated_by_default(model: Model) -> tuple[str, ...]:
    """List the sources of the transitions named `isolated`, or else all the infected."""
    sources = (
        model.transitions[index].source for index in model.named_transitions.get("isolated", ())
    )
    return tuple(sources) or tuple(name for name in model.infected if name in model.people)


class Isolation:
    """This solver finds the isolation that keeps each area's growth rate on one date of a run."""

    def __init__(self, run: Run, t: int, compartments: Sequence[str]) -> None:
        self.geography, self.model = run.simulation.geography, run.simulation.model
        self.compartments = compartments
        self.generations = NextGenerationOperator.on(run, t)
        self.growth = AreaGrowth(self.generations, self.geography)
        self.baseline = self.growth.growth_rates()

    @property
    def pool(self) -> Array:
        """Count the people among whom isolation works, as [area]."""
        people: Array = sum(self.generations.residents[name] for name in self.compartments)
        return area_totals(self.geography, people.sum(axis=-1))

    def rates(self, factors: Array) -> Array:
        """Find the daily rates [factor, area] that offset `factors` [factor, place or 1]."""
        by_entry = (factors[:, self.growth.places] if factors.shape[1] > 1 else factors)[..., None]

        def reproduction_number(rate: Array) -> Array:
            removal = {
                name: self.baseline + (rate if name in self.compartments else 0 * rate)
                for name in self.model.infected
            }
            return self.growth.reproduction_number(removal, by_entry)

        xp = namespace(self.baseline)
        rates = crossing_of_one(
            reproduction_number, xp.zeros((len(factors), len(self.baseline))), HIGHEST_RATE
        )
        return xp.where(rates < 0.99 * HIGHEST_RATE, rates.round(6), np.nan)

    def traceable(self, new_cases: Array) -> Array:
        """Count the infections [area] that `new_cases` [place, age] caused before detection.

        Tracing every contact of those cases could isolate this many a day.
        """
        entering, daily = self.generations.newly_infected, self.generations.infections_per_day
        days = self.generations.infectious_days(entering)
        caused = sum(days[name] * daily[name] for name in daily if name in self.compartments)
        each = safe_divide(caused, sum(entering.values()))
        return area_totals(self.geography, (new_cases * each).sum(axis=-1))
