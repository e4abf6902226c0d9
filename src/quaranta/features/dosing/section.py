"""The keys of `[doses]` are declared here, for the study file and `DoseProblem` alike."""

from typing import Annotated, Literal

from pydantic import Tag

from quaranta.declared import such_that
from quaranta.schema import (
    DateOrName,
    FixedValue,
    Names,
    Number,
    Section,
    Source,
    String,
    WholeNumber,
    by_shape,
)


class DosesSection(Section):
    """`quaranta optimize` searches for the areas and ages to which each week's doses go."""

    start: DateOrName
    """The campaign's first day. In a study it may be the name of one of [dates]."""
    weeks: Annotated[WholeNumber, such_that(lambda x: x >= 1, "one or more")] = 13
    """The campaign's length."""
    supply: Annotated[
        Number | Annotated[list[Number], Tag("<list>")] | String | Source,
        by_shape("a number, a list of one for each week, or a file"),
    ]
    """Doses a week: one number, one for each week, or a file of deliveries by date.
    What is not used is kept for later weeks."""
    daily_limit: FixedValue | None = None
    """The most doses a day, by place or region. One number is split by population."""
    by: Literal["region", "place"] | None = None
    """The areas that doses are sent to. By default the regions, or the places if there are none."""
    ages: Names = []
    """Who may have a dose. By default, all."""
    uptake: FixedValue = 1.0
    """The share of each place and age who would take one."""
    parameter: str = "doses"
    """The model's parameter of doses a day."""
    minimize: str | None = None
    """A series of events, a compartment that nobody leaves, or `life_years_lost`. By default, the
    model's deaths. It is counted from `start` to the end of the run."""


class DosingKeys(Section):
    doses: DosesSection | None = None
