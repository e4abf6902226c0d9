"""The metrics of cost-effectiveness: a run's costs and its losses of health, at present value.

Each item is an amount times a quantity, by day, place and age. A day is discounted from its
middle by (1 + r) ** -years. A loss that lasts L years is worth (1 - (1 + r) ** -L) / log(1 + r)
years on the day that it begins.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.special import exprel

from quaranta.arrays import safe_divide
from quaranta.economy import losses
from quaranta.economy.deaths import counts_disease_deaths, daily_deaths
from quaranta.engine.results import Run
from quaranta.features.cost_effectiveness.amounts import SECTION, Amount, Table, read_amounts
from quaranta.features.cost_effectiveness.section import CostEffectivenessSection, Counted
from quaranta.keys import Key
from quaranta.metrics import units
from quaranta.metrics.context import RunContext
from quaranta.metrics.metric import Kind, Metric, OverDates, OverPlaces
from quaranta.policy.calendar import Calendar
from quaranta.policy.measure import Measure
from quaranta.report import words
from quaranta.study.build import Scenario
from quaranta.study.study import Study
from quaranta.time_units import DAYS_IN_A_YEAR

COST, CASES, DEATHS = "discounted_cost", "discounted_cases", "discounted_deaths"
HEALTH = {"QALY": "qalys_lost", "DALY": "dalys"}
CARE, WAGES, OUTPUT, SCHOOLING = "beds", "lost wages", "lost output", "lost schooling"
DEATH = "death"

Daily = Callable[[RunContext], Table]
"""A function of this kind gives a table of [day, place], before the day is discounted."""


@dataclass(frozen=True, eq=False)
class Valuation:
    """A valuation puts the section's prices and weights on the runs of one scenario."""

    section: CostEffectivenessSection
    scenario: Scenario
    amounts: Mapping[Key, Amount]

    @classmethod
    def of(cls, section: CostEffectivenessSection, study: Study, scenario: Scenario) -> Self:
        return cls(section, scenario, read_amounts(section, study, scenario))

    @property
    def currency(self) -> str:
        economy = self.scenario.economy
        return self.section.currency or (economy.currency if economy else "EUR")

    @property
    def health_discount(self) -> float:
        own = self.section.health_discount
        return self.section.discount if own is None else own

    @property
    def deaths(self) -> str | None:
        """Name the series that holds the disease's deaths, if the model has one."""
        model, economy = self.scenario.simulation.model, self.scenario.economy
        series = economy.deaths_in(model) if economy else model.deaths
        return series if counts_disease_deaths(model, series) else None

    @property
    def productivity(self) -> str | None:
        """Say which of the economy's losses counts. Output holds wages, so it is never both."""
        economy, stated = self.scenario.economy, self.section.productivity
        if economy is None or self.section.perspective != "society" or stated == "none":
            return None
        if economy.production:
            return stated or "output"
        return "wages" if economy.daily_income.any() else None

    def costs(self) -> dict[str, Daily]:
        """List by name the costs that the perspective counts."""
        own: dict[str, Daily] = {
            name: partial(self._cost, name)
            for name, item in self.section.costs.items()
            if self.section.perspective in ("society", item.falls_on)
        }
        return own | self.economy_costs()

    def economy_costs(self) -> dict[str, Daily]:
        """List those from the economy. Its price of a death is never one: health counts deaths."""
        is_societal, economy = self.section.perspective == "society", self.scenario.economy
        found: dict[str, Daily] = {}
        if economy and (economy.ward or economy.intensive_care):
            found[CARE] = _care
        if self.productivity == "wages":
            found[WAGES] = _wages
        if self.productivity == "output":
            found[OUTPUT] = _output
        if (
            economy
            and is_societal
            and losses.COST_OF_SCHOOLING in losses.costs_beside_loss(economy)
        ):
            found[SCHOOLING] = _schooling
        return found

    def health(self) -> dict[str, Daily]:
        """List by name the losses of health."""
        found: dict[str, Daily] = {n: partial(self._illness, n) for n in self.section.health}
        return found | ({DEATH: self._lives} if self.deaths else {})

    def metrics(self) -> Iterator[Metric]:
        """Declare the cost and the health lost, each with its parts, and the cases and deaths."""
        money, costs, health = units.money(self.currency), self.costs(), self.health()
        of_cost = partial(_discounted, self.section.discount, unit=money)
        places = OverPlaces.WHOLE if OUTPUT in costs else OverPlaces.SUM
        yield of_cost(COST, "the discounted cost", *costs.values(), places=places)
        for name, daily in costs.items():
            places = OverPlaces.WHOLE if name == OUTPUT else OverPlaces.SUM
            label = f"the discounted cost of {name}"
            yield of_cost(cost_name(name), label, daily, places=places, is_compared=False)
        unit = self.section.unit
        of_health = partial(_discounted, self.health_discount)
        years = units.Unit(f"{unit}s", words.number)
        yield of_health(HEALTH[unit], f"the {unit}s lost", *health.values(), unit=years)
        for name, daily in health.items():
            label = f"the {unit}s lost to {name}"
            yield of_health(health_name(unit, name), label, daily, unit=years, is_compared=False)
        yield of_health(CASES, "the discounted cases", self._cases, unit=units.PEOPLE)
        if self.deaths:
            yield of_health(DEATHS, "the discounted deaths", self._deaths, unit=units.PEOPLE)

    def _amount(self, context: RunContext, *path: str) -> Table:
        return self.amounts[Key((*SECTION, *path))].under(context.settings.prices)

    def _cost(self, name: str, context: RunContext) -> Table:
        price = self._amount(context, "costs", name, "price")
        return _of_all_ages(quantity(self.section.costs[name], context.run) * price)

    def _illness(self, name: str, context: RunContext) -> Table:
        item, amount = self.section.health[name], partial(self._amount, context, "health", name)
        lost = quantity(item, context.run) * amount("weight")
        if item.years is None:
            return _of_all_ages(lost) / DAYS_IN_A_YEAR
        return _of_all_ages(lost * annuity(amount("years"), self.health_discount))

    def _lives(self, context: RunContext) -> Table:
        economy = context.settings.economy
        years = economy.life_years if economy else None
        if self.section.life_years is not None:
            years = self._amount(context, "life_years")
        assert years is not None, "a study whose deaths have no life-years is refused"
        worth = annuity(years, self.health_discount)
        if self.section.quality_of_life is not None:
            worth = worth * self._amount(context, "quality_of_life")
        return _of_all_ages(context.once(self._deaths_by_age) * worth)

    def _cases(self, context: RunContext) -> Table:
        return _of_all_ages(context.run.series[self.section.cases][1:])

    def _deaths(self, context: RunContext) -> Table:
        return _of_all_ages(context.once(self._deaths_by_age))

    def _deaths_by_age(self, context: RunContext) -> Table:
        assert self.deaths
        return np.asarray(daily_deaths(context.run, self.deaths))


def cost_name(part: str) -> str:
    """Name the metric of one part of the cost."""
    return f"{COST}_of_{part.replace(' ', '_')}"


def health_name(unit: str, part: str) -> str:
    """Name the metric of one part of the health that is lost."""
    return f"{HEALTH[unit]}_from_{part.replace(' ', '_')}"


def annuity(years: Table, rate: float) -> Table:
    """Give the present value of one a year, which flows evenly for so many years."""
    return np.asarray(years * exprel(-years * np.log1p(rate)))


def quantity(item: Counted, run: Run) -> Table:
    """Count an item as [day, place, age]. A scenario without its series or measure has none."""
    simulation = run.simulation
    if item.each and item.each in run.series:
        return np.asarray(run.series[item.each][1:])
    if item.day_in and item.day_in in run.series:  # the trapezoidal rule, or half-cycle correction
        people = run.series[item.day_in]
        return np.asarray(people[:-1] + people[1:]) / 2
    counted = np.zeros((len(simulation.dates) - 1, *simulation.geography.population.shape))
    for measure in simulation.measures:
        if measure.name in (item.day_of, item.start_of):
            for part, extent in _ordered(measure, item.level, run):
                days = np.diff(extent, axis=0, prepend=0).clip(min=0) if item.start_of else extent
                covered = simulation.geography.population * part.mask(simulation.geography)
                counted += days[:-1, :, None] * _per(item.per, covered)
    return counted


def _ordered(measure: Measure, level: str | None, run: Run) -> Iterator[tuple[Measure, Table]]:
    """Yield a measure or its level, with the share under it as [date, place or 1]."""
    if level is None:
        yield measure, run.in_force(measure).astype(float)
    elif isinstance(measure, Calendar) and level in measure.levels:
        pairs = [pair for overlay in run.overlays(measure) for pair in overlay]
        part, extent = pairs[list(measure.levels).index(level)]
        yield part, np.minimum(np.abs(extent), 1)


def _per(per: str | None, covered: Table) -> Table:
    """Share one day of a measure among the people whom it covers, as [place, age]."""
    if per == "resident":
        return covered
    whole = covered.sum(axis=1, keepdims=True) if per == "place" else covered.sum()
    return np.asarray(safe_divide(covered, whole))


def _discounted(
    rate: float,
    name: str,
    label: str,
    *parts: Daily,
    unit: units.Unit,
    places: OverPlaces = OverPlaces.SUM,
    is_compared: bool = True,
) -> Metric:
    return Metric(
        name=name,
        label=label,
        unit=unit,
        function=partial(_present_value, rate, parts, places),
        kind=Kind.ACCRUAL,
        over_places=places,
        over_dates=OverDates.SUM,
        is_compared=is_compared,
    )


def _present_value(
    rate: float, parts: tuple[Daily, ...], places: OverPlaces, context: RunContext
) -> Table:
    """Add up the parts, and discount each day to the `as_of` date, or else to the first."""
    simulation = context.simulation
    today = 0 if context.settings.as_of is None else context.as_of_day
    days = np.maximum(np.arange(len(simulation.dates) - 1) + 0.5 - today, 0)
    factors: Table = (1 + rate) ** (-days / DAYS_IN_A_YEAR)
    tables = [context.once(part) for part in parts]
    if places is OverPlaces.WHOLE:
        return factors * sum(table.sum(axis=1) for table in tables)
    return factors[:, None] * sum(tables, np.zeros(len(simulation.geography.ids)))


def _of_all_ages(table: Table) -> Table:
    return np.asarray(table.sum(axis=-1))


def _care(context: RunContext) -> Table:
    return np.asarray(context.accounts.care)


def _wages(context: RunContext) -> Table:
    """Count sickness at the workers' own ages, since a sick child has no wage to lose."""
    return np.asarray(context.accounts.cost_of_sickness + context.accounts.closure)


def _output(context: RunContext) -> Table:
    """Give the value added that is lost, which is known by sector and not by place."""
    return np.asarray(context.accounts.value_added.lost)


def _schooling(context: RunContext) -> Table:
    return np.asarray(context.accounts.lives.cost_of_schooling)
