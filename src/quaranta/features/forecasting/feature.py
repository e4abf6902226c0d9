"""The `forecasting` feature, which owns `quaranta forecast` and `quaranta backtest`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from quaranta.features.running.shared import open_fitted
from quaranta.framework.feature import Command, Event, Feature, Reading, Results
from quaranta.framework.invocation import Invocation

if TYPE_CHECKING:
    from quaranta.features.forecasting.result import BacktestResult, ForecastResult
    from quaranta.report.page import Parts


AsOf = Annotated[
    str | None, Option(metavar="DATE", help="Use only what was known then. By default, all.")
]
HubName = Annotated[
    str | None,
    Option("--hub", metavar="HUB", help="Also write a hub's files: flusight, or its tasks.json."),
]
AddedFit = Annotated[
    Path | None,
    Option("--posterior", metavar="DIR", help="Add the fit stored in this folder to the ensemble."),
]


def forecast(
    call: Invocation, as_of: AsOf = None, hub: HubName = None, posterior: AddedFit = None
) -> None:
    """Forecast the next four weeks from the latest counts, beside the method's track record.

    Example: quaranta forecast reopening --as-of 2020-04-18
    """
    from quaranta.features.forecasting.check import plan_forecast

    if posterior:
        study, fit = open_fitted(call, posterior, _hub_setting(hub))
    else:
        study, fit = call.open_study(_hub_setting(hub), measured=True), None
    plan = plan_forecast(study, as_of)

    from quaranta.features.forecasting.members.posterior import stored_fit
    from quaranta.features.forecasting.task import run_forecast

    fit, unused = (fit, "") if fit else stored_fit(study, plan)
    session = call.begin(study, as_of, fit.digest if fit else None)
    result = replace(run_forecast(study, plan, session.workers, fit), unused_fit=unused)
    session.publish(study, Results().adding(FORECASTING, result))


def backtest(call: Invocation, hub: HubName = None) -> None:
    """Forecast 1 to 4 weeks ahead from past dates, and score against what happened.

    Example: quaranta backtest reopening --set backtest.first=2020-04-04
    """
    from quaranta.features.forecasting.check import plan_backtest

    study = call.open_study(_hub_setting(hub), measured=True)
    plan = plan_backtest(study)
    session = call.begin(study)

    from quaranta.features.forecasting.task import run_backtest

    result = run_backtest(study, plan, session.workers)
    follow_up = session.follow_up(study, Event.BACKTEST)
    session.publish(study, follow_up(Results().adding(FORECASTING, result)))


def _hub_setting(hub: str | None) -> dict[str, str]:
    """Returns the change that `--hub` makes. A path is made whole, or it would be the study's."""
    if hub is None:
        return {}
    return {"forecast.hub": str(Path(hub).resolve()) if Path(hub).is_file() else hub}


def _reading() -> Reading:
    from quaranta.features.forecasting import check, section

    return Reading(keys=section.ForecastingKeys, describe=check.describe)


def _report(result: ForecastResult | BacktestResult) -> Parts:
    from quaranta.features.forecasting.report import parts

    return parts(result)


FORECASTING: Feature[ForecastResult | BacktestResult] = Feature(
    name="forecasting",
    reading=_reading,
    commands=[Command(forecast), Command(backtest)],
    report=_report,
)
