"""Hindcasts of `second-wave`, told the later tiers and not: see docs/methods/second-wave.md.

    python benchmarks/second_wave.py [--keep FOLDER] [--set KEY=VALUE]

The study is fitted as it stood on every second Sunday from 22 November to 23 May, as `quaranta
backtest` does with `known_ahead`. `--keep` saves each fit, and uses those that are there already.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import quaranta as q
from quaranta.features.hindcasts.task import HindcastResult, as_of, fits_as_of, scores
from quaranta.study.document import parse_setting
from quaranta.study.study import Study

DATES = np.arange("2020-11-22", "2021-05-24", 14, dtype="datetime64[D]")
SETTINGS = {"known_ahead": ["tiers"], "fit.draws": 100}


def fits(study: Study, folder: Path | None) -> Iterator[tuple[Study, q.Posterior]]:
    files = {date: folder / f"{date}.nc" for date in DATES} if folder else {}
    kept, posterior = [date for date in files if files[date].exists()], None
    for date in kept:
        posterior = q.Posterior.load(files[date])
        yield as_of(study, date, study.sources.known_ahead), posterior
    if missing := list(DATES[len(kept) :]):
        for date, (then, fit) in zip(missing, fits_as_of(study, missing, posterior), strict=True):
            if folder:
                fit.save(files[date])
            print(date, f"{time.process_time():.0f} s of CPU so far", *fit.problems, flush=True)
            yield then, fit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--keep", type=Path, help="a folder for the fits, and for hindcasts.csv")
    parser.add_argument("--set", action="append", default=[], dest="settings")
    options = parser.parse_args()
    study = q.load_study("second-wave", SETTINGS | dict(map(parse_setting, options.settings)))
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
    rows = pd.concat(scores(then, fit) for then, fit in fits(study, options.keep))
    if options.keep:
        rows.to_csv(options.keep / "hindcasts.csv", index=False)
    rows = rows.assign(level=np.where(rows["place"] == "all", "total", "areas"))
    later = rows.query("weeks_ahead >= 2")
    print(HindcastResult([], later).means("observations", "level").round(3), end="\n\n")
    beds = HindcastResult([], later.query("observations == 'hospitalised' and level == 'areas'"))
    for by in ("weeks_ahead", "until"):
        print(beds.means(by)[["error", "in_95"]].unstack().round(3), end="\n\n")


if __name__ == "__main__":
    main()
