"""The production side of an economy: its input-output table, and how firms and households act."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, is_jax, safe_divide
from quaranta.economy.input_output_table import InputOutputTable, read_input_output
from quaranta.economy.section import ProductionSection
from quaranta.errors import InputError, Problems, missing_key, unknown
from quaranta.schema import Estimate
from quaranta.tables.read import TableLike

SHARES = ("support", "saved", "spending_response")
DAYS = (
    *("hiring_days", "firing_days", "inventory_days", "restocking_days"),
    *("spending_days", "fear_days"),
)
CONSTANTS = (*SHARES, *DAYS, "fear_saturation")
BY_SECTOR = ("rents", "fear")
REAL_ESTATE = re.compile(
    r"(CPA_)?(L|L?[ _]?68[A-Z]?)|(L?68|L\W).*|.*(real.estate|imputed.rent).*", re.I
)


class Production:
    """A dynamic input-output model, which an `Economy` takes as its `production`.

    The keywords are the keys of `[economy.production]`, which `ProductionSection` declares with
    their defaults. `flows` and `accounts` are paths or data frames. Each constant is an attribute.

    Attributes:
        table: the two tables, read and checked.
        rents: by sector, the share of output that goes on with nobody at work.
        fear: by sector, the share of households' purchases that the epidemic itself can stop.
    """

    hiring_days: Array
    firing_days: Array
    inventory_days: Array
    restocking_days: Array
    support: Array
    saved: Array
    spending_response: Array
    spending_days: Array
    fear_days: Array
    fear_saturation: Array

    def __init__(
        self,
        flows: TableLike | InputOutputTable | None = None,
        accounts: TableLike | None = None,
        **keys: Any,
    ) -> None:
        for key in keys.keys() - ProductionSection.model_fields.keys():
            offer = unknown("key", key, ProductionSection.model_fields)
            raise InputError(f"economy.production: {offer}")
        declared = ProductionSection.model_construct(**keys)
        self.table = _table_of(flows, accounts, declared.unit)
        self.fear_series = declared.fear_series
        with Problems() as problems:
            for key in CONSTANTS:
                with problems.at(f"economy.production.{key}"):
                    setattr(self, key, _constant(key, getattr(declared, key)))
            with problems.at("economy.production.rents"):
                self.rents = self._by_sector(declared.rents, _rents_of_real_estate(self.table))
            with problems.at("economy.production.fear"):
                self.fear = self._by_sector(declared.fear, np.zeros(len(self.sectors)))

    def __repr__(self) -> str:
        added = self.table.value_added.sum()
        return f"Production({len(self.sectors)} sectors, adding {added:,.0f} a year)"

    @property
    def sectors(self) -> tuple[str, ...]:
        return self.table.sectors

    @property
    def series(self) -> tuple[str, ...]:
        """The series that a run must record, besides those of sickness."""
        return (self.fear_series,) if self.fear.any() else ()

    def _by_sector(self, given: Any, default: NDArray[np.float64]) -> NDArray[np.float64]:
        if given is None:
            return default
        if isinstance(given, Mapping):
            for name in (name for name in given if name not in self.sectors):
                raise unknown("sector", name, self.sectors)
            given = [
                given.get(name, usual) for name, usual in zip(self.sectors, default, strict=True)
            ]
        shares = np.broadcast_to(given, default.shape)
        if shares.dtype.kind not in "fi" or not ((shares >= 0) & (shares <= 1)).all():
            raise InputError("give shares from 0 to 1: one number, or numbers by sector.")
        return shares.astype(float)


def _table_of(
    flows: TableLike | InputOutputTable | None, accounts: TableLike | None, unit: float | None
) -> InputOutputTable:
    if isinstance(flows, InputOutputTable):
        return flows
    if flows is None or accounts is None:
        absent = "flows" if flows is None else "accounts"
        raise InputError(missing_key(f"economy.production.{absent}"))
    return read_input_output(flows, accounts, unit)


def _constant(key: str, given: Any) -> Array:
    value = given.value if isinstance(given, Estimate) else given
    if is_jax(value):
        return value
    if not isinstance(value, int | float | np.number):
        raise InputError("give one number, which holds for all places and sectors.")
    if key in SHARES and not 0 <= value <= 1:
        raise InputError("give a share from 0 to 1.")
    if key not in SHARES and not 0 < value < np.inf:
        raise InputError("give a number above zero.")
    return float(value)


def _rents_of_real_estate(table: InputOutputTable) -> NDArray[np.float64]:
    """Take all of real estate's value added but its wages for rent, which needs nobody at work."""
    is_real_estate = np.array([bool(REAL_ESTATE.fullmatch(name)) for name in table.sectors])
    return is_real_estate * np.clip(1 - safe_divide(table.wages, table.value_added), 0, 1)
