"""The commands that help to write a study: `check`, `init` and `schema`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from quaranta.cli import options
from quaranta.cli.terminal import command, console


def check(
    study: options.StudyName = "reopening",
    settings: options.Settings = None,
    dataset: options.Dataset = None,
    seed: options.Seed = None,
    prior: Annotated[
        bool, Option("--prior", help="Show what the priors alone predict, and write it as a page.")
    ] = False,
    out: options.Out = None,
    debug: options.Debug = False,
) -> None:
    """Validate a study and its tables, and say how each was read.

    Example: quaranta check my-study/study.toml
    """
    with command(debug):
        from quaranta import pipeline
        from quaranta.cli.loading import measured_dataset, open_study

        dataset = dataset or (measured_dataset(study) if prior else None)
        loaded = open_study(study, settings, dataset, seed)
        told = list(pipeline.check(loaded).items())
        warnings = [f"Warning: {text}" for text in pipeline.warnings(loaded)]
        if prior:
            from quaranta.cli.session import Session

            session = Session.begin(loaded, "priors", out, None, None)
            session.publish(loaded, pipeline.check_priors(loaded), None)
            return
    for reading in loaded.readings:
        rows = f", {reading.rows:,} rows" if reading.rows else ""
        told.append((f"{reading.name}: {reading.how}{rows}", reading.notes))
    blocks = ("\n  ".join([heading, *lines]) for heading, lines in told)
    console().print(
        "\n\n".join([loaded.title, *blocks, "\n".join(warnings) or "No problems found."])
    )


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write it in.")],
    model: Annotated[
        str | None,
        Option(metavar="NAME", help="Start from a model of the gallery, such as measles."),
    ] = None,
    debug: options.Debug = False,
) -> None:
    """Write a small commented study, with its tables, that runs as it is.

    Example: quaranta init my-study
    """
    with command(debug):
        from quaranta.pipeline import json_schema
        from quaranta.study.document import write_starter

        study = write_starter(folder, json_schema(), model)
    console().print(f"Wrote {study} and its tables. Next: quaranta run {study}")


def schema() -> None:
    """Print the JSON Schema of the study file, for an editor to check and complete it.

    Example: quaranta schema > study.schema.json
    """
    from quaranta.pipeline import json_schema

    typer.echo(json_schema())
