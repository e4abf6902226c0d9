"""A calendar is a measure that follows a table of orders, with an effect for each level."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from quaranta.arrays import Array, ByDatePlace, is_jax, namespace
from quaranta.errors import InputError, Problems
from quaranta.geography.geography import Geography
from quaranta.models.expression import Expression, parse
from quaranta.policy.calendar_checks import (
    check_against,
    check_changes,
    check_labels,
    check_review,
    unknown_level,
)
from quaranta.policy.dates import is_traced
from quaranta.policy.extents import (
    DAYS_BEFORE,
    Order,
    dated_extents,
    label_in,
    weights_by_lag,
)
from quaranta.policy.measure import Measure, Overlay
from quaranta.policy.orders import NONE, Orders, read_orders
from quaranta.policy.review import ROUNDING, Review
from quaranta.policy.section import CalendarKeys, LevelKeys
from quaranta.policy.values import as_day
from quaranta.time_units import ONE_DAY

ONLY_FOR_ITS_CALENDAR = ("start", "until", "open", "lifts", "review")

Dates = NDArray[np.datetime64]


class Level(Measure, LevelKeys):
    """A level holds the effects of one tier or column of a calendar: any that a `Measure` has.

    Its `grade` is by default the column that bears its name.
    """

    half_life: Any = None

    def __init__(self, name: str, **keys: Any) -> None:
        super().__init__(name, **keys)  # type checkers would otherwise make `name` a keyword

    @property
    def is_graded(self) -> bool:
        return self.grade is not None


@dataclass(frozen=True, eq=False)
class Link:
    """A link holds the orders under which a calendar's grades were measured.

    It outlasts any change to the calendar `leader`, even its removal. `moved` are the grades under
    a run's own orders, which `links.py` works out.
    """

    leader: str
    orders: Orders
    levels: tuple[str, ...]
    moved: Orders | None = None


class Calendar(Measure, CalendarKeys):
    """A calendar is in force where and when a table of orders says, at the level that it says.

    `start` and `until` confine it. Its `places`, `ages`, `settings`, `among`, `ramp` and
    `half_life` hold for each level that has none of its own. Without `levels`, the table says
    where and when its own effects are in force.

    `CalendarKeys` describes its further keys. Each of `levels` is a `Level` or a mapping of its
    keys, and each of `then` an `Order` or a mapping of its fields.

    Attributes:
        errors: with `follows`, by "LEVEL on GRADE", a standard normal error in how far that level
            is estimated to move that grade. By default zero.
    """

    calendar: Any  # a table, or `Orders` once it is read
    continued_by: Any = None
    levels: dict[str, Any] = Field(default_factory=dict)
    then: list[Any] = Field(default_factory=list)
    half_life: Any = None
    follows: Any = None  # a calendar's name, or a `Link` once it is linked
    errors: dict[str, Any] = Field(default_factory=dict)

    def __init__(self, name: str, **keys: Any) -> None:
        super().__init__(name, **keys)  # type checkers would otherwise make `name` a keyword

    @field_validator("levels")
    @classmethod
    def _as_levels(cls, levels: dict[str, Any]) -> dict[str, Level]:
        return {
            name: Level(name, **each) if isinstance(each, Mapping) else each
            for name, each in levels.items()
        }

    @field_validator("then")
    @classmethod
    def _as_orders(cls, orders: list[Any]) -> list[Order]:
        return [Order(**each) if isinstance(each, Mapping) else each for each in orders]

    def __repr__(self) -> str:
        return f"Calendar({self.name!r}, levels={list(self.levels)})"

    @property
    def orders(self) -> Orders:
        assert isinstance(self.calendar, Orders), "a simulation reads its measures"
        return self.calendar

    @property
    def link(self) -> Link:
        assert isinstance(self.follows, Link), "a simulation links the calendars that follow"
        return self.follows

    @property
    def opens(self) -> bool:
        return bool(self.open or self.lifts)

    @property
    def reviewed_levels(self) -> list[Level]:
        """These are the levels between which its review chooses, from the least open."""
        names = self.review.from_closed if self.review else []
        return [self.levels.get(name) or Level(name) for name in names]

    def onset_of(self, level: "Level | Calendar") -> tuple[Array, Array | None]:
        """Returns a level's ramp and half-life, which are the calendar's unless it has its own."""
        ramp = level.ramp if is_jax(level.ramp) or level.ramp else self.ramp
        return ramp, self.half_life if level.half_life is None else level.half_life

    @property
    def parts(self) -> Mapping[tuple[str, ...], Measure]:
        return {("levels", name): level for name, level in self.levels.items()} or {(): self}

    @property
    def levels_in_use(self) -> list[str]:
        """These are the levels that a row, a replacement, an order or a review can put in force."""
        named = {*self.replace.values(), *(order.level for order in self.then)}
        named.update(self.levels if self.review else ())
        for orders in (self.calendar, self.continued_by):
            if isinstance(orders, Orders):
                named.update(n for n in self.levels if label_in(n, orders) in orders.extents)
        return [name for name in self.levels if name in named]

    def read(
        self, geography: Geography, first: np.datetime64 | None = None, counts: Collection[str] = ()
    ) -> Self:
        with Problems() as problems:
            read = Measure.read(self._with_tiers(), geography, first, counts)
            self._check_keys(problems)
            orders = self.calendar
            if not isinstance(orders, Orders):
                orders = read_orders(orders, geography, grades_of(self.levels))
            levels = {}
            for name, level in self.levels.items():
                with problems.at(f"levels.{name}"):
                    _check_level(level)
                    aimed = level.changed(**self._handed_to(level, orders))
                    levels[name] = aimed.read(geography, first, counts)
            check_labels(self.levels, orders, problems)
            check_against(self.levels, self.against, orders, problems)
            check_changes(self.levels, self.replace, self.then, geography, problems)
            if self.review:
                check_review(self.levels, self.review, orders, first, problems)
            later = self._read_continuation(orders, geography, problems)
            return read.changed(calendar=orders, levels=levels, continued_by=later)

    def extents(self, dates: Dates, geography: Geography) -> dict[str, ByDatePlace]:
        """Returns by level the share of each place's people under it, or by column its grade."""
        return {name: x[DAYS_BEFORE:] for name, x in self.with_history(dates, geography).items()}

    def felt_history(self, dates: Dates, geography: Geography) -> dict[str, ByDatePlace]:
        """Returns the extents before the first date, of the levels that ramp or wane since then."""
        history = self.with_history(dates, geography)
        return {
            name: history[name][:DAYS_BEFORE]
            for name, level in (self.levels or {"": self}).items()
            if (level.scale or level.set)
            and (level.ramp or self.ramp or level.half_life or self.half_life)
            and history[name][:DAYS_BEFORE].any()
        }

    def shares_under(self, dates: Dates, geography: Geography) -> dict[str, ByDatePlace]:
        """Returns by level the share of each place's people under it, at whatever grade."""
        extents = self.extents(dates, geography)
        return {
            name: np.minimum(np.abs(extents[name]), 1) * level.mask(geography).any(axis=1)
            for name, level in self.levels.items()
        }

    def with_history(self, dates: Dates, geography: Geography) -> dict[str, ByDatePlace]:
        """Returns the `extents` from `DAYS_BEFORE` the first date, without a review's orders."""
        plan = (tuple(self.replace.items()), self.shift, tuple(self.then))
        orders = (isinstance(self.follows, Link) and self.follows.moved) or self.orders
        found = dated_extents(orders, self._names, plan, dates[0], len(dates), geography)
        days = dates[0] + np.arange(-DAYS_BEFORE, len(dates)) * ONE_DAY
        within = np.ones(len(days), dtype=bool)
        if self.starts is not None:
            within &= days >= self.starts
        if self.ends is not None:
            within &= days < self.ends
        if self.review and self.review.start is not None:
            within &= days < as_day(self.review.start)
        if not isinstance(later := self.continued_by, Orders):
            return {name: table * within[:, None] for name, table in found.items()}
        within &= days < later.dates[0]
        labels = {name: label_in(name, later) for name in found}
        return {
            name: table * within[:, None]
            + (later.on(labels[name], days) if labels[name] in later.extents else 0.0)
            for name, table in found.items()
        }

    def overlays(self, dates: Dates, geography: Geography, *, felt: bool) -> list[Overlay]:
        levels = self.levels or {"": self}
        weights = {}
        for name, extent in self.with_history(dates, geography).items():
            weights[name] = self._felt(levels[name], extent) if felt else extent[DAYS_BEFORE:]
        pairs = [(levels[name], weight) for name, weight in weights.items()]
        return [pairs] if self.orders.exclusive else [[pair] for pair in pairs]

    def dated_span(self, dates: Dates) -> NDArray[np.bool_]:
        days = dates - self.shift * ONE_DAY
        listed = (self.orders.on(label, days).any(axis=1) for label in self.orders.extents)
        added = (dates >= as_day(order.start) for order in self.then)
        within = Measure(self.name, start=self.start, until=self.until).dated_span(dates)
        span = within & np.any([*listed, *added], axis=0)
        if isinstance(self.continued_by, Orders):
            span |= dates >= self.continued_by.dates[0]
        if self.review and self.review.start is not None:
            span |= dates >= as_day(self.review.start)
        return span

    def in_force(self, dates: Dates, geography: Geography) -> NDArray[np.bool_]:
        """Tells where and when any level that does something is in force."""
        return any_in_force(self.overlays(dates, geography, felt=False), len(dates), geography)

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(self.levels) or ("",)

    def _felt(self, level: "Level | Calendar", extent: ByDatePlace) -> Array:
        """Returns the extent as the epidemic feels it, once it has taken hold and waned."""
        ramp, half_life = self.onset_of(level)
        if half_life is not None:
            xp, day = namespace(extent), np.arange(len(extent))[:, None]
            last_without = xp.maximum.accumulate(xp.where(abs(extent) <= ROUNDING, day, -1), axis=0)
            extent = extent * 0.5 ** (xp.maximum(day - last_without - 1, 0) / half_life)
        if not (is_jax(ramp) or ramp):
            return extent[DAYS_BEFORE:]
        lag = np.arange(DAYS_BEFORE, len(extent))[:, None] - np.arange(len(extent))
        return weights_by_lag(lag, ramp) @ extent

    def _handed_to(self, level: Level, orders: Orders) -> dict[str, Any]:
        if orders.exclusive and level.grade:
            raise InputError(f"grade: {orders.name} has levels, and no column for each measure.")
        aims = ("places", "ages", "settings", "among")
        grade = None if orders.exclusive else level.grade or level.name
        return {key: getattr(self, key) for key in aims if not getattr(level, key)} | {
            "grade": grade
        }

    def _with_tiers(self) -> Self:
        """A review that names no tiers has the levels, evenly spaced."""
        review = self.review
        if not isinstance(review, Review) or review.tiers:
            return self
        names = [*([NONE] if len(self.levels) == 1 else []), *self.levels]
        tiers = dict(zip(names, np.linspace(1, 0, len(names)).tolist(), strict=True))
        return self.changed(review=dataclasses.replace(review, tiers=tiers))

    def _check_review(self, problems: Problems) -> None:
        for name in self.review.tiers if self.review else ():
            if name not in (*self.levels, NONE):
                problems.add(f"review.tiers: {unknown_level(name, self.levels)}")

    def _check_keys(self, problems: Problems) -> None:
        if self.conditions or self.opens:
            problems.add("calendar: it goes with dates alone. Move the rest to another measure.")
        if self.levels and (self.scale or self.set or self.has_costs):
            problems.add(
                "levels: each has its own effects. Move `scale`, `set`, `close` and `demand` there."
            )
        if is_traced(self.start) or is_traced(self.until):
            problems.add("calendar: its table gives its dates, which cannot be estimated.")
        if not is_jax(self.half_life) and self.half_life is not None and self.half_life <= 0:
            problems.add("half_life: give a number of days above zero.")

    def _read_continuation(
        self, orders: Orders, geography: Geography, problems: Problems
    ) -> Orders | None:
        later = self.continued_by
        if later is None:
            return None
        if not isinstance(later, Orders):
            later = read_orders(later, geography, grades_of(self.levels))
        check_labels(self.levels, later, problems)
        if later.exclusive != orders.exclusive:
            problems.add(f"continued_by: give {later.name} the same columns as {orders.name}.")
        if self.review:
            problems.add("continued_by: the review also continues the calendar. Keep one of them.")
        return later


def any_in_force(
    overlays: Sequence[Overlay], n_days: int, geography: Geography
) -> NDArray[np.bool_]:
    """Tells where and when these orders put in force any level that does something."""
    on = np.zeros((n_days, len(geography.ids)), dtype=bool)
    for level, extent in (pair for overlay in overlays for pair in overlay):
        if level.scale or level.set or level.has_costs:
            on = on | (abs(extent) > ROUNDING) & level.mask(geography).any(axis=1)
    return on


def grades_of(levels: Mapping[str, Any]) -> dict[str, Expression]:
    """Returns by measure the formula of a calendar's columns that gives its grade."""
    return {
        name: name if level.grade in (None, name) else parse(level.grade)
        for name, level in levels.items()
    }


def _check_level(level: Level) -> None:
    for key in ONLY_FOR_ITS_CALENDAR:
        if getattr(level, key):
            raise InputError(f"{key}: the calendar says when a level is in force. Remove this.")
    if not is_jax(level.half_life) and level.half_life is not None and level.half_life <= 0:
        raise InputError("half_life: give a number of days above zero.")
