"""The `[drift]` section of a study file."""

from typing import Annotated, Literal

from pydantic import Field

from quaranta.schema import Date, NumberOrPrior, Section, WholeNumber


class DriftSection(Section):
    """For `fit`: a factor on transmission that steps at random and fades, and lasting errors."""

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
    process: Literal["fading", "walk"] = "fading"
    """Departures fade toward the stated measures; or a random walk, which never does."""
    half_life: NumberOrPrior = "lognormal(28, 0.7)"
    """The days in which a departure fades by half, or a prior on them."""
    overall_errors: NumberOrPrior = "halfnormal(0.1)"
    """The size, in logarithms, of an error that all areas' counts share; 0 for none."""
    local_errors: NumberOrPrior = "halfnormal(0.3)"
    """The same for each area's own error, which may last for months."""
