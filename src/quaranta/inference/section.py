"""The `[drift]` section of a study file."""

from typing import Annotated, Literal

from pydantic import Field

from quaranta.schema import Date, NumberOrPrior, Section, WholeNumber


class DriftSection(Section):
    """For `fit`: a factor on transmission whose logarithm takes a random step every week."""

    overall: NumberOrPrior = "halfnormal(0.2)"
    """The standard deviation of the step that all places share, or a prior on it."""
    local: NumberOrPrior = "halfnormal(0.1)"
    """The same for the further step that each region or place takes by itself."""
    by: Literal["all", "region", "place"] | None = None
    """Who takes those; all for nobody. By default regions, or places if there are none."""
    days: Annotated[WholeNumber, Field(ge=1)] = 7
    """Between steps."""
    start: Date | None = None
    """The date of the first step. By default `days` after the start."""
