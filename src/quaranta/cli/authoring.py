"""The commands that help to write a study: `check`, `init` and `schema`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from quaranta.framework import options
from quaranta.framework.feature import Command, Results
from quaranta.framework.invocation import Invocation
from quaranta.framework.terminal import console, reporting_errors

Prior = Annotated[
    bool, Option("--prior", help="Show what the priors alone predict, and write it as a page.")
]


def check(call: Invocation, prior: Prior = False) -> None:
    """Validate a study and its tables, and say how each was read.

    Example: quaranta check my-study/study.toml
    """
    study = call.open_study(measured=prior)
    described = list(call.reader.describe(study).items())
    warnings = [f"Warning: {text}" for text in call.reader.warnings(study)]
    if prior:
        session, results = replace(call, command="priors").begin(study), Results()
        for feature in call.features:
            if feature.check_priors:
                results = results.adding(feature, feature.check_priors(study))
        session.publish(study, results)
        return
    for reading in study.readings:
        rows = f", {reading.rows:,} rows" if reading.rows else ""
        described.append((f"{reading.name}: {reading.how}{rows}", reading.notes))
    blocks = ("\n  ".join([heading, *lines]) for heading, lines in described)
    verdict = "\n".join(warnings) or "No problems found."
    console().print("\n\n".join([study.title, *blocks, verdict]))


CHECK = Command(check, options.SharedOptions.OUT, default_study="first-wave")


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write it in.")],
    model: Annotated[
        str | None,
        Option(metavar="NAME", help="Start from a model of the gallery, such as measles."),
    ] = None,
    country: Annotated[
        str | None,
        Option(metavar="NAME", help="Take a country's areas and data, by name or ISO code."),
    ] = None,
    borrow: Annotated[
        str | None, Option(metavar="NAME", help="The country whose beds or jobs fill any gap.")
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
    """Write a commented study that runs as it is, for a country, your files or invented ones.

    Example: quaranta init my-study --places districts.xlsx --counts cases.csv
    """
    with reporting_errors(debug):
        from quaranta.errors import InputError
        from quaranta.pipeline import json_schema
        from quaranta.study.document import parse_setting, write_starter

        if country == "":  # an unset variable of the shell, say
            raise InputError("--country is empty. Give a name or an ISO code.")
        if not (country or borrow or places or counts or column or settings):
            study = write_starter(folder, json_schema(), model)
            console().print(f"Wrote {study} and its tables. Next: quaranta run {study}")
            return
        if borrow and not country:
            raise InputError("--borrow fills the gaps in a country's data. Give --country too.")
        if not (country or (places and counts)):
            raise InputError(
                "To start from your own files, give both --places and --counts, or a --country."
            )
        from quaranta.starter.country import Country
        from quaranta.starter.write import start_study

        stated = dict(map(parse_setting, settings or []))
        stated |= {"counts.columns.value": column} if column else {}
        supplier = Country.named(country, borrow, has_the_places=not places) if country else None
        started = start_study(folder, places, counts, model, stated, supplier)
    lines = [
        f"Read {started.found}.",
        *(["\n  ".join(["Guessed:", *started.guesses])] if started.guesses else []),
        *started.notes,
        f'Wrote {started.path}. The values for the disease are guesses: see each "Guess:".',
        f"Next: quaranta {'fit' if counts else 'run'} {started.path}",
    ]
    console().print("\n".join(lines))


def schema() -> None:
    """Print the JSON Schema of the study file, for an editor to check and complete it.

    Example: quaranta schema > study.schema.json
    """
    from quaranta.pipeline import json_schema

    typer.echo(json_schema())
