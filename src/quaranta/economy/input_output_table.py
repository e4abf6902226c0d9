"""An input-output table: what each sector sells to the others and to final buyers in a year."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.economy.constants import IMBALANCE, MILLION
from quaranta.errors import InputError, suggest
from quaranta.tables.labels import fold, is_total
from quaranta.tables.read import Column, Table, TableLike, read_table
from quaranta.tables.source import TableSource

OTHER_SALES = ("government", "investment", "stocks", "exports", "other")
ACCOUNTS = (
    Column("sector", "text", also=("code", "industry", "product")),
    Column("output", "number", minimum=0),
    Column("value_added", "number", also=("gva", "gross value added")),
    Column("wages", "number", also=("compensation of employees",), minimum=0),
    Column("households", "number"),
    *(Column(name, "number", required=False) for name in OTHER_SALES),
)


@dataclass(frozen=True, eq=False)
class InputOutputTable:
    """The amounts are those of a year, in whole units of the currency, and the rows balance."""

    sectors: tuple[str, ...]
    flows: NDArray[np.float64]  # [seller, buyer]
    output: NDArray[np.float64]
    value_added: NDArray[np.float64]
    wages: NDArray[np.float64]
    households: NDArray[np.float64]

    @property
    def other(self) -> NDArray[np.float64]:
        """The other final sales take up the table's rounding, so that the economy is at rest."""
        return self.output - self.flows.sum(axis=1) - self.households


def read_input_output(
    flows: TableLike, accounts: TableLike, unit: float | None = None
) -> InputOutputTable:
    """Read and check the two tables. Without a `unit` or a `scale`, they are in millions."""
    totals = _read_accounts(accounts, unit)
    sectors = tuple(sorted(totals.frame["sector"]))
    sales, matrix = _read_flows(flows, unit, sectors, totals)
    _check_balance(totals, sales.name, matrix)
    # Official tables have a few negative cells, as for scrap, but no order can be negative.
    for table, amounts in ((sales, matrix), (totals, totals.frame[["households"]])):
        if (amounts < 0).any(axis=None):
            table.note("negative purchases are counted with the seller's other final sales")
    matrix, totals.frame["households"] = matrix.clip(lower=0), totals.frame["households"].clip(0)
    by_sector = totals.frame.set_index("sector").loc[list(sectors)]
    columns = ("output", "value_added", "wages", "households")
    return InputOutputTable(
        sectors, matrix.to_numpy(float), *(by_sector[name].to_numpy(float) for name in columns)
    )


def _unit_of(source: TableLike, unit: float | None) -> float:
    is_scaled = isinstance(source, TableSource) and source.scale is not None
    return unit or (1.0 if is_scaled else MILLION)


def _without_totals(table: Table, column: str) -> None:
    is_sum = table.frame[column].map(is_total).to_numpy(bool)
    if is_sum.any():
        table.note(f"the {column} {table.frame[column][is_sum].iloc[0]!r} is a total, and not read")
        table.frame = table.frame[~is_sum].copy()


def _read_accounts(source: TableLike, unit: float | None) -> Table:
    table = read_table(source, ACCOUNTS)
    _without_totals(table, "sector")
    amounts = [name for name in table.frame if name != "sector"]
    table.unify_spellings("sector")
    table.settle_duplicates(["sector"], amounts)
    table.frame[amounts] *= _unit_of(source, unit)
    if not table.frame["value_added"].sum() > 0:
        raise InputError(f"{table.name}: no value is added. Fill in the column value_added.")
    return table


def _read_flows(
    source: TableLike, unit: float | None, sectors: tuple[str, ...], accounts: Table
) -> tuple[Table, pd.DataFrame]:
    """Read the flows, and lay them out with the accounts' sectors on both axes."""
    known = {fold(sector): sector for sector in sectors}
    columns = [
        Column("seller", "text", also=("sector", "from")),
        Column("buyer", "text", also=("to",)),
        Column("value", "number"),
    ]
    table = read_table(source, columns, wide=("buyer", "value"))
    for side in ("seller", "buyer"):
        _without_totals(table, side)
        _match_sectors(table, side, known, accounts.name)
    table.settle_duplicates(["seller", "buyer"], ["value"])
    named = {*table.frame["seller"], *table.frame["buyer"]}
    accounts.refuse(
        ~accounts.frame["sector"].isin(named),
        lambda row: f"the sector {row['sector']!r} is not in {table.name}. Add it there.",
    )
    matrix = table.frame.pivot(index="seller", columns="buyer", values="value")
    return table, matrix.reindex(index=sectors, columns=sectors).fillna(0) * _unit_of(source, unit)


def _match_sectors(table: Table, side: str, known: Mapping[str, str], accounts: str) -> None:
    matched = table.frame[side].map(lambda label: known.get(fold(label)))
    table.refuse(
        (matched.isna() & ~table.frame.duplicated(side)).to_numpy(),
        lambda row: (
            f"the {side} {row[side]!r} is no sector of {accounts}. "
            + suggest(row[side], known.values())
        ),
    )
    table.frame[side] = matched


def _check_balance(accounts: Table, flows: str, matrix: pd.DataFrame) -> None:
    """Refuse a sector that does not sell its output, or whose costs exceed it."""
    frame = accounts.frame
    final = frame.filter(["households", *OTHER_SALES]).sum(axis=1)
    frame["sold"] = frame["sector"].map(matrix.sum(axis=1)) + final
    frame["bought"] = frame["sector"].map(matrix.sum(axis=0))
    allowed = IMBALANCE * frame["output"]
    mend = (
        f"Mend the row here or in {flows}. Both tables must be in one unit and leave out imports."
    )
    if ((frame["bought"] + final - frame["output"]).abs() <= allowed).all():
        mend = f"{flows} has a row for each buyer. Transpose it, so that the rows are the sellers."
    accounts.refuse(
        (frame["sold"] - frame["output"]).abs() > allowed,
        lambda row: (
            f"{row['sector']} does not balance: its sales to sectors and final buyers are "
            f"{row['sold']:,.0f}, and its output is {row['output']:,.0f}. {mend}"
        ),
    )
    accounts.refuse(
        frame["bought"] + frame["value_added"] > frame["output"] + allowed,
        lambda row: (
            f"{row['sector']} does not balance: its purchases ({row['bought']:,.0f}) and value "
            f"added ({row['value_added']:,.0f}) exceed its output ({row['output']:,.0f}). "
            f"Mend the row here, or its column in {flows}."
        ),
    )
