"""The `scenarios` feature: the keys, checks and report of every run."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from quaranta.framework.feature import Feature, Reading, Step

if TYPE_CHECKING:
    from quaranta.features.scenarios.result import StudyResults
    from quaranta.features.scenarios.task import Runner
    from quaranta.framework.session import Session
    from quaranta.jobs.workers import Workers
    from quaranta.report.page import Parts


Result = TypeVar("Result")


def runner(session: Session) -> Runner:
    """Returns a runner of scenarios that keeps what every feature asks for of each draw."""
    from quaranta.features.scenarios.task import Runner

    return Runner(
        session.workers,
        extenders=[f.extensions for f in session.features if f.extensions],
        declarers=[f.metrics for f in session.features if f.metrics],
    )


def step_on_scenarios(
    work: Callable[[StudyResults, Workers], Result] | None,
) -> Step[Result] | None:
    """Makes a step of work that needs only the scenarios' results. No work makes no step."""
    if work is None:
        return None
    return lambda results, workers: work(results[SCENARIOS], workers)


def _reading() -> Reading:
    from quaranta.features.scenarios import check, section

    return Reading(
        keys=section.ScenarioKeys,
        validate=check.validate,
        overview=check.describe,
        warnings=check.warnings,
    )


def _report(result: StudyResults) -> Parts:
    from quaranta.features.scenarios.report import parts

    return parts(result)


SCENARIOS: Feature[StudyResults] = Feature(
    name="scenarios",
    reading=_reading,
    report=_report,
    caveat="Scenarios under stated assumptions, not predictions.",
)
