"""`quaranta optimize`"""

from typer import Exit

from quaranta.cli import options
from quaranta.cli.terminal import FAILED, command


def optimize(
    study: options.StudyName,
    out: options.Out = None,
    settings: options.Settings = None,
    dataset: options.Dataset = None,
    seed: options.Seed = None,
    posterior: options.StoredFit = None,
    charts: options.Charts = None,
    workers: options.WorkerCount = None,
    debug: options.Debug = False,
) -> None:
    """Search for the cheapest weekly plan that keeps each region within capacity.

    If none is found, the report says what binds and the exit status is 1.

    Example: quaranta optimize reopening --set optimize.death_price=1e6
    """
    with command(debug):
        from quaranta.cli.loading import open_posterior, open_study
        from quaranta.features.planning.check import planning_problem

        stored, dataset = open_posterior(posterior, study, dataset)
        loaded = open_study(study, settings, dataset, seed)
        problem = planning_problem(loaded)

        from quaranta import pipeline
        from quaranta.cli.session import Session

        session = Session.begin(loaded, "optimize", out, workers, None, stored and stored.digest)
        results = pipeline.optimize(loaded, session.workers, problem, stored)
        session.publish(results["planning"].study, results, charts)
    if not results["planning"].plans.feasible:
        raise Exit(FAILED)
