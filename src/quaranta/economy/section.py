"""The `[economy]` section of a study file."""

from typing import Annotated

from pydantic import Field

from quaranta.policy.caution import PRIORS
from quaranta.schema import Estimate, FixedValue, Names, Number, Section, TableRef, ValueOrPrior


# docs/methods/production.md gives the source of each default.
class ProductionSection(Section):
    """A dynamic input-output model, which gives the output that is lost, with supply chains."""

    flows: TableRef | None = None
    """A year's domestic sales between sectors: a row for each seller, a column for each buyer."""
    accounts: TableRef | None = None
    """A row for each sector: output, value_added, wages, households, and other final sales."""
    unit: Annotated[Number, Field(gt=0)] | None = None
    """What 1 in the tables is worth. By default a million, unless a table has a `scale`."""
    rents: FixedValue | None = None
    """The share of each sector's output that needs nobody at work. By default, real estate's."""
    hiring_days: ValueOrPrior = Estimate(value=7, prior="lognormal(7, 0.75)")
    """The mean time that a sector takes to bring back the workers whom it needs."""
    firing_days: ValueOrPrior = Estimate(value=7, prior="lognormal(7, 0.5)")
    """The mean time that it takes to let go those whom it does not need."""
    inventory_days: ValueOrPrior = Estimate(value=25, prior="lognormal(25, 0.5)")
    """The days of inputs that firms hold."""
    restocking_days: ValueOrPrior = Estimate(value=14, prior="lognormal(14, 0.4)")
    """The days over which they make up a shortfall in those inventories, or use up an excess."""
    support: ValueOrPrior = Estimate(value=0.8, prior="beta(4, 1)")
    """The share of lost wages that the state replaces."""
    saved: ValueOrPrior = Estimate(value=0.75, prior="beta(6, 2)")
    """The share that households save of what they stop buying. The rest goes to other sectors."""
    spending_response: ValueOrPrior = Estimate(value=0.75, prior="beta(6, 2)")
    """The per cent by which households come to cut spending for each per cent of income lost."""
    spending_days: ValueOrPrior = Estimate(value=100, prior="lognormal(100, 0.5)")
    """The mean time that they take to do so."""
    fear: FixedValue | None = None
    """The most that the epidemic itself stops of households' purchases, perhaps by sector."""
    fear_series: str = "infections"
    """The series that households fear."""
    fear_saturation: ValueOrPrior = Estimate(value=70, prior=PRIORS["saturation"])
    """Its level, per 100,000 people, at which fear has half of its effect."""
    fear_days: ValueOrPrior = Estimate(value=16, prior=PRIORS["days"])
    """The mean age of the counts that households respond to."""


class EconomySection(Section):
    """Jobs, incomes, and the prices of care, lives and schooling. Priors here are never fitted."""

    workers: ValueOrPrior | None = None
    """One number; numbers by place, by sector or by both; or a file of place, sector, workers."""
    income: ValueOrPrior | None = None
    """Per worker and year, by place or sector. With `production`, by default its table's wages."""
    production: ProductionSection | None = None
    currency: str = "EUR"
    """The currency of all amounts. It is only a label."""
    remote: ValueOrPrior = 0.0
    """The share of workers who go on working from home when their sector closes."""
    cannot_work: Names | None = None
    """Compartments. By default the infectious, the absent, patients and the disease's dead."""
    ward: dict[str, ValueOrPrior] = {}
    """For each compartment, the share of its people in a ward bed."""
    intensive_care: dict[str, ValueOrPrior] = {}
    """For each compartment, the share of its people in intensive care."""
    ward_cost: ValueOrPrior = 500.0
    """Of one bed for one day."""
    intensive_care_cost: ValueOrPrior = 1500.0
    """The cost of one intensive-care bed for one day."""
    employment: ValueOrPrior | None = None
    """The share of each age who work, so that workers fall sick at the rate of their own ages."""
    deaths: str | None = None
    """The series of the deaths that are priced. By default `model.deaths`."""
    life_years: ValueOrPrior | None = None
    """The years that one death loses, by age."""
    death_price: ValueOrPrior | None = None
    """What one death costs. Give this or `life_year_price`."""
    life_year_price: ValueOrPrior | None = None
    """What one year of life is worth."""
    schools: Names | None = None
    """The settings of contacts that are schools. By default `school` or `schools`."""
    pupils: FixedValue | None = None
    """By place. By default all who are aged 5 to 17."""
    school_year_price: ValueOrPrior | None = None
    """What 365 days of schooling are worth, for one pupil."""
    remote_learning: ValueOrPrior = 0.0
    """The share of that which learning at home keeps."""
