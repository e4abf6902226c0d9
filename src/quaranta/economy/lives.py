"""The years of life and days of school that a run loses, at the prices that a study gives.

They stand beside the loss of income and care, and are never part of it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.economy.deaths import daily_deaths
from quaranta.economy.economy import Economy
from quaranta.engine.results import Run
from quaranta.policy.effects import Effects, affected, combine, contacts_in, full_effects, overlaid
from quaranta.policy.formulas import worked_out
from quaranta.policy.measure import Measure
from quaranta.time_units import DAYS_IN_A_YEAR


@dataclass(frozen=True, eq=False)
class Lives:
    """These tables of one run are [day, place], and zero where there is no price or no school."""

    run: Run
    economy: Economy

    @cached_property
    def deaths(self) -> Array:
        """Give the deaths that the disease causes, as [day, place, age]."""
        return daily_deaths(self.run, self.economy.deaths_in(self.run.simulation.model))

    @property
    def life_years_lost(self) -> Array:
        return self._per_death(self.economy.life_years)

    @property
    def cost_of_deaths(self) -> Array:
        return self._per_death(self.economy.price_of_a_death)

    @cached_property
    def school_days_lost(self) -> Array:
        """Count pupils as out of school in the share by which measures cut its contacts."""
        settings = self.economy.school_settings
        if not settings:
            return self._nothing
        contacts, pupils = self.economy.geography.contacts, self.economy.pupils
        weights = [pupils.sum(axis=0) @ contacts[name].sum(axis=1) for name in settings]
        shares = np.array(weights) / sum(weights) if sum(weights) else np.zeros(len(settings))
        out = sum(w * (1 - self._attending(s)) for w, s in zip(shares, settings, strict=True))
        return (out * pupils).sum(axis=-1)[:-1]

    @property
    def cost_of_schooling(self) -> Array:
        if self.economy.school_year_price is None:
            return self._nothing
        a_year = self.economy.school_year_price * (1 - self.economy.remote_learning)
        return self.school_days_lost * a_year[:, 0] / DAYS_IN_A_YEAR

    @property
    def cost(self) -> Array:
        return self.cost_of_deaths + self.cost_of_schooling

    @property
    def _nothing(self) -> Array:
        simulation = self.run.simulation
        return np.zeros((len(simulation.dates) - 1, len(simulation.geography.ids)))

    def _per_death(self, amount: Array | None) -> Array:
        return self._nothing if amount is None else (self.deaths * amount).sum(axis=-1)

    def _attending(self, setting: str) -> Array:
        """Give the share of a setting's contacts that go on, as [date, place or 1, age or 1]."""
        simulation = self.run.simulation
        dates, tables = simulation.dates, simulation.parameter_tables

        def in_the_setting(part: Measure) -> Effects:
            if setting not in part.settings:
                return {}
            plain = worked_out(part, tables, simulation.parameter_formulas, dates)
            return full_effects(plain, simulation.geography, dates)

        layers = [
            effects
            for measure in sorted(simulation.measures, key=lambda measure: measure.is_rule)
            if any(setting in part.settings for part in measure.parts.values())
            for effects in overlaid(self.run.overlays(measure), in_the_setting)
        ]
        factor = affected(np.ones((len(dates), 1, 1)), contacts_in(setting), combine(layers))
        return namespace(factor).minimum(factor, 1.0)
