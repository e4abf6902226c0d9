"""The keys that decide one simulation. A scenario may override any of them."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, Tag

from quaranta.study.schema.values import (
    Count,
    Date,
    Edge,
    Fixed,
    Names,
    Number,
    Numbers,
    Section,
    Source,
    Table,
    Text,
    Value,
    by_shape,
)

Formula = Annotated[Number | Text, by_shape("a number or a formula in quotes")]
ById = Annotated[dict[str, Number], Tag("<mapping>")]
Matrix = Annotated[dict[str, dict[str, Number]], Tag("<mapping>")]


class GeographySection(Section):
    """The places: a dataset, or your own tables."""

    dataset: str | None = None
    """`italy` or `italy-2020`. Its tables are then named as "dataset:NAME"."""
    places: Annotated[Text | Source | ById, by_shape("a file, or populations by id")] | None = None
    """id, population, and optionally name, region, latitude, longitude; or populations by id."""
    flows: Table | None = None
    """origin, destination, count: residents who spend the day elsewhere. Or "modelled"."""
    flows_per: Literal["resident", "total"] = "resident"
    """A leaving rate is a flow over its origin's residents, or over the sum of all flows."""
    ages: Table | None = None
    """place, age, population."""
    contacts: Annotated[Text | Source | Matrix, by_shape("a file, or rows by age")] | None = None
    """age, contact_age, contacts, and optionally setting: the daily contacts of one person."""
    boundaries: str | None = None
    """A GeoJSON file, for maps."""
    age_bands: Names | None = None
    """The bands to work in, such as ["0-19", "20-69", "70+"]. By default, those of the contacts."""
    reciprocal: bool = False
    """Make the contacts of one band with another equal, in all, to those the other way."""
    aliases: dict[str, str] = {}
    """Other spellings of places and regions, as your tables have them."""
    population: Annotated[Number, Field(gt=0)] | None = None
    """A total to which every place's population, and every flow, is scaled."""
    merge: Literal["region", "all"] | dict[str, Names] | None = None
    """Merge places: into their regions, into one, or into groups by name."""
    rest: str | None = None
    """The name of the group of all places that `merge` does not list."""


class TransitionSection(Section):
    source: str = Field(alias="from")
    to: str
    rate: Formula
    """Per person and day: a formula of parameters, or "infection" times a factor."""
    name: str | None = None
    """Named transitions are counted in the results."""


class ModelSection(Section):
    """A built-in model by `name`, or one declared here."""

    name: str | None = None
    """`sir`, `seir`, `sior`, `sepia` or `seuihrd`; with `compartments`, any name you like."""
    coupling: str | None = None
    """`none`, `exposure`, `commuting` or `residence`."""
    compartments: Names | None = None
    """The first holds the susceptible."""
    transitions: list[TransitionSection] = []
    """With a built-in model, these add to its own."""
    infectious: dict[str, Formula] = {}
    """The transmission rate of each infectious compartment."""
    homebound: Names | None = None
    """Compartments that mix only where they live."""
    absent: Names | None = None
    """Compartments that are out of the mixing population altogether."""
    derived: dict[str, str] = {}
    """Further series, such as { intensive_care = "0.12 * H" }."""
    labels: dict[str, str] = {}
    """What the report calls each series."""
    headline: Names | None = None
    """The series that the report leads with."""
    substeps: Annotated[Count, Field(ge=1)] | None = None
    """Runge-Kutta steps a day. By default, as many as the fastest rate needs."""


class MeasureSection(Section):
    """A change to transmission, mobility, work or any parameter."""

    name: str = ""
    scale: dict[str, Value] = {}
    """Factors on transmission, mobility or any parameter. Overlapping factors multiply."""
    set: dict[str, Value] = {}
    """Values in place of factors."""
    start: Edge | None = None
    """A date, or a condition such as "I > 1000"."""
    until: Edge | None = None
    """The first date on which it is no longer in force, or a condition."""
    ramp: Number = 0
    """Days over which the effect grows linearly from nothing."""
    places: Annotated[Names, Field(min_length=1)] = []
    """Places or regions. By default, all."""
    ages: Annotated[Names, Field(min_length=1)] = []
    """Age bands or ranges. By default, all."""
    settings: Annotated[Names, Field(min_length=1)] = []
    """Settings of the contacts, such as school. By default, all."""
    judged: Literal["all", "region", "place"] = "all"
    """Whether conditions are tested on the totals, or in each region or place by itself."""
    repeat: bool = False
    """A lifted measure may start again."""
    lag: Count = 0
    """Days from a condition's being met to the switch."""
    min_days: Count = 0
    """Days that it lasts at least."""
    earliest: Date | None = None
    """The first date on which a condition may start it."""
    close: Fixed = 0.0
    """The share of on-site work that stops: one number, numbers by sector, or a file of them."""
    back_to_work: Fixed = 0.0
    """The share of that work which has resumed."""


class MoveSection(Section):
    """People who change home."""

    name: str = ""
    date: Date | None = None
    origin: Names | None = Field(None, alias="from")
    """Places or regions."""
    to: (
        Annotated[
            Text | ById,
            by_shape("a place, or weights by place"),
            BeforeValidator(lambda to: str(to) if type(to) is int else to),
        ]
        | None
    ) = None
    share: Numbers | None = None
    """Of everyone free to travel, or by compartment."""
    days: Count = 1
    """Days over which the move is spread."""


class ImportSection(Section):
    """Residents who were infected elsewhere."""

    name: str = ""
    compartment: str | None = None
    count: Value | None = None
    """People by place; or, without `date`, a file of date, place and value."""
    date: Date | None = None
    days: Count = 1
    """Days over which they are spread."""
    delay: Numbers = 0.0
    """Days by which they come after `date`, by place or region."""


class EconomySection(Section):
    """Jobs, incomes and the cost of care."""

    workers: Fixed | None = None
    """A file of place, sector and workers; numbers by place for each sector; or one number."""
    income: Fixed | None = None
    """Per worker and year."""
    currency: str = "EUR"
    remote: Fixed = 0.0
    """The share of workers who go on working from home when their sector closes."""
    cannot_work: Names | None = None
    """Compartments. By default the infectious and the absent."""
    ward: dict[str, Fixed] = {}
    """For each compartment, the share of its people in a ward bed."""
    intensive_care: dict[str, Fixed] = {}
    """For each compartment, the share of its people in intensive care."""
    ward_cost: Fixed = 500.0
    """Of one bed for one day."""
    intensive_care_cost: Fixed = 1500.0


class FiguresSection(Section):
    """What the headline figures refer to."""

    as_of: Date | None = None
    """The date that divides past from future. After a fit, the last observed date."""
    reported_deaths: Fixed | None = None
    """Deaths up to that date, for `infection_fatality`. By default, the model's own."""
    earlier: str | None = None
    """A measure, for `delay_per_day_earlier`: the days that each day's earlier start buys."""


class Setup(Section):
    start: Date | None = None
    """The first date."""
    end: Date | None = None
    """The last date."""
    geography: GeographySection = GeographySection()
    model: ModelSection = ModelSection()
    parameters: dict[str, Value] = {}
    """A number, a table by place, region or age, a file or a formula. R0 may stand in for beta."""
    initial: dict[str, Value] = {}
    """People by compartment and place; or `table`, a file with a column for each one."""
    capacities: dict[str, Fixed] = {}
    """Amounts by place or region, such as beds, for conditions and plans."""
    measures: list[MeasureSection] = []
    moves: list[MoveSection] = []
    imports: list[ImportSection] = []
    economy: EconomySection | None = None
    figures: FiguresSection = FiguresSection()
