"""`quaranta backtest`"""

from quaranta.cli import options
from quaranta.cli.terminal import command


def backtest(
    study: options.StudyName,
    out: options.Out = None,
    settings: options.Settings = None,
    dataset: options.Dataset = None,
    seed: options.Seed = None,
    charts: options.Charts = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    debug: options.Debug = False,
) -> None:
    """Forecast 1 to 4 weeks ahead from past dates, and score against what happened.

    Example: quaranta backtest reopening --set backtest.first=2020-04-04
    """
    with command(debug):
        from quaranta.cli.loading import measured_dataset, open_study
        from quaranta.features.forecasting.check import plan_backtest

        loaded = open_study(study, settings, dataset or measured_dataset(study), seed)
        plan = plan_backtest(loaded)

        from quaranta import pipeline
        from quaranta.cli.session import Session

        session = Session.begin(loaded, "backtest", out, workers, scheduler)
        session.publish(loaded, pipeline.backtest(loaded, session.workers, plan), charts)
