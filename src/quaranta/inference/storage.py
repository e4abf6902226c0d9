"""A posterior as a NetCDF file: ArviZ's groups, and one more with the rest as JSON."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.inference.patterns import Pattern
from quaranta.inference.processes import Walk
from quaranta.version import __version__

if TYPE_CHECKING:
    from quaranta.inference.posterior import Posterior

FILE = "posterior.nc"
POSTERIOR_FORMAT = 1
GROUPS = {
    "posterior": "draws",
    "sample_stats": "sample_stats",
    "mode": "mode",
    "diagnostics": "diagnostics",
}
PLAIN = ("method", "seed", "known", "fitted_on", "problems", "remarks", "about")
OWN = "quaranta"
SLASH = "\N{DIVISION SLASH}"  # NetCDF keeps the plain one for groups, and a measure may have it


def write(posterior: "Posterior", path: Path) -> None:
    record = {name: getattr(posterior, name) for name in (*PLAIN, "last_observed", "end")}
    record["patterns"] = {key: asdict(pattern) for key, pattern in posterior.patterns.items()}
    record["walk"] = posterior.walk and asdict(posterior.walk)
    groups = {
        group: _renamed(tables, "/", SLASH)
        for group, name in GROUPS.items()
        if (tables := getattr(posterior, name))
    }
    groups[OWN] = xr.Dataset({"record": json.dumps(record, default=_plain)})
    groups["/"] = xr.Dataset(
        attrs={"format": POSTERIOR_FORMAT, "quaranta": __version__, **posterior.fitted_on}
    )
    xr.DataTree.from_dict(groups).to_netcdf(path, engine="h5netcdf")


def read(path: Path) -> dict[str, Any]:
    """The fields of a `Posterior`."""
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            version = tree.attrs["format"]
            groups = {name: group.to_dataset().load() for name, group in tree.children.items()}
        record = json.loads(groups[OWN]["record"].item())
    except (OSError, KeyError, ValueError):
        raise InputError(
            f"{path}: this is not a posterior that Quaranta wrote, or it is damaged. Fit again."
        ) from None
    if version != POSTERIOR_FORMAT:
        raise InputError(
            f"{path}: it has format {version}, and this Quaranta reads format "
            f"{POSTERIOR_FORMAT}. Fit again."
        )
    walk = record["walk"]
    return {
        **{name: record[name] for name in PLAIN},
        **{name: tuple(record[name]) for name in ("problems", "remarks")},
        **{name: np.datetime64(record[name]) for name in ("last_observed", "end")},
        **{name: _renamed(groups[g], SLASH, "/") for g, name in GROUPS.items() if g in groups},
        "patterns": {key: _pattern(**fields) for key, fields in record["patterns"].items()},
        "walk": walk and Walk(np.datetime64(walk["first"]), walk["days"], np.array(walk["group"])),
    }


def _renamed(tables: xr.Dataset, old: str, new: str) -> xr.Dataset:
    return tables.rename({name: str(name).replace(old, new) for name in tables})


def _plain(value: Any) -> Any:
    array = np.asarray(value)
    return (array.astype(str) if array.dtype.kind == "M" else array).tolist()


def _pattern(labels: list[str], dates: list[str] | None, steps: bool, **tables: Any) -> Pattern:
    return Pattern(
        labels=tuple(labels),
        dates=None if dates is None else np.array(dates, dtype="datetime64[D]"),
        steps=steps,
        **{name: np.array(table) for name, table in tables.items()},
    )


def fingerprint(simulation: Simulation) -> dict[str, str]:
    """For each part, a description and a hash. Derived series and labels may change freely."""
    model, geography = simulation.model, simulation.geography
    equations = (
        tuple(model.compartments),
        [(step.source, step.target, step.expression) for step in model.transitions],
        sorted(model.infectiousness.items()),
        sorted(model.homebound),
        sorted(model.absent),
    )
    tables = [geography.population, *(matrix for _, matrix in sorted(geography.contacts.items()))]
    if geography.flows is not None:
        flows = geography.flows.sorted_indices()
        tables += [flows.indptr, flows.indices, flows.data]
    # Single precision forgives the last digits, which differ between machines.
    numbers = b"".join(np.asarray(table, dtype="<f4").tobytes() for table in tables)
    labels = [list(map(str, part)) for part in (geography.ids, geography.regions, geography.ages)]
    return {
        "model": f"{', '.join(model.compartments)} ({_hash(repr(equations).encode())})",
        "coupling": str(simulation.coupling),
        "geography": f"{len(geography.ids):,} places ({_hash(repr(labels).encode() + numbers)})",
        "start": str(simulation.dates[0]),
    }


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
