"""Dates that may fall within a day, and so can be estimated.

Something that starts within a day acts on the part of that day which it covers. A run is then
continuous in the date, with a corner at each midnight, which a fit rounds off.
"""

import datetime as dt
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from quaranta import limits
from quaranta.arrays import Array, is_jax, namespace
from quaranta.errors import InputError
from quaranta.policy.values import DateLike, as_day, days_between

ROUNDING = 0.25  # days to each side of a corner


@dataclass(frozen=True, eq=False)
class Smoothed:
    """Days from the run's start, for a sampler that needs a gradient without jumps."""

    days: Array


When: TypeAlias = DateLike | float | Smoothed
"""A date, perhaps with a time of day, or a number of days from the run's start."""


def is_traced(when: object) -> bool:
    return isinstance(when, Smoothed) or is_jax(when)


def is_days(when: object) -> bool:
    if isinstance(when, np.ndarray):
        return when.ndim == 0 and when.dtype.kind in "fi"
    return isinstance(when, Real) and not isinstance(when, bool)


def as_moment(when: Any) -> np.datetime64:
    """A date, with its time of day if it has one."""
    if isinstance(when, str) and ":" in when:
        try:
            when = dt.datetime.fromisoformat(when)
        except ValueError:
            raise InputError(f"{when!r} is not a date. Write it as 2020-03-09T12:00.") from None
    if isinstance(when, dt.datetime):
        when = when.replace(tzinfo=None)
    day = as_day(when)
    moment = day if isinstance(when, str) else np.datetime64(when, "us")
    return day if moment == day else moment


def dated(when: Any, first: np.datetime64) -> Any:
    """A plain number of days as the date that it stands for. Anything else stays."""
    if not is_days(when):
        return when
    if not abs(when) <= limits.DAYS:
        raise InputError(f"{when} is too many days from the start. Write a date as 2020-03-09.")
    return as_moment(first + np.timedelta64(round(float(when) * 86_400e6), "us")).item()


def days_from(first: np.datetime64, when: Any) -> Array:
    if isinstance(when, Smoothed):
        return when.days
    return when if is_jax(when) or is_days(when) else days_between(first, as_moment(when))


def clipped(days: Array, most: Array, *, smooth: bool = False) -> Array:
    """Between zero and `most`. At a corner the gradient is the mean of those to each side."""
    xp = namespace(days, most)
    plain = xp.minimum(xp.maximum(days, 0.0), most)
    if not smooth:
        return plain
    # A parabola across each corner: what one day gains the next loses, so the total stays.
    lower, upper = (xp.where(abs(x) < ROUNDING, _parabola(x), 0.0) for x in (days, days - most))
    return plain + lower - upper


def _parabola(x: Array) -> Array:
    return (x + ROUNDING) ** 2 / (4 * ROUNDING) - namespace(x).maximum(x, 0.0)
