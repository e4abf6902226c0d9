"""The `cost_effectiveness` feature, which follows every run of a study with that section."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from quaranta.features.scenarios.feature import step_on_scenarios
from quaranta.framework.feature import Event, Feature, Reading, Step

if TYPE_CHECKING:
    from quaranta.engine.results import Run
    from quaranta.features.cost_effectiveness.task import Appraisal
    from quaranta.metrics.metric import Metric
    from quaranta.report.page import Parts
    from quaranta.study.build import Scenario
    from quaranta.study.study import Study


def _reading() -> Reading:
    from quaranta.features.cost_effectiveness import amounts, check, section

    return Reading(
        keys=section.CostEffectivenessKeys,
        prices=amounts.priors,
        validate=check.validate,
        describe=check.describe,
        warnings=check.warnings,
    )


def _metrics(study: Study, scenario: Scenario, run: Run, baseline: Run) -> Iterable[Metric]:
    from quaranta.features.cost_effectiveness.task import metrics

    return metrics(study, scenario)


def _after_run(study: Study) -> Step[Appraisal] | None:
    from quaranta.features.cost_effectiveness.task import with_run

    return step_on_scenarios(with_run(study))


def _report(result: Appraisal) -> Parts:
    from quaranta.features.cost_effectiveness.report import parts

    return parts(result)


COST_EFFECTIVENESS: Feature[Appraisal] = Feature(
    name="cost_effectiveness",
    reading=_reading,
    metrics=_metrics,
    follows={Event.RUN: _after_run},
    report=_report,
)
