"""A planning problem says what a plan may do, which limits it must keep to, and what it costs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import InstanceOf

from quaranta.arrays import Array
from quaranta.declared import Declared
from quaranta.economy.economy import Economy
from quaranta.economy.loads import kinds_of_bed, name_of, shares_of
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems, unknown
from quaranta.features.planning.constants import FEWEST_TIER_STEPS, MOST_CONTROLS
from quaranta.features.planning.controls import Controls
from quaranta.features.planning.ladder import (
    OF_THE_LINE,
    Ladder,
    calendars_with_levels,
    listed_ladder,
)
from quaranta.features.planning.section import PlanKeys, Price
from quaranta.geography.geography import Grouping
from quaranta.policy.condition import Condition
from quaranta.policy.continuation import Continuation
from quaranta.policy.measure import Measure
from quaranta.policy.review import Review, check_tiers
from quaranta.policy.values import Value, as_day, daily, read_rate
from quaranta.time_units import ONE_WEEK

# The names of the measures that a search adds.
PLAN, RULE, ADAPTIVE, ERROR = "plan", "threshold rule", "adaptive", "error in transmission"
ROUNDING = 1e-9


Openness = NDArray[np.float64]
"""A schedule of openness is an array [week, area] of values from 0 (closed) to 1 (open)."""


class PlanningProblem(Declared, PlanKeys):
    """The problem is to choose each area's openness in each week. It is checked when it is made.

    It takes a simulation, an economy, and the keys of `[optimize]` other than `frontier`, `draws`
    and `futures`, which belong to the search. Each key is also an attribute, and is described in
    `PlanKeys`. Where the study file names a file, give a table or an array.

    Attributes:
        priced_by_age: whether deaths count at the economy's prices by age or place. This is set
            if the economy has such prices and no `death_price` is given.
        ranked: the `levels` in order of their effect, once `optimize` has compared them.
    """

    simulation: InstanceOf[Simulation]
    economy: InstanceOf[Economy]
    start: Any
    closed: dict[str, Any] = {}  # noqa: RUF012
    open: dict[str, Any] = {}  # noqa: RUF012
    close: Any = 0.0
    death_price: Price = 0.0
    priced_by_age: bool = False
    ranked: InstanceOf[Ladder] | None = None

    def __init__(self, simulation: Simulation, economy: Economy, **keys: Any) -> None:
        keys |= _prices_from(economy, simulation, keys)
        calendars = calendars_with_levels(simulation)
        if len(calendars) == 1 and not any(map(keys.get, ("levels", "closed", "open", "lifts"))):
            keys["levels"] = next(iter(calendars))
        super().__init__(simulation=simulation, economy=economy, **keys)
        with Problems() as problems:
            with problems.at():
                self._check_effects(problems)
            self._check_measures(problems)
            self._check_names(problems)
            if self.tiers and not self.levels:
                check_tiers(self.tiers, self.openness_before, self.max_change, problems)
            with problems.at("start"):
                if as_day(self.start) < self.simulation.dates[0]:
                    raise InputError(f"give {self.simulation.dates[0]} or later, as the run has.")
            with problems.at("by"):
                self._check_areas(problems)
        # Building one plan of each kind finds any fault in the factors or the review's keys.
        self.economy.check_against(self.planned(self.strictest))
        self.unplanned.adding(self.reviewed(self.review([[next(iter(self.review_tiers))]])))

    def __repr__(self) -> str:
        return (
            f"PlanningProblem({len(self.areas.labels)} areas, {self.weeks} weeks from {self.start})"
        )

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

    @cached_property
    def ladder(self) -> Ladder | None:
        """The ladder holds the levels that a plan chooses among. It replaces the `controls`."""
        if not self.levels:
            return None
        return self.ranked or listed_ladder(
            self.simulation, self.levels, self.among, self.week_starts[0]
        )

    @cached_property
    def controls(self) -> Controls:
        """The controls map openness to its effects, with tables read as they stand on `start`."""

        def on_the_first_day(factor: Value) -> Array:
            table = daily(read_rate(factor, self.simulation.geography, 1.0), self.week_starts[:1])
            if table.shape[2] > 1:
                raise InputError("give a number, or numbers by place: a plan is for all ages.")
            return table[0, :, 0]

        ends: dict[str, dict[str, Array]] = {"closed": {}, "open": {}}
        with Problems() as problems:
            for end, factors in ends.items():
                for name in {**self.closed, **self.open}:
                    with problems.at(f"{end}.{name}"):
                        factors[name] = on_the_first_day(getattr(self, end).get(name, 1.0))
                        if (factors[name] < 0).any():
                            raise InputError("a factor cannot be negative. A 30 % cut is 0.7.")
        return Controls(ends["closed"], ends["open"], self.close, self.lifts)

    @cached_property
    def central_controls(self) -> Controls:
        """These are the controls with the lifted measures resolved at the central values."""
        return self.controls.with_lifts_resolved(self.unplanned, self.unplanned.day_of(self.start))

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
    def strictest(self) -> Openness:
        """The strictest schedule closes as fast as is allowed, and stays closed."""
        return self.rate_limited(np.zeros((self.weeks, len(self.areas.labels))))

    @property
    def loosest(self) -> Openness:
        """The loosest schedule opens as fast as is allowed, and stays open."""
        return self.rate_limited(np.ones((self.weeks, len(self.areas.labels))))

    def rate_limited(self, openness: Openness) -> Openness:
        """Return the schedule that follows `openness` as closely as `max_change` allows."""
        weeks = [np.full(openness.shape[1], float(self.openness_before))]
        for wanted in openness:
            weeks.append(np.clip(wanted, weeks[-1] - self.max_change, weeks[-1] + self.max_change))
        return np.array(weeks[1:])

    def winding_down(self, last: Array) -> Array:
        """Return the most openness, [week, area or 1], from which `last` can still be reached."""
        return last + self.max_change * np.arange(self.weeks)[::-1, None]

    @cached_property
    def income_shares(self) -> NDArray[np.float64]:
        """Each area has this share of all income, by which the searches weigh its penalties."""
        incomes = self.areas.members @ self.economy.daily_income.sum(axis=1)
        return incomes / max(incomes.sum(), 1.0)

    def is_gradual(self, openness: Openness) -> bool:
        changes = np.diff(openness, axis=0, prepend=self.openness_before)
        return bool(abs(changes).max() <= self.max_change + ROUNDING)

    def measure(self, openness: Array) -> Measure:
        """Return a schedule of openness, [week, area], as a measure."""
        by_place = openness[:, self.areas.index]
        if self.ladder:
            return self.ladder.schedule(self.week_starts, by_place)
        return self.controls.schedule(PLAN, self.week_starts, by_place)

    @cached_property
    def review_tiers(self) -> dict[str, float]:
        """A feedback policy chooses among the levels or tiers, or else evenly spaced ones."""
        steps = max(FEWEST_TIER_STEPS, math.ceil(1 / self.max_change - ROUNDING))
        even = {f"{100 * rank / steps:.3g} % open": rank / steps for rank in range(steps + 1)}
        return dict(self.ladder.tiers if self.ladder else self.tiers) or even

    def review(
        self,
        table: Sequence[Sequence[str]],
        loads: Sequence[float] = (),
        growth: Sequence[float] = (),
    ) -> Review:
        """Return the feedback policy with this table and these edges of its rows and columns."""
        return Review(
            load=dict(zip(self.sharing, self.loads.values(), strict=True)),
            tiers=self.review_tiers,
            table=table,
            load_bands=loads,
            growth_bands=growth,
            growth_of=self.growth_of,
            delay=self.delay,
            noise=self.noise,
            max_change=self.max_change,
            openness_before=self.openness_before,
            start=self.week_starts[0].item() if self.levels else None,
        )

    def reviewed(self, review: Review, seed: int = 0) -> Measure:
        """Return a feedback policy as a measure. The seed decides the noise in its reports."""
        start = self.week_starts[0]
        bare = Continuation(self.levels) if self.levels else self.controls.ends(ADAPTIVE, start)
        return bare.changed(judged=self.level, review=replace(review, seed=seed))

    def position_of_review(self, simulation: Simulation) -> int:
        """Return where the feedback policy stands among the rules of a simulation that has it."""
        return [rule.name for rule in simulation.rules].index(self.levels or ADAPTIVE)

    def planned(self, openness: Array) -> Simulation:
        """Return the simulation under a schedule of openness."""
        return self.unplanned.adding(self.measure(openness))

    @cached_property
    def unplanned(self) -> Simulation:
        """A plan is added to this simulation, which is the study's after `cleared`."""
        return self.cleared(self.simulation)

    def cleared(self, simulation: Simulation) -> Simulation:
        """Return `simulation` extended to `end`, with the replaced measures ended."""
        ends = self.replaced_until
        measures = [
            measure.changed(until=ends[measure.name]) if measure.name in ends else measure
            for measure in simulation.measures
        ]
        return replace(simulation, end=self.end, measures=measures)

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

    def _check_effects(self, problems: Problems) -> None:
        if self.ladder:
            for key in OF_THE_LINE:
                if np.any(getattr(self, key) != PlanKeys.model_fields[key].default):
                    problems.add(
                        f"{key}: the plan chooses freely among the levels of {self.levels!r}, "
                        "which say what each does and closes. Remove this."
                    )
            return
        if self.among:
            problems.add("among: it goes with `levels`. Name the calendar there, or remove this.")
        if not (self.closed or self.open or self.lifts):
            problems.add(
                "open: say what opening does, as in open = { transmission = 1.4 }, or name a "
                "calendar in `levels`."
            )
        if not self.close:
            problems.add("close: say what share of work is stopped at openness 0, such as 0.4.")

    def _check_measures(self, problems: Problems) -> None:
        measures = {measure.name: measure for measure in self.simulation.measures}
        for name in self.replaces:
            if name not in measures:
                problems.add(f"replaces: {unknown('measure', name, measures)}")
            elif isinstance(measures[name].ends, Condition):
                problems.add(f"replaces: {name!r} ends on a condition. Give it a date, or keep it.")
        for name in self.lifts:
            if name not in measures:
                problems.add(f"lifts: {unknown('measure', name, measures)}")
            elif name in self.replaces:
                problems.add(f"lifts: {name!r} is also replaced. Keep it in one of the two.")
        for name in measures.keys() & {PLAN, RULE, ADAPTIVE, ERROR}:
            problems.add(f"the search adds a measure called {name!r}. Rename the study's own.")

    def _check_names(self, problems: Problems) -> None:
        model, capacities = self.simulation.model, self.simulation.capacities
        if not self.capacity:
            problems.add('capacity: give at least one, as in { intensive_care = "beds" }.')
        loads = [*kinds_of_bed(self.economy), *model.series]
        for load, name in self.capacity.items():
            if load not in loads:
                problems.add(f"capacity: {unknown('kind of bed or series', load, loads)}")
            if name not in capacities:
                offer = unknown("entry in [capacities] called", name, capacities)
                problems.add(f"capacity.{load}: {offer}")
        for name, own in self.sharing.items():
            events = [
                n for n in own if n not in kinds_of_bed(self.economy) and model.is_incidence(n)
            ]
            if 0 < len(events) < len(own):
                problems.add(
                    f"capacity: {events[0]} counts events a day, which cannot be added to the "
                    f"people who fill {name}. Give it a capacity of its own."
                )
        if self.health_outcome not in model.series:
            problems.add(f"deaths: {unknown('series', self.health_outcome, model.series)}")
        for name in filter(self.simulation.share, [*self.capacity, self.health_outcome]):
            problems.add(f"{name} is a share. A plan needs a series that counts people.")
        if self.death_price and not self.deaths and not self.simulation.model.counts_deaths:
            problems.add("death_price: the model counts no deaths. Name their series in `deaths`.")

    def _check_areas(self, problems: Problems) -> None:
        if (controls := self.weeks * len(self.areas.labels)) > MOST_CONTROLS:
            raise InputError(
                f"{controls:,} choices of openness are more than {MOST_CONTROLS:,}. "
                "Plan by region, or for fewer weeks."
            )
        if set(self.capacity.values()) <= set(self.simulation.capacities):
            for name, amounts in zip(self.sharing, self.capacities, strict=True):
                for area in np.flatnonzero(amounts <= 0)[:5]:
                    problems.add(
                        f"capacity: {self.areas.labels[area]} has no {name}, so no plan could "
                        "keep within it. Give it some, or plan for wider areas."
                    )


def _prices_from(economy: Economy, simulation: Simulation, keys: dict[str, Any]) -> dict[str, Any]:
    """Return the keys on deaths that were not given, as the economy has them."""
    price, found = economy.price_of_a_death, dict[str, Any]()
    if price is not None and not keys.get("deaths"):
        found["deaths"] = economy.deaths_in(simulation.model)
    if keys.get("death_price") is None:
        found["priced_by_age"] = by_age = price is not None and bool(np.ptp(price))
        found["death_price"] = 0.0 if price is None or by_age else float(price.flat[0])
    return found
