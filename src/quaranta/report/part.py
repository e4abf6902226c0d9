"""What a feature adds to the report and to the output folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto

import pandas as pd

from quaranta.report.folder import Writer
from quaranta.report.page import Chapter, TextTable


class Rank(IntEnum):
    """The order of a report. Parts of one rank keep the order in which they are given."""

    ALERT = auto()
    ANSWER = auto()  # to what the command asked
    SUMMARY = auto()
    EVIDENCE = auto()
    OVER_TIME = auto()
    ANALYSIS = auto()
    METHOD = auto()


@dataclass(frozen=True)
class Part:
    chapters: Sequence[Chapter] = ()
    findings: Sequence[str] = ()  # for the top of the page, and for the terminal
    warnings: Sequence[str] = ()  # for those, and for run.json
    headline: TextTable | None = None  # the terminal shows the first that a report has
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # CSV files, by name
    files: Mapping[str, Writer] = field(default_factory=dict)  # any others


Parts = Sequence[tuple[Rank, Part]]
