"""A calendar as a grid of areas by weeks. Cells that are changed become orders under `then`."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from quaranta.engine.simulation import Simulation
from quaranta.features.serving.control import MEASURES, Control, Piece, spelling
from quaranta.geography.areas import area_means
from quaranta.geography.geography import ALL
from quaranta.keys import Key
from quaranta.policy.calendar import Calendar
from quaranta.policy.orders import NONE, Orders
from quaranta.policy.section import MeasureSection
from quaranta.policy.values import as_day
from quaranta.time_units import ONE_DAY, WEEK

MOST_ROWS = 120  # with more areas, the grid has one row for them all
HIGHEST_GRADE = 9  # a column that goes higher is a measurement, and no order
A_MONDAY = np.datetime64("2024-01-01")
ALIKE = 0.02  # how far a cell's person-days may be from one level, before it is marked as mixed
Order = dict[str, Any]


class Layer(NamedTuple):
    """A layer is one grid: that of a calendar's levels, or of the grades of one of its columns."""

    column: str | None
    states: list[tuple[str, int]]  # what a cell can be: a level with its grade, from the mildest


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid covers the dates on which a calendar's own orders decide."""

    name: str  # the calendar's
    rows: list[int]  # positions among the geography's areas
    edges: NDArray[np.datetime64]  # each week's first date, and the date after the last week
    layers: list[Layer]

    @classmethod
    def of(cls, calendar: Calendar, run: Simulation, today: np.datetime64 | None) -> Self | None:
        """Lay out a calendar. Weeks begin on Mondays or, if there is a future, as that does."""
        first, until = _own_dates(calendar, run)
        layers = _layers(calendar, run)
        if calendar.follows is not None or first >= until or not layers:
            return None
        anchor = today + ONE_DAY if today is not None and today < run.dates[-1] else A_MONDAY
        days = np.arange(first, until)
        starts = days[((days - anchor) // ONE_DAY % WEEK == 0) | (days == first)]
        count = len(run.geography.grouping(run.geography.default_level).labels)
        rows = list(range(1, 1 + count)) if 1 < count <= MOST_ROWS else [0]
        return cls(calendar.name, rows, np.append(starts, until), layers)

    @property
    def key(self) -> Key:
        return Key((MEASURES, self.name, "then"))

    def control(self, written: MeasureSection, calendar: Calendar) -> Control:
        """Offer further orders, beside those that the scenario has under `then`."""
        own = [order.model_dump(exclude_unset=True) for order in written.then]
        starts = sorted(
            {dt.date.fromisoformat(str(as_day(order.start))) for order in calendar.then}
        )
        return Control(
            self.key,
            "orders",
            "Painted weeks",
            [],
            low=str(self.edges[0]),
            high=str(self.edges[-1]),
            options=tuple(state for layer in self.layers for state in layer.states if state[0]),
            piece=Piece("then", own, partial(_with_orders, starts)),
        )

    def described(self, run: Simulation) -> dict[str, Any]:
        """Give the fields that the page's script reads."""
        areas = list(run.geography.areas)
        return {
            "key": str(self.key),
            "name": self.name,
            "rows": [spelling(run.geography, areas[row]) if row else ALL for row in self.rows],
            "edges": [str(edge) for edge in self.edges],
            "layers": [layer._asdict() for layer in self.layers],
        }

    def cells(self, calendar: Calendar, run: Simulation) -> list[dict[str, Any]]:
        """Give for each layer, as [row, week], the usual state, and whether there are others."""
        extents, days = calendar.extents(run.dates, run.geography), np.diff(self.edges) // ONE_DAY
        first, until = (self.edges[[0, -1]] - run.dates[0]) // ONE_DAY

        def weekly(name: str) -> NDArray[np.float64]:
            sums = np.add.reduceat(extents[name][first:until], days.cumsum() - days)
            return np.asarray(area_means(run.geography, sums / days[:, None])[:, self.rows].T)

        found = []
        for column, states in self.layers:
            if column is None:
                shares = np.array([weekly(level) for level, _ in states[1:]])
                shares = np.concatenate([[1 - shares.sum(axis=0)], shares])
                usual, is_mixed = shares.argmax(axis=0), shares.max(axis=0) < 1 - ALIKE
            else:
                grades = weekly(column)
                usual = grades.round().clip(0, len(states) - 1).astype(int)
                is_mixed = abs(grades - usual) > ALIKE
            found.append({"states": usual.tolist(), "mixed": is_mixed.astype(int).tolist()})
        return found


def _own_dates(calendar: Calendar, run: Simulation) -> tuple[np.datetime64, np.datetime64]:
    """Give the first date on which a further order would hold, and the first on which not."""
    later = calendar.continued_by
    starts: tuple[Any, ...] = (run.dates[0], calendar.starts)
    ends: tuple[Any, ...] = (
        run.dates[-1] + ONE_DAY,
        calendar.ends,
        calendar.review and calendar.review.start,
        later.dates[0] if isinstance(later, Orders) else None,
    )
    first = max(as_day(date) for date in starts if date is not None)
    return first, min(as_day(date) for date in ends if date is not None)


def _layers(calendar: Calendar, run: Simulation) -> list[Layer]:
    extents = calendar.extents(run.dates, run.geography)
    if calendar.orders.exclusive:
        return [Layer(None, [(level, 1) for level in dict.fromkeys([NONE, *extents])])]
    return [
        Layer(name, [(name, grade) for grade in range(max(1, math.ceil(grades.max() - ALIKE)) + 1)])
        for name, grades in extents.items()
        if grades.min() >= 0 and grades.max() <= HIGHEST_GRADE
    ]


def _with_orders(starts: Sequence[dt.date], own: list[Order], added: list[Order]) -> list[Order]:
    """Add orders, cut at the `starts` of the scenario's own, since the later of two would hold."""
    pieces = []
    for order in added:
        first, last = order["start"], order["until"]
        edges = [first, *(date for date in starts if first < date < last), last]
        pieces += [order | {"start": start, "until": until} for start, until in pairwise(edges)]
    return [*own, *pieces]
