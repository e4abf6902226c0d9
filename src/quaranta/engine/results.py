"""Runs as labelled arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from quaranta.arrays import Array, namespace
from quaranta.engine.simulation import Simulation


def labelled(
    simulation: Simulation, series: Mapping[str, Array], leading: Mapping[str, Sequence[Any]] = {}
) -> xr.Dataset:
    """`series` are [*leading, date, place, age]; the age axis goes if there are no ages."""
    model, geography = simulation.model, simulation.geography
    dims = (*leading, "date", "place", *(["age"] if geography.ages else []))
    first_row = (np.arange(len(simulation.dates)) == 0)[:, None, None]
    variables = {}
    for name, table in series.items():
        if model.is_flow(name):
            table = namespace(table).where(first_row, np.nan, table)
        table = table if geography.ages else table[..., 0]
        variables[name] = xr.Variable(dims, table, {"long_name": model.label(name)})
    coords: dict[str, Any] = {name: list(labels) for name, labels in leading.items()}
    coords["date"] = simulation.dates.astype("datetime64[s]")
    coords["place"] = np.array(geography.ids, dtype=object)
    coords["name"] = ("place", np.array(geography.names, dtype=object))
    if geography.regions:
        coords["region"] = ("place", np.array(geography.regions, dtype=object))
    if geography.ages:
        coords["age"] = np.array(geography.ages, dtype=object)
    return xr.Dataset(variables, coords, {"model": model.name})
