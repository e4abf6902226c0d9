"""The keys that decide one simulation. A scenario may override any of them."""

from typing import Annotated

from pydantic import Tag

from quaranta.economy.section import EconomySection
from quaranta.geography.section import GeographySection
from quaranta.models.section import ModelSection
from quaranta.observations.section import ObservationsSection
from quaranta.policy.section import CautionSection, ImportSection, MeasureSection, MoveSection
from quaranta.schema import (
    TABLE_OR_OFF,
    Date,
    DateOrName,
    FixedValue,
    Names,
    Number,
    Off,
    PeopleOrShare,
    Section,
    ValueOrPrior,
    WholeNumber,
)

FORMAT = 1


class FiguresSection(Section):
    """What the headline figures refer to."""

    as_of: Date | None = None
    """The date that divides past from future. After a fit, the last observed date."""
    reported_deaths: FixedValue | None = None
    """Deaths from the start to that date, for `infection_fatality`. By default, the model's own."""
    earlier: str | None = None
    """A measure, for `delay_per_day_earlier`: the days that each day's earlier start buys."""


class R0ForSection(Section):
    """What a stated R0 describes, where the defaults do not fit. It holds on the first date."""

    population: Names | None = None
    """The kinds of susceptible people among whom it holds: not the vaccinated, but risk groups."""
    parameters: dict[str, Number] = {}
    """Values at which it holds, in place of the study's own, such as { testing = 0 }."""
    each_place: bool = False
    """Give each place the beta that has this R0 there. By default, all share one beta."""
    each_scenario: bool = False
    """Solve for beta again in each scenario and point of a sweep, so that R0 never changes."""


class UnderwaySection(Section):
    """An epidemic that is underway on the first date. What is left out comes from the counts."""

    counts: str | None = None
    """The name of the observations to start from. By default, the first that are fitted."""
    infections: ValueOrPrior | None = None
    """People who are infected a day, as the run starts. By default, what the first counts imply."""
    growth: ValueOrPrior | None = None
    """The factor by which infections have grown each week. By default, that of the first counts."""
    immune: ValueOrPrior | None = None
    """The share whom infection has left immune, such as "20%". By default, from earlier counts."""
    infections_factor: ValueOrPrior | None = None
    """A factor on `infections`. If they come from counts, it is by default estimated by area."""
    growth_factor: ValueOrPrior | None = None
    """A factor on `growth`. If that comes from counts, it is by default estimated."""
    immune_factor: ValueOrPrior | None = None
    """A factor on `immune`. If that comes from counts, it is by default estimated."""


class Setup(Section):
    start: Date | None = None
    """The first date."""
    end: Date | None = None
    """The last date."""
    dates: dict[str, DateOrName] = {}
    """Dates by name. A measure may then say until = "reopening", or start = "reopening + 14"."""
    geography: GeographySection = GeographySection()
    model: ModelSection = ModelSection()
    parameters: dict[str, ValueOrPrior] = {}
    """A number, a table by place, region or age, a file or a formula. R0 may stand in for beta."""
    r0_for: R0ForSection = R0ForSection()
    initial: dict[str, PeopleOrShare] = {}
    """People or shares, such as "60%", by compartment, place and age; or `table`, a file."""
    underway: UnderwaySection | None = None
    capacities: dict[str, FixedValue] = {}
    """Amounts by place or region, such as beds, for conditions and plans."""
    measures: list[MeasureSection] = []
    caution: Annotated[Annotated[CautionSection, Tag("<mapping>")] | Off, TABLE_OR_OFF] | None = (
        None
    )
    """People's own response to local counts. Fitted calendars have one, unless this is false."""
    moves: list[MoveSection] = []
    imports: list[ImportSection] = []
    economy: EconomySection | None = None
    figures: FiguresSection = FiguresSection()


class ScenarioSection(Setup):
    """What differs from the study. A measure with the name of one of the study's amends it."""

    title: str = ""
    """What readers see in place of its name, such as "Full reopening". Files keep the name."""
    description: str = ""
    """A sentence for the report."""
    drop: Names = []
    """Measures, moves or imports by name, or any dotted key."""


class VariantSection(ScenarioSection):
    """A part of the study on another geography or model, with scenarios of its own."""

    title: str = ""
    """The title of the variant's section of the report."""
    baseline_title: str = ""
    """What readers see in place of "baseline"."""
    scenarios: dict[str, ScenarioSection] = {}


class CoreKeys(Setup):
    """What every study file may hold. `pipeline.StudyFile` adds the keys of each feature."""

    format: WholeNumber = FORMAT
    """The version of this format."""
    title: str = ""
    """The title of the report."""
    question: str = ""
    """What the scenarios are to answer. The report opens with it."""
    baseline_title: str = ""
    """What readers see in place of "baseline", such as "Continued lockdown"."""
    description: str = ""
    """A sentence on the baseline, for the report."""
    notes: list[str] = []
    """Assumptions and sources, for the report."""
    seed: WholeNumber = 0
    """The seed of everything random."""
    scenarios: dict[str, ScenarioSection] = {}
    variants: dict[str, VariantSection] = {}
    observations: list[ObservationsSection] = []
