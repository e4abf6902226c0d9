"""The `planning` feature, which owns `quaranta optimize`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from typer import Exit

from quaranta.features.dosing.feature import DOSING
from quaranta.features.running.shared import (
    StoredFit,
    begin_run,
    open_fitted,
    run_scenarios,
)
from quaranta.features.scenarios.feature import SCENARIOS
from quaranta.framework.feature import Command, Feature, Reading, Results
from quaranta.framework.invocation import Invocation
from quaranta.framework.options import SharedOptions
from quaranta.framework.terminal import FAILED

if TYPE_CHECKING:
    from quaranta.features.planning.task import PlanningResult
    from quaranta.report.page import Parts


def optimize(call: Invocation, posterior: StoredFit = None) -> None:
    """Search for a feedback policy and fixed plans that keep each region within capacity.

    If none is found, the report says what binds and the exit status is 1.
    With [doses], it searches for where, and to which ages, a supply of doses should go.

    Example: quaranta optimize reopening --set optimize.death_price=1e6
    """
    from quaranta.features.dosing.check import dose_problem
    from quaranta.features.fitting.posteriors import refuse_for_a_search
    from quaranta.features.planning.check import planning_problem

    study, stored = open_fitted(call, posterior)
    refuse_for_a_search(stored)
    doses = dose_problem(study)
    problem = None if doses and "optimize" not in study.document else planning_problem(study)
    session = begin_run(call, study, stored)

    # Each search writes what it found as a study, whose scenarios are run to illustrate it.
    results = Results()
    if problem:
        from quaranta.features.planning.task import optimize_study

        planned = optimize_study(study, problem, session.workers, stored, call.reader.load)
        results = run_scenarios(session, planned.study, stored, aside=True)
        results = results.adding(PLANNING, planned)
    if doses:
        from quaranta.features.dosing.task import allocate_study

        dosed = allocate_study(study, doses, stored, call.reader.load)
        if not problem:  # otherwise the plans' scenarios are shown
            results = run_scenarios(session, dosed.study, stored)
            results = results.adding(SCENARIOS, replace(results[SCENARIOS], is_aside=True))
        results = results.adding(DOSING, dosed)
    session.publish(planned.study if problem else dosed.study, results)
    if problem and not planned.plans.feasible:
        raise Exit(FAILED)


def _reading() -> Reading:
    from quaranta.features.planning import check, section

    return Reading(keys=section.PlanningKeys, describe=check.describe)


def _report(result: PlanningResult) -> Parts:
    from quaranta.features.planning.report import parts

    return parts(result)


PLANNING: Feature[PlanningResult] = Feature(
    name="planning",
    reading=_reading,
    commands=[Command(optimize, SharedOptions.OUT | SharedOptions.CHARTS | SharedOptions.WORKERS)],
    report=_report,
)
