"""How often the intervals of a calendar's effects hold the truth, when tiers follow the counts.

    python benchmarks/confounding.py
    python benchmarks/confounding.py --work 0 --no-caution

Each epidemic comes from tiered_epidemics.py, and is fitted by `map` through the plain study below.
"""

import argparse
import os
import tempfile
import time
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from tiered_epidemics import LEVELS, invented

import quaranta as q
from quaranta.tables.ledger import TableWarning

FIRST_SEED = 2000  # lower ones are for trying out changes to the method
PAIRS = (("orange", "yellow"), ("red", "yellow"), ("red", "orange"))
STUDY = """
format = 1
start = 2031-08-11
end = 2032-02-15
geography.places = "places.csv"
model.name = "seir"
initial.E = { value = 2000, prior = "lognormal(200, 1.5)", by = "place" }

[parameters]
R0 = { value = 1.3, prior = "lognormal(1.3, 0.2)", by = "place", spread = "halfnormal(0.1)" }
sigma = 0.4
gamma = 0.25

[[observations]]
series = "infections"
table = "admissions.csv"
column = "admissions"
period = "week ending"
reported = 0.03
delay = { mean = 11, sd = 5 }

[[measures]]
name = "tiers"
calendar = "tiers.csv"

[measures.levels]
yellow = {}
orange = { scale.transmission = { prior = "lognormal(1, 0.3)" } }
red = { scale.transmission = { prior = "lognormal(1, 0.3)" } }
"""


def contrasts(path: Path, settings: Mapping[str, object]) -> pd.DataFrame:
    """Fits a study of tiers, and returns each pair's ratio with its 95 % interval."""
    with warnings.catch_warnings(action="ignore", category=TableWarning):
        study = q.load_study(path, settings)
        posterior = q.fit(
            study.baseline.simulation, study.baseline.unknowns, study.observed, method="map"
        )
    draws = {
        name: posterior[f"measures.tiers.levels.{name}.scale.transmission"] for name in LEVELS[1:]
    }
    draws["yellow"] = 1.0
    rows = [
        (*pair, *np.quantile(draws[pair[0]] / draws[pair[1]], [0.5, 0.025, 0.975]))
        for pair in PAIRS
    ]
    table = pd.DataFrame(rows, columns=["level", "against", "value", "lower", "upper"])
    return table.assign(warned=bool(posterior.problems))


def fitted(seed: int, *, tiers_work: bool, settings: Mapping[str, object] = {}) -> pd.DataFrame:
    """Returns the contrasts of one invented epidemic, beside their true values."""
    epidemic = invented(seed, tiers_work=tiers_work)
    with tempfile.TemporaryDirectory() as name:
        epidemic.write(Path(name))
        (path := Path(name) / "study.toml").write_text(STUDY)
        table = contrasts(path, settings)
    factors = dict(zip(LEVELS, epidemic.factors, strict=True))
    truth = [factors[level] / factors[against] for level, against in PAIRS]
    return table.assign(truth=truth, seed=seed, form=epidemic.form)


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """Returns, by kind and pair, the share of intervals that hold the truth, and log errors."""
    rows = rows.assign(
        held=rows["truth"].between(rows["lower"], rows["upper"]),
        error=np.log(rows["value"] / rows["truth"]),
        width=np.log(rows["upper"] / rows["lower"]),
    )
    return rows.groupby(["kind", "level", "against"], sort=False).agg(
        held=("held", "mean"),
        bias=("error", "mean"),
        rmse=("error", lambda errors: np.sqrt(np.mean(errors**2))),
        width=("width", "mean"),
        warned=("warned", "sum"),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--work", default=80, type=int, help="epidemics whose tiers work")
    parser.add_argument("--idle", default=80, type=int, help="epidemics whose tiers do nothing")
    parser.add_argument("--first-seed", default=FIRST_SEED, type=int)
    parser.add_argument("--no-caution", action="store_true")
    parser.add_argument("--out", type=Path, help="a CSV file for every interval")
    given = parser.parse_args()
    # JAX then passes the tables as arguments, so that one compiled program serves every epidemic.
    os.environ.setdefault("JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS", "1")
    changes = {"caution": False} if given.no_caution else {}
    found = pd.concat(
        fitted(given.first_seed + number, tiers_work=kind == "work", settings=changes).assign(
            kind=kind
        )
        for kind, count in (("work", given.work), ("idle", given.idle))
        for number in range(count)
    )
    if given.out:
        found.to_csv(given.out, index=False)
    print(f"{summary(found).round(3)}\n{time.process_time():.0f} s of processor time")
