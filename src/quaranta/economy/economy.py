"""Who works where, what they earn, and the prices of care, lives and schooling."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, safe_divide
from quaranta.economy.constants import SCHOOL_AGES, WORKING_AGES
from quaranta.economy.production import Production
from quaranta.economy.section import EconomySection
from quaranta.economy.workforce import (
    Workforce,
    in_sectors_of,
    is_by_sector,
    read_income_by_sector,
    read_workforce,
)
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems, missing_key, unknown
from quaranta.geography.bands import OLDEST, Band, cut, parse_bands
from quaranta.geography.geography import Geography
from quaranta.models.model import Model
from quaranta.policy.measure import Measure, parts_of
from quaranta.policy.values import Timeline, Value, numbers_in, read_count, read_rate
from quaranta.time_units import DAYS_IN_A_YEAR

PRICES = ("death_price", "life_year_price", "school_year_price")
# With any of these, there need be no workers.
WITHOUT_WORK = (*PRICES, "life_years", "pupils", "production")
BY_AGE = ("employment", "life_years", "death_price", "life_year_price")
SHARES = ("remote", "remote_learning")
NUMBERS = (
    *("income", "ward_cost", "intensive_care_cost", "school_year_price"),
    *BY_AGE,
    *SHARES,
)


class Economy:
    """The economy of Spelta et al. (eqs. 1 to 4). It attaches to any model.

    The keywords are the keys of a study's `[economy]`, which `EconomySection` declares with their
    defaults. Every number may differ by place or region. Each is kept as an array of
    [place or 1, age or 1] under its own name, and as it was given in `declared`.

    Attributes:
        workers: a number, numbers by place, by sector or by both, or a table of the three.
        income: per worker and year. A table of sector and value is kept as [1, sector]. With
            `production`, by default the wages in its table.
        production: the input-output model, given as a mapping of the keys of its section. Its
            sectors are then the economy's.
        remote: the share of workers who go on working from home when their sector closes.
        cannot_work: the compartments whose people do not work. By default the infectious, the
            absent, those in hospital and those whom the disease has killed.
        ward, intensive_care: for each compartment, the share of its people in such a bed.
        ward_cost, intensive_care_cost: of one bed for one day.
        employment: the share of each age who work. Without it, the loss takes workers to fall sick
            as all residents do, and `cost_of_sickness` as those aged 20 to 64.
        deaths: the series of the deaths that are priced. By default the model's `deaths`.
        life_years: the years that one death loses, by age.
        death_price, life_year_price: what one is worth. Give either.
        schools: the settings of contacts that are schools. By default `school` or `schools`.
        pupils: by place. By default all who are aged 5 to 17.
        school_year_price: what 365 days of schooling are worth, for one pupil.
        remote_learning: the share of that which learning at home keeps.
    """

    def __init__(self, geography: Geography, **keys: Value) -> None:
        for key in keys.keys() - EconomySection.model_fields.keys():
            raise InputError(f"economy: {unknown('key', key, EconomySection.model_fields)}")
        # Python may give arrays and data frames, so the values are checked as they are read.
        self.declared = declared = EconomySection.model_construct(**keys)
        self.geography = geography
        self.currency = declared.currency
        self.deaths = declared.deaths
        self.cannot_work: Value = declared.cannot_work
        self.schools = declared.schools
        production = keys.get("production")
        self.production: Production | None = (
            Production(**production) if isinstance(production, Mapping) else production
        )
        with Problems() as problems:
            self._check_keys(problems)
            numbers: dict[str, Value] = {key: getattr(declared, key) for key in NUMBERS}
            by_sector = numbers.pop("income") if is_by_sector(declared.income, geography) else None
            arrays = self._read_each(numbers, problems)
            self.ward = self._read_each(declared.ward, problems, "ward")
            self.intensive_care = self._read_each(
                declared.intensive_care, problems, "intensive_care"
            )
            with problems.at("economy.workers"):
                workers = 0.0 if declared.workers is None else declared.workers
                self.workers: Workforce = read_workforce(workers, geography)
                if self.production:
                    self.workers = in_sectors_of(self.production.table, self.workers)
            if by_sector is not None and not problems.found:
                with problems.at("economy.income"):
                    arrays["income"] = read_income_by_sector(by_sector, self.sectors)
            with problems.at("economy.pupils"):
                self.pupils: Array = self._read_pupils() if self.school_settings else None
        nothing = np.zeros((1, 1))
        self.income: NDArray[np.float64] = arrays.get("income", nothing)
        self.remote: NDArray[np.float64] = arrays.get("remote", nothing)
        self.remote_learning: NDArray[np.float64] = arrays.get("remote_learning", nothing)
        self.ward_cost: NDArray[np.float64] = arrays.get("ward_cost", nothing)
        self.intensive_care_cost: NDArray[np.float64] = arrays.get("intensive_care_cost", nothing)
        self.employment: NDArray[np.float64] | None = arrays.get("employment")
        self.life_years: NDArray[np.float64] | None = arrays.get("life_years")
        self.death_price: NDArray[np.float64] | None = arrays.get("death_price")
        self.life_year_price: NDArray[np.float64] | None = arrays.get("life_year_price")
        self.school_year_price: NDArray[np.float64] | None = arrays.get("school_year_price")

    def _read_each(
        self, given: Mapping[str, Value], problems: Problems, beds: str = ""
    ) -> dict[str, Array]:
        """Read the values of several keys, or the shares of compartments in one kind of `beds`."""
        arrays = {}
        for name, value in given.items():
            if value is not None:
                with problems.at(f"economy.{beds}.{name}" if beds else f"economy.{name}"):
                    arrays[name] = self._read(beds or name, value)
        return arrays

    def _read(self, key: str, given: Value) -> Array:
        is_beds = key in ("ward", "intensive_care")
        value = read_rate(given, self.geography, 0.0 if key == "employment" else None)
        if isinstance(value, Timeline) or (value.shape[1] > 1 and not (is_beds or key in BY_AGE)):
            raise InputError("give a number, or numbers by place.")
        numbers, is_share = numbers_in(value), is_beds or key in (*SHARES, "employment")
        if not (np.isfinite(numbers) & (numbers >= 0) & ((numbers <= 1) | (not is_share))).all():
            raise InputError(f"give {'a share from 0 to 1' if is_share else 'zero or more'}.")
        if key == "life_years" and (numbers > OLDEST).any():
            raise InputError(f"give the years that one death loses, at most {OLDEST}.")
        if key == "employment" and numbers.size and not numbers.any(axis=1).all():
            raise InputError("in some places no age works. Give shares by age for every place.")
        return value

    def _read_pupils(self) -> NDArray[np.float64]:
        """Read the pupils, as [place, age]."""
        children = self.geography.population * share_aged(self.geography, SCHOOL_AGES)
        if self.declared.pupils is None:
            return children
        among = replace(self.geography, population=children)
        pupils = read_count(self.declared.pupils, among)
        if not (np.isfinite(pupils) & (pupils >= 0)).all():
            raise InputError("give zero or more.")
        if (pupils.sum(axis=1) > self.geography.residents).any():
            raise InputError("there are more pupils than residents. Lower the numbers.")
        return pupils

    def _check_keys(self, problems: Problems) -> None:
        given = {key for key, value in self.declared if value is not None}
        if given & {"workers", "income"} or given.isdisjoint(WITHOUT_WORK):
            needed = ("workers",) if self.production else ("workers", "income")
            for key in (key for key in needed if key not in given):
                problems.add(missing_key(f"economy.{key}"))
        if {"death_price", "life_year_price"} <= given:
            problems.add(
                "economy.death_price: with life_year_price, each death is paid for twice. Give one."
            )
        if "life_year_price" in given and "life_years" not in given:
            problems.add(
                "economy.life_year_price: give `life_years` too, the years that a death loses."
            )
        for name in self.school_settings:
            if name not in self.geography.contacts:
                offer = unknown("setting", name, self.geography.contacts)
                problems.add(f"economy.schools: {offer}")
        for key in ("pupils", "school_year_price") if not self.school_settings else ():
            if key in given:
                problems.add(
                    f"economy.{key}: no setting of the contacts is called school. "
                    "Give contacts by setting, and name the schools in `schools`."
                )

    def __repr__(self) -> str:
        if self.production:
            return (
                f"Economy({len(self.sectors)} sectors, earning {self.daily_income.sum():,.0f} and "
                f"adding {self.production.table.value_added.sum() / DAYS_IN_A_YEAR:,.0f} "
                f"{self.currency} a day)"
            )
        return (
            f"Economy({self.workers.employed.sum():,.0f} workers in {len(self.sectors)} sectors, "
            f"earning {self.daily_income.sum():,.0f} {self.currency} a day)"
        )

    @property
    def sectors(self) -> tuple[str, ...]:
        return self.workers.sectors

    @property
    def daily_income(self) -> NDArray[np.float64]:
        """The income of a day with everyone at work, as [place, sector]."""
        employed = self.workers.employed
        if self.production is None or self.declared.income is not None:
            return employed * self.income / DAYS_IN_A_YEAR
        where = np.where(employed.any(axis=0), employed, self.geography.residents[:, None])
        return safe_divide(where, where.sum(axis=0)) * self.production.table.wages / DAYS_IN_A_YEAR

    @property
    def working(self) -> NDArray[np.float64]:
        """The weight of each age among the workers, as [place or 1, age or 1]."""
        if self.employment is not None:
            return self.employment
        return share_aged(self.geography, WORKING_AGES)

    @property
    def price_of_a_death(self) -> NDArray[np.float64] | None:
        """The price of a death, as [place or 1, age or 1], from whichever price is given."""
        if self.life_year_price is None or self.life_years is None:
            return self.death_price
        return self.life_year_price * self.life_years

    @property
    def school_settings(self) -> tuple[str, ...]:
        if self.schools is not None:
            return (self.schools,) if isinstance(self.schools, str) else tuple(self.schools)
        return tuple(n for n in self.geography.contacts if n.casefold() in ("school", "schools"))

    @property
    def series(self) -> tuple[str, ...]:
        """The series of the model that the economy's keys name."""
        return tuple(dict.fromkeys([*(self.cannot_work or ()), *self.ward, *self.intensive_care]))

    def deaths_in(self, model: Model) -> str:
        """Name the series of a model whose deaths this economy prices."""
        return self.deaths or model.deaths

    def check_against(self, simulation: Simulation) -> None:
        compartments = simulation.model.compartments
        with Problems() as problems:
            if simulation.geography.ids != self.geography.ids:
                problems.add(
                    "economy: it is on other places than the simulation. Use one geography."
                )
            for name in self.series:
                is_in_beds = name in (*self.ward, *self.intensive_care)
                is_deaths = name == self.deaths_in(simulation.model)
                if is_deaths and name in simulation.model.series and not is_in_beds:
                    continue
                if not set(simulation.model.members(name)) <= set(compartments):
                    problems.add(f"economy: {unknown('compartment', name, compartments)}")
            for key in ("cannot_work", "ward", "intensive_care"):
                names = set(getattr(self, key) or ())
                parts = [part for name in names for part in simulation.model.members(name)]
                if twice := sorted({part for part in parts if parts.count(part) > 1}):
                    problems.add(f"economy.{key}: {twice[0]} is counted twice. Name it or its sum.")
            if self.life_years is not None or self.death_price is not None:
                self._check_deaths(simulation, problems)
            for name in self.production.series if self.production else ():
                if name not in simulation.model.series:
                    offer = unknown("series", name, simulation.model.series)
                    problems.add(f"economy.production.fear_series: {offer}")
            for measure in parts_of(simulation.measures):
                self._check_sectors(measure, problems)

    def _check_sectors(self, measure: Measure, problems: Problems) -> None:
        demand = {f"demand.{buyers}": shares for buyers, shares in measure.demand.items()}
        for key, shares in {"close": measure.close, **demand}.items():
            for sector in shares if isinstance(shares, Mapping) else ():
                if sector not in self.sectors:
                    offer = str(unknown("sector", sector, self.sectors))
                    if self.geography.fits(sector):
                        offer += f' To close work in a place, give places = ["{sector}"].'
                    problems.add(f"measure {measure.name!r}: {key}: {offer}")

    def _check_deaths(self, simulation: Simulation, problems: Problems) -> None:
        model, name = simulation.model, self.deaths_in(simulation.model)
        left = {step.source for step in model.transitions}
        if name not in model.series:
            problems.add(
                f"economy.deaths: the model has no series {name!r}. Name the transition that "
                'counts deaths, or the compartment of the dead, as in deaths = "D".'
            )
        elif simulation.share(name) or not left.isdisjoint(model.members(name)):
            problems.add(
                f"economy.deaths: {name} does not count the dead. Name a transition, or a "
                "compartment that nobody leaves."
            )


def share_aged(geography: Geography, ages: Band) -> NDArray[np.float64]:
    """Return each band's share within `ages`, as [1, age], or all if that would leave nobody."""
    if not geography.ages:
        return np.ones((1, 1))
    after = Band(int(ages.last) + 1, np.inf)
    pieces, shares = cut(parse_bands(geography.ages), [ages, after])
    within = shares @ np.array([ages.holds(piece) for piece in pieces])
    return within[None] if within.any() else np.ones((1, len(within)))
