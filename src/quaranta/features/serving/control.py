"""A control offers one value of a study to the page, and checks what the page sends back."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.geography.geography import Geography
from quaranta.keys import Key

MEASURES = "measures"
MOST_PLACES = 200  # named by one measure
MOST_ORDERS = 250  # added to one calendar; two such choices fit in a request
Kind = Literal["switch", "date", "end", "factor", "share", "number", "places", "choice", "orders"]
Group = Literal["decision", "measure", "past", "disease"]


class Piece(NamedTuple):
    """A piece is a value within a larger one, which a scenario can only state whole.

    Attributes:
        key: the measure's key that holds the larger value, such as `start` for a threshold.
        whole: that value as the study has it.
        put: from the larger value and the piece, to the larger value that has that piece.
    """

    key: str
    whole: Any
    put: Callable[[Any, Any], Any]


@dataclass(frozen=True)
class Control:
    """A control offers one value of a study. Dates are ISO text, and an `end` may be None."""

    key: Key
    kind: Kind
    label: str
    value: Any
    low: Any = None
    high: Any = None
    step: float = 0.01
    is_new: bool = False  # of a measure that the study does not have, and that starts off
    note: str = ""
    options: tuple[Any, ...] = ()  # of a choice; for orders, each level with a grade
    group: Group = "measure"  # where on the page it stands
    piece: Piece | None = None

    @property
    def measure(self) -> str | None:
        return self.key[1] if self.key[0] == MEASURES else None

    def described(self) -> dict[str, Any]:
        """Give the fields that the page's script reads."""
        own = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "piece"}
        return own | {"key": str(self.key), "measure": self.measure}

    def checked(self, value: Any, areas: frozenset[str]) -> Any:
        """Check a value from the page, and give it as a study file would hold it."""
        match self.kind, value:
            case ("switch", bool()) | ("end", None):
                return value
            case "date" | "end", _:
                return self._day(value)
            case "choice", str() if value in self.options:
                return value
            case "places", _:
                return self._places(value, areas)
            case "orders", list() if len(value) <= MOST_ORDERS:
                return [self._order(each, areas) for each in value]
            case "factor" | "share" | "number", int() | float() if self.low <= value <= self.high:
                return float(value)
        raise self._refusal()

    def _day(self, value: Any) -> dt.date:
        if isinstance(value, str) and self.low <= value <= self.high:
            with suppress(ValueError):
                return dt.date.fromisoformat(value)
        raise self._refusal()

    def _places(self, value: Any, areas: frozenset[str]) -> list[str]:
        is_list = isinstance(value, list) and len(value) <= MOST_PLACES
        if is_list and all(isinstance(area, str) and area in areas for area in value):
            return list(dict.fromkeys(value))
        raise self._refusal()

    def _order(self, given: Any, areas: frozenset[str]) -> dict[str, Any]:
        match given:
            case [level, grade, start, until, places] if (level, grade) in self.options:
                order = {"level": level, "start": self._day(start), "until": self._day(until)}
                if grade != 1:
                    order["grade"] = float(grade)
                if places != []:
                    order["places"] = self._places(places, areas)
                return order
        raise self._refusal()

    def _refusal(self) -> InputError:
        span = "" if self.low is None else f" Give one from {self.low} to {self.high}."
        return InputError(f"{self.key}: the page does not offer this value.{span}")


Changes = Sequence[tuple[Control, Any]]
"""The controls that were moved, each with its value as a study file would hold it."""


def spelling(geography: Geography, area: str) -> str:
    """Spell an area as a study file must, where a place may bear its region's name."""
    return area if geography.fits(area) == [area] or area in geography.ids else f"region:{area}"


def number_control(key: Key, label: str, value: float, low: float) -> Control:
    """Make a slider that runs from `low` to twice the study's value."""
    low, high = sorted((low, 2 * value or 1.0))
    return between(Control(key, "number", label, value), low, high)


def between(control: Control, low: float, high: float) -> Control:
    """Give a slider 100 to 1,000 round steps, over a range that holds the study's own value."""
    if control.kind not in ("factor", "share", "number"):
        raise InputError(f"serve.ranges: {control.key} is not a number. Remove it.")
    low, high = min(low, control.value), max(high, control.value)
    step = 10.0 ** math.floor(math.log10((high - low) / 100))
    ends = (math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9))
    low, high = (float(f"{steps * step:.12g}") for steps in ends)
    return replace(control, low=low, high=high, step=step)


def date_control(key: Key, kind: Kind, label: str, when: Any, simulation: Simulation) -> Control:
    """Make a slider over the dates of a run."""
    first, last = (str(simulation.dates[at]) for at in (0, -1))
    day = None if when is None else str(np.datetime64(when, "D"))
    return Control(key, kind, label, day, min(first, day or first), max(last, day or last))
