"""A planning problem adds to its setting what a plan may choose, and makes a choice a measure."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import InstanceOf

from quaranta.arrays import Array
from quaranta.economy.economy import Economy
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems
from quaranta.features.planning.constants import FEWEST_TIER_STEPS
from quaranta.features.planning.controls import Controls
from quaranta.features.planning.ladder import (
    Ladder,
    calendars_with_levels,
    listed_ladder,
    openness_before,
)
from quaranta.features.planning.setting import ADAPTIVE, PLAN, PlanningSetting
from quaranta.features.planning.validation import validate
from quaranta.policy.continuation import Continuation
from quaranta.policy.measure import Measure
from quaranta.policy.review import Review
from quaranta.policy.values import Value, daily, read_rate

ROUNDING = 1e-9


Openness = NDArray[np.float64]
"""A schedule of openness is an array [week, area] of values from 0 (closed) to 1 (open)."""


class PlanningProblem(PlanningSetting):
    """The problem is to choose each area's openness in each week. It is checked when it is made.

    It takes a simulation, an economy, and the keys of `[optimize]` that `PlanKeys` describes. Each
    key is also an attribute. Where the study file names a file, give a table or an array.

    Attributes:
        ranked: the `levels` in order of their effect, once `optimize` has compared them.
    """

    ranked: InstanceOf[Ladder] | None = None

    def __init__(self, simulation: Simulation, economy: Economy, **keys: Any) -> None:
        keys |= _prices_from(economy, simulation, keys)
        calendars = calendars_with_levels(simulation)
        if len(calendars) == 1 and not any(map(keys.get, ("levels", "closed", "open", "lifts"))):
            keys["levels"] = next(iter(calendars))
        super().__init__(simulation=simulation, economy=economy, **keys)
        validate(self)
        # Building one plan of each kind finds any fault in the factors or the review's keys.
        self.economy.check_against(self.planned(self.strictest))
        if not self.followed_by:
            self.unplanned.adding(self.reviewed(self.review([[next(iter(self.review_tiers))]])))

    def __repr__(self) -> str:
        return (
            f"PlanningProblem({len(self.areas.labels)} areas, {self.weeks} weeks from {self.start})"
        )

    @cached_property
    def ladder(self) -> Ladder | None:
        """The ladder holds the levels that a plan chooses among. It replaces the `controls`."""
        if not self.levels:
            return None
        return self.ranked or listed_ladder(self)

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
        return Controls(ends["closed"], ends["open"], self.close, self.lifts, self.demand)

    @cached_property
    def central_controls(self) -> Controls:
        """These are the controls with the lifted measures resolved at the central values."""
        return self.controls.with_lifts_resolved(self.unplanned, self.unplanned.day_of(self.start))

    @cached_property
    def initial_openness(self) -> NDArray[np.float64]:
        """Each area has this openness in the week before the plan."""
        if self.ladder and self.max_steps:
            return openness_before(self, self.ladder)
        return np.full(len(self.areas.labels), float(self.openness_before))

    @property
    def largest_change(self) -> float:
        """Openness may change by this much in a week. Under `max_steps`, rungs are even."""
        if self.ladder and self.max_steps:
            return min(self.max_steps / (len(self.ladder.tiers) - 1), 1.0)
        return self.max_change

    @property
    def strictest(self) -> Openness:
        """The strictest schedule closes as fast as is allowed, and stays closed."""
        return self.rate_limited(np.zeros((self.weeks, len(self.areas.labels))))

    @property
    def loosest(self) -> Openness:
        """The loosest schedule opens as fast as is allowed, and stays open."""
        return self.rate_limited(np.ones((self.weeks, len(self.areas.labels))))

    def rate_limited(self, openness: Openness) -> Openness:
        """Return the schedule that follows `openness` as closely as `largest_change` allows."""
        weeks, most = [self.initial_openness], self.largest_change
        for wanted in openness:
            weeks.append(np.clip(wanted, weeks[-1] - most, weeks[-1] + most))
        return np.array(weeks[1:])

    def is_gradual(self, openness: Openness) -> bool:
        changes = np.diff(openness, axis=0, prepend=self.initial_openness[None])
        return bool(abs(changes).max() <= self.largest_change + ROUNDING)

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
            max_change=self.largest_change,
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


def _prices_from(economy: Economy, simulation: Simulation, keys: dict[str, Any]) -> dict[str, Any]:
    """Return the keys on deaths that were not given, as the economy has them."""
    price, found = economy.price_of_a_death, dict[str, Any]()
    if price is not None and not keys.get("deaths"):
        found["deaths"] = economy.deaths_in(simulation.model)
    if keys.get("death_price") is None:
        found["priced_by_age"] = by_age = price is not None and bool(np.ptp(price))
        found["death_price"] = 0.0 if price is None or by_age else float(price.flat[0])
    return found
