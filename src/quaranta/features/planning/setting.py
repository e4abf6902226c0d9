"""The setting of a plan is all that it cannot choose: its dates, areas, capacities and prices."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import InstanceOf

from quaranta.arrays import Array
from quaranta.declared import Declared
from quaranta.economy.economy import Economy
from quaranta.economy.loads import name_of, shares_of
from quaranta.engine.simulation import Simulation
from quaranta.features.planning.section import PlanKeys, Price
from quaranta.geography.geography import Grouping
from quaranta.policy.links import followers
from quaranta.policy.measure import Measure
from quaranta.policy.values import as_day
from quaranta.time_units import ONE_WEEK

# The names of the measures that a search adds.
PLAN, ADAPTIVE, ERROR = "plan", "adaptive", "error in transmission"


class PlanningSetting(Declared, PlanKeys):
    """The setting reads the keys of `[optimize]` against a simulation and an economy.

    Attributes:
        priced_by_age: whether deaths count at the economy's prices by age or place. This is set
            if the economy has such prices and no `death_price` is given.
    """

    simulation: InstanceOf[Simulation]
    economy: InstanceOf[Economy]
    start: Any
    closed: dict[str, Any] = {}  # noqa: RUF012
    open: dict[str, Any] = {}  # noqa: RUF012
    close: Any = 0.0
    demand: dict[Any, Any] = {}  # noqa: RUF012
    death_price: Price = 0.0
    priced_by_age: bool = False

    @property
    def level(self) -> Literal["region", "place"]:
        return self.by or self.simulation.geography.default_level

    @cached_property
    def areas(self) -> Grouping:
        return self.simulation.geography.grouping(self.level)

    @cached_property
    def one_place_each(self) -> NDArray[np.intp]:
        """These indices pick one place in each area, to read values that its places share."""
        return np.unique(self.areas.index, return_index=True)[1]

    @cached_property
    def week_starts(self) -> NDArray[np.datetime64]:
        return as_day(self.start) + ONE_WEEK * np.arange(self.weeks)

    @property
    def horizon(self) -> np.datetime64:
        """The horizon is the day after the plan's last week."""
        return self.week_starts[-1] + ONE_WEEK

    @property
    def end(self) -> np.datetime64:
        """The run ends after the held weeks, or with the simulation if that is later."""
        return max(self.horizon + ONE_WEEK * self.hold_weeks, self.simulation.dates[-1])

    @property
    def health_outcome(self) -> str:
        """This series is weighed against income: deaths, or infections if the model has none."""
        model = self.simulation.model
        return self.deaths or (model.deaths if model.counts_deaths else "infections")

    @property
    def prices_deaths(self) -> bool:
        """Say whether deaths have a price: `death_price`, or the economy's by age or place."""
        return bool(self.death_price or self.priced_by_age)

    @property
    def followed_by(self) -> list[str]:
        """These measures follow the plan's calendar. They need dated orders, not a policy's."""
        following = followers(self.simulation.measures)
        return [each.name for each in following if each.link.leader == self.levels]

    @cached_property
    def sharing(self) -> dict[str, tuple[str, ...]]:
        """This maps each capacity to the loads that fill it together."""
        stated = self.capacity.items()
        return {own: tuple(load for load, name in stated if name == own) for _, own in stated}

    @cached_property
    def loads(self) -> dict[str, Mapping[str, Array]]:
        """This maps each capacity's whole load to the share of each series that counts in it."""
        model, economy = self.simulation.model, self.economy
        return {name_of(own): shares_of(own, model, economy) for own in self.sharing.values()}

    @cached_property
    def capacities(self) -> NDArray[np.float64]:
        """The capacities are an array [load, area]."""
        return self.capacities_in(self.simulation)

    def capacities_in(self, simulation: Simulation) -> NDArray[np.float64]:
        given = [simulation.capacities[name].sum(axis=1) for name in self.sharing]
        return np.array([self.areas.members @ by_place for by_place in given])

    @property
    def counts_output(self) -> bool:
        """Say whether a plan's cost is the value added that it loses, in place of the wages."""
        return self.cost != "wages" and self.economy.production is not None

    @cached_property
    def income_shares(self) -> NDArray[np.float64]:
        """Each area has this share of all income, by which the searches weigh its penalties."""
        incomes = self.areas.members @ self.economy.daily_income.sum(axis=1)
        return incomes / max(incomes.sum(), 1.0)

    @cached_property
    def unplanned(self) -> Simulation:
        """A plan is added to this simulation, which is the study's after `cleared`."""
        return self.cleared({})

    def cleared(self, values: Mapping[str, Any], *more: Measure) -> Simulation:
        """Return the simulation of a draw to `end`, its replaced measures ended, `more` added."""
        ends, fields = self.replaced_until, self.simulation.fields_with(values)
        measures = [
            measure.changed(until=ends[measure.name]) if measure.name in ends else measure
            for measure in fields.get("measures", self.simulation.measures)
        ]
        fields.update(end=self.end, measures=[*measures, *more])
        return replace(self.simulation, **fields)

    @cached_property
    def replaced_until(self) -> dict[str, np.datetime64]:
        """Each replaced measure ends on this date, which is `start` kept within its own dates."""
        ends = {}
        for measure in self.simulation.measures:
            if measure.name in self.replaces:
                end = self.week_starts[0]
                if isinstance(measure.ends, np.datetime64):
                    end = min(end, measure.ends)
                if isinstance(measure.starts, np.datetime64):
                    end = max(end, measure.starts)
                ends[measure.name] = end
        return ends
