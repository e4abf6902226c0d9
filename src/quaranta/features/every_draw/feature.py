"""The `every_draw` feature, which follows every run of a study with that key."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from quaranta.framework.feature import Event, Feature, Reading, Step

if TYPE_CHECKING:
    from quaranta.features.every_draw.task import EveryDrawResult
    from quaranta.report.page import Parts
    from quaranta.study.study import Study


def _reading() -> Reading:
    from quaranta.features.every_draw import check, section

    return Reading(keys=section.EveryDrawKeys, validate=check.validate)


def _after_run(study: Study) -> Step[EveryDrawResult] | None:
    from quaranta.features.every_draw.check import series_kept

    if (series := series_kept(study)) is None:
        return None
    from quaranta.features.every_draw.task import keep_draws

    return partial(keep_draws, series)


def _report(result: EveryDrawResult) -> Parts:
    from quaranta.features.every_draw.report import parts

    return parts(result)


EVERY_DRAW: Feature[EveryDrawResult] = Feature(
    name="every_draw", reading=_reading, follows={Event.RUN: _after_run}, report=_report
)
