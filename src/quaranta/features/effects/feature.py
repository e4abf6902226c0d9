"""The `effects` feature, which follows any fit in which a measure has estimated effects."""

from __future__ import annotations

from typing import TYPE_CHECKING

from quaranta.features.fitting.feature import FITTING
from quaranta.framework.feature import Event, Feature, Results, Step

if TYPE_CHECKING:
    from quaranta.features.effects.task import EffectsResult
    from quaranta.jobs.workers import Workers
    from quaranta.report.page import Parts
    from quaranta.study.study import Study


def _after_a_fit(study: Study) -> Step[EffectsResult] | None:
    return _estimate if study.baseline.setup.measures else None


def _estimate(results: Results, workers: Workers) -> EffectsResult | None:
    from quaranta.features.effects.task import estimate_effects

    return estimate_effects(results[FITTING], workers)


def _report(result: EffectsResult) -> Parts:
    from quaranta.features.effects.report import parts

    return parts(result)


EFFECTS: Feature[EffectsResult] = Feature(
    name="effects",
    follows={Event.FIT: _after_a_fit, Event.RUN_OF_STORED_FIT: _after_a_fit},
    report=_report,
)
