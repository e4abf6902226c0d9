"""Italy's input-output table of 2016, from the Bank of Italy's copy of Eurostat's FIGARO.

The file holds 62 sectors without labels, which are taken to be in NACE's order. It does not tell
imports from home production, so each product's share of imports is taken to be the same for all
buyers at home. Amounts are in millions of euros.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from quaranta.datasets.bertuzzo_files import read_structure
from quaranta.datasets.italy import SECTORS

DIVISIONS = (3, 23, 1, 9, 4, 3, 1, 9, 4, 5)  # the file's sectors in each of `SECTORS`
FINAL_SALES = {
    "households": "household_consumption",
    "government": "government_consumption",
    "investment": "fixed_capitalformation",
    "stocks": "inventory_changes",
}
INCOMES = ("compensation_employees", "operating_surplus", "taxes_production")
FIELDS = ("intermediate_consumption", "imports", "exports", "taxes_products", *INCOMES)


def read_figaro(path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the domestic flows and the accounts of the last year, summed to ten sectors."""
    fields = [*FIELDS, *FINAL_SALES.values()]
    data = read_structure(path, "figaro", fields)
    year = {name: data[name][..., -1] for name in fields}
    inputs, value_added = year["intermediate_consumption"], sum(year[name] for name in INCOMES)
    used_at_home = inputs.sum(axis=1) + sum(year[name] for name in FINAL_SALES.values())
    domestic = 1 - year["imports"] / used_at_home
    accounts = {
        "output": inputs.sum(axis=0) + year["taxes_products"] + value_added,
        "value_added": value_added,
        "wages": year["compensation_employees"],
        **{ours: domestic * year[theirs] for ours, theirs in FINAL_SALES.items()},
        "exports": year["exports"],
    }
    members = np.repeat(np.eye(len(SECTORS)), DIVISIONS, axis=1)
    flows = members @ (domestic[:, None] * inputs) @ members.T
    return (
        pd.DataFrame(flows, pd.Index(SECTORS, name="seller"), SECTORS).reset_index(),
        pd.DataFrame({"sector": SECTORS, **{n: members @ own for n, own in accounts.items()}}),
    )
