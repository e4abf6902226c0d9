"""This module values the income that a run loses and the care that it pays for.

For each day and place, with s the share of workers who are too sick to work, and for each sector
w its daily income, r the share who can work from home and c the share of its work that is closed:

    sickness = s * sum(w)
    closure  = (1 - s) * sum(w * (1 - r) * c)
    care     = ward beds * their cost + intensive-care beds * their cost
    loss     = sickness + closure + care

Each day is valued at its start. All of it is differentiable, like the run itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from quaranta.arrays import Array, namespace, of_all_ages, safe_divide
from quaranta.economy.absence import Absence
from quaranta.economy.economy import Economy
from quaranta.economy.lives import Lives
from quaranta.economy.restrictions import share_left
from quaranta.economy.value_added import VALUE_ADDED_LOST, ValueAdded
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation

# The names of the losses, in every file and study key.
LOSS = "loss"
SICKNESS, CLOSURE, CARE = CAUSES = ("loss_sickness", "loss_closure", "loss_care")
LIFE_YEARS, COST_OF_DEATHS = "life_years_lost", "cost_of_deaths"
SCHOOL_DAYS, COST_OF_SCHOOLING = "school_days_lost", "cost_of_schooling"
COST_OF_SICKNESS, FULL_COST = "cost_of_sickness", "full_cost"


def losses(simulation: Simulation, economy: Economy) -> xr.Dataset:
    """Run a simulation, and work out what each day costs in the economy's currency.

    By date, place and sector: `loss_sickness`, `loss_closure` and `workers_lost`. By date and
    place: `loss_care`, and `loss`, the sum of the three. Beside it, as far as the economy gives
    their terms: `life_years_lost`, `school_days_lost`, `cost_of_deaths`, `cost_of_schooling`, and
    `full_cost`, the loss with those two; and with ages, `cost_of_sickness`.
    With `production`, `value_added_lost` and its four parts are by date and sector.
    The last date is left out.
    """
    from quaranta.engine.batch import run

    economy.check_against(simulation)
    return labelled_losses(Accounts(run(simulation), economy))


def labelled_losses(accounts: "Accounts") -> xr.Dataset:
    """Label the tables of one run's accounts, as `losses` describes them."""
    economy, simulation = accounts.economy, accounts.run.simulation
    dims, output = ("date", "place", "sector"), {}
    if economy.production:
        output = {VALUE_ADDED_LOST: accounts.value_added.lost, **accounts.value_added.by_cause}
    return xr.Dataset(
        {
            SICKNESS: (dims, accounts.sick[..., None] * economy.daily_income),
            CLOSURE: (dims, accounts.idle * economy.daily_income),
            "workers_lost": (
                dims,
                (accounts.sick[..., None] + accounts.idle) * economy.workers.employed,
            ),
            CARE: (dims[:2], accounts.care),
            LOSS: (dims[:2], accounts.loss),
            **{name: (dims[:2], accounts.daily(name)) for name in costs_beside_loss(economy)},
            **{name: (("date", "sector"), table) for name, table in output.items()},
        },
        {
            "date": simulation.dates[:-1].astype("datetime64[s]"),
            "place": np.array(simulation.geography.ids, dtype=object),
            "sector": np.array(economy.sectors, dtype=object),
        },
        {"currency": economy.currency},
    )


def series_behind_loss(simulation: Simulation, economy: Economy) -> tuple[str, ...]:
    """List the series that a run must record for `Accounts.loss` and its parts."""
    beds = (*economy.ward, *economy.intensive_care)
    return tuple(dict.fromkeys([*Absence(simulation, economy).series, *beds]))


def has_loss(economy: Economy | None) -> bool:
    """Tell whether an economy has wages or beds. It may price lives or schooling alone."""
    if economy is None:
        return False
    return bool(
        economy.production
        or economy.workers.employed.any()
        or economy.ward
        or economy.intensive_care
    )


def costs_beside_loss(economy: Economy) -> list[str]:
    """Name the costs, other than the loss, for which an economy gives what is needed."""
    has_schools = bool(economy.school_settings)
    prices_deaths = economy.price_of_a_death is not None
    prices_schooling = has_schools and economy.school_year_price is not None
    known = {
        LIFE_YEARS: economy.life_years is not None,
        COST_OF_DEATHS: prices_deaths,
        SCHOOL_DAYS: has_schools,
        COST_OF_SCHOOLING: prices_schooling,
        COST_OF_SICKNESS: bool(economy.geography.ages and economy.workers.employed.any()),
        FULL_COST: prices_deaths or prices_schooling,
    }
    return [name for name, is_known in known.items() if is_known]


@dataclass(frozen=True, eq=False)
class Accounts:
    """The accounts value one run. Tables are [day, place] unless stated; the last date has none."""

    run: Run
    economy: Economy

    def daily(self, name: str) -> Array:
        """Look up a table by the name that it has in files."""
        tables = {
            LOSS: lambda: self.loss,
            SICKNESS: lambda: self.sickness,
            CLOSURE: lambda: self.closure,
            CARE: lambda: self.care,
            LIFE_YEARS: lambda: self.lives.life_years_lost,
            COST_OF_DEATHS: lambda: self.lives.cost_of_deaths,
            SCHOOL_DAYS: lambda: self.lives.school_days_lost,
            COST_OF_SCHOOLING: lambda: self.lives.cost_of_schooling,
            COST_OF_SICKNESS: lambda: self.cost_of_sickness,
            FULL_COST: lambda: self.full_cost,
        }
        return tables[name]()

    @cached_property
    def sick(self) -> Array:
        """Give the share of workers who are too sick: by `employment`, or as for all residents."""
        employment = self.economy.employment
        return self._sick_among(1.0 if employment is None else employment)

    @property
    def cost_of_sickness(self) -> Array:
        """Give the earnings that are lost when workers fall sick at the rate of their own ages."""
        return self._sick_among(self.economy.working) * self.economy.daily_income.sum(axis=1)

    def _sick_among(self, working: Array) -> Array:
        return safe_divide(*(of_all_ages(people * working) for people in self._unable_and_all))[:-1]

    @cached_property
    def _unable_and_all(self) -> tuple[Array, Array]:
        absence = Absence(self.run.simulation, self.economy)
        return absence.unable(self.run), absence.everyone(self.run)

    @cached_property
    def idle(self) -> Array:
        """Give the share of workers who are well but kept from work, as [day, place, sector]."""
        closed = (1 - self._open) * np.ones(len(self.economy.sectors))
        return (1 - self.sick[..., None]) * (1 - self.economy.remote) * closed

    @cached_property
    def sickness(self) -> Array:
        return self.sick * self.economy.daily_income.sum(axis=1)

    @cached_property
    def closure(self) -> Array:
        on_site = self.economy.daily_income * (1 - self.economy.remote)
        if self._open.shape[1] == 1:  # as a matrix product, ten times as fast
            return (1 - self.sick) * ((1 - self._open[:, 0]) @ on_site.T)
        xp = namespace(self._open, on_site)
        return (1 - self.sick) * xp.einsum("...s,...s->...", 1 - self._open, on_site)

    @cached_property
    def by_sector(self) -> Array:
        """Give the income lost over the whole run, as [place, sector]."""
        well = (1 - self.sick)[..., None]
        xp = namespace(self._open, well)
        idle = xp.einsum("d...,d...->...", well, 1 - self._open) * (1 - self.economy.remote)
        return (self.sick.sum(axis=0)[:, None] + idle) * self.economy.daily_income

    @cached_property
    def ward_beds(self) -> Array:
        return self._people(self.economy.ward)

    @cached_property
    def intensive_care_beds(self) -> Array:
        return self._people(self.economy.intensive_care)

    @cached_property
    def care(self) -> Array:
        ward = self.ward_beds * self.economy.ward_cost[:, 0]
        return ward + self.intensive_care_beds * self.economy.intensive_care_cost[:, 0]

    @cached_property
    def loss(self) -> Array:
        return self.sickness + self.closure + self.care

    @cached_property
    def lives(self) -> Lives:
        return Lives(self.run, self.economy)

    @cached_property
    def value_added(self) -> ValueAdded:
        """Value the run in output, for an economy that has `production`."""
        assert self.economy.production
        return ValueAdded(self.run, self.economy, self.economy.production, self.sick, self._open)

    @property
    def full_cost(self) -> Array:
        """Add the deaths and the lost schooling, at their prices, to the loss."""
        return self.loss + self.lives.cost

    @property
    def potential(self) -> Array:
        """Give the income that the period would have brought, as [place]."""
        return self.economy.daily_income.sum(axis=1) * (len(self.run.simulation.dates) - 1)

    @cached_property
    def _open(self) -> Array:
        """Give the share of on-site work that goes on, as [day, place or 1, sector]."""
        return share_left(self.run, self.economy.sectors, lambda part: part.close)

    def _people(self, shares: Mapping[str, Array]) -> Array:
        simulation = self.run.simulation
        parts = [of_all_ages(part * self.run.series[name][:-1]) for name, part in shares.items()]
        if not parts:
            return np.zeros((len(simulation.dates) - 1, len(simulation.geography.ids)))
        return sum(parts[1:], parts[0])
