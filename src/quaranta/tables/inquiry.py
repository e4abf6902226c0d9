"""An inquiry settles the keys that a study leaves out of a dated table, from the evidence in it.

A key that is stated always wins. Where the header, the rhythm or the values allow one reading, it
is taken and told. Where they allow two that change the answer, reading stops.
"""

import json
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, Literal, NamedTuple

import numpy as np

from quaranta.errors import InputError, Problem
from quaranta.tables.headings import Heading
from quaranta.tables.source import TableSource
from quaranta.tables.table import Table

Holds = Literal[
    "events", "tests", "people", "amounts", "measurements", "counts", "doses", "imports"
]
"""What the caller expects of a table, which decides the readings that are open to it.

`events` happen in a row's days, and `tests` are the positives among those tested in them. `people`
are in a state on the row's date. `amounts` are taken as they stand, and so are `measurements`,
which may be under a limit of detection. `counts` may be events or people. `doses` and `imports` are
events that are put into a run, with none where there is no row.
"""
GIVEN = ("doses", "imports")
OVER_DAYS = ("events", "tests", *GIVEN)


class Finding(NamedTuple):
    """A finding is a key that the table itself settles, and the evidence for it."""

    key: str
    value: Any
    why: str
    is_assumed: bool  # the evidence is a custom or a likelihood, so the study should confirm it

    def __str__(self) -> str:
        return f"read with {self.key} = {json.dumps(self.value)}, since {self.why}"


class Unsaid(NamedTuple):
    """A table says nothing of the days before `until`, so a run that has any has a `problem`."""

    until: np.datetime64
    problem: str


@dataclass
class Inquiry:
    """An inquiry holds a table's keys: those that are stated, and those found so far.

    Attributes:
        asks: a person is there to answer, so even a faint doubt stops the reading.
    """

    table: Table
    rules: TableSource
    holds: Holds
    asks: bool = False
    findings: list[Finding] = field(default_factory=list)

    def has_a_header(self, name: str) -> bool:
        return self.table.headers.get(name, "").casefold() not in ("", "value", "count", "n")

    def heading(self, name: str) -> Heading:
        """Read the header of a column. Where it has no telling one, the file's name may tell."""
        if self.has_a_header(name):
            return Heading.of(self.table.headers[name])
        chosen = " ".join(map(str, self.rules.where.values()))
        own = "" if name == "value" else name
        texts = filter(None, [own, chosen, PurePath(self.rules.file).stem])
        return Heading.of(", ".join(dict.fromkeys(texts)))

    def is_stated(self, key: str) -> bool:
        return getattr(self.rules, key) is not None and all(f.key != key for f in self.findings)

    def find(self, key: str, value: Any, why: str, *, is_assumed: bool = False) -> None:
        finding = Finding(key, value, why, is_assumed)
        self.rules = self.rules.model_copy(update={key: value})
        self.findings.append(finding)
        # To be told of a week's end, which was the custom anyway, a program needs no warning.
        tell = self.table.reading.remark if value == "week ending" else self.table.note
        tell(str(finding))

    def doubt(self, text: str, row: int | None = None, *, setting: str = "") -> None:
        """Stop at two readings. A data frame takes no keys to choose with, so it is warned of."""
        if not self.rules.file:
            self.table.warn(text)
            return
        rows = self.table.frame.index
        told = self.table.problem(rows.min() if row is None else row, text)
        raise InputError(Problem(told, setting=setting))
