"""`quaranta check`"""

from quaranta.cli import options
from quaranta.cli.terminal import command, console


def check(
    study: options.StudyName = "reopening",
    settings: options.Settings = None,
    dataset: options.Dataset = None,
    seed: options.Seed = None,
    debug: options.Debug = False,
) -> None:
    """Validate a study and its tables, and say how each was read.

    Example: quaranta check my-study/study.toml
    """
    with command(debug):
        from quaranta import pipeline
        from quaranta.cli.loading import open_study

        loaded = open_study(study, settings, dataset, seed)
        told = list(pipeline.check(loaded).items())
    for reading in loaded.readings:
        rows = f", {reading.rows:,} rows" if reading.rows else ""
        told.append((f"{reading.name}: {reading.how}{rows}", reading.notes))
    blocks = ("\n  ".join([heading, *lines]) for heading, lines in told)
    console().print("\n\n".join([loaded.title, *blocks, "No problems found."]))
