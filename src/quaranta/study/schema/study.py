"""The study file as a whole."""

from typing import Annotated

from pydantic import Field

from quaranta import limits
from quaranta.study.schema.backtest import BacktestSection
from quaranta.study.schema.fitting import DriftSection, FitSection, ObservationsSection
from quaranta.study.schema.optimize import OptimizeSection
from quaranta.study.schema.setup import Setup
from quaranta.study.schema.sweeps import SweepSection
from quaranta.study.schema.trips import TripsSection
from quaranta.study.schema.values import Count, Date, Names, Number, Section, Table

FORMAT = 1


class Scenario(Setup):
    """What differs from the study. A measure with the name of one of the study's amends it."""

    description: str = ""
    """A sentence for the report."""
    drop: Names = []
    """Measures, moves or imports by name, or any dotted key."""


class Variant(Scenario):
    """A part of the study on another geography or model, with scenarios of its own."""

    title: str = ""
    scenarios: dict[str, Scenario] = {}


class IsolationSection(Section):
    """The isolation that would hold the baseline, for a range of rises in transmission."""

    dates: Annotated[list[Date], Field(min_length=1)]
    """The dates of reopening to compare."""
    rises: list[Annotated[Number, Field(ge=0)]] = [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1]
    compartments: Names | None = None
    """Whom isolation takes. By default as the model's `isolated` transitions, or all infected."""
    traced: str | None = None
    """The named transition at which a case comes to light, and its contacts can be traced."""


class DelaysSection(Section):
    """How far each area lags the first: as observed, and as a scenario predicts."""

    scenario: str = "baseline"
    """The one that predicts the order of arrival; of a variant, as "variant/scenario"."""
    observed: Table | None = None
    """date, place and running totals of cases."""
    column: str = "value"
    """The column of those totals."""
    until: Date | None = None
    """The last date to use. The method holds while the curves still grow alike."""


class ChanceSection(Section):
    """Runs the study's own scenarios many times by chance, in whole people."""

    runs: Annotated[Count, Field(ge=1, le=limits.RUNS)]
    major_share: Annotated[Number, Field(gt=0, le=1)] = 0.1
    """An outbreak that infects more of a place than this has run its course, and not died out."""


class StudyFile(Setup):
    """A Quaranta study."""

    format: Count = FORMAT
    """The version of this format."""
    title: str = ""
    description: str = ""
    """A sentence on the baseline, for the report."""
    notes: list[str] = []
    """Assumptions and sources, for the report."""
    seed: Count = 0
    scenarios: dict[str, Scenario] = {}
    variants: dict[str, Variant] = {}
    observations: list[ObservationsSection] = []
    fit: FitSection = FitSection()
    drift: DriftSection | None = None
    chance: ChanceSection | None = None
    isolation: IsolationSection | None = None
    trips: TripsSection | None = None
    sweep: SweepSection | None = None
    """One sweep. For several, give each a name under `sweeps`."""
    sweeps: dict[str, SweepSection] = {}
    delays: DelaysSection | None = None
    optimize: OptimizeSection | None = None
    backtest: BacktestSection = BacktestSection()
