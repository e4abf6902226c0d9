"""The arguments and options that commands share."""

from enum import Flag, StrEnum, auto
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, echo

from quaranta.version import __version__


class SharedOptions(Flag):
    """The shared options that a command may take or leave. Combine them with `|`."""

    NONE = 0
    OUT = auto()
    CHARTS = auto()
    WORKERS = auto()
    SCHEDULER = auto()
    ALL = OUT | CHARTS | WORKERS | SCHEDULER


class ChartFormat(StrEnum):
    SVG = "svg"
    PNG = "png"
    PDF = "pdf"


class DeviceKind(StrEnum):
    CPU = "cpu"
    GPU = "gpu"


StudyName = Annotated[
    str,
    Argument(
        metavar="STUDY",
        help="A study file, or one of first-wave, second-wave, reopening, exit-timing, exodus "
        "and income.",
    ),
]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="Where the results go. By default, a folder under results/."),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a value of the study. May be repeated."),
]
Dataset = Annotated[
    str | None,
    Option(metavar="NAME", help="italy (offline), italy-2020 (measured) or country:NAME."),
]
Seed = Annotated[int | None, Option(metavar="N", help="The seed of everything random.")]
Charts = Annotated[ChartFormat | None, Option(help="Also save each chart as a file of this kind.")]
WorkerCount = Annotated[
    int | None,
    Option("--workers", metavar="N", min=1, help="Pieces to run at once. By default, one a core."),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on, or its file.")
]
Device = Annotated[
    DeviceKind | None, Option(help="What computes. By default QUARANTA_DEVICE, or else the CPU.")
]
Debug = Annotated[bool, Option("--debug", help="Show the traceback of an error.")]


def _print_version(asked: bool) -> None:
    if asked:
        echo(f"quaranta {__version__}")
        raise Exit


def version(
    _: Annotated[
        bool, Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Gives the program its `--version`."""
