"""The `[drift]` section of a study file."""

from typing import Annotated, Literal

from pydantic import Field

from quaranta.schema import Date, NumberOrPrior, Section, WholeNumber


class DriftSection(Section):
    """A drift lets a fit depart from the model, in transmission and by errors in the counts."""

    overall: NumberOrPrior = "halfnormal(0.1)"
    """The standard deviation of the step that all places share, or a prior on it."""
    local: NumberOrPrior = "halfnormal(0.1)"
    """The standard deviation of the further step of each region or place, or a prior on it."""
    by: Literal["all", "region", "place"] | None = None
    """The areas that take local steps; all for none. By default regions, or else places."""
    days: Annotated[WholeNumber, Field(ge=1)] = 7
    """The number of days between steps."""
    start: Date | None = None
    """The date of the first step. By default `days` after the start."""
    process: Literal["fading", "walk"] = "fading"
    """With fading, an autoregression, departures fade. With walk, a random walk, they stay."""
    half_life: NumberOrPrior = "lognormal(28, 0.7)"
    """The days in which a departure fades by half, or a prior on them."""
    overall_errors: NumberOrPrior = "halfnormal(0.1)"
    """The size, in logarithms, of an error that all areas' counts share; 0 for none."""
    local_errors: NumberOrPrior = "halfnormal(0.3)"
    """The size of each area's own autocorrelated error, which may last for months."""
