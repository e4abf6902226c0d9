"""The `[economy]` section of a study file."""

from quaranta.schema import Names, Section, ValueOrPrior


class EconomySection(Section):
    """Jobs, incomes and the cost of care. A prior on any number is drawn from, and never fitted."""

    workers: ValueOrPrior | None = None
    """A file of place, sector and workers; numbers by place for each sector; or one number."""
    income: ValueOrPrior | None = None
    """Per worker and year."""
    currency: str = "EUR"
    remote: ValueOrPrior = 0.0
    """The share of workers who go on working from home when their sector closes."""
    cannot_work: Names | None = None
    """Compartments. By default the infectious and the absent."""
    ward: dict[str, ValueOrPrior] = {}
    """For each compartment, the share of its people in a ward bed."""
    intensive_care: dict[str, ValueOrPrior] = {}
    """For each compartment, the share of its people in intensive care."""
    ward_cost: ValueOrPrior = 500.0
    """Of one bed for one day."""
    intensive_care_cost: ValueOrPrior = 1500.0
