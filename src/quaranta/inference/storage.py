"""A posterior as a NetCDF file: ArviZ's groups, and one more with the rest as JSON.

The keys of that record are the file's format. They stay as they are when the code's names change.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from quaranta.errors import InputError
from quaranta.inference.facts import Fact
from quaranta.inference.observation_errors import Counted, ObservationErrors
from quaranta.inference.past import FittedPast, Reading
from quaranta.inference.processes import DriftProcess
from quaranta.inference.value_maps import ValueMap
from quaranta.keys import Key
from quaranta.version import __version__

FILE = "posterior.nc"
POSTERIOR_FORMAT = 1
GROUPS = {
    "posterior": "draws",
    "sample_stats": "sample_stats",
    "log_likelihood": "log_likelihood",
    "mode": "mode",
    "diagnostics": "diagnostics",
}
PLAIN = ("method", "seed", "known", "fitted_on", "problems", "remarks", "about")
OWN = "quaranta"
SLASH = "\N{DIVISION SLASH}"  # NetCDF keeps the plain one for groups, and a measure may have it


def write(posterior: Any, path: Path) -> None:
    """Writes a `Posterior` to a file."""
    record = {name: getattr(posterior, name) for name in (*PLAIN, "last_observed", "end")}
    record["approximation"] = posterior.approximation
    record["patterns"] = {key: _map_record(each) for key, each in posterior.value_maps.items()}
    record["walk"] = posterior.drift and _drift_record(posterior.drift)
    record["errors"] = posterior.errors and _errors_record(posterior.errors)
    record["r0_in_each_place"] = posterior.r0_in_each_place
    record["point_estimate"] = posterior.point_estimate
    record["past"] = posterior.past and _past_record(posterior.past)
    groups = {
        group: _renamed(tables, "/", SLASH)
        for group, name in GROUPS.items()
        if (tables := getattr(posterior, name))
    }
    groups[OWN] = xr.Dataset({"record": json.dumps(record, default=_plain)})
    groups["/"] = xr.Dataset(
        attrs={"format": POSTERIOR_FORMAT, "quaranta": __version__, **posterior.fitted_on}
    )
    # Through memory, since HDF5 crashes the process when a disk fills.
    path.write_bytes(xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf"))


def read(path: Path) -> dict[str, Any]:
    """Reads the fields of a `Posterior`, with defaults for the keys that older files lack."""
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
    # Files without this key come from releases in which only NUTS reported medians.
    point_estimate = "median" if record["method"] == "nuts" else "mode"
    return {
        "point_estimate": record.get("point_estimate", point_estimate),
        **{name: record[name] for name in PLAIN},
        **{name: tuple(record[name]) for name in ("problems", "remarks")},
        **{name: np.datetime64(record[name]) for name in ("last_observed", "end")},
        **{name: _renamed(groups[g], SLASH, "/") for g, name in GROUPS.items() if g in groups},
        "value_maps": {key: _read_map(each) for key, each in record["patterns"].items()},
        "drift": record["walk"] and _read_drift(record["walk"]),
        "approximation": record.get("approximation", {}),
        "errors": record.get("errors") and _read_errors(record["errors"]),
        "r0_in_each_place": record.get("r0_in_each_place", True),
        "past": record.get("past") and _read_past(record["past"]),
    }


def _renamed(tables: xr.Dataset, old: str, new: str) -> xr.Dataset:
    return tables.rename({name: str(name).replace(old, new) for name in tables})


def _plain(value: Any) -> Any:
    array = np.asarray(value)
    return (array.astype(str) if array.dtype.kind == "M" else array).tolist()


def _map_record(each: ValueMap) -> dict[str, Any]:
    tables = {"group": each.group, "weights": each.weights, "fixed": each.fixed}
    record = {"labels": each.labels, **tables, "dates": each.dates, "steps": each.steps}
    return record | ({"is_date": True} if each.is_date else {})


def _read_map(record: dict[str, Any]) -> ValueMap:
    group, weights, fixed = (np.array(record[key]) for key in ("group", "weights", "fixed"))
    dates = None if record["dates"] is None else np.array(record["dates"], dtype="datetime64[D]")
    return ValueMap(
        tuple(record["labels"]),
        group,
        weights,
        fixed,
        dates,
        record["steps"],
        record.get("is_date", False),
    )


def _errors_record(errors: ObservationErrors) -> dict[str, Any]:
    layout = {"first": errors.first, "days": errors.days, "groups": errors.groups}
    return layout | {"counted": errors.counted}


def _read_errors(record: dict[str, Any]) -> ObservationErrors:
    counted = {
        key: Counted(series, np.array(columns), *rest)
        for key, (series, columns, *rest) in record.get("counted", {}).items()
    }
    return ObservationErrors(record["first"], record["days"], record["groups"], counted)


def _past_record(past: FittedPast) -> dict[str, Any]:
    return {
        "end": past.end,
        "facts": [[key, *fact] for key, fact in sorted(past.facts.items())],
        "readings": past.readings,
        "stated": past.stated,
        "is_cut": past.is_cut,
        "settings": past.settings,
    }


def _read_past(record: dict[str, Any]) -> FittedPast:
    return FittedPast(
        np.datetime64(record["end"]),
        {Key(key): Fact(*fact) for key, *fact in record["facts"]},
        {name: Reading(*map(np.datetime64, own)) for name, own in record["readings"].items()},
        record["stated"],
        record["is_cut"],
        tuple(map(Key, record["settings"])),
    )


def _drift_record(drift: DriftProcess) -> dict[str, Any]:
    return {"first": drift.first, "days": drift.days, "group": drift.group, "fades": drift.fades}


def _read_drift(record: dict[str, Any]) -> DriftProcess:
    first, group = np.datetime64(record["first"]), np.array(record["group"])
    return DriftProcess(first, record["days"], group, record.get("fades", False))
