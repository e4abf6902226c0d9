"""This module turns a run into the shocks of the input-output model, and values what they cost.

The model is national. A place's closures and sickness count by its share of each sector's wages,
and its households by its share of all wages.

A sector's loss is put down to its causes in turn: sickness, then closure, then the fall in its own
final sales as far as that exceeds those two. The rest is knock-on: orders that other sectors
cancel, spending that follows lost wages, and the time that it takes to hire again.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from quaranta.arrays import Array, is_jax, namespace, of_all_ages, safe_divide
from quaranta.economy.economy import Economy
from quaranta.economy.production import Production
from quaranta.economy.restrictions import share_left
from quaranta.engine.results import Run
from quaranta.jobs.jax_setup import configure_jax
from quaranta.policy.caution import PER
from quaranta.time_units import DAYS_IN_A_YEAR

if TYPE_CHECKING:
    from quaranta.economy.input_output import Day

VALUE_ADDED_LOST = "value_added_lost"
OUTPUT_CAUSES = tuple(
    f"{VALUE_ADDED_LOST}_{cause}" for cause in ("closure", "sickness", "demand", "knock_on")
)


@dataclass(frozen=True, eq=False)
class ValueAdded:
    """These tables of one run are [day, sector], for all places together.

    Attributes:
        sick: the share of workers who cannot work, as [day, place].
        still_open: the share of on-site work that goes on, as [day, place or 1, sector].
    """

    run: Run
    economy: Economy
    production: Production
    sick: Array
    still_open: Array

    @property
    def normal(self) -> Array:
        """Give the value added of a day without any shock, as [sector]."""
        return self.production.table.value_added / DAYS_IN_A_YEAR

    @cached_property
    def lost(self) -> Array:
        return self.normal * self._share_lost

    @cached_property
    def by_cause(self) -> dict[str, Array]:
        """Split what is lost into `OUTPUT_CAUSES`, which add up to it."""
        xp, by_labour = namespace(self._share_lost), 1 - self.production.rents
        sickness = by_labour * self._sick
        closure = by_labour * (1 - self._sick) * self._closed
        beyond = self._share_lost - sickness - closure
        withdrawn = self._of_output(self.days.withdrawn)
        demand = xp.minimum(xp.maximum(withdrawn - sickness - closure, 0), beyond)
        shares = (closure, sickness, demand, beyond - demand)
        return {name: self.normal * s for name, s in zip(OUTPUT_CAUSES, shares, strict=True)}

    @cached_property
    def days(self) -> "Day":
        """Run the model, and give each day's output, sales and inventories."""
        from quaranta.economy import input_output as model  # which imports JAX

        configure_jax()
        production, table = self.production, self.production.table
        yearly = ("flows", "output", "wages", "households", "other")
        daily = {name: getattr(table, name) / DAYS_IN_A_YEAR for name in yearly}
        normal = model.Normal(**daily, rents=production.rents, fear=production.fear)
        behaviour = model.Behaviour(*(getattr(production, key) for key in model.Behaviour._fields))
        shocks = model.Shocks(
            closed=self._closed,
            sick=self._sick,
            households=self._demand_lost("households", self._spenders[:, None]),
            other=self._demand_lost("other", self._producers),
            alarm=self._alarm,
        )
        days = model.simulate(normal, behaviour, shocks)
        is_traced = any(map(is_jax, (*shocks, *behaviour)))
        return days if is_traced else model.Day(*map(np.asarray, days))

    @cached_property
    def _share_lost(self) -> Array:
        return self._of_output(self.production.table.output / DAYS_IN_A_YEAR - self.days.output)

    def _of_output(self, amounts: Array) -> Array:
        return safe_divide(amounts, self.production.table.output / DAYS_IN_A_YEAR)

    @cached_property
    def _spenders(self) -> Array:
        """Give each place's share of households' spending."""
        incomes = self.economy.daily_income.sum(axis=1)
        weights = incomes if incomes.any() else self.economy.geography.residents
        return safe_divide(weights, weights.sum())

    @cached_property
    def _producers(self) -> Array:
        """Give each place's share of each sector, as [place, sector]."""
        incomes = self.economy.daily_income
        totals = incomes.sum(axis=0)
        return np.where(totals > 0, safe_divide(incomes, totals), self._spenders[:, None])

    @cached_property
    def _sick(self) -> Array:
        return self.sick @ self._producers

    @cached_property
    def _closed(self) -> Array:
        return _weighted(1 - self.still_open, self._producers * (1 - self.economy.remote))

    def _demand_lost(self, buyers: str, weights: Array) -> Array:
        sectors = self.production.sectors
        left = share_left(self.run, sectors, lambda part: part.demand.get(buyers, 0.0))
        return _weighted(1 - left, weights)

    @property
    def _alarm(self) -> Array:
        """Give the mean over places of x / (x + `fear_saturation`), with x per 100,000 people."""
        if not self.production.fear.any():
            return np.zeros(len(self.sick))
        counts = of_all_ages(self.run.series[self.production.fear_series])[:-1]
        rates = PER * safe_divide(counts, self.economy.geography.residents)
        return (rates / (rates + self.production.fear_saturation)) @ self._spenders


def _weighted(shares: Array, weights: Array) -> Array:
    """Sum [day, place or 1, sector] over places, with weights of [place, sector or 1]."""
    if shares.shape[1] == 1:
        return shares[:, 0] * weights.sum(axis=0)
    return (shares * weights).sum(axis=1)
