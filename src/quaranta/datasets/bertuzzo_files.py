"""Readers of the MATLAB files that Bertuzzo et al. (2020) published with their program."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quaranta.datasets.provinces import read_provinces
from quaranta.errors import InputError
from quaranta.tables.files import damaged, start_reading

MATLAB_DAY_OF_1970 = 719_529


def read_census(path: Path) -> tuple[pd.Series, pd.DataFrame]:
    """Residents by province, and commuters [origin, destination]."""
    data = read_structure(path, "Population_data", ["N", "p", "q", "prov_IDprov"])
    ids = [f"{code:03d}" for code in data["prov_IDprov"]]
    commuters = (data["N"] * data["p"])[:, None] * data["q"].toarray()
    return pd.Series(data["N"], ids, float), pd.DataFrame(commuters, ids, ids)


def read_mobility(path: Path) -> pd.DataFrame:
    """Read travel to other provinces as a share of its usual level, as [date, province]."""
    data = read_structure(path, "MobilityReduction_data", ["tmob", "mob"])
    return _dated(data["mob"], data["tmob"], path)


def read_admissions(path: Path) -> pd.DataFrame:
    """Read the smoothed hospital admissions, as [date, province]."""
    data = read_structure(path, "Epi_data", ["Date", "prov_Hnew"])
    return _dated(data["prov_Hnew"], data["Date"][1:], path)  # the first date has no day before


def read_structure(path: Path, name: str, fields: Sequence[str]) -> dict[str, Any]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    start_reading(path).how = "MATLAB"
    with damaged(path.name, "MATLAB", ValueError, IndexError, MatReadError, NotImplementedError):
        data = loadmat(path, simplify_cells=True).get(name)
    if not isinstance(data, dict) or not set(fields) <= set(data):
        raise InputError(
            f"{path.name}: there is no structure {name} with {', '.join(fields)}. "
            f"Use the authors' {name}.mat."
        )
    return data


def _dated(values: np.ndarray, days: np.ndarray, path: Path) -> pd.DataFrame:
    ids = read_provinces().index  # the authors' order too
    if values.shape != (len(ids), len(days)):
        raise InputError(f"{path.name}: expected a row per province and a column per date.")
    dates = pd.to_datetime(days.astype(int) - MATLAB_DAY_OF_1970, unit="D").as_unit("us")
    return pd.DataFrame(values.T, dates, ids)
