"""The measures, moves and imports of a study file."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from quaranta.policy.caution import PRIORS
from quaranta.schema import (
    ById,
    Date,
    DateOrName,
    DaysOrPrior,
    EdgeOrPrior,
    Estimate,
    FixedValue,
    MomentOrPrior,
    Names,
    Number,
    Numbers,
    Section,
    String,
    TableRef,
    ValueOrPrior,
    WholeNumber,
    by_shape,
)


class ReviewSection(Section):
    """A table that sets the measure's openness each week, from the reported load and growth."""

    load: dict[str, dict[str, FixedValue]]
    """For each capacity, the share of each series that counts towards it."""
    tiers: dict[str, Number] = {}
    """Levels of openness by name. In a calendar, by default its levels, evenly spaced."""
    table: list[list[str]]
    """A tier, or "same", for each band of load (rows) and of growth (columns)."""
    load_bands: list[Number] = []
    """The shares of capacity at which the second and later rows begin."""
    growth_bands: list[Number] = []
    """The growth over a week at which the second and later columns begin: 0.1 is 10 %."""
    growth_of: str | None = None
    """The series whose growth counts. By default, the fullest load."""
    delay: WholeNumber = 0
    """The days by which reports are out of date."""
    noise: Number = 0.0
    """The relative error of a report. Above zero, it also has the error of counting."""
    seed: WholeNumber = 0
    """The seed of the errors in the reports."""
    max_change: Number = 1.0
    """The most by which a review may change openness."""
    openness_before: Number = 1.0
    """The openness of every area before the first review."""
    start: Date | None = None
    """In a calendar, the first review, from which its other orders give way."""


class DemandSection(Section):
    """The shares of final demand that are lost, for [economy.production]. A negative one is won."""

    households: ValueOrPrior = 0.0
    """Of households' purchases: one number, numbers by sector, or a file of them."""
    other: ValueOrPrior = 0.0
    """Of all other final sales, which are to government, investment and exports."""


class EffectKeys(Section):
    """What a measure does, or one level of a calendar."""

    scale: dict[str, ValueOrPrior] = {}
    """Factors on transmission, mobility or any parameter, perhaps as formulas. They multiply."""
    set: dict[str, ValueOrPrior] = {}
    """Values in place of factors."""
    ramp: DaysOrPrior = 0
    """Days over which the effect grows linearly from nothing."""
    places: Annotated[Names, Field(min_length=1)] = []
    """Places or regions. By default, all."""
    ages: Annotated[Names, Field(min_length=1)] = []
    """Age bands or ranges. By default, all."""
    settings: Annotated[Names, Field(min_length=1)] = []
    """Settings of the contacts, such as school. By default, all."""
    among: Literal["residents", "present"] | None = None
    """Whether transmission changes for the places' residents, or for all who are present there."""
    close: ValueOrPrior = 0.0
    """The share of on-site work that stops: one number, numbers by sector, or a file of them."""
    demand: DemandSection = DemandSection()
    back_to_work: ValueOrPrior = 0.0
    """The share of that work, and of that demand, which has resumed."""
    strength: Number = 1.0
    """How much of its effect it has: 0.5 halves each cut, and 2 doubles it."""


class WaningKeys(Section):
    """What a calendar and each of its levels have, and a plain measure has not."""

    half_life: DaysOrPrior | None = None
    """In a calendar, the days in which a level's effect on the epidemic wanes by half."""


class LevelKeys(WaningKeys):
    """The keys that a level has beside its effects."""

    grade: str | None = None
    """With a column for each measure: how often it applies, as a formula such as "masks >= 3"."""


class LevelSection(LevelKeys, EffectKeys):
    """What one level of a calendar does, or one of its columns."""


class OrderSection(Section):
    """An order that is added to a calendar, and replaces whatever that has on its dates."""

    level: str
    """One of the calendar's, "none", or "same" for what was in force on the day before."""
    start: DateOrName
    """Its first date."""
    until: DateOrName | None = None
    """The first date without it. By default it holds until the next of these orders."""
    places: Annotated[Names, Field(min_length=1)] = []
    """Places or regions. By default, all."""
    grade: Number = 1.0
    """With a column for each measure, the grade that this one takes. Zero lifts it."""


class MeasureKeys(EffectKeys):
    """The keys of every measure, with or without a calendar."""

    name: str = ""
    """The name by which scenarios, `--set` and the report refer to the measure."""
    start: EdgeOrPrior | None = None
    """A date or its name, days from the start, or a condition such as "I > 1000"."""
    until: EdgeOrPrior | None = None
    """The first date on which it is no longer in force, or a condition."""
    judged: Literal["all", "region", "place"] = "all"
    """Whether conditions are tested on the totals, or in each region or place by itself."""
    repeat: bool = False
    """A lifted measure may start again."""
    lag: WholeNumber = 0
    """Days from a condition's being met to the switch."""
    min_days: WholeNumber = 0
    """Days that it lasts at least."""
    earliest: DateOrName | None = None
    """The first date on which a condition may start it."""
    open: dict[str, FixedValue] = {}
    """Factors at openness 1, where `scale` gives those at 0."""
    lifts: Names = []
    """Other measures, whose factors are undone at openness 1."""
    review: ReviewSection | None = None


class CalendarKeys(WaningKeys):
    """The keys that go only with a `calendar`."""

    calendar: TableRef | None = None
    """A table of orders: place, start, perhaps end or until, and level or a column a measure."""
    levels: dict[str, LevelSection] = {}
    """What each of the calendar's levels or columns does, from the mildest to the strictest."""
    against: str | None = None
    """The level that reports set stricter ones against. By default, the mildest in wide use."""
    replace: dict[str, str] = {}
    """Levels of the calendar to read as others, or as "none"."""
    shift: int = 0
    """Days by which every order of the calendar comes later, or earlier if negative."""
    then: list[OrderSection] = []
    """Further orders, which continue the calendar or replace a stretch of it."""
    follows: str | None = None
    """For a calendar of measured mobility, the name of the calendar of orders that moves it."""
    continued_by: TableRef | None = None
    """A table of orders that takes over from the calendar's own, on its first date."""


class MeasureSection(CalendarKeys, MeasureKeys):
    """A change to transmission, mobility, work or any parameter."""


class CautionSection(Section):
    """People's own response to recent counts in their place, which lowers transmission."""

    strength: ValueOrPrior = Estimate(prior=PRIORS["strength"])
    """The most by which the logarithm of transmission falls."""
    saturation: ValueOrPrior = Estimate(prior=PRIORS["saturation"])
    """The level of the series, per 100,000 people, at which it has fallen by half of that."""
    days: ValueOrPrior = Estimate(prior=PRIORS["days"])
    """The mean age of the counts that people respond to."""
    steepness: ValueOrPrior = Estimate(prior=PRIORS["steepness"])
    """How suddenly they respond. At 1, it is in proportion to low counts."""
    national: ValueOrPrior = Estimate(prior=PRIORS["national"])
    """The weight that they give to the counts of all places together, beside their own."""
    series: str = "infections"
    """What they respond to, per 100,000 people."""


class MoveSection(Section):
    """People who change home."""

    name: str = ""
    """The name by which scenarios and `--set` refer to the move."""
    date: DateOrName | None = None
    """The first date on which people move."""
    origin: Names | None = Field(None, alias="from")
    """Places or regions."""
    to: (
        Annotated[
            String | ById,
            by_shape("a place, or weights by place"),
            BeforeValidator(lambda to: str(to) if type(to) is int else to),
        ]
        | None
    ) = None
    """One place or region, or a weight for each destination."""
    share: Numbers | None = None
    """Of everyone free to travel, or by compartment."""
    days: WholeNumber = 1
    """Days over which the move is spread."""


class ImportSection(Section):
    """Residents who were infected elsewhere."""

    name: str = ""
    """The name by which scenarios and `--set` refer to the import."""
    compartment: str | None = None
    """The compartment that the imported cases enter."""
    count: ValueOrPrior | None = None
    """People by place; or, without `date`, a file of date, place and value."""
    date: MomentOrPrior | None = None
    """A date, or days from the start. It may have a prior."""
    days: WholeNumber = 1
    """Days over which they are spread."""
    delay: Numbers = 0.0
    """Days by which they come after `date`, by place or region."""
