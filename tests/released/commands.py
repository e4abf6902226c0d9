"""The commands that the release ran in `studies/`, by the name of their folder in `written/`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

STUDIES = Path(__file__).parent / "studies"
WRITTEN = Path(__file__).parent / "written"

DRIFT = ["--set", "drift.overall=0.15", "--set", 'drift.local="halfnormal(0.1)"']
# For each posterior: its study, and how it was fitted.
FITS = {
    "map": ("towns.toml", ["--method", "map"]),
    "nuts": ("towns.toml", ["--method", "nuts"]),
    "drift": ("towns.toml", ["--method", "map", *DRIFT]),
    "pooled": ("study.toml", []),
}
DRAWS = (None, 0, 17)
COMMANDS = {
    "run": ["run", "study.toml"],
    **{name: ["fit", study, *options] for name, (study, options) in FITS.items()},
    **{
        f"run-{name}": ["run", study, "--posterior", f"../written/{name}"]
        for name, (study, _) in FITS.items()
    },
    "sweep": ["sweep", "study.toml"],
    "chance": ["run", "towns.toml", "--runs", "4", "--set", "chance.major_share=0.2"],
    "optimize": ["optimize", "towns.toml"],
    "backtest": ["backtest", "towns.toml"],
}


def files_in(folder):
    """Each file that a command wrote, with its columns, or in JSON its keys."""
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): _headings(file) for file in files}


def _headings(file):
    if file.suffix == ".json":
        return list(json.loads(file.read_text(encoding="utf-8")))
    return list(pd.read_csv(file, nrows=0)) if file.suffix == ".csv" else []


def numbers(value):
    """One of a posterior's values as a list. A drift's has `dates` beside its `values`."""
    return np.ravel(getattr(value, "values", value)).tolist()


def stored(name):
    return json.loads((WRITTEN / f"{name}.json").read_text(encoding="utf-8"))
