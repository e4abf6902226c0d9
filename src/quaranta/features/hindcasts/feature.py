"""The `hindcasts` feature, which follows `fit --until` and `backtest` if orders were known."""

from __future__ import annotations

from typing import TYPE_CHECKING

from quaranta.features.fitting.feature import FITTING
from quaranta.features.forecasting.feature import FORECASTING
from quaranta.framework.feature import Event, Feature, Reading, Step

if TYPE_CHECKING:
    from quaranta.features.hindcasts.task import HindcastResult
    from quaranta.report.page import Parts
    from quaranta.study.study import Study


def _after_fit(study: Study) -> Step[HindcastResult] | None:
    if not (study.sources.known_ahead and study.sources.until):
        return None
    from quaranta.features.hindcasts.task import result_of, scores

    return lambda results, _: result_of(study, [scores(study, results[FITTING].posterior)])


def _after_backtest(study: Study) -> Step[HindcastResult] | None:
    if not study.sources.known_ahead:
        return None
    from quaranta.features.hindcasts.task import hindcast

    return lambda results, workers: hindcast(study, list(results[FORECASTING].plan.dates), workers)


def _reading() -> Reading:
    from quaranta.features.hindcasts import check, section

    return Reading(keys=section.HindcastKeys, prepare=check.prepare)


def _report(result: HindcastResult) -> Parts:
    from quaranta.features.hindcasts.report import parts

    return parts(result)


HINDCASTS: Feature[HindcastResult] = Feature(
    name="hindcasts",
    reading=_reading,
    follows={Event.FIT: _after_fit, Event.BACKTEST: _after_backtest},
    report=_report,
)
