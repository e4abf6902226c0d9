"""The `running` feature, which owns `quaranta run`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from quaranta.features.running.shared import (
    Runs,
    StoredFit,
    begin_run,
    open_fitted,
    run_scenarios,
    stochastic_runs,
)
from quaranta.framework.feature import Command, Event, Feature
from quaranta.framework.invocation import Invocation

HubTasks = Annotated[
    Path | None,
    Option("--hub", metavar="TASKS", help="Also write the scenarios for a hub, by its tasks.json."),
]
EveryDraw = Annotated[
    bool, Option("--every-draw", help="Also write each draw's metrics and series.")
]


def run(
    call: Invocation,
    runs: Runs = None,
    posterior: StoredFit = None,
    hub: HubTasks = None,
    every_draw: EveryDraw = False,
) -> None:
    """Simulate every scenario, run the study's analyses and write the report.

    Example: quaranta run reopening --set parameters.sigma=0.1 --out results/milder
    """
    changes: dict[str, object] = {**stochastic_runs(runs)}
    if hub:  # a relative path would be taken from the study's folder
        changes["scenario_hub.tasks"] = str(hub.resolve())
    if every_draw:
        changes["every_draw"] = True
    study, stored = open_fitted(call, posterior, changes)
    session = begin_run(call, study, stored)
    if stored:
        from quaranta.features.fitting.posteriors import runs_for
        from quaranta.features.scenarios.size import require_memory

        require_memory(study, runs_for(study, stored))
        follow_up = session.follow_up(study, Event.RUN_OF_STORED_FIT)
        results = follow_up(run_scenarios(session, study, stored))
    else:
        results = run_scenarios(session, study, None)
    session.publish(study, results)


RUNNING: Feature[None] = Feature(
    name="running", commands=[Command(run, default_study="first-wave")]
)
