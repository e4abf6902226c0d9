"""Project the US influenza season of 2023-24 for its scenario hub, and score the projection.

    python benchmarks/flu_scenarios/score.py TABLES OUT [--unscored] [--workers N]

TABLES holds the round's places.csv (place, name, population), counts.csv (date, place, admissions),
coverage.csv (place, age, population, date, high, usual, low) and ensemble.csv.gz (scenario, place,
date, and a column for each quantile). OUT gets the study, its tables and its results.
"""

import argparse
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from quaranta.inference.scoring import LEVELS

LAST_KNOWN, ORIGIN, WEEKS = "2023-09-02", "2023-09-03", 39
NATION, SCENARIOS = "US", list("ABCDEF")
SAMPLES = 300  # that the hub asks for
EFFECTIVENESS = 0.4
# Each age group's assumed share of admissions, by which its coverage is weighted.
SHARES = {
    "6 Months - 4 Years": 0.08,
    "5-12 Years": 0.05,
    "13-17 Years": 0.02,
    "18-49 Years": 0.17,
    "50-64 Years": 0.2,
    "65+ Years": 0.48,
}


def read(tables: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(tables / name, dtype={"place": str})


def write_study(tables: Path, folder: Path) -> None:
    """Write the study with its tables, which hold no count after `LAST_KNOWN`."""
    shutil.copy(Path(__file__).with_name("study.toml"), folder)
    places = read(tables, "places.csv").query("place != @NATION").set_index("place")
    counts = read(tables, "counts.csv").query("date <= @LAST_KNOWN and place != @NATION")
    weekly = counts.pivot(index="date", columns="place", values="admissions")
    people = places.loc[weekly.columns, "population"]
    places.loc[weekly.columns].to_csv(folder / "places.csv")
    counts.query("date > '2023-08-05'").to_csv(folder / "counts.csv", index=False)

    by_age = read(tables, "coverage.csv").set_index(["date", "place", "age"])
    for level in ("high", "low", "usual"):
        weighted = by_age[level].unstack("age")[list(SHARES)] @ pd.Series(SHARES) / 100
        coverage = weighted.unstack("place")
        coverage = coverage.assign(**{p: coverage[NATION] for p in weekly if p not in coverage})
        coverage[weekly.columns].stack().rename("value").to_csv(folder / f"{level}.csv")

    summer = weekly["2023-06-10":].mean().clip(lower=0.1)
    season = weekly["2022-09-10":"2023-06-03"].mean().sub(summer).clip(lower=0) * WEEKS
    unvaccinated = season / (1 - EFFECTIVENESS * coverage[weekly.columns].iloc[-1])
    (unvaccinated / people).rename("value").to_csv(folder / "last_season.csv")
    (summer / 7 / people).rename("value").to_csv(folder / "summer.csv")
    (folder / "tasks.json").write_text(json.dumps(tasks([NATION, *weekly.columns])))


def tasks(locations: list[str]) -> dict:
    """Return rules for the round's main target, in the layout of a tasks.json."""
    ids = {
        "origin_date": [ORIGIN],
        "scenario_id": SCENARIOS,
        "location": locations,
        "target": ["inc hosp"],
        "horizon": list(range(1, WEEKS + 1)),
    }
    samples = {"min_samples_per_task": SAMPLES, "max_samples_per_task": SAMPLES}
    samples["compound_taskid_set"] = ["origin_date", "location"]
    task = {
        "task_ids": {name: {"required": values} for name, values in ids.items()},
        "output_type": {"sample": {"output_type_id_params": samples}},
        "target_metadata": [{"target_keys": {"target": "inc hosp"}, "time_unit": "week"}],
    }
    entry = {"round_id_from_variable": True, "round_id": "origin_date", "model_tasks": [task]}
    return {"rounds": [entry]}


def quantiles_of(path: Path) -> pd.DataFrame:
    rows = pd.read_parquet(path).rename(columns={"scenario_id": "scenario", "location": "place"})
    days = pd.to_timedelta(7 * rows["horizon"].astype(int) - 1, "D")
    rows["date"] = pd.Timestamp(ORIGIN) + days
    samples = rows.groupby(["scenario", "place", "date"])["value"]
    return samples.quantile(LEVELS).unstack()


def scores(quantiles: pd.DataFrame, tables: Path) -> pd.DataFrame:
    """Return, by scenario, twice the mean quantile loss and the coverages, without the nation."""
    counts = read(tables, "counts.csv").astype({"date": "datetime64[ns]"}).dropna()
    rows = quantiles.reset_index().astype({"date": "datetime64[ns]"})
    rows = rows.merge(counts, on=["place", "date"]).query("place != @NATION")
    errors = rows[["admissions"]].to_numpy() - rows[list(quantiles)].to_numpy()
    rows["wis"] = 2 * np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(axis=1)
    for name, lower, upper in (("cover50", 6, 16), ("cover95", 1, 21)):
        rows[name] = (errors[:, lower] >= 0) & (errors[:, upper] <= 0)
    by_place = rows.groupby(["scenario", "place"])[["wis", "cover50", "cover95"]].mean()
    return by_place.groupby("scenario").mean().assign(places=by_place.groupby("scenario").size())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--unscored", action="store_true", help="do not look at the outcome")
    parser.add_argument("--workers", default="1")
    given = parser.parse_args()
    folder = given.out
    folder.mkdir(parents=True, exist_ok=True)
    write_study(given.tables, folder)
    options = ["--hub", folder / "tasks.json", "--out", folder / "results"]
    command = [sys.executable, "-m", "quaranta", "run", folder / "study.toml", *options]
    subprocess.run([*command, "--workers", given.workers], check=True)
    quantiles = quantiles_of(folder / "results" / "hub" / f"{ORIGIN}-quaranta-scenarios.parquet")
    print(quantiles.loc["D", NATION][[0.025, 0.5, 0.975]].iloc[::3].round().to_string())
    if not given.unscored:
        ensemble = read(given.tables, "ensemble.csv.gz").set_index(["scenario", "place", "date"])
        for name, table in (("Quaranta", quantiles), ("The hub's ensemble", ensemble)):
            print(f"\n{name}\n{scores(table, given.tables).round(2).to_string()}")


if __name__ == "__main__":
    main()
