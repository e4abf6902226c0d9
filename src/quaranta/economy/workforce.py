"""The workers of each place and sector, from a number, a mapping or a table."""

import difflib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, safe_divide
from quaranta.economy.constants import LIKENESS
from quaranta.economy.input_output_table import InputOutputTable
from quaranta.errors import InputError, Problems
from quaranta.geography.bands import is_band
from quaranta.geography.geography import Geography
from quaranta.geography.matching import Areas, match_places, name_places, place_column
from quaranta.geography.values import DEFAULT, by_place
from quaranta.policy.values import TABLES, Value, read_count
from quaranta.tables.ledger import unrecorded
from quaranta.tables.read import Column, read_table
from quaranta.tables.subtotals import settle_summed_labels
from quaranta.tables.wording import some

ONE_SECTOR = "all sectors"


@dataclass(frozen=True, eq=False)
class Workforce:
    sectors: tuple[str, ...]
    employed: NDArray[np.float64]  # [place, sector]


def read_workforce(value: Value, geography: Geography) -> Workforce:
    if isinstance(value, Workforce):
        return value
    if isinstance(value, TABLES):
        by_sector = _employed_from_table(value, geography)
    else:
        given = _by_sector(value, geography) if isinstance(value, Mapping) else {ONE_SECTOR: value}
        by_sector = {
            name: read_count(count, geography).sum(axis=1) for name, count in given.items()
        }
    if not by_sector or not all((np.isfinite(n) & (n >= 0)).all() for n in by_sector.values()):
        raise InputError("give at least one sector, with zero or more workers in each place.")
    sectors = tuple(sorted(by_sector))
    return Workforce(sectors, np.stack([by_sector[name] for name in sectors], axis=1))


def is_by_sector(value: Value, geography: Geography) -> bool:
    """Tell whether a value is a table that has sectors and no places."""
    if not isinstance(value, TABLES):
        return False
    columns = [place_column(geography, required=False), Column("sector", "text", required=False)]
    with unrecorded(), suppress(InputError):  # a fault is told when the table is read in earnest
        found = read_table(value, columns).frame
        return "sector" in found and "place" not in found
    return False


def read_income_by_sector(value: Value, sectors: tuple[str, ...]) -> NDArray[np.float64]:
    """Read a table of sector and value, as [1, sector]."""
    table = read_table(value, [Column("sector", "text"), Column("value", "number", minimum=0)])
    table.settle_duplicates(["sector"], ["value"])
    incomes = table.frame.set_index("sector")["value"]
    if absent := [sector for sector in sectors if sector not in incomes]:
        raise InputError(f"{table.name}: there is no row for {some(absent)}. Add every sector.")
    return incomes[list(sectors)].to_numpy(np.float64)[None]


def in_sectors_of(table: InputOutputTable, workers: Workforce) -> Workforce:
    """Put the workers in a table's sectors. Those who have none are split by its wages."""
    if workers.sectors == (ONE_SECTOR,):
        shares = safe_divide(table.wages, table.wages.sum())
        return Workforce(table.sectors, workers.employed * shares)
    if workers.sectors != table.sectors:
        odd = sorted(set(workers.sectors) ^ set(table.sectors))
        raise InputError(
            f"{some(odd)} must be sectors both here and in economy.production. To join a table's "
            'sectors, give it `rename` and duplicates = "sum".'
        )
    return workers


def _by_sector(given: Mapping[str, Value], geography: Geography) -> Mapping[str, Value]:
    """Tell whether a mapping's keys are sectors, places or ages, and put the sectors outermost."""
    given = {str(key): value for key, value in given.items()}
    keys, places = [key for key in given if key != DEFAULT], _places_among(given, geography)
    inner = [str(key) for value in given.values() if isinstance(value, Mapping) for key in value]
    names_places = [
        isinstance(value, TABLES)
        or (isinstance(value, Mapping) and _places_among(value, geography))
        for value in given.values()
    ]
    if given and all(names_places):
        return given
    if not places and DEFAULT not in given:
        if _are_ages(keys, geography):
            return {ONE_SECTOR: given}
        _refuse_misspelt_places(keys, geography)
        return given
    _require_every_place(given, places, geography)
    if not inner or _are_ages(inner, geography):
        return {ONE_SECTOR: given}
    if bare := [key for key, value in given.items() if not isinstance(value, Mapping)]:
        raise InputError(
            f"some places have workers by sector, but not {some(bare)}. Give sectors for all."
        )
    return {
        sector: {place: own.get(sector, 0.0) for place, own in given.items()}
        for sector in dict.fromkeys(inner)
    }


def _places_among(keys: Iterable[str], geography: Geography) -> list[str]:
    areas = Areas(geography, map(str, keys))
    return [*areas.labels, *areas.ambiguous]


def _are_ages(keys: list[str], geography: Geography) -> bool:
    return bool(geography.ages and keys) and all(
        key in geography.ages if key.isdigit() else is_band(key) for key in keys
    )


def _refuse_misspelt_places(keys: list[str], geography: Geography) -> None:
    names = [name.casefold() for name in (*geography.areas, *geography.names)]
    if keys and all(difflib.get_close_matches(key.casefold(), names, 1, LIKENESS) for key in keys):
        raise InputError(*(f"{geography.mismatch(key)} {_as_a_sector(key)}" for key in keys))


def _require_every_place(
    given: Mapping[str, Value], places: list[str], geography: Geography
) -> None:
    """Keys are read as places only if all of them are, and they leave no place out."""
    areas = Areas(geography, (key for key in given if key != DEFAULT))
    mend = f" {_as_a_sector(places[0])}" if places else ""
    if areas.missed:
        read = f"{some(places or [DEFAULT])} would be read by place, but"
        raise InputError(*(f"{read} {areas.explain(key)}{mend}" for key in areas.missed))
    is_left_out = np.ones(len(areas.index), dtype=bool)
    for members in areas.members.values():
        is_left_out[members] = False
    if is_left_out.any() and DEFAULT not in given:
        raise InputError(
            f"{some(places)} may be places or sectors. If places, add "
            f"{name_places(areas.fine, np.flatnonzero(is_left_out))}, or `default = 0`.{mend}"
        )


def _as_a_sector(key: str) -> str:
    return f'For sectors, write each as "{key}" = {{ all = 1000 }}, or with its numbers by place.'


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
