"""The `scenario_hub` feature, which follows every run of a study that names a hub."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from quaranta.framework.feature import Event, Feature, Reading, Step

if TYPE_CHECKING:
    from quaranta.features.scenario_hub.task import HubResult
    from quaranta.report.page import Parts
    from quaranta.study.study import Study


def _reading() -> Reading:
    from quaranta.features.scenario_hub import check, section

    return Reading(keys=section.ScenarioHubKeys, describe=check.describe_plan)


def _after_run(study: Study) -> Step[HubResult] | None:
    from quaranta.features.scenario_hub.check import plan_hub

    if (plan := plan_hub(study)) is None:
        return None
    from quaranta.features.scenario_hub.task import project

    return partial(project, plan)


def _check_draws(study: Study, draws: int) -> None:
    from quaranta.features.scenario_hub.check import check_draws

    check_draws(study, draws)


def _report(result: HubResult) -> Parts:
    from quaranta.features.scenario_hub.report import parts

    return parts(result)


SCENARIO_HUB: Feature[HubResult] = Feature(
    name="scenario_hub",
    reading=_reading,
    follows={Event.RUN: _after_run},
    check_draws=_check_draws,
    report=_report,
)
