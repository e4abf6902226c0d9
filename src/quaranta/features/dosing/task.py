"""This module finds a study's best doses, and writes them as a study that can be run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from quaranta.features.dosing.constants import PRECISION
from quaranta.features.dosing.problem import CAMPAIGN, DoseProblem, Doses
from quaranta.features.dosing.search import NO_DOSES, PLAN, Allocations, allocate_doses
from quaranta.features.fitting.posteriors import prepared
from quaranta.inference.posterior import Posterior
from quaranta.report.csv import as_text, write_csv
from quaranta.report.folder import Writer, text_writer
from quaranta.study.document import Document
from quaranta.study.rewrite import as_written, baseline_document, with_whole_paths
from quaranta.study.study import Study
from quaranta.time_units import WEEK

STUDY_FILE = "doses.toml"
KEPT = ("trips", "observations", "fit", "drift", "draws", "limits", "doses")
DESCRIPTIONS = {
    PLAN: "The best schedule of doses found.",
    "population": "Doses are shared by population.",
    "incidence": "Doses follow last week's infections.",
    "oldest": "The oldest have doses first.",
}


@dataclass(frozen=True, eq=False)
class DosingResult:
    allocations: Allocations
    study: Study  # with a scenario for the plan and for each rule
    files: Mapping[str, Writer]  # that hold that study


def allocate_study(
    study: Study, problem: DoseProblem, posterior: Posterior | None, load: Callable[[Path], Study]
) -> DosingResult:
    if posterior:
        baseline = prepared(study, posterior).baseline
        best = posterior.projection(until=baseline.simulation.dates[-1])
        central = study.applicable(baseline, best)
        problem = problem.changed(simulation=baseline.simulation.with_values(central))
    allocations = allocate_doses(problem)
    files = dose_files(study, allocations)
    return DosingResult(allocations, as_written(study, files, STUDY_FILE, load), files)


def dose_files(study: Study, allocations: Allocations) -> dict[str, Writer]:
    """Return writers for the study, with a scenario for each allocation, and for their tables."""
    problem, files = allocations.problem, dict[str, Writer]()
    document = with_whole_paths(baseline_document(study, KEPT), study.sources)
    document["scenarios"] = {}
    for name, doses in allocations.doses.items():
        if name != NO_DOSES:
            table, file = _schedule(problem, doses), f"schedules/doses-{name}.csv"
            files[file] = partial(write_csv, frames=[table], columns=list(table))
            measure = _measure(problem, file, set(table["place"]))
            document["scenarios"][name] = {"description": DESCRIPTIONS[name], "measures": [measure]}
    return files | {STUDY_FILE: text_writer(tomli_w.dumps(document))}


def _measure(problem: DoseProblem, file: str, places: set[str]) -> Document:
    guarded = {as_text(place): place for place in sorted(places) if as_text(place) != place}
    return {
        "name": CAMPAIGN,
        "start": problem.week_starts[0].item(),
        "until": problem.until.item(),
        "set": {problem.parameter: {"file": file, "rename": guarded} if guarded else file},
    }


def _schedule(problem: DoseProblem, doses: Doses) -> pd.DataFrame:
    """Return a table with a row for each date, place and age that has doses."""
    geography = problem.simulation.geography
    daily = np.floor(problem.daily(doses) * PRECISION).repeat(WEEK, axis=0) / PRECISION
    is_listed = daily > 0
    is_listed[:, 0, -1] |= ~is_listed.any(axis=(1, 2))  # so that no date looks forgotten
    days, places, ages = np.nonzero(is_listed)
    columns = {
        "date": np.arange(problem.week_starts[0], problem.until)[days],
        "place": np.array(geography.ids, dtype=object)[places],
    }
    if geography.ages:
        columns["age"] = np.array(geography.ages, dtype=object)[ages]
    return pd.DataFrame(columns | {"doses": daily[is_listed]})
