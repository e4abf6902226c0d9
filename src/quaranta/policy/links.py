"""Measured mobility as the link between a calendar of orders and the epidemic.

A calendar of measurements may follow one of orders. Its grades in a run are then

    measured + Σ response[level] × (the run's extent of that level - the extent that was ordered)

So under the orders that were given they are as measured, and other orders move them. The responses
come from the two tables alone (`response.py`). Counts add nothing to them, since the epidemic that
was counted had the measured grades, whatever caused those.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, is_jax, namespace
from quaranta.errors import InputError, Problems, unknown
from quaranta.geography.geography import Geography
from quaranta.keys import Key
from quaranta.policy.calendar import Calendar, Dates, Level, Link
from quaranta.policy.extents import DAYS_BEFORE
from quaranta.policy.measure import Measure
from quaranta.policy.orders import Orders
from quaranta.policy.response import Response, estimate_response
from quaranta.tables.labels import fold
from quaranta.time_units import DAYS_IN_A_YEAR, ONE_DAY, WEEK

ERROR_PRIOR = "normal(0, 1)"
YEAR = DAYS_IN_A_YEAR * ONE_DAY


def linked(
    measures: Sequence[Measure], dates: Dates, geography: Geography, problems: Problems
) -> list[Measure]:
    """Returns the measures, with each calendar that follows another moved by that one's orders."""
    found = list(measures)
    calendars = {each.name: each for each in measures if isinstance(each, Calendar)}
    for at, measure in enumerate(measures):
        if isinstance(measure, Calendar) and measure.follows and not problems.found:
            with problems.at(f"measure {measure.name!r}"), problems.at("follows"):
                found[at] = _moved(measure, calendars, dates, geography)
    return found


def followers(measures: Sequence[Measure]) -> list[Calendar]:
    """Lists the calendars that follow another."""
    return [each for each in measures if isinstance(each, Calendar) and each.follows]


def responses_of(
    follower: Calendar, first: np.datetime64, geography: Geography
) -> dict[str, Response]:
    """Returns the response of each of a follower's grades, from the days since `first`."""
    link = follower.link
    return {
        grade: _response(link.orders, link.levels, follower.orders, grade, first, geography)
        for grade in follower.levels
    }


def error_name(level: str, grade: str) -> str:
    """Names the standard normal error in one level's response, among a follower's `errors`."""
    return f"{level or 'orders'} on {grade}"


def is_link_error(key: Key) -> bool:
    """Says whether a key is that of an error in a response."""
    return key[0] == "measures" and key[2:3] == ("errors",)


def _moved(
    follower: Calendar, calendars: Mapping[str, Calendar], dates: Dates, geography: Geography
) -> Calendar:
    if follower.orders.exclusive:
        raise InputError("only a table of measured values can follow. Give its levels a `grade`.")
    if isinstance(follower.follows, str):
        follower = follower.changed(follows=_link_to(follower.follows, calendars))
    link, days = follower.link, dates[0] + np.arange(-DAYS_BEFORE, len(dates)) * ONE_DAY
    if link.leader in calendars and calendars[link.leader].review:
        raise InputError(
            f"it cannot follow a review's orders. Give the levels of {link.leader!r} their own "
            "effects in its place, or continue that calendar with dated orders."
        )
    errors = {error_name(level, grade): 0.0 for grade in follower.levels for level in link.levels}
    if any(map(is_jax, follower.errors.values())):
        raise InputError("no count can inform its `errors`. Leave them out of the unknowns.")
    errors |= follower.errors
    ordered = _as_ordered(link.orders, link.levels, days, geography)
    in_this_run = _in_this_run(link, calendars.get(link.leader), days, geography)
    moved = {}
    for grade, response in responses_of(follower, dates[0], geography).items():
        changes = response.at(np.array([errors[error_name(each, grade)] for each in link.levels]))
        label = fold(grade)
        seen = follower.orders.is_listed(label, days)
        usual = _continued(ordered @ changes, seen)
        measured = _continued(follower.orders.on(label, days), seen)
        moved[label] = measured + (in_this_run @ changes - usual)
    orders = replace(follower.orders, dates=days, extents=moved)
    return follower.changed(follows=replace(link, moved=orders), errors=errors)


def _link_to(name: str, calendars: Mapping[str, Calendar]) -> Link:
    leaders = {each.name: each for each in calendars.values() if not each.follows}
    if name not in leaders:
        raise unknown("calendar of orders called", name, leaders)
    return Link(name, leaders[name].orders, tuple(leaders[name].levels) or ("",))


def _as_ordered(orders: Orders, levels: Sequence[str], days: Dates, geography: Geography) -> Array:
    """Returns the extents [day, place, level] as the table has them, before any change."""
    plain = Calendar("", calendar=orders, levels={name: Level(name) for name in levels if name})
    return np.stack(list(plain.extents(days, geography).values()), axis=-1)


def _in_this_run(link: Link, leader: Calendar | None, days: Dates, geography: Geography) -> Array:
    """Returns the extents [day, place, level] of the orders, which are none if they are dropped."""
    nothing = np.zeros((len(days), len(geography.ids), len(link.levels)))
    if leader is None:
        return nothing
    if leader.is_rule:
        raise InputError(
            f"it cannot follow levels of {link.leader!r} that a review chooses. For those, give "
            "the levels effects of their own, and leave this measure out."
        )
    found = dict.fromkeys(link.levels, nothing[..., 0])
    for name, extent in leader.extents(days, geography).items():
        if name in link.levels:
            level = leader.levels.get(name)
            aim = (level or leader).mask(geography).any(axis=1)
            found[name] = extent * aim * leader.strength * (level.strength if level else 1.0)
        elif is_jax(extent) or extent.any():
            raise InputError(
                f"the study's {link.leader!r} has no level {name!r}, so no response to it is "
                "known. Use one of that calendar's levels, or add a measure with its own effect."
            )
    return namespace(*found.values()).stack(list(found.values()), axis=-1)


def _continued(table: Array, seen: NDArray[np.bool_]) -> Array:
    """Gives each place its last measured week's mean after that week, and zero before its first."""
    to_come = np.cumsum(seen[::-1], axis=0)[::-1]
    last_week = seen & (to_come <= WEEK)
    mean = (table * last_week).sum(axis=0) / np.maximum(last_week.sum(axis=0), 1)
    return np.where(seen, table, mean * (to_come == 0))


@lru_cache(maxsize=32)
def _response(
    orders: Orders,
    levels: tuple[str, ...],
    measured: Orders,
    grade: str,
    first: np.datetime64,
    geography: Geography,
) -> Response:
    """Estimates one grade's response once, for all draws and scenarios."""
    label, found = fold(grade), None
    if label in measured.listed:
        # A last spell may be written to end in the year 9999.
        days = np.arange(first, min(measured.listed[label][1].max(), measured.dates[-1] + YEAR))
        found = estimate_response(
            measured.on(label, days),
            measured.is_listed(label, days),
            _as_ordered(orders, levels, days, geography),
            in_steps=orders.exclusive,
        )
    if found is None:
        raise InputError(
            f"{measured.name} has too few whole weeks of {grade!r} from {first} on to tell its "
            "response to the orders. Give more rows, or start the run earlier."
        )
    return found
