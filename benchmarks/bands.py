"""How often a fit's bands hold the counts that came next, and how wide they are.

    python benchmarks/bands.py STUDY --until DATE [DATE ...] [--tables FOLDER] [--set KEY=VALUE]

Each date has a fit of its own, which sees no later count. The counts of the next four weeks are set
against its posterior predictive bands, by area and in total, and `score` is the weighted interval
score of log(1 + count). `--tables` is a folder of files that the study expects beside it.
docs/methods/inference.md has the results for Belgium.
"""

import argparse
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import quaranta as q
from quaranta.features.fitting.check import unknowns_of
from quaranta.inference.confounders import with_caution_for_a_drift
from quaranta.inference.predictive import Prediction, predict
from quaranta.inference.scoring import LEVELS, weighted_interval_score
from quaranta.study.document import parse_setting
from quaranta.study.study import Study

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
COLUMNS = ["lower_95", "lower_50", "median", "upper_50", "upper_95"]
AHEAD = 28
DRAWS = 200


def held_out(prediction: Prediction, until: np.datetime64) -> Iterator[pd.DataFrame]:
    observed = prediction.observed
    ahead = (observed.dates - until).astype(int)
    later = (ahead > 0) & (ahead <= AHEAD)
    finest = next(level for level in ("place", "region", "all") if observed.columns_in(level))
    for level in dict.fromkeys([finest, "all"]):
        areas, counts, _ = prediction.totals(level)
        bands = prediction.bands(level, QUANTILES)[:, later].reshape(len(QUANTILES), -1)
        logs = np.moveaxis(np.log1p(prediction.bands(level, LEVELS)), 0, -1)
        yield pd.DataFrame(dict(zip(COLUMNS, bands, strict=True))).assign(
            observations=observed.source.name,
            level="total" if level == "all" else "areas",
            until=until,
            week=np.repeat((ahead[later] + 6) // 7, len(areas)),
            place=np.tile(areas, later.sum()),
            observed=counts[later].ravel(),
            score=weighted_interval_score(logs, np.log1p(counts))[later].ravel(),
        )


def fit_and_predict(study: Study, dates: list[np.datetime64], method: str) -> pd.DataFrame:
    end, tables = max(dates) + np.timedelta64(AHEAD, "D"), []
    # A survey is left out: it is published long after the date that it measures.
    counted = [each for each in study.observed if each.source.fit and not each.source.is_survey]
    observed = [each.until(end) for each in counted]
    cautious = with_caution_for_a_drift(study.baseline.simulation, unknowns_of(study))
    fitter, posterior = q.Fitter(*cautious, observed), None
    options = {
        "method": method,
        "seed": study.file.seed,
        "draws": DRAWS if method == "map" else None,
    }
    for until in sorted(dates):
        began = time.perf_counter()
        posterior = fitter.fit(until=until, start_from=posterior, **options)
        seconds = time.perf_counter() - began
        print(f"{until}: {seconds:.0f} s", posterior.approximation, *posterior.problems, flush=True)
        for prediction in predict(posterior, fitter.simulation, observed, DRAWS):
            tables += held_out(prediction, until)
    return pd.concat(tables).dropna()


def scores(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Shares of the counts, and the median of the 95 % band's upper end over its lower."""
    each = rows.assign(
        in_50=rows["observed"].between(rows["lower_50"], rows["upper_50"]),
        in_95=rows["observed"].between(rows["lower_95"], rows["upper_95"]),
        above=rows["observed"] > rows["upper_95"],
        width=(rows["upper_95"] + 1) / (rows["lower_95"] + 1),
    )
    shares = dict.fromkeys(["in_50", "in_95", "above"], "mean")
    shares |= {"score": "mean"} if "score" in rows else {}
    return each.groupby(by).agg({"observed": "size", **shares, "width": "median"}).round(3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study")
    parser.add_argument("--until", nargs="+", type=np.datetime64, required=True)
    parser.add_argument("--tables", type=Path)
    parser.add_argument("--set", action="append", default=[], dest="settings")
    parser.add_argument("--method", default="map", choices=["map", "nuts"])
    parser.add_argument("--out", type=Path, help="a CSV file for every count and its bands")
    options = parser.parse_args()
    settings = dict(map(parse_setting, options.settings))
    with tempfile.TemporaryDirectory() as folder:
        file = options.study
        if options.tables:
            shutil.copytree(
                options.tables, folder, dirs_exist_ok=True, copy_function=shutil.copyfile
            )
            Path(folder).chmod(0o700)
            file = shutil.copyfile(file, Path(folder) / "study.toml")
        rows = fit_and_predict(q.load_study(file, settings), options.until, options.method)
    for by in (["observations", "level"], ["level", "week"], ["level", "until"]):
        print(scores(rows, by).rename(columns={"observed": "counts"}), end="\n\n")
    if options.out:
        rows.to_csv(options.out, index=False)


if __name__ == "__main__":
    main()
