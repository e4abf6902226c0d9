"""People who change home, and cases that come from outside."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, is_jax, namespace, safe_divide
from quaranta.errors import InputError, Problems, unknown
from quaranta.geography.geography import Geography
from quaranta.geography.values import by_place
from quaranta.models.model import Model
from quaranta.policy.dates import Smoothed, When, clipped, dated, days_from, is_traced
from quaranta.policy.values import (
    TABLES,
    DateLike,
    Timeline,
    Value,
    as_day,
    days_between,
    numbers_in,
    place_mask,
    read_count,
    read_dated_counts,
    read_rate,
    varies_by,
)


class Routes(NamedTuple):
    origins: Array  # [move, place, 1], one or zero
    destinations: Array  # [move, place, 1], summing to one


class Departures(NamedTuple):
    """The moves of each date, in turn. There are as many turns as the busiest date has moves."""

    route: Array  # [date, turn, 1]; -1 for a turn that no move takes
    share: Array  # [date, turn, travelling compartment], of those who are still there


class MovePlan(NamedTuple):
    origins: Array
    destinations: Array
    days: NDArray[np.intp]  # those of the run on which it acts
    shares: Array  # [those days, travelling compartment]


@dataclass(frozen=True, eq=False)
class Move:
    """A `share` of the people free to travel changes home on `date`, or evenly over `days`.

    `to` is a place, a region or weights by either; within a region, people settle in proportion
    to its population. `share` may differ by compartment, with "default" for those not named.
    """

    date: DateLike
    _: KW_ONLY
    origin: str | Sequence[str]
    to: str | Mapping[str, float]
    share: float | Mapping[str, float]
    days: int = 1
    name: str = ""

    def plan(self, model: Model, geography: Geography, dates: NDArray[np.datetime64]) -> MovePlan:
        with Problems() as problems:
            with problems.at("from"):
                origins = (self.origin,) if isinstance(self.origin, str) else tuple(self.origin)
                if not origins:
                    raise InputError("name at least one place or region.")
                mask = place_mask(origins, geography)
            with problems.at("to"):
                destinations = self._destinations(geography)
            with problems.at("share"):
                shares = self._shares(model)
            with problems.at():
                elapsed = _elapsed(as_day(self.date), self.days, dates)
        days = np.flatnonzero((elapsed >= 0) & (elapsed < self.days))
        parts = namespace(*shares.values()).array(list(shares.values()), dtype=float)
        return MovePlan(mask, destinations, days, parts / (self.days - elapsed[days, None] * parts))

    def _destinations(self, geography: Geography) -> NDArray[np.float64]:
        weights = {self.to: 1.0} if isinstance(self.to, str) else self.to
        if not (all(0 <= w < np.inf for w in weights.values()) and sum(weights.values()) > 0):
            raise InputError("give weights of zero or more, and at least one above zero.")
        spread = _spread(geography, tuple(weights.items()))
        return (spread / spread.sum())[:, None]

    def _shares(self, model: Model) -> dict[str, Array]:
        given = self.share if isinstance(self.share, Mapping) else {"default": self.share}
        for name, part in given.items():
            if not set(model.members(name)) <= {*model.travelling, "default"}:
                raise unknown("compartment free to travel called", name, model.travelling)
            if not is_jax(part) and not 0 <= part <= 1:
                raise InputError(f"{part} is not a share. Give 0 to 1: 0.5 % is 0.005.")
        widest_first = sorted(given, key=lambda name: -len(model.members(name)))
        own = {member: given[name] for name in widest_first for member in model.members(name)}
        return {name: own.get(name, own.get("default", 0.0)) for name in model.travelling}


@lru_cache(maxsize=32)  # each draw and each point of a sweep plans its moves again
def _spread(geography: Geography, weights: tuple[tuple[str, float], ...]) -> NDArray[np.float64]:
    return by_place(geography, dict(weights), counts=True, default=0.0)


@dataclass(frozen=True, eq=False)
class Import:
    """Residents infected elsewhere: `count` pass from the susceptible to `compartment`.

    They come on `date`, or evenly over `days`, and `delay` days later where that is given by place.
    A date within a day splits them between two. Without a date,
    `count` is a table of date, place and value.
    """

    compartment: str
    count: Value
    _: KW_ONLY
    date: When | None = None
    days: int = 1
    delay: Value = 0.0
    name: str = ""

    def read(self, model: Model, geography: Geography, first: np.datetime64 | None = None) -> Self:
        """The same import, checked, with its count as an array on this geography."""
        entered = model.members(self.compartment)[0]
        if entered not in model.compartments[1:]:
            raise unknown("compartment", self.compartment, model.compartments[1:])
        if self.date is not None:
            if isinstance(self.count, TABLES) and varies_by("date", self.count, geography):
                raise InputError("date: the table of counts has dates of its own. Remove this.")
            count = read_count(self.count, geography)
        elif isinstance(self.count, TABLES):
            if self.days != 1:
                raise InputError("days: it goes with `date`. Spread the counts in the table.")
            count = read_dated_counts(self.count, geography)
        elif isinstance(self.count, Timeline):
            count = self.count
        else:
            raise InputError("give a date, or make the count a table of date, place and value.")
        people = numbers_in(count)
        by_age = people.ndim == (3 if isinstance(count, Timeline) else 2)
        if by_age and (people > geography.population).any():
            raise InputError("count: that is more people than live there.")
        if not (people >= 0).all():
            raise InputError("count: give a number of people, zero or more.")
        delay = read_rate(self.delay, geography, 0.0)
        if isinstance(delay, Timeline) or (delay < 0).any() or (self.date is None and delay.any()):
            raise InputError("delay: give days after `date`, zero or more, by place or region.")
        date = self.date if first is None else dated(self.date, first)
        return replace(self, compartment=entered, count=count, delay=delay, date=date)

    def table(self, geography: Geography, dates: NDArray[np.datetime64]) -> Array:
        """[date, place, age]"""
        if self.date is not None:
            elapsed = _elapsed(self.date, self.days, dates)[:, None, None] - self.delay
            smooth = isinstance(self.date, Smoothed)
            before, after = (clipped(x, self.days, smooth=smooth) for x in (elapsed, elapsed + 1))
            return (after - before) * self.count / self.days
        if self.count.dates[0] < dates[0]:
            raise InputError(f"count: it begins before the start, {dates[0]}. Move the start.")
        counts = self.count.values
        if counts.ndim == 2:
            counts = counts[..., None] * safe_divide(
                geography.population, geography.residents[:, None]
            )
        on_the_day = (dates[:, None] == self.count.dates) * 1.0
        return namespace(counts).tensordot(on_the_day, counts, 1)


def timetable(plans: Sequence[MovePlan], n_days: int) -> tuple[Routes, Departures]:
    """All moves as a few arrays, whose number does not grow with theirs."""
    taken, turns = np.zeros(n_days, dtype=int), []
    for plan in plans:
        turns.append(taken[plan.days])
        taken[plan.days] += 1
    cells = np.concatenate([plan.days for plan in plans]), np.concatenate(turns)
    route, row = np.full((2, n_days, max(taken.max(), 1)), -1)
    route[cells] = np.repeat(np.arange(len(plans)), [len(plan.days) for plan in plans])
    row[cells] = np.arange(len(cells[0]))
    shares = [*(plan.shares for plan in plans), np.zeros((1, plans[0].shares.shape[1]))]
    routes = Routes(np.stack([p.origins for p in plans]), np.stack([p.destinations for p in plans]))
    return routes, Departures(route[..., None] * 1.0, namespace(*shares).concatenate(shares)[row])


def _elapsed(date: When, days: int, dates: NDArray[np.datetime64]) -> Array:
    if days < 1:
        raise InputError("days: give one day or more.")
    first = days_from(dates[0], date)
    if not is_traced(date) and first < 0:
        raise InputError(f"date: {date} is before the start, {dates[0]}. Move it, or the start.")
    return days_between(dates[0], dates) - first
