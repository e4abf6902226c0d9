"""The `[[observations]]` of a study file."""

from typing import Literal

from pydantic import Field

from quaranta.observations.likelihoods import DEFAULT_LIKELIHOOD, LIKELIHOODS
from quaranta.schema import Date, Names, NumberOrPrior, Section, TableRef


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
    likelihood: str = Field(DEFAULT_LIKELIHOOD, description=f"One of {', '.join(LIKELIHOODS)}.")
    noise: NumberOrPrior | None = None
    """The likelihood's dispersion, as a number or a prior. By default it is estimated."""
    reported: NumberOrPrior = 1.0
    """Ascertainment: the share of the series that the table counts, as a number or a prior."""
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
