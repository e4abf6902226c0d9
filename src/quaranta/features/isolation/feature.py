"""The `isolation` feature, which follows every run."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from quaranta.features.scenarios.feature import step_on_scenarios
from quaranta.framework.feature import Event, Extension, Feature, Reading, Step

if TYPE_CHECKING:
    from quaranta.engine.results import Run
    from quaranta.features.isolation.task import IsolationResult
    from quaranta.metrics.metric import Metric
    from quaranta.report.page import Parts
    from quaranta.study.build import Scenario
    from quaranta.study.study import Study


def _reading() -> Reading:
    from quaranta.features.isolation import check, section

    return Reading(keys=section.IsolationKeys, validate=check.validate)


def _metrics(study: Study, scenario: Scenario, run: Run, baseline: Run) -> Iterable[Metric]:
    from quaranta.features.isolation.metrics import offset_metrics

    return offset_metrics(study, scenario, run, baseline)


def _extensions(study: Study, scenario: Scenario, run: Run, baseline: Run) -> Iterable[Extension]:
    from quaranta.features.isolation.task import extensions

    return extensions(study, scenario, run, baseline)


def _after_run(study: Study) -> Step[IsolationResult] | None:
    from quaranta.features.isolation.task import with_run

    return step_on_scenarios(with_run(study))


def _report(result: IsolationResult) -> Parts:
    from quaranta.features.isolation.report import parts

    return parts(result)


ISOLATION: Feature[IsolationResult] = Feature(
    name="isolation",
    reading=_reading,
    metrics=_metrics,
    extensions=_extensions,
    follows={Event.RUN: _after_run},
    report=_report,
)
