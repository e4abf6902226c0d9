"""Finding the table among titles, blank rows and footnotes."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from quaranta.errors import InputError
from quaranta.tables.cells import NUMERIC, distinct, text_of
from quaranta.tables.labels import fold, is_total
from quaranta.tables.ledger import Reading
from quaranta.tables.wording import counted, some

HEADER_SEARCH_ROWS = 100
FOOTNOTE_SEARCH_ROWS = 50
REMARK = re.compile(r"[#*†©]+ |\(\d+ rows?|(?:sources?|notes?|fonte|fuente|quelle|bron) ?:", re.I)


@dataclass(frozen=True)
class Grid:
    """Cells under their headers. Columns are numbered from 0, and rows as the user sees them."""

    headers: list[str]
    cells: pd.DataFrame


def headers_found(row: Sequence[Any], expected: Collection[str]) -> int:
    return len({fold(text_of(cell)) for cell in row}.intersection(expected))


def find_header(rows: dict[int, list[Any]], expected: Collection[str], name: str) -> int:
    """The row with most of the expected headers, or else the first that is about full."""
    filled = {number: sum(bool(text_of(cell)) for cell in row) for number, row in rows.items()}
    if not any(filled.values()):
        raise InputError(f"{name}: the file is empty.")
    usual = int(np.median([count for count in filled.values() if count]))
    candidates = [number for number in rows if filled[number] >= min(2, usual)]
    found = {number: headers_found(rows[number], expected) for number in candidates}
    return max(candidates, key=lambda number: (found[number], filled[number] >= usual - 1))


def header_number(
    rows: dict[int, list[Any]], expected: Collection[str], stated: int | None, name: str
) -> int:
    if stated is None:
        return find_header(rows, expected, name)
    if not any(map(text_of, rows.get(stated, ()))):
        raise InputError(f"{name}: header_row is {stated}, and that row is empty.")
    return stated


def trim(headers: Sequence[Any], cells: pd.DataFrame, reading: Reading, *, last: bool) -> Grid:
    """Leave out the rows that are not data. `last` says that the file ends with these cells."""
    names = [text_of(header) for header in headers]
    names += [""] * (cells.shape[1] - len(names))
    cells = cells[~_all_equal(cells, [""] * len(names))]
    repeated = _all_equal(cells, names)
    if repeated.any():
        reading.note(f"left out {counted(repeated.sum(), 'repeat')} of the header row")
        cells = cells[~repeated]
    if last:
        cells = _without_footnotes(cells, reading)
    return Grid(names, cells)


def _all_equal(cells: pd.DataFrame, texts: Sequence[str]) -> np.ndarray:
    """Which rows read as `texts`. Each column is searched only in the rows that still might."""
    rows = np.arange(len(cells))
    for column, text in enumerate(texts):
        if not len(rows):
            break
        codes, values = distinct(cells[column].iloc[rows])
        rows = rows[np.array([text_of(value) == text for value in values])[codes]]
    return np.isin(np.arange(len(cells)), rows)


def _without_footnotes(cells: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    tail = cells.iloc[-FOOTNOTE_SEARCH_ROWS:]
    breaks = np.flatnonzero(np.diff(tail.index) > 1)
    apart_from = breaks[-1] + 1 if len(breaks) else len(tail)
    footnotes: list[str] = []
    for position, row in reversed(list(enumerate(tail.to_numpy(dtype=object)))[1:]):
        texts = [text for text in map(text_of, row) if text]
        if not _is_footnote(texts, apart=position >= apart_from):
            break
        footnotes.insert(0, " ".join(texts))
    if footnotes:
        reading.note(f"left out {counted(len(footnotes), 'row')} at the foot: {some(footnotes)}")
    return cells.iloc[: len(cells) - len(footnotes)]


def _is_footnote(texts: list[str], *, apart: bool) -> bool:
    if REMARK.match(texts[0]) or is_total(texts[0]):
        return True
    if any(NUMERIC.fullmatch(text) for text in texts):
        return False
    words = len(texts[0].split())
    return words >= (2 if apart else 5) or (len(texts) == 1 and (apart or ": " in texts[0]))
