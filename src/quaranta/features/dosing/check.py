"""This module turns a study's `[doses]` into a `DoseProblem`, and warns of doubtful ones."""

from collections.abc import Iterator

from quaranta.errors import Problems, found_at
from quaranta.features.dosing.constants import SHORTEST_FOLLOW_UP
from quaranta.features.dosing.problem import DoseProblem
from quaranta.features.dosing.section import DosingKeys
from quaranta.geography.matching import name_places
from quaranta.study.named_dates import date_of
from quaranta.study.study import Study
from quaranta.tables.source import TableSource
from quaranta.time_units import ONE_DAY


def describe(study: Study) -> dict[str, list[str]]:
    problem = dose_problem(study)
    return {"Doses": [repr(problem)]} if problem else {}


def dose_problem(study: Study) -> DoseProblem | None:
    """Return the problem that `[doses]` poses on the study's baseline, or None without one."""
    section, baseline = study.keys(DosingKeys).doses, study.baseline
    if section is None:
        return None
    with study.reading(), Problems() as problems, problems.at("doses"):
        given, dataset = dict(section), study.file.geography.dataset
        if isinstance(section.start, str):
            with found_at("start"):
                given["start"] = date_of(section.start, baseline.setup.dates)
        for key in ("supply", "daily_limit", "uptake"):
            if isinstance(given[key], str | TableSource):
                with found_at(key):
                    given[key] = study.sources.table_of_numbers(given[key], dataset)
        return DoseProblem(baseline.simulation, economy=baseline.economy, **given)
    return None


def doubts(problem: DoseProblem) -> Iterator[str]:
    """Yield a warning for a run that ends too soon, and for places that can have no doses."""
    simulation = problem.simulation
    if (follow_up := (simulation.dates[-1] - problem.until) // ONE_DAY) < SHORTEST_FOLLOW_UP:
        yield (
            f"doses: the run ends {follow_up} days after the campaign, so most of what its last "
            "doses avert is not counted. Give a later `end`."
        )
    shut = (problem.weekly_limits == 0)[problem.areas.index] & problem.willing.any(axis=1)
    if shut.any():
        yield (
            f"doses.daily_limit: it is zero or missing in "
            f"{name_places(simulation.geography, shut.nonzero()[0])}, where no dose can be given."
        )


def warnings(study: Study) -> list[str]:
    problem = dose_problem(study)
    return list(doubts(problem)) if problem else []
