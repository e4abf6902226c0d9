"""People who change home, and cases that come from outside."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, is_jax, namespace, safe_divide
from quaranta.errors import InputError, Problems, unknown
from quaranta.geography.geography import Geography
from quaranta.geography.matching import DATE, match_places, place_column
from quaranta.geography.values import by_place
from quaranta.models.model import Model
from quaranta.policy.values import (
    TABLES,
    DateLike,
    Timeline,
    Value,
    as_day,
    as_mapping,
    days_between,
    numbers_in,
    place_mask,
    read_count,
    read_rate,
    varies_by,
)
from quaranta.tables.read import Column, read_table


class Route(NamedTuple):
    origins: Array  # [place, 1], one or zero
    destinations: Array  # [place, 1], summing to one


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

    def table(
        self, model: Model, geography: Geography, dates: NDArray[np.datetime64]
    ) -> tuple[Route, dict[str, Array]]:
        """The route, and by compartment [date, 1, 1] the share of those still there who take it."""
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
                elapsed = _elapsed(self.date, self.days, dates)[:, None, None]
        during = (elapsed >= 0) & (elapsed < self.days)
        gone = np.clip(elapsed, 0, self.days - 1)
        leaving = {name: during * part / (self.days - gone * part) for name, part in shares.items()}
        return Route(mask, destinations), leaving

    def _destinations(self, geography: Geography) -> NDArray[np.float64]:
        weights = {self.to: 1.0} if isinstance(self.to, str) else self.to
        if not (all(0 <= w < np.inf for w in weights.values()) and sum(weights.values()) > 0):
            raise InputError("give weights of zero or more, and at least one above zero.")
        spread = by_place(geography, weights, counts=True, default=0.0)
        return (spread / spread.sum())[:, None]

    def _shares(self, model: Model) -> dict[str, Array]:
        given = self.share if isinstance(self.share, Mapping) else {"default": self.share}
        for name, part in given.items():
            if name not in (*model.travelling, "default"):
                raise unknown("compartment free to travel called", name, model.travelling)
            if not is_jax(part) and not 0 <= part <= 1:
                raise InputError(f"{part} is not a share. Give 0 to 1: 0.5 % is 0.005.")
        return {name: given.get(name, given.get("default", 0.0)) for name in model.travelling}


@dataclass(frozen=True, eq=False)
class Import:
    """Residents infected elsewhere: `count` pass from the susceptible to `compartment`.

    They come on `date`, or evenly over `days`, and `delay` days later where that is given by place.
    Without a date, `count` is a table of date, place and value.
    """

    compartment: str
    count: Value
    _: KW_ONLY
    date: DateLike | None = None
    days: int = 1
    delay: Value = 0.0
    name: str = ""

    def read(self, model: Model, geography: Geography) -> Self:
        """The same import, checked, with its count as an array on this geography."""
        if self.compartment not in model.compartments[1:]:
            raise unknown("compartment", self.compartment, model.compartments[1:])
        if self.date is not None:
            if isinstance(self.count, TABLES) and varies_by("date", self.count, geography):
                raise InputError("date: the table of counts has dates of its own. Remove this.")
            count = read_count(self.count, geography)
        elif isinstance(self.count, TABLES):
            if self.days != 1:
                raise InputError("days: it goes with `date`. Spread the counts in the table.")
            count = _dated_counts(self.count, geography)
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
        return replace(self, count=count, delay=delay)

    def table(self, geography: Geography, dates: NDArray[np.datetime64]) -> Array:
        """[date, place, age]"""
        if self.date is not None:
            elapsed = _elapsed(self.date, self.days, dates)[:, None, None] - self.delay
            that_day = np.clip(elapsed + 1, 0, self.days) - np.clip(elapsed, 0, self.days)
            return that_day * self.count / self.days
        if self.count.dates[0] < dates[0]:
            raise InputError(f"count: it begins before the start, {dates[0]}. Move the start.")
        counts = self.count.values
        if counts.ndim == 2:
            counts = counts[..., None] * safe_divide(
                geography.population, geography.residents[:, None]
            )
        on_the_day = (dates[:, None] == self.count.dates) * 1.0
        return namespace(counts).tensordot(on_the_day, counts, 1)


def _elapsed(date: DateLike, days: int, dates: NDArray[np.datetime64]) -> NDArray[np.float64]:
    if days < 1:
        raise InputError("days: give one day or more.")
    if as_day(date) < dates[0]:
        raise InputError(f"date: {date} is before the start, {dates[0]}. Move it, or the start.")
    return days_between(as_day(date), dates)


def _dated_counts(source: Value, geography: Geography) -> Timeline:
    place = place_column(geography, required=False)
    count = Column("value", "number", also=("count", "cases"), minimum=0, people=True)
    age = [Column("age", "text", required=False)] if geography.ages else []
    table = read_table(source, [DATE, place, *age, count], wide=("date", "value"))
    match_places(table, geography)
    table.settle_duplicates([k for k in ("date", "place", "age") if k in table.frame], ["value"])
    days = table.frame.groupby("date")
    counts = [read_count(as_mapping(day, "value", geography), geography) for _, day in days]
    return Timeline(np.array(list(days.groups), dtype="datetime64[D]"), np.stack(counts))
