"""What a study is fitted to, and how."""

from typing import Annotated, Literal

from pydantic import Field

from quaranta import limits
from quaranta.inference.section import DriftSection
from quaranta.schema import Date, Names, Number, Section, WholeNumber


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
    draws: Annotated[WholeNumber, Field(ge=20, le=limits.DRAWS)] | None = None
    """How many in all. By default 2,000 to 4,000 for nuts, 1,000 for map, 200 for bootstrap."""
    warmup: Annotated[WholeNumber, Field(ge=20, le=limits.DRAWS)] | None = None
    """The steps of each chain before its draws. By default 150."""
    acceptance: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """The rate that nuts aims at, by default 0.8. Raise it if draws diverge."""
    runs: Annotated[WholeNumber, Field(ge=2, le=limits.RUNS)] | None = None
    """The draws that each scenario is run with. By default 200."""
    until: Date | None = None
    """Read the tables as they stood on this date, and check the fit against the later counts."""
    stored: Names = []
    """Files or folders of fits. The first that suits the study stands in for --posterior."""
    stages: list[StageSection] = []
    """Fit these in turn, each holding the estimates of those before it. By default, all at once."""
    assumed: dict[str, Annotated[list[Number], Field(min_length=1)]] = {}
    """Other values of parameters that have no prior. The mode is found again under each."""


class FittingKeys(Section):
    fit: FitSection = FitSection()
    drift: DriftSection | None = None


KEYS = FittingKeys
