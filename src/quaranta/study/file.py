"""A study file as a whole."""

from quaranta.features.arrival.section import DelaysSection
from quaranta.features.fitting.section import FitSection
from quaranta.features.forecasting.section import BacktestSection
from quaranta.features.isolation.section import IsolationSection
from quaranta.features.planning.section import OptimizeSection
from quaranta.features.scenarios.section import ChanceSection
from quaranta.features.sweeps.section import SweepSection
from quaranta.features.trips.section import TripsSection
from quaranta.inference.section import DriftSection
from quaranta.observations.section import ObservationsSection
from quaranta.schema import WholeNumber
from quaranta.study.setup import ScenarioSection, Setup, VariantSection

FORMAT = 1


class StudyFile(Setup):
    """A Quaranta study."""

    format: WholeNumber = FORMAT
    """The version of this format."""
    title: str = ""
    description: str = ""
    """A sentence on the baseline, for the report."""
    notes: list[str] = []
    """Assumptions and sources, for the report."""
    seed: WholeNumber = 0
    scenarios: dict[str, ScenarioSection] = {}
    variants: dict[str, VariantSection] = {}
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
