"""`quaranta init`"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from quaranta.cli import options
from quaranta.cli.terminal import command, console


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write it in.")],
    debug: options.Debug = False,
) -> None:
    """Write a small commented study, with its tables, that runs as it is.

    Example: quaranta init my-study
    """
    with command(debug):
        from quaranta.pipeline import json_schema
        from quaranta.study.starter import write_starter

        study = write_starter(folder, json_schema())
    console().print(f"Wrote {study} and its tables. Next: quaranta run {study}")
