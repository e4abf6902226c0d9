"""The model of europe_race.py, fitted by the method that is named, with Quaranta's defaults."""

import sys
from pathlib import Path

import numpy as np

import quaranta as q

STUDY = Path(__file__).resolve().parents[1] / "europe" / "study.toml"
LIKE_THE_PAPER = {"by": "place", "days": 14, "process": "walk", "overall": 0.001}


def fitter_of(job):
    """Returns the fitter of the study, cut down to the job's areas."""
    english, others = job["english"].tolist(), job["others"].tolist()
    calendar = "../../../shared/data/europe-second-wave/measures.csv"
    settings = {
        "caution": False,
        "model.substeps": 2,
        "geography.places.where.place": english + others,
        "measures.orders.calendar": {"file": calendar, "where": {"place": english + others}},
    }
    for kind in ("cases", "deaths"):
        settings[f"observations.{kind}.table.where.place"] = others
        settings[f"observations.{kind}_in_england.table.where.place"] = english
    study = q.load_study(STUDY, settings)
    drift = q.Drift(**LIKE_THE_PAPER, overall_errors=0, local_errors=0)
    return q.Fitter(study.baseline.simulation, [*study.baseline.unknowns, drift], study.observed)


def effects_in(estimates):
    return np.stack([estimates[name] for name in estimates if name.startswith("measures.")], -1)


if __name__ == "__main__":
    fitter = fitter_of(np.load("job.npz"))
    posterior = fitter.fit(method=sys.argv[1], placebos=False)
    for problem in posterior.problems:
        print(problem, file=sys.stderr)
    mode = fitter.density.space.start(posterior.mode)
    np.savez("found.npz", effects=effects_in(posterior.draws), mode=mode)
