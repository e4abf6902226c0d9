"""The `[fit]` section of a study file, which says how its unknowns are estimated."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, Tag

from quaranta import limits
from quaranta.inference.methods import DEFAULT_METHOD, METHODS
from quaranta.inference.section import DriftSection
from quaranta.schema import TABLE_OR_OFF, Date, Names, Number, Off, Section, WholeNumber, by_shape

if TYPE_CHECKING:
    Method = str  # a type checker cannot read a literal's values from the registry
else:
    Method = Literal[tuple(METHODS)]
Draws = Annotated[WholeNumber, Field(ge=20, le=limits.DRAWS)]
DrawsByMethod = Annotated[
    Annotated[Draws, Tag("<number>")] | Annotated[dict[Method, Draws], Tag("<mapping>")],
    by_shape("a whole number, or one for each method, as in { map = 400 }"),
]


class StageSection(Section):
    """One stage of a fit that goes period by period."""

    unknowns: Annotated[Names, Field(min_length=1)]
    """Dotted keys of values that have priors."""
    observations: Annotated[Names, Field(min_length=1)]
    """The names of the observations that they are fitted to."""


class FitSection(Section):
    """How `fit` estimates the values that have priors."""

    method: Method = DEFAULT_METHOD
    """The fitting method. `quaranta fit --help` says what each one does."""
    draws: DrawsByMethod | None = None
    """The number of draws, or one for each method, as in { map = 400 }. By default 1,000 to 8,000
    for nuts, 1,000 for map, 200 for bootstrap, 2,000 to 16,000 for particle."""
    warmup: Draws | None = None
    """The steps of each chain before its draws. By default 150."""
    particles: Annotated[WholeNumber, Field(ge=2, le=limits.RUNS)] | None = None
    """The particles of the method particle. By default as many as it needs, from 128 to 4,096."""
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

    @property
    def options(self) -> dict[str, Any]:
        """The options that this section states for `Fitter.fit`."""
        draws = self.draws.get(self.method) if isinstance(self.draws, dict) else self.draws
        keys = {"method", "warmup", "particles", "acceptance"}
        stated = self.model_dump(include=keys, exclude_none=True)
        return stated | {"draws": draws}


class FittingKeys(Section):
    fit: FitSection = FitSection()
    drift: Annotated[Annotated[DriftSection, Tag("<mapping>")] | Off, TABLE_OR_OFF] | None = None
    """Room for the model to be wrong. Fitted calendars have one, unless this is false."""
