"""The `[[observations]]` of a study file."""

from typing import Annotated, Literal, Self

from pydantic import Field, Tag, model_validator

from quaranta.observations.constants import LONGEST_DELAY
from quaranta.observations.likelihoods import LIKELIHOODS
from quaranta.schema import Date, Names, NumberOrPrior, Section, TableRef, ValueOrPrior, by_shape
from quaranta.tables.source import Period


class DelaySection(Section):
    """A distribution of days, by its mean and its sd or shape. Each is a number or a prior."""

    distribution: Literal["gamma", "lognormal"] = "gamma"
    """The family of the distribution."""
    mean: NumberOrPrior | None = None
    """In days."""
    sd: NumberOrPrior | None = None
    """In days."""
    shape: NumberOrPrior | None = None
    """In place of sd: (mean / sd)²."""
    shares: list[Annotated[float, Field(ge=0, allow_inf_nan=False)]] = []
    """In place of a distribution: the shares that are 0, 1, 2... days late."""
    longest: Annotated[int, Field(ge=1, le=LONGEST_DELAY)] | None = None
    """The days at which it is cut. By default, where 99.9 % have been reported."""
    rounding: Literal["calendar", "down"] = "calendar"
    """calendar: events fall anywhere in their day. down: a delay of 2.9 days counts as 2."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        given = {key for key in ("mean", "sd", "shape") if getattr(self, key) is not None}
        is_listed = sum(self.shares) > 0 and not given
        if not is_listed and (self.shares or given not in ({"mean", "sd"}, {"mean", "shape"})):
            raise ValueError(
                "give `mean` with `sd` or `shape`, as in { mean = 7, sd = 3.5 }, or only `shares`"
            )
        return self


Factors = Annotated[list[float], Tag("<list>")]
Weekdays = Annotated[
    Annotated[bool, Tag("<number>")] | Factors, by_shape("true, or seven factors from Monday")
]
Incomplete = Annotated[
    Factors | Annotated[DelaySection, Tag("<mapping>")],
    by_shape("shares such as [0.8, 0.4], or a delay such as { mean = 3, sd = 2 }"),
]


class Pool(Section):
    """Dates whose counts are right only as a sum: a backlog, or a count and its correction."""

    start: Date
    """The first date of the sum."""
    end: Date
    """Included."""
    places: Names = []
    """Each keeps a sum of its own. By default, all."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.end < self.start:
            raise ValueError("its end is before its start. Swap them")
        return self


class ObservationsSection(Section):
    """A table of date, place and counts, and the series of the model that they measure."""

    series: str
    """A compartment, a named transition or a derived series."""
    table: TableRef
    """Rows may be for places, regions or all, and may have gaps."""
    column: str | None = None
    """The table's column of counts. By default it is named after the series, or `value`."""
    name: str = ""
    """Tells two sets of observations of one series apart."""
    likelihood: str | None = Field(
        None,
        description=f"One of {', '.join(LIKELIHOODS)}. By default nb1, but binomial with `tested` "
        "and lognormal for a share such as a concentration.",
    )
    noise: NumberOrPrior | None = None
    """The likelihood's dispersion, as a number or a prior. By default it is estimated."""
    reported: ValueOrPrior = 1.0
    """Ascertainment, the share that the table counts: a number, a prior, or by place or date."""
    by: Literal["all", "region", "place"] | None = None
    """The level to which rows are summed before they are compared."""
    ages: Names = []
    """The ages that the table counts. By default, all."""
    period: Period | None = None
    """What one row of events covers. By default its header, its rhythm and its counts tell."""
    weekly: bool = False
    """Sum daily rows to weeks, the last of which ends on the last date."""
    running_total: bool = False
    """The table holds running totals, to compare with the run's since its start."""
    start: Date | None = None
    """The first date to use."""
    end: Date | None = None
    """The last date to use. A dataset's table is made from the data up to it."""
    fit: bool = True
    """If false, the counts are shown and used for figures, but not fitted."""
    dated: Literal["event", "report"] | None = None
    """event: a date is the day of its events. report: it holds those since the day before."""
    as_of: Date | None = None
    """Read the table as it was known on this date."""
    delay: DelaySection | None = None
    """The time from an event to its report."""
    weekday: Weekdays | None = None
    """true estimates a factor for each day of the week. Or give the seven, from Monday."""
    reported_drift: NumberOrPrior | None = None
    """The sd of a weekly random step in the logarithm of `reported`, or a prior on it."""
    incomplete: Incomplete | None = None
    """The shares that the last rows hold so far, or the delay with which they fill."""
    pooled: list[Pool] = []
    """Backlogs and corrections, each fitted as one sum over its dates."""
    tested: str | None = None
    """For a survey or test positivity, the table's column of the number tested."""
    out_of: str | None = None
    """The series of which those tested are a sample. By default, the population."""
    sensitivity: NumberOrPrior = 1.0
    """The share of true positives that the test finds."""
    specificity: NumberOrPrior = 1.0
    """The share of true negatives that it clears."""
