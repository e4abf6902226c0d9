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
    places: Annotated[
        Path | None, Option(metavar="FILE", help="Your places and their populations.")
    ] = None,
    counts: Annotated[
        Path | None, Option(metavar="FILE", help="Your cases, admissions or deaths, by date.")
    ] = None,
    column: Annotated[
        str | None, Option(metavar="HEADER", help="The column of counts, if there are several.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Settle how a file is read, as in places.sheet=2 or counts.cumulative=true.",
        ),
    ] = None,
    debug: options.Debug = False,
) -> None:
    """Write a commented study that runs as it is, from your own two files or invented ones.

    Example: quaranta init my-study --places districts.xlsx --counts cases.csv
    """
    with command(debug):
        from quaranta.errors import InputError
        from quaranta.pipeline import json_schema
        from quaranta.study.document import parse_setting, write_starter

        if not (places or counts or column or settings):
            study = write_starter(folder, json_schema(), model)
            console().print(f"Wrote {study} and its tables. Next: quaranta run {study}")
            return
        if not (places and counts):
            raise InputError("To start from your own files, give both --places and --counts.")
        from quaranta.starter.write import start_study

        stated = dict(map(parse_setting, settings or []))
        stated |= {"counts.columns.value": column} if column else {}
        started = start_study(folder, places, counts, model, stated)
    lines = [
        f"Read {started.found}.",
        "\n  ".join(["Guessed:", *started.guesses]),
        *started.notes,
        f'Wrote {started.path}. The values for the disease are guesses too: see each "Guess:".',
        f"Next: quaranta fit {started.path}",
    ]
    console().print("\n".join(lines))


def schema() -> None:
    """Print the JSON Schema of the study file, for an editor to check and complete it.

    Example: quaranta schema > study.schema.json
    """
    from quaranta.pipeline import json_schema

    typer.echo(json_schema())
