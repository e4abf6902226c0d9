"""`quaranta fit`"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from quaranta.cli import options
from quaranta.cli.terminal import command


class Method(StrEnum):
    NUTS = "nuts"
    MAP = "map"
    BOOTSTRAP = "bootstrap"


MethodOption = Annotated[
    Method | None,
    Option(help="nuts samples, and is the default; map finds the mode; bootstrap resamples."),
]
Earlier = Annotated[
    Path | None, Option("--from", metavar="DIR", help="Start from the fit stored in this folder.")
]


def fit(
    study: options.StudyName,
    method: MethodOption = None,
    earlier: Earlier = None,
    out: options.Out = None,
    settings: options.Settings = None,
    dataset: options.Dataset = None,
    seed: options.Seed = None,
    charts: options.Charts = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    debug: options.Debug = False,
) -> None:
    """Estimate the values that have priors, then run every scenario over the posterior.

    Example: quaranta fit reopening --method map
    """
    with command(debug):
        from quaranta.cli.loading import measured_dataset, open_study
        from quaranta.inference.posterior import Posterior

        start_from = Posterior.load(earlier) if earlier else None
        chosen = {"fit.method": method.value} if method else {}
        loaded = open_study(study, settings, dataset or measured_dataset(study), seed, chosen)

        from quaranta import pipeline
        from quaranta.cli.session import Session

        session = Session.begin(
            loaded, "fit", out, workers, scheduler, start_from and start_from.digest
        )
        session.publish(loaded, pipeline.fit(loaded, session.workers, start_from), charts)
