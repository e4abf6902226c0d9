"""The `[economy]` section of a study file."""

from quaranta.schema import FixedValue, Names, Section


class EconomySection(Section):
    """Jobs, incomes and the cost of care."""

    workers: FixedValue | None = None
    """A file of place, sector and workers; numbers by place for each sector; or one number."""
    income: FixedValue | None = None
    """Per worker and year."""
    currency: str = "EUR"
    remote: FixedValue = 0.0
    """The share of workers who go on working from home when their sector closes."""
    cannot_work: Names | None = None
    """Compartments. By default the infectious and the absent."""
    ward: dict[str, FixedValue] = {}
    """For each compartment, the share of its people in a ward bed."""
    intensive_care: dict[str, FixedValue] = {}
    """For each compartment, the share of its people in intensive care."""
    ward_cost: FixedValue = 500.0
    """Of one bed for one day."""
    intensive_care_cost: FixedValue = 1500.0
