"""A first look at a spreadsheet, before anything is known of its columns."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from quaranta.errors import InputError, suggest
from quaranta.starter.draft import Keys
from quaranta.tables.cells import MISSING, NUMERIC, text_of
from quaranta.tables.censoring import blanked
from quaranta.tables.files import start_reading
from quaranta.tables.formats import file_grids
from quaranta.tables.headings import says
from quaranta.tables.labels import fold
from quaranta.tables.layout import expected_headers
from quaranta.tables.read import RowFilter
from quaranta.tables.source import TableSource
from quaranta.tables.wording import some

CENSORED = re.compile(r"[<≤]=? ?\d+")


@dataclass(frozen=True, eq=False)
class Field:
    """A column as text."""

    header: str
    cells: list[str]

    @property
    def labels(self) -> set[str]:
        return {text for text in set(self.cells) if text.casefold() not in MISSING}

    def mostly(self, test: Callable[[str], object]) -> bool:
        labels = self.labels
        return sum(bool(test(text)) for text in labels) > len(labels) / 2

    @property
    def is_numeric(self) -> bool:
        return self.mostly(lambda text: NUMERIC.fullmatch(text) or CENSORED.fullmatch(text))


def saying(fields: Iterable[Field], words: str) -> list[Field]:
    return [each for each in fields if says(each.header, words)]


class Sheet:
    """A file, and the keys that will read it. `role` is its option: places or counts."""

    def __init__(self, role: str, path: Path, keys: Keys, usual: Collection[str]) -> None:
        self.role, self.path, self.keys = role, path, keys
        source, reading = self.source, start_reading(path)
        with self.reading():
            expected = {*usual, *expected_headers([], source)}
            (grid,) = file_grids(source, expected, reading, whole=True)
            rows = RowFilter(source, reading)
            grid = rows.apply(grid)
            reading.rows = len(grid.cells)
            rows.finish()
        if not len(grid.cells):
            raise InputError(f"{path.name}: there are no rows under the headers.")
        self.grid = grid
        self.fields = [
            Field(header, list(map(text_of, blanked(grid.cells[position], source.missing))))
            for position, header in enumerate(grid.headers)
        ]

    @property
    def source(self) -> TableSource:
        try:
            return TableSource.model_validate(self.keys.values | {"file": str(self.path)})
        except ValidationError as error:
            fault = error.errors()[0]
            key, mend = str(fault["loc"][0]), f"{fault['msg']}."
            if key not in TableSource.model_fields:
                mend = f"there is no such key. {suggest(key, TableSource.model_fields)}"
            raise InputError(f"--set {self.role}.{key}: {mend}") from None

    @property
    def free(self) -> list[Field]:
        """The columns that hold something, and have no part yet."""
        named = self.source.columns.values()
        taken = {fold(h) for own in named for h in ([own] if isinstance(own, str) else own)}
        return [f for f in self.fields if f.header and f.labels and fold(f.header) not in taken]

    def has(self, name: str) -> bool:
        return name in self.source.columns

    def field(self, name: str) -> Field | None:
        header = fold(str(self.source.columns.get(name, "")))
        return next((f for f in self.fields if header and fold(f.header) == header), None)

    def take(self, name: str, candidates: list[Field], why: str = "") -> None:
        """The first of the candidates, if any, unless the user has chosen."""
        if candidates and not self.has(name):
            header = candidates[0].header
            if NUMERIC.fullmatch(header) and not re.fullmatch(r"(19|20)\d\d", header):
                raise InputError(
                    f"{self.path.name}: {header!r} is no header. Add a row of headers, or say "
                    f"which row they are in with --set {self.role}.header_row=NUMBER."
                )
            why = why or f"{header!r} is the {name.replace('_', ' ')}."
            self.keys.guess("columns", {name: header}, "" if fold(header) == fold(name) else why)

    def ask(self, what: str, candidates: list[Field], option: str) -> InputError:
        headers = some((each.header for each in candidates or self.fields if each.header), 12)
        doubt = f"any of {headers} could hold" if candidates else f"none of {headers} seems to hold"
        return InputError(f"{self.path.name}: {doubt} {what}. Say which with {option}.")

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Tell how `init` takes a table's key, since the readers speak of a study file."""
        try:
            yield
        except InputError as error:
            setting = next((each.setting for each in error.problems if each.setting), "KEY=VALUE")
            *others, last = error.problems
            how = f"Give init any key of this table as --set {self.role}.{setting}"
            raise InputError(*others, f"{last} {how}") from None
