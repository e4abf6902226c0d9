"""The `[cost_effectiveness]` section of a study file."""

from typing import Annotated, Literal

from pydantic import Field

from quaranta.schema import Number, Section, ValueOrPrior

Rate = Annotated[Number, Field(ge=0, lt=1)]
Positive = Annotated[Number, Field(gt=0)]


class Counted(Section):
    """What an item counts. It has one of `each`, `day_in`, `day_of` and `start_of`."""

    each: str | None = None
    """A named transition, or another series of events. The item counts each of them."""
    day_in: str | None = None
    """A compartment, or another series of people. The item counts each person's days there."""
    day_of: str | None = None
    """A measure. The item counts the days on which it is in force."""
    start_of: str | None = None
    """A measure. The item counts each time that it comes into force."""
    level: str | None = None
    """Confines `day_of` or `start_of` to one level of a calendar."""
    per: Literal["measure", "place", "resident"] | None = None
    """Count a measure once for all whom it covers (the default), or for each place or resident."""


class CostSection(Counted):
    """A cost, which is a price times what it counts."""

    price: ValueOrPrior
    """Of one event, day or start. It may differ by place and age."""
    falls_on: Literal["health service", "work", "society"] = "health service"
    """Who bears it. Only society's perspective counts lost `work`, and other costs to `society`."""


class HealthSection(Counted):
    """A loss of health short of death."""

    weight: ValueOrPrior
    """The share of full health that is lost, from 0 to 1: a disutility, or a disability weight."""
    years: ValueOrPrior | None = None
    """With `each` or `start_of`, how long that loss lasts."""


class CostEffectivenessSection(Section):
    """Compares the scenarios by their costs and their health. Priors here are never fitted."""

    perspective: Literal["health service", "society"]
    """Whose costs count."""
    threshold: Positive
    """The most that is worth paying to gain one QALY, or to avert one DALY."""
    highest_threshold: Positive | None = None
    """Where the acceptability curves end. By default at three times `threshold`."""
    unit: Literal["QALY", "DALY"] = "QALY"
    """The unit of health."""
    currency: str | None = None
    """A label for all amounts. By default the economy's, or else EUR."""
    discount: Rate = 0.03
    """The yearly rate at which later costs and health are discounted."""
    health_discount: Rate | None = None
    """The yearly rate for health, if it differs."""
    productivity: Literal["wages", "output", "none"] | None = None
    """Which loss of `[economy]` society counts. By default output if it has that, or else wages."""
    cases: str = "infections"
    """The series of events that the cost per case averted refers to."""
    life_years: ValueOrPrior | None = None
    """The years that one death loses, by age, before discounting. By default the economy's."""
    quality_of_life: ValueOrPrior | None = None
    """The QALYs in each of those years, by age at death. By default 1."""
    costs: dict[str, CostSection] = {}
    """The costs, each under a name of your own."""
    health: dict[str, HealthSection] = {}
    """The losses of health through illness, each under a name of your own."""


class CostEffectivenessKeys(Section):
    cost_effectiveness: CostEffectivenessSection | None = None
