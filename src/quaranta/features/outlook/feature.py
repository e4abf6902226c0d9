"""The `outlook` feature, which follows a fit, and a run over a stored one."""

from __future__ import annotations

from typing import TYPE_CHECKING

from quaranta.features.fitting.feature import FITTING
from quaranta.framework.feature import Event, Feature, Reading, Step

if TYPE_CHECKING:
    from quaranta.features.outlook.task import Outlook
    from quaranta.report.page import Parts
    from quaranta.study.study import Study


def _after_fit(study: Study) -> Step[Outlook] | None:
    from quaranta.features.outlook.section import OutlookKeys

    if not study.keys(OutlookKeys).beside_forecast:
        return None
    from quaranta.features.outlook.task import outlook

    return lambda results, workers: outlook(study, results[FITTING].posterior, workers)


def _reading() -> Reading:
    from quaranta.features.outlook.section import OutlookKeys

    return Reading(keys=OutlookKeys)


def _report(result: Outlook) -> Parts:
    from quaranta.features.outlook.report import parts

    return parts(result)


OUTLOOK: Feature[Outlook] = Feature(
    name="outlook",
    reading=_reading,
    follows={Event.FIT: _after_fit, Event.RUN_OF_STORED_FIT: _after_fit},
    report=_report,
)
