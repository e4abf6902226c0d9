"""This module turns a study's `[optimize]` into a `PlanningProblem`."""

from typing import Any

from quaranta.errors import InputError, Problems, found_at
from quaranta.features.planning.problem import PlanningProblem
from quaranta.features.planning.section import PlanKeys, PlanningKeys
from quaranta.study.named_dates import date_of
from quaranta.study.study import Study
from quaranta.study.tables import closed_shares
from quaranta.tables.source import TableSource


def describe(study: Study) -> dict[str, list[str]]:
    has_plan = study.keys(PlanningKeys).optimize
    return {"Optimize": [repr(planning_problem(study))]} if has_plan else {}


def planning_problem(study: Study) -> PlanningProblem:
    """Return the problem that `[optimize]` poses on the study's baseline."""
    section, baseline = study.keys(PlanningKeys).optimize, study.baseline

    def found(key: str, given: Any) -> Any:
        if not isinstance(given, str | TableSource):
            return given
        with found_at(key):
            geography = study.baseline.simulation.geography
            return study.sources.table_of_numbers(given, study.file.geography.dataset, geography)

    with study.reading():
        if section is None:
            raise InputError("there is no [optimize]. Add one to say what a plan may do.")
        if baseline.economy is None:
            raise InputError("there is no [economy], so a plan has no cost. Add one.")
        with Problems() as problems, problems.at("optimize"):
            given = {key: getattr(section, key) for key in PlanKeys.model_fields}
            if isinstance(section.start, str):
                with found_at("start"):
                    given["start"] = date_of(section.start, baseline.setup.dates)
            for end in ("closed", "open"):
                given[end] = {name: found(f"{end}.{name}", own) for name, own in given[end].items()}
            if isinstance(section.close, str | TableSource):
                given["close"] = closed_shares(found("close", section.close))
            given["demand"] = {
                buyers: closed_shares(found(f"demand.{buyers}", lost))
                if isinstance(lost, str | TableSource)
                else lost
                for buyers, lost in section.demand.items()
            }
            problem = PlanningProblem(baseline.simulation, baseline.economy, **given)
    return problem
