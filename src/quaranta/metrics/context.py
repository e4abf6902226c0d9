"""What a metric's function is given: a run, the study's settings, and results that they share."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from quaranta.analysis.next_generation import NextGenerationOperator
from quaranta.arrays import Array, of_all_ages
from quaranta.economy.economy import Economy
from quaranta.economy.losses import Accounts
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.geography.areas import area_totals
from quaranta.metrics.fatality import ReportedDeaths
from quaranta.study.build import Scenario

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class MetricSettings:
    """These settings are all that metrics depend on, besides the run.

    Attributes:
        economy: the economy that values the losses.
        as_of: the date that divides the past from the projection.
        reported_deaths: the deaths that were counted up to that date.
        earlier: the name of the measure for which `delay_per_day_earlier` is worked out.
        prices: one draw's prices and weights, by key, where they have priors.
    """

    economy: Economy | None = None
    as_of: np.datetime64 | None = None
    reported_deaths: ReportedDeaths | None = None
    earlier: str | None = None
    prices: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Take the settings from a scenario's `[economy]` and `[figures]`."""
        geography, deaths = scenario.simulation.geography, scenario.reported_deaths
        if isinstance(deaths, float):  # one number says nothing of regions or places
            deaths = np.append(deaths, np.full(len(geography.areas) - 1, np.nan))
        elif deaths is not None:
            deaths = area_totals(geography, deaths.sum(axis=1))
        section = scenario.setup.figures
        as_of = np.datetime64(section.as_of) if section.as_of else None
        reported = None if deaths is None else ReportedDeaths(deaths)
        return cls(scenario.economy, as_of, reported, section.earlier)


@dataclass(frozen=True, eq=False)
class RunContext:
    """A context holds one run while its metrics are worked out, so that they can share work."""

    run: Run
    settings: MetricSettings = field(default_factory=MetricSettings)
    cache: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def simulation(self) -> Simulation:
        return self.run.simulation

    @property
    def as_of_day(self) -> int:
        """Give the position of the `as_of` date, or of the last date if there is none."""
        if self.settings.as_of is None:
            return len(self.simulation.dates) - 1
        return self.simulation.day_of(self.settings.as_of)

    def once(self, function: Callable[["RunContext"], Result]) -> Result:
        """Call a function of this context, and keep its result for the next caller."""
        if function not in self.cache:
            self.cache[function] = function(self)
        result: Result = self.cache[function]
        return result

    def by_place(self, series: str) -> Array:
        """Sum a series over the ages, as [date, place]."""
        return of_all_ages(self.run.series[series])

    def by_area(self, people: Array) -> Array:
        """Sum a table of [..., place, age] to [..., area]."""
        return area_totals(self.simulation.geography, of_all_ages(people))

    def totals(self, series: str) -> Array:
        """Give a series as [date, area]. One that is a share is the ratio of such sums."""
        if series not in self.cache:
            self.cache[series] = self.run.summed(series, self.by_area)
        return self.cache[series]

    @cached_property
    def accounts(self) -> Accounts:
        """Value the run in the economy's terms."""
        assert self.settings.economy
        return Accounts(self.run, self.settings.economy)

    @cached_property
    def initial_operator(self) -> NextGenerationOperator:
        """Build the next-generation operator with everyone susceptible and no measure in force."""
        return NextGenerationOperator.disease_free(self.simulation)

    @cached_property
    def final_operator(self) -> NextGenerationOperator:
        """Build the next-generation operator of the last date."""
        return NextGenerationOperator.on(self.run, -1)
