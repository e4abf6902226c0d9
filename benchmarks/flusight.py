"""Forecasts for every round of a FluSight season, each from the counts as they were known then.

    python benchmarks/flusight.py TABLES OUT [--share 0.003] [--every 1] [--workers N]

TABLES holds locations.csv (location, location_name, population, level), vintages.csv.gz (as_of,
date, location, value) and releases.csv (reference_date, as_of). OUT gets the hub's files.
"""

import argparse
import tempfile
import time
from pathlib import Path

import pandas as pd
import tomli_w

import quaranta as q

WEEK = pd.Timedelta(weeks=1)
MODEL = {
    "compartments": ["S", "E", "I", "P", "R"],  # P: on the way to hospital
    "infectious": {"I": "beta"},
    "transitions": [
        {"from": "S", "to": "E", "rate": "infection", "name": "infections"},
        {"from": "E", "to": "I", "rate": "1 / latent_days"},
        {"from": "I", "to": "P", "rate": "severe / infectious_days"},
        {"from": "I", "to": "R", "rate": "(1 - severe) / infectious_days"},
        {"from": "P", "to": "R", "rate": "1 / wait_days", "name": "admissions"},
    ],
}
ROUND_GUESSES = {"R0": 1.1, "latent_days": 1.5, "infectious_days": 2, "wait_days": 2}


def study(tables: Path, share: float, every: int) -> dict:
    releases = pd.read_csv(tables / "releases.csv", parse_dates=["reference_date", "as_of"])
    dates = releases[["reference_date", "as_of"]].max(axis="columns")[::every]
    first = pd.to_datetime(pd.read_csv(tables / "vintages.csv.gz", usecols=["date"])["date"]).min()
    places = {
        "file": str(tables / "locations.csv"),
        "columns": {"id": "location", "name": "location_name"},
        "where": {"level": "state"},
    }
    counts = {
        "file": str(tables / "vintages.csv.gz"),
        "columns": {"place": "location", "admissions": "value"},
    }
    return {
        "format": 1,
        "start": (first - WEEK).date(),
        "end": dates.max().date(),
        "geography": {"places": places},
        "model": MODEL,
        "parameters": {**ROUND_GUESSES, "severe": share},
        "initial": {"I": {"all": 1000}},
        "observations": [{"series": "admissions", "table": counts}],
        "forecast": {"hub": "flusight"},
        "backtest": {"dates": [date.date() for date in dates]},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--share", type=float, default=0.003, help="of infections admitted")
    parser.add_argument("--every", type=int, default=1, help="take only every so many rounds")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    keys = study(given.tables.resolve(), given.share, given.every)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study.toml"
        path.write_text(tomli_w.dumps(keys), encoding="utf-8")
        result = q.backtest(q.load_study(path), workers=q.Workers(given.workers))
    given.out.mkdir(parents=True, exist_ok=True)
    files = result.hub_files()
    for name, rows in files.items():
        rows.to_csv(given.out / name, index=False)
    print(result.means().round(3).to_string())
    print(result.members.groupby("member")[["weight", "wis"]].mean().round(2))
    rounds = len(keys["backtest"]["dates"])
    print(f"{len(files)} files for {rounds} rounds, in {time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
