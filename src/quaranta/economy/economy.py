"""Who works where, what they earn, and what care costs."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array
from quaranta.deprecation import renamed
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems, unknown
from quaranta.geography.geography import Geography
from quaranta.geography.matching import match_places, place_column
from quaranta.geography.values import by_place
from quaranta.policy.values import TABLES, Timeline, Value, numbers_in, read_count, read_rate
from quaranta.tables.read import Column, read_table
from quaranta.tables.subtotals import settle_summed_labels

DAYS_IN_A_YEAR = 365
ONE_SECTOR = "all sectors"


@dataclass(frozen=True, eq=False)
class Workforce:
    sectors: tuple[str, ...]
    employed: NDArray[np.float64]  # [place, sector]

    workers = renamed("employed")


@dataclass(frozen=True, eq=False, repr=False)
class Economy:
    """The economy of Spelta et al. (eqs. 1 to 4). It attaches to any model.

    Every number may differ by place or region.

    Attributes:
        workers: a table of place, sector and workers, or numbers by place for each sector.
        income: per worker and year.
        remote: the share of workers who go on working from home when their sector closes.
        cannot_work: the compartments whose people do not work.
        ward, intensive_care: for each compartment, the share of its people in such a bed.
        ward_cost, intensive_care_cost: of one bed for one day.
    """

    geography: Geography
    _: KW_ONLY
    workers: Value
    income: Value
    cannot_work: Sequence[str]
    remote: Value = 0.0
    ward: Mapping[str, Value] = field(default_factory=dict)
    intensive_care: Mapping[str, Value] = field(default_factory=dict)
    ward_cost: Value = 500.0
    intensive_care_cost: Value = 1500.0
    currency: str = "EUR"

    def __post_init__(self) -> None:
        with Problems() as problems:

            def rate(key: str, value: Value, most: float = np.inf) -> Array:
                with problems.at(f"economy.{key}"):
                    value = read_rate(value, self.geography, None)
                    if isinstance(value, Timeline) or (value.shape[1] > 1 and "." not in key):
                        raise InputError("give a number, or numbers by place.")
                    numbers = numbers_in(value)
                    if not (np.isfinite(numbers) & (numbers >= 0) & (numbers <= most)).all():
                        kind = "a share from 0 to 1" if most == 1 else "zero or more"
                        raise InputError(f"give {kind}.")
                return value

            read = {"remote": rate("remote", self.remote, 1)}
            for key in ("income", "ward_cost", "intensive_care_cost"):
                read[key] = rate(key, getattr(self, key))
            for key in ("ward", "intensive_care"):
                read[key] = {n: rate(f"{key}.{n}", v, 1) for n, v in getattr(self, key).items()}
            with problems.at("economy.workers"):
                read["workers"] = read_workforce(self.workers, self.geography)
        for key, value in read.items():
            object.__setattr__(self, key, value)

    def __repr__(self) -> str:
        return (
            f"Economy({self.workers.employed.sum():,.0f} workers in {len(self.sectors)} sectors, "
            f"earning {self.daily_income.sum():,.0f} {self.currency} a day)"
        )

    @property
    def sectors(self) -> tuple[str, ...]:
        return self.workers.sectors

    @property
    def daily_income(self) -> Array:
        """[place, sector], with everyone at work."""
        return self.workers.employed * self.income / DAYS_IN_A_YEAR

    @property
    def series(self) -> tuple[str, ...]:
        """The compartments that it reads from a run."""
        return tuple(dict.fromkeys([*self.cannot_work, *self.ward, *self.intensive_care]))

    def check_against(self, simulation: Simulation) -> None:
        compartments = simulation.model.compartments
        with Problems() as problems:
            if simulation.geography.ids != self.geography.ids:
                problems.add(
                    "economy: it is on other places than the simulation. Use one geography."
                )
            for name in self.series:
                if not set(simulation.model.members(name)) <= set(compartments):
                    problems.add(f"economy: {unknown('compartment', name, compartments)}")
            for key in ("cannot_work", "ward", "intensive_care"):
                parts = [
                    p for name in {*getattr(self, key)} for p in simulation.model.members(name)
                ]
                if twice := sorted({part for part in parts if parts.count(part) > 1}):
                    problems.add(f"economy.{key}: {twice[0]} is counted twice. Name it or its sum.")
            for measure in simulation.measures:
                for sector in measure.close if isinstance(measure.close, Mapping) else ():
                    if sector not in self.sectors:
                        offer = unknown("sector", sector, self.sectors)
                        problems.add(f"measure {measure.name!r}: close: {offer}")


def read_workforce(value: Value, geography: Geography) -> Workforce:
    if isinstance(value, Workforce):
        return value
    if isinstance(value, TABLES):
        by_sector = _employed_from_table(value, geography)
    else:
        given = value if isinstance(value, Mapping) else {ONE_SECTOR: value}
        by_sector = {
            name: read_count(count, geography).sum(axis=1) for name, count in given.items()
        }
    if not by_sector or not all((np.isfinite(n) & (n >= 0)).all() for n in by_sector.values()):
        raise InputError("give at least one sector, with zero or more workers in each place.")
    sectors = tuple(sorted(by_sector))
    return Workforce(sectors, np.stack([by_sector[name] for name in sectors], axis=1))


def _employed_from_table(source: Value, geography: Geography) -> dict[str, Array]:
    columns = [
        place_column(geography, required=True),
        Column("sector", "text", required=False),
        Column("workers", "number", also=("value",), minimum=0, people=True, shares=True),
    ]
    table = read_table(source, columns, wide=("sector", "workers"))
    if "sector" not in table.frame:
        table.frame["sector"] = ONE_SECTOR
    areas = match_places(table, geography)
    table.unify_spellings("sector")
    table.settle_duplicates(["place", "sector"], ["workers"])
    settle_summed_labels(table, "sector", "workers")
    if table.source.holds_shares:
        people = {label: areas.fine.residents[at].sum() for label, at in areas.members.items()}
        table.frame["workers"] *= table.frame["place"].map(people)
    with Problems() as problems, problems.at(table.name):
        return {
            str(sector): by_place(
                geography,
                dict(zip(rows["place"], rows["workers"], strict=True)),
                counts=True,
                default=0,
            )
            for sector, rows in table.frame.groupby("sector")
        }
