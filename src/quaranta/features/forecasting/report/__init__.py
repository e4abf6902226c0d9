"""This package writes the page and the files of a forecast or a backtest."""

from quaranta.features.forecasting.report import backtest, forecast
from quaranta.features.forecasting.report.hub import hub_part
from quaranta.features.forecasting.report.shared import failed_members
from quaranta.features.forecasting.result import BacktestResult, ForecastResult
from quaranta.features.scenarios.report.assumptions import assumptions
from quaranta.report.page import Part, Parts, Rank


def parts(result: ForecastResult | BacktestResult) -> Parts:
    if isinstance(result, ForecastResult):
        answer, predictions = forecast.part(result), [result.prediction]
    else:
        answer, predictions = backtest.part(result), list(result.predictions)
    return [
        (Rank.ANSWER, answer),
        (Rank.ANSWER, Part(warnings=failed_members(predictions))),
        (Rank.ANSWER, hub_part(result.plan.hub, predictions, result.hub_files())),
        (Rank.METHOD, assumptions(result.study, {})),
    ]
