"""`quaranta run`"""

from quaranta.cli import options
from quaranta.cli.terminal import command


def run(
    study: options.StudyName = "reopening",
    out: options.Out = None,
    settings: options.Settings = None,
    dataset: options.Dataset = None,
    seed: options.Seed = None,
    runs: options.Runs = None,
    posterior: options.StoredFit = None,
    charts: options.Charts = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    debug: options.Debug = False,
) -> None:
    """Simulate every scenario, run the study's analyses and write the report.

    Example: quaranta run reopening --set parameters.sigma=0.1 --out results/milder
    """
    with command(debug):
        from quaranta.cli.loading import open_posterior, open_study

        stored, dataset = open_posterior(posterior, study, dataset)
        loaded = open_study(study, settings, dataset, seed, {"chance.runs": runs} if runs else {})

        from quaranta import pipeline
        from quaranta.cli.session import Session

        session = Session.begin(loaded, "run", out, workers, scheduler, stored and stored.digest)
        session.publish(loaded, pipeline.run_and_track(loaded, session.workers, stored), charts)
