"""A dose problem says what a campaign has to give, which limits bind it, and what it minimises."""

from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import InstanceOf

from quaranta.arrays import Array, safe_divide
from quaranta.declared import Declared
from quaranta.economy.economy import Economy
from quaranta.economy.losses import LIFE_YEARS
from quaranta.economy.roles import roles_of
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems, unknown
from quaranta.features.dosing.constants import MOST_CHOICES
from quaranta.features.dosing.section import DosesSection
from quaranta.geography.geography import Grouping
from quaranta.geography.matching import DATE
from quaranta.metrics.context import MetricSettings, RunContext
from quaranta.metrics.costs import cost_metrics
from quaranta.metrics.metric import Metric
from quaranta.metrics.series import deaths_metric, total_metric
from quaranta.models.expression import names_in
from quaranta.policy.measure import Measure
from quaranta.policy.values import TABLES, Timeline, age_mask, as_day, read_count, read_rate
from quaranta.tables.read import Column, read_table
from quaranta.time_units import ONE_DAY, ONE_WEEK, WEEK

CAMPAIGN = "dose campaign"  # the name of the measure that a search adds

Doses: TypeAlias = NDArray[np.float64]
"""A schedule of doses is an array [week, area, age]."""


class DoseProblem(Declared, DosesSection):
    """The problem is to choose each area's and age's weekly doses. It is checked when it is made.

    It takes a simulation and the keys of `[doses]`. Each key is also an attribute, and is described
    in `DosesSection`. Where the study file names a file, give a table or an array. To minimise
    life-years, also give the `economy` that says how many a death loses.
    """

    simulation: InstanceOf[Simulation]
    economy: InstanceOf[Economy] | None = None
    start: Any
    supply: Any
    daily_limit: Any = None
    uptake: Any = 1.0
    minimize: str

    def __init__(self, simulation: Simulation, **keys: Any) -> None:
        keys["minimize"] = keys.get("minimize") or simulation.model.deaths
        super().__init__(simulation=simulation, **keys)
        with Problems() as problems:
            self._check_period(problems)
            self._check_parameter(problems)
            with problems.at("minimize"):
                self._check_outcome()
            with problems.at("by"):
                self._check_size()
        with Problems() as problems:
            keys = {"supply": "deliveries", "daily_limit": "weekly_limits", "ages": "eligible"}
            for key, read in keys.items():
                with problems.at(key):
                    getattr(self, read)
        with Problems() as problems, problems.at("uptake"):
            if not self.room.any():
                raise InputError("nobody is left who would take a dose. Raise it, or add ages.")

    def __repr__(self) -> str:
        return (
            f"DoseProblem({self.deliveries.sum():,.0f} doses for {len(self.areas.labels)} areas, "
            f"{self.weeks} weeks from {self.start})"
        )

    @property
    def level(self) -> Literal["region", "place"]:
        return self.by or self.simulation.geography.default_level

    @cached_property
    def areas(self) -> Grouping:
        return self.simulation.geography.grouping(self.level)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.weeks, len(self.areas.labels), self.simulation.geography.population.shape[1]

    @cached_property
    def week_starts(self) -> NDArray[np.datetime64]:
        return as_day(self.start) + ONE_WEEK * np.arange(self.weeks)

    @property
    def until(self) -> np.datetime64:
        """The campaign ends on the day before this one."""
        return as_day(self.start) + WEEK * self.weeks * ONE_DAY

    @cached_property
    def deliveries(self) -> NDArray[np.float64]:
        """These doses are new at the start of each week."""
        given = self._delivered() if isinstance(self.supply, TABLES) else self.supply
        if np.shape(given) not in ((), (self.weeks,)):
            raise InputError(f"give one number, or one for each of the {self.weeks} weeks.")
        doses = np.asarray(given, dtype=np.float64) + np.zeros(self.weeks)
        if not (np.isfinite(doses).all() and (doses >= 0).all() and doses.any()):
            raise InputError("give zero or more for each week, and some doses in all.")
        return doses

    @cached_property
    def weekly_limits(self) -> NDArray[np.float64]:
        """Each area can give at most this many doses in a week."""
        if self.daily_limit is None:
            return np.full(len(self.areas.labels), self.deliveries.sum())
        limits = read_count(self.daily_limit, self.simulation.geography).sum(axis=1)
        if not (np.isfinite(limits).all() and (limits >= 0).all() and limits.any()):
            raise InputError("give zero or more for each place, and some doses in all.")
        return WEEK * (self.areas.members @ limits)

    @cached_property
    def eligible(self) -> NDArray[np.float64]:
        """These people, [place, age], are of an age to have a dose."""
        geography = self.simulation.geography
        return geography.population * age_mask(tuple(self.ages), geography)

    @cached_property
    def willing(self) -> NDArray[np.float64]:
        """These people, [place, age], would take a dose and have had none before the campaign."""
        simulation = self.simulation
        uptake = read_rate(self.uptake, simulation.geography, 1.0)
        if isinstance(uptake, Timeline) or not ((uptake >= 0) & (uptake <= 1)).all():
            raise InputError("give shares from 0 to 1, by place or age.")
        values = simulation.dated_values()
        daily = np.broadcast_to(
            values[self.parameter], (len(simulation.dates), *self.eligible.shape)
        )
        earlier = daily[: simulation.day_of(self.start)].sum(axis=0)
        return np.maximum(uptake * self.eligible - earlier, 0.0)

    @cached_property
    def room(self) -> NDArray[np.float64]:
        """Each area and age can take at most this many doses over the whole campaign."""
        return self.areas.members @ self.willing

    @cached_property
    def recipients(self) -> tuple[str, ...]:
        """Doses take people from these compartments."""
        model = self.simulation.model
        steps = zip(model.transitions, model.equations.laws, strict=True)
        sources = (step.source for step, law in steps if self.parameter in names_in(law.own))
        return tuple(dict.fromkeys(filter(None, sources)))

    @property
    def metric(self) -> Metric:
        """The search minimises this metric. Of deaths, only the disease's own count."""
        simulation, model = self.simulation, self.simulation.model
        if self._weighs_years:
            costs = cost_metrics(simulation, MetricSettings(self.economy))
            return next(each for each in costs if each.name == LIFE_YEARS)
        if self.minimize in (self._deaths, *roles_of(model, self._deaths).dead):
            return deaths_metric(simulation, self.minimize)
        return total_metric(simulation, self.minimize)

    def outcome(self, run: Run) -> Array:
        """Return the metric, [day, place], from the campaign's start. JAX can differentiate it."""
        context = RunContext(run, MetricSettings(self.economy))
        return self.metric.daily(context, run.simulation.day_of(self.start))

    def daily(self, doses: Array) -> Array:
        """Return doses a day, [week, place, age]. Places share by their willing people."""
        index = self.areas.index
        return doses[:, index] * safe_divide(self.willing, self.room[index]) / WEEK

    def measure(self, doses: Array) -> Measure:
        """Return a schedule of doses as a measure."""
        schedule = Timeline(self.week_starts, self.daily(doses), steps=True)
        return Measure(
            CAMPAIGN, start=self.week_starts[0], until=self.until, set={self.parameter: schedule}
        )

    @property
    def _deaths(self) -> str:
        model = self.simulation.model
        return self.economy.deaths_in(model) if self.economy else model.deaths

    @property
    def _weighs_years(self) -> bool:
        return self.minimize == LIFE_YEARS and LIFE_YEARS not in self.simulation.model.series

    def _delivered(self) -> NDArray[np.float64]:
        """Sum a table of deliveries by week. One within a week serves from the next."""
        count = Column("value", "number", also=("doses", "supply"), minimum=0, people=True)
        table = read_table(self.supply, [DATE, count])
        table.settle_duplicates(["date"], ["value"])
        dates = table.frame["date"].to_numpy().astype("datetime64[D]")
        weeks = np.searchsorted(self.week_starts, dates)
        totals = np.bincount(weeks, table.frame["value"].to_numpy(), self.weeks + 1)
        table.reading.remark(
            f"{totals[0]:,.0f} doses are in stock on {self.week_starts[0]}, and "
            f"{totals[-1]:,.0f} come too late for the last week"
        )
        return totals[:-1].astype(np.float64)

    def _check_period(self, problems: Problems) -> None:
        with problems.at("start"):
            self.simulation.day_of(self.start)
            if self.until > self.simulation.dates[-1]:
                raise InputError(
                    f"the campaign lasts until {self.until}, past the end of the run. Give fewer "
                    "weeks, or an `end` late enough for the last doses to do their good."
                )

    def _check_parameter(self, problems: Problems) -> None:
        simulation, name = self.simulation, self.parameter
        if name not in simulation.model.total_parameters:
            problems.add(
                f"parameter: the model has no count of people a day called {name!r}. Give it a "
                f'transition such as {{ from = "S", to = "V", count = "{name}" }}.'
            )
        elif name in simulation.parameter_formulas:
            problems.add(f"parameter: {name} is a formula. Give it a number, such as 0.")
        for measure in simulation.measures:
            if measure.name == CAMPAIGN:
                problems.add(f"the search adds a measure called {CAMPAIGN!r}. Rename yours.")
            elif name in measure.scale or (measure.is_rule and name in measure.set):
                problems.add(
                    f"the measure {measure.name!r} would change the campaign's doses. Let it "
                    f"`set` {name} between dates, or remove it."
                )

    def _check_outcome(self) -> None:
        model, name = self.simulation.model, self._deaths if self._weighs_years else self.minimize
        if self._weighs_years and (self.economy is None or self.economy.life_years is None):
            raise InputError(f"{LIFE_YEARS} needs `life_years` in the economy. Add them.")
        if name not in model.series:
            raise unknown("series", name, model.series)
        left = {step.source for step in model.transitions}
        if self.simulation.share(name) or not left.isdisjoint(model.members(name)):
            raise InputError(
                f"{name} does not add up over time. Name a transition, or a compartment that "
                "nobody leaves."
            )

    def _check_size(self) -> None:
        if (choices := int(np.prod(self.shape))) > MOST_CHOICES:
            raise InputError(
                f"{choices:,} choices of doses are more than {MOST_CHOICES:,}. Plan by region, "
                "or for fewer weeks or age bands."
            )
