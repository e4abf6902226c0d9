"""Runs as labelled arrays."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from quaranta.arrays import Array, namespace
from quaranta.engine.simulation import Simulation
from quaranta.geography.geography import Geography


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
    coords = _coordinates(geography, simulation.dates[0], len(simulation.dates))
    if leading:
        coords = coords.assign({name: list(labels) for name, labels in leading.items()})
    return xr.Dataset(variables, coords, {"model": model.name})


@lru_cache(maxsize=8)  # building them takes as long as a run
def _coordinates(geography: Geography, start: np.datetime64, rows: int) -> xr.Coordinates:
    coords: dict[str, Any] = {"date": (start + np.arange(rows)).astype("datetime64[s]")}
    coords["place"] = np.array(geography.ids, dtype=object)
    coords["name"] = ("place", np.array(geography.names, dtype=object))
    if geography.regions:
        coords["region"] = ("place", np.array(geography.regions, dtype=object))
    if geography.ages:
        coords["age"] = np.array(geography.ages, dtype=object)
    shared = xr.Coordinates(coords)
    for name in set(shared) - set(shared.dims):
        shared[name].data.flags.writeable = False
    return shared
