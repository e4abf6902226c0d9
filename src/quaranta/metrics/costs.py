"""The metrics of an economy: the losses of `quaranta.economy.losses`, over a whole run."""

from collections.abc import Iterator
from functools import partial

from quaranta.arrays import Array, safe_divide
from quaranta.economy import losses
from quaranta.economy.deaths import series_behind_deaths
from quaranta.engine.simulation import Simulation
from quaranta.geography.areas import area_totals
from quaranta.metrics import units
from quaranta.metrics.context import MetricSettings, RunContext
from quaranta.metrics.metric import Kind, Metric, OverDates, OverPlaces
from quaranta.metrics.series import with_its_later_part

LOSS_SHARE = "loss_share"
OF_DEATHS = (losses.LIFE_YEARS, losses.COST_OF_DEATHS, losses.FULL_COST)


def sector_loss_name(sector: str) -> str:
    """Name the metric of the income that one sector loses."""
    return f"loss_in_{sector}"


def cost_metrics(simulation: Simulation, settings: MetricSettings) -> Iterator[Metric]:
    """Declare the loss, its parts by cause and by sector, and the costs that stand beside it."""
    economy = settings.economy
    if economy is None:
        return
    money, needed = units.money(economy.currency), losses.series_behind_loss(simulation, economy)
    known, of_deaths = losses.costs_beside_loss(economy), needed
    if economy.life_years is not None or economy.price_of_a_death is not None:
        of_deaths += series_behind_deaths(simulation, economy.deaths_in(simulation.model))

    def total(name: str, label: str, short_label: str, unit: units.Unit = money) -> Metric:
        """Declare the sum over days and places of one of the tables in `Accounts.daily`."""
        return Metric(
            name=name,
            label=label,
            short_label=short_label,
            unit=unit,
            function=lambda context: context.accounts.daily(name),
            kind=Kind.ACCRUAL,
            over_dates=OverDates.SUM,
            requires=of_deaths if name in OF_DEATHS else needed,
            is_traceable=True,
        )

    yield from with_its_later_part(total(losses.LOSS, "the loss", "lost wages and care"), settings)
    yield Metric(
        name=LOSS_SHARE,
        label="the share of wages lost",
        unit=units.SHARE,
        function=_share_of_income,
        kind=Kind.ACCRUAL,
        over_places=OverPlaces.BY_AREA,
        requires=needed,
        is_traceable=True,
    )
    yield total(losses.SICKNESS, "the wages lost to sickness", "sickness")
    yield total(losses.CLOSURE, "the wages lost to closures", "closures")
    yield total(losses.CARE, "the cost of care", "hospital care")
    for position, sector in enumerate(economy.sectors):
        yield Metric(
            name=sector_loss_name(sector),
            label=f"the wages lost in {sector.replace('_', ' ')}",
            unit=money,
            function=partial(_in_sector, position),
            kind=Kind.ACCRUAL,
            requires=needed,
            is_compared=False,
            is_traceable=True,
        )
    beside = [
        total(losses.LIFE_YEARS, "the years of life lost", "life-years lost", units.LIFE_YEARS),
        total(losses.COST_OF_DEATHS, "the cost of deaths", "deaths, at their price"),
        total(losses.SCHOOL_DAYS, "the school days lost", "school days lost", units.PUPIL_DAYS),
        total(losses.COST_OF_SCHOOLING, "the cost of lost schooling", "lost schooling"),
        total(losses.COST_OF_SICKNESS, "the wages lost to sickness at working ages", ""),
        total(losses.FULL_COST, "the full cost", "full cost"),
    ]
    yield from (metric for metric in beside if metric.name in known)


def _share_of_income(context: RunContext) -> Array:
    accounts, geography = context.accounts, context.simulation.geography
    lost = area_totals(geography, accounts.loss.sum(axis=0))
    return safe_divide(lost, area_totals(geography, accounts.potential))


def _in_sector(position: int, context: RunContext) -> Array:
    return context.accounts.by_sector[:, position]
