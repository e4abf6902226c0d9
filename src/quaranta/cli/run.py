"""`quaranta run`"""

from quaranta.cli import options
from quaranta.cli.terminal import command


def run(
    study: options.StudyName = "reopening",
    out: options.Out = None,
    settings: options.Settings = None,
    dataset: options.Dataset = None,
    seed: options.Seed = None,
    charts: options.Charts = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    debug: options.Debug = False,
) -> None:
    """Simulate every scenario, run the study's analyses and write the report.

    Example: quaranta run reopening --set parameters.sigma=0.1 --out results/milder
    """
    with command(debug):
        from quaranta.cli.loading import open_study

        loaded = open_study(study, settings, dataset, seed)

        from quaranta.cli.session import Session
        from quaranta.study.running import run_study

        session = Session.begin(loaded, "run", out, workers, scheduler)
        session.publish(run_study(loaded, session.workers), charts)
