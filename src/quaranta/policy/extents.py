"""How far each level of a calendar is in force on each day, after a scenario's changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, ByDatePlace, is_jax, namespace
from quaranta.geography.geography import Geography
from quaranta.policy.orders import NONE, Orders, label_of_level
from quaranta.policy.values import DateLike, as_day, days_between, place_mask
from quaranta.tables.labels import fold
from quaranta.time_units import ONE_DAY

SAME = "same"
"""The level of a further order that keeps whatever was in force on the day before it."""
DAYS_BEFORE = 366  # of a calendar's past that count towards how long a level has been in force


@dataclass(frozen=True)
class Order:
    """An order that is added to a calendar, and replaces whatever that has on its dates.

    Attributes:
        level: one of the calendar's, `none`, or `same` for what was in force on the day before.
        grade: with a column for each measure, the grade that this one takes. Zero lifts it.
    """

    level: str
    start: DateLike
    until: DateLike | None = None
    places: Sequence[str] = ()
    grade: float = 1.0

    def __post_init__(self) -> None:
        places = (self.places,) if isinstance(self.places, str) else tuple(self.places)
        object.__setattr__(self, "places", places)


def weights_by_lag(lag: NDArray[np.intp], ramp: Array) -> Array:
    """How much the orders of `lag` days ago count. Their mean rises in a line, as a ramp does."""
    if not (is_jax(ramp) or ramp):
        return (lag == 0) * 1.0
    xp = namespace(ramp)
    days = xp.maximum(ramp, 1.0)
    return xp.clip(days - (lag - 1), 0, 1) * (lag > 0) / days


def label_in(name: str, orders: Orders) -> str:
    """The label under which a table of orders has a level or a measure."""
    return label_of_level(name) if orders.exclusive else fold(name)


@lru_cache(maxsize=32)
def dated_extents(
    orders: Orders,
    names: tuple[str, ...],
    plan: tuple[tuple[tuple[str, str], ...], int, tuple[Order, ...]],
    first: np.datetime64,
    n_days: int,
    geography: Geography,
) -> dict[str, ByDatePlace]:
    """[day, place] by level, from `DAYS_BEFORE` the first date. Every draw asks for the same."""
    replaced, shift, further = dict(plan[0]), plan[1], plan[2]
    days = first + np.arange(-DAYS_BEFORE, n_days) * ONE_DAY
    found = {name: np.zeros((len(days), len(geography.ids))) for name in (*names, NONE)}
    for name in found:
        if (label := label_in(name, orders)) in orders.extents:
            extent, into = orders.on(label, days - int(shift) * ONE_DAY), replaced.get(name, name)
            found[into] = found[into] + extent if orders.exclusive else _larger(found[into], extent)
    for order in sorted(further, key=lambda order: as_day(order.start)):
        since = int(days_between(days[0], as_day(order.start)))
        until = len(days) if order.until is None else days_between(days[0], as_day(order.until))
        day = np.arange(len(days))[:, None]
        within = (since <= day) & (day < until) & (place_mask(tuple(order.places), geography).T > 0)
        for name, table in found.items():
            where = namespace(table).where
            if order.level == SAME:
                found[name] = where(within, table[np.clip(since - 1, 0, len(days) - 1)], table)
            elif name == order.level:
                found[name] = where(within, 1.0 if orders.exclusive else order.grade, table)
            elif orders.exclusive or order.level == NONE:
                found[name] = where(within, 0.0, table)
    return {name: found[name] for name in names}


def _larger(one: Array, other: Array) -> Array:
    """A measure that is read as another does not apply twice where both were in force."""
    return namespace(one, other).where(abs(other) > abs(one), other, one)
