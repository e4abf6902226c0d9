"""What a study is fitted to, and how."""

from typing import Annotated, Literal

from pydantic import Field

from quaranta.study.schema.values import Count, Date, Names, Number, Section, Table, Text, by_shape

Amount = Annotated[Number | Text, by_shape("a number or a prior")]


class ObservationsSection(Section):
    """A table of date, place and counts, and the series of the model that they measure."""

    series: str
    """A compartment, a named transition or a derived series."""
    table: Table
    """Rows may be for places, regions or all, and may have gaps."""
    column: str | None = None
    """The table's column of counts. By default it is named after the series, or `value`."""
    name: str = ""
    """Tells two sets of observations of one series apart."""
    likelihood: str = "nb1"
    """nb1, nb2, poisson, or least squares: squares, sqrt or log."""
    noise: Amount | None = None
    """The likelihood's omega, k or sd, as a number or a prior. By default it is estimated."""
    reported: Amount = 1.0
    """The share of the series that the table counts, as a number or a prior."""
    by: Literal["all", "region", "place"] | None = None
    """The level to which rows are summed before they are compared."""
    ages: Names = []
    """The ages that the table counts. By default, all."""
    period: Literal["day", "week ending", "week starting"] | None = None
    """What one row of events covers. By default a day, or a week ending if dates are 7 apart."""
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


class DriftSection(Section):
    """For `fit`: a factor on transmission whose logarithm takes a random step every week."""

    overall: Amount = "halfnormal(0.2)"
    """The standard deviation of the step that all places share, or a prior on it."""
    local: Amount = "halfnormal(0.1)"
    """The same for the further step that each region or place takes by itself."""
    by: Literal["all", "region", "place"] | None = None
    """Who takes those; all for nobody. By default regions, or places if there are none."""
    days: Annotated[Count, Field(ge=1)] = 7
    """Between steps."""
    start: Date | None = None
    """The date of the first step. By default `days` after the start."""


class StageSection(Section):
    """One stage of a fit that goes period by period."""

    unknowns: Annotated[Names, Field(min_length=1)]
    """Dotted keys of values that have priors."""
    observations: Annotated[Names, Field(min_length=1)]
    """The names of the observations that they are fitted to."""


class FitSection(Section):
    """How `fit` estimates the values that have priors."""

    method: Literal["nuts", "map", "bootstrap"] = "nuts"
    """Sampling; the mode with Laplace intervals; or refits to resampled residuals."""
    draws: Annotated[Count, Field(ge=20)] | None = None
    """How many in all. By default 2,000 to 4,000 for nuts, 1,000 for map, 200 for bootstrap."""
    warmup: Annotated[Count, Field(ge=20)] | None = None
    """The steps of each chain before its draws. By default 150."""
    acceptance: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """The rate that nuts aims at, by default 0.8. Raise it if draws diverge."""
    runs: Annotated[Count, Field(ge=2)] | None = None
    """The draws that each scenario is run with: 200, or past 50 places 100 (40 after map)."""
    stages: list[StageSection] = []
    """Fit these in turn, each holding the estimates of those before it. By default, all at once."""
    assumed: dict[str, Annotated[list[Number], Field(min_length=1)]] = {}
    """Other values of parameters that have no prior. The mode is found again under each."""
