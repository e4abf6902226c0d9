"""The declaration of a metric, and how its value follows from that declaration.

A metric's function gives the finest table that it has: by date if it has dates, and by place if
places add up. The declaration says how that table comes to one number for each area, so that
reports, sweeps and the live page all add it up in the same way. The areas are those of
`Geography.areas`: `all`, then the regions, then the places.

That adding up works on NumPy's arrays and on JAX's. So a metric whose function does too can be
compiled, batched and differentiated with its run, as the searches for plans and doses do.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.geography.areas import area_means, area_totals
from quaranta.metrics.constants import MEAN_DECIMALS
from quaranta.metrics.context import RunContext
from quaranta.metrics.units import Unit
from quaranta.report.frames import capitalised


class Kind(Enum):
    """The kind of a metric says what a row of its daily table stands for."""

    STOCK = auto()
    """A row is the level on a date, such as the people in hospital."""
    FLOW = auto()
    """A row is the amount since the date before, such as admissions. The first is not counted."""
    ACCRUAL = auto()
    """A row is a flow over the day that starts on a date, such as a loss. The last has no row."""


class OverPlaces(Enum):
    """This rule says how the value of an area follows from the last axis of a metric's table."""

    SUM = auto()
    """The function gives a value for each place, and an area has their sum."""
    MEAN = auto()
    """The function gives a value for each place, and an area has the mean over its residents."""
    BY_AREA = auto()
    """The function gives a value for each area itself, as it must for a ratio or an eigenvalue."""
    WHOLE = auto()
    """The function gives one number, which holds only for all places together."""


class OverDates(Enum):
    """This rule says how a metric's value follows from the first axis of its table."""

    NONE = auto()
    """The table has no axis of dates."""
    SUM = auto()
    MAX = auto()
    DAY_OF_MAX = auto()
    """The value is the number of days from the start of the run to the highest row."""
    LAST = auto()


class Better(Enum):
    """The better of two runs has the lower value, the higher value, or neither."""

    LOWER = -1
    NEITHER = 0
    HIGHER = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Metric:
    """A metric is one number for each area of a run. NaN stands where it does not apply.

    This one counts the days that people spend in the compartment H. Every study's model meets the
    same declarations, so a metric must be yielded only for a model that has its series:

        if "H" in simulation.model.series:
            yield Metric(
                name="bed_days",
                label="the days spent in hospital",
                unit=units.DAYS,
                function=lambda context: context.by_place("H")[:-1],  # the last date starts no day
                kind=Kind.ACCRUAL,
                over_dates=OverDates.SUM,
                requires=("H",),
                is_traceable=True,
            )

    Attributes:
        name: what files and study keys call it. Nothing reads any meaning from it.
        label: what a sentence calls it.
        unit: its unit, which also writes its amounts.
        function: the function that gives its table, by default as [place]. `over_dates` puts an
            axis of dates first, and `over_places` may make the last axis that of areas, or drop it.
        kind: what a row of its daily table stands for. It matters only with `over_dates`.
        over_places: how it adds up over places.
        over_dates: how it adds up over dates.
        better: which way is better.
        requires: the series that a run must record. None stands for all those of the model.
            A model that lacks one is not passed over: its run fails.
        short_label: what a table calls it, where `label` would not do.
        series: the series of the model that it summarises, if there is one.
        is_later: whether it covers only the time after the `as_of` date.
        in_summary: whether summary.csv holds it. Sweeps and the live page can ask for any.
        is_compared: whether differences.csv holds it too, for which all its draws are kept.
        is_traceable: whether JAX can trace its function. Such a function uses only operators, the
            methods of arrays and `arrays.namespace`, and never branches on a value of the run.
            Over many draws it is compiled.
        is_intrinsic: whether it depends only on the disease and the population, as R0 does. It
            reads no series, and scenarios that differ only by their measures share its values.
        is_slow: whether it is dear to work out, and no report shows it. It is then left out for
            scenarios that only illustrate a search.
    """

    name: str
    label: str
    unit: Unit
    function: Callable[[RunContext], Array]
    kind: Kind = Kind.STOCK
    over_places: OverPlaces = OverPlaces.SUM
    over_dates: OverDates = OverDates.NONE
    better: Better = Better.LOWER
    requires: tuple[str, ...] | None = None
    short_label: str = ""
    series: str | None = None
    is_later: bool = False
    in_summary: bool = True
    is_compared: bool = True
    is_traceable: bool = False
    is_intrinsic: bool = False
    is_slow: bool = False

    @property
    def heading(self) -> str:
        """Give the text for the head of a column."""
        return capitalised(self.short_label or self.label.removeprefix("the "))

    @property
    def has_curve(self) -> bool:
        """Tell whether it has a value for each date, and so can be drawn over time."""
        return self.over_dates is not OverDates.NONE

    def value(self, context: RunContext) -> Array:
        """Work out the metric for one run, as [area]."""
        if not self.has_curve:
            return self._by_area(context, self.function(context))
        first = context.as_of_day if self.is_later else 0
        if self.over_dates is OverDates.SUM:  # dates first, which leaves far less to add by area
            return self._by_area(context, self.daily(context, first).sum(axis=0))
        rows = self._rows(context)[first:]
        if self.over_dates is OverDates.MAX:
            return rows.max(axis=0)
        if self.over_dates is OverDates.DAY_OF_MAX:
            return first + rows.argmax(axis=0)
        return rows[-1].copy()  # a view would keep the whole table in memory

    def daily(self, context: RunContext, first: int = 0) -> Array:
        """Give the rows of its function's table that count from the date at position `first`."""
        return context.once(self.function)[first + 1 if self.kind is Kind.FLOW else first :]

    def curve(self, context: RunContext) -> Array:
        """Work out its value on each date, as [date, area]. A flow has NaN on one date."""
        rows = self._rows(context)
        xp, unknown = namespace(rows), np.full((1, rows.shape[1]), np.nan)
        if self.kind is Kind.FLOW:
            return xp.concatenate([unknown, rows[1:]])
        return xp.concatenate([rows, unknown]) if self.kind is Kind.ACCRUAL else rows

    def _rows(self, context: RunContext) -> Array:
        """Give the daily table by area. Metrics that have one function share the work."""
        key = (self.function, self.over_places)
        if key not in context.cache:
            context.cache[key] = self._by_area(context, context.once(self.function))
        return context.cache[key]

    def _by_area(self, context: RunContext, table: Array) -> Array:
        geography, xp = context.simulation.geography, namespace(table)
        if self.over_places is OverPlaces.SUM:
            return area_totals(geography, table, is_finite=self.series is not None)
        if self.over_places is OverPlaces.MEAN:
            wider = area_means(geography, table)[..., : -len(geography.ids)]
            if xp is np:  # rounding would leave no gradient
                wider = wider.round(MEAN_DECIMALS)
            return xp.concatenate([wider, table], axis=-1)  # a place without residents has its own
        if self.over_places is OverPlaces.WHOLE:
            is_whole = np.arange(len(geography.areas)) == 0
            return xp.where(is_whole, xp.asarray(table)[..., None], np.nan)
        return table
