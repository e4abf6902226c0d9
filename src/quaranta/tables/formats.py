"""From any kind of source to grids of cells."""

import io
from collections.abc import Collection, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from quaranta.errors import InputError, suggest
from quaranta.tables import files
from quaranta.tables.cells import text_of
from quaranta.tables.delimited import delimited_grids
from quaranta.tables.grid import HEADER_SEARCH_ROWS, Grid, header_number, headers_found, trim
from quaranta.tables.labels import Matcher
from quaranta.tables.provenance import Provenance
from quaranta.tables.source import TableSource
from quaranta.tables.wording import counted, some

PARQUET_BATCH_ROWS = 1_000_000


def file_grids(
    source: TableSource, expected: Collection[str], reading: Provenance, *, whole: bool
) -> Iterator[Grid]:
    """The file as one grid if `whole`, or else in pieces of a size that is easy to hold."""
    path = Path(source.file)
    rest = files.byte_blocks(path, kept=whole)
    start = next(rest, b"")
    blocks = chain([start], rest)
    kind = files.format_of(start)
    reading.how = f"gzipped {kind}" if files.is_gzip(path) else kind
    if kind == "workbook":
        yield _workbook_grid(b"".join(blocks), source, expected, reading)
    elif kind == "Parquet":
        content = io.BytesIO(b"".join(blocks)) if files.is_gzip(path) else path
        yield from _parquet_grids(content, reading.name, whole)
    else:
        encoding, texts = files.decode(blocks, source.encoding, reading)
        reading.how += f", {encoding}"
        texts = iter(["".join(texts)]) if whole else texts
        yield from delimited_grids(texts, source, expected, reading)


def frame_grid(frame: pd.DataFrame, first_row: int = 1) -> Grid:
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    cells = frame.set_axis(range(frame.shape[1]), axis="columns")
    rows = pd.RangeIndex(first_row, first_row + len(frame))
    return Grid([text_of(header) for header in frame.columns], cells.set_axis(rows))


def _parquet_grids(content: Path | io.BytesIO, name: str, whole: bool) -> Iterator[Grid]:
    from pyarrow import ArrowException, parquet

    with files.damaged(name, "Parquet", ArrowException, ValueError):
        file = parquet.ParquetFile(content)
        row = 1
        for batch in [file.read()] if whole else file.iter_batches(PARQUET_BATCH_ROWS):
            yield frame_grid(batch.to_pandas(), row)
            row += batch.num_rows


def _workbook_grid(
    content: bytes, source: TableSource, expected: Collection[str], reading: Provenance
) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    _require_unpacked_size(content, reading.name)
    with files.damaged(reading.name, "Excel", CalamineError):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in _sheets_named(book.sheet_names, source.sheet, reading.name)
        }
    sheet = _best_sheet(sheets, expected, reading.name)
    rows = sheets[sheet]
    top = dict(enumerate(rows[: (source.header_row or 0) + HEADER_SEARCH_ROWS], 1))
    header = header_number(top, expected, source.header_row, reading.name)
    reading.how += f", sheet {sheet!r}, header in row {header}"
    if above := sum(any(map(text_of, row)) for row in rows[: header - 1]):
        reading.note(f"left out {counted(above, 'row')} above the header")
    index, columns = range(header + 1, len(rows) + 1), range(len(top[header]))
    cells = pd.DataFrame(rows[header:], index, columns, dtype=object)
    return trim(top[header], cells, reading, first=True, last=True)


def _require_unpacked_size(content: bytes, name: str) -> None:
    import zipfile

    if content.startswith(b"PK"):
        with files.damaged(name, "Excel", zipfile.BadZipFile, ValueError, NotImplementedError):
            parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
        if not any(part.filename in ("[Content_Types].xml", "mimetype") for part in parts):
            raise InputError(f"{name}: this is a zip archive. Unpack it, and name a file from it.")
        files.require_size(sum(part.file_size for part in parts), name)


def _sheets_named(names: list[str], wanted: str | int | None, name: str) -> list[str]:
    if wanted is None:
        return names
    if isinstance(wanted, int) and 1 <= wanted <= len(names):
        return [names[wanted - 1]]
    if fits := Matcher(zip(names, names, strict=True)).fits(str(wanted)):
        return fits
    raise InputError(f"{name}: there is no sheet {wanted!r}. {suggest(str(wanted), names)}")


def _best_sheet(sheets: dict[str, list[list[Any]]], expected: Collection[str], name: str) -> str:
    found = {
        sheet: max(headers_found(row, expected) for row in rows[:HEADER_SEARCH_ROWS])
        for sheet, rows in sheets.items()
        if rows
    }
    if not found:
        raise InputError(f"{name}: the file is empty.")
    best = [sheet for sheet in found if found[sheet] == max(found.values())]
    if len(best) > 1:
        raise InputError(f"{name}: the table could be on any of {some(best)}. Give `sheet`.")
    return best[0]
