"""Matching a file's columns to those that are asked for, in a long or a wide layout."""

import difflib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from quaranta.errors import InputError, Problems, suggest
from quaranta.tables.cells import NUMERIC, is_numeric, text_of
from quaranta.tables.dates import SPREADSHEET_DAY, is_date
from quaranta.tables.grid import Grid
from quaranta.tables.headings import BIRTH, says
from quaranta.tables.labels import Matcher, fold, is_total
from quaranta.tables.ledger import Provenance
from quaranta.tables.periods import is_period
from quaranta.tables.source import TableSource
from quaranta.tables.table import Column
from quaranta.tables.wording import some


@dataclass
class Layout:
    positions: dict[str, list[int]] = field(default_factory=dict)  # several are summed
    across: Column | None = None  # wide: what the headers hold
    within: Column | None = None  # wide: what the cells hold
    spread: list[int] = field(default_factory=list)  # wide: the columns of those cells


def expected_headers(columns: Sequence[Column], source: TableSource) -> set[str]:
    names = [name for column in columns for name in (column.name, *column.also)]
    mapped = [header for name in source.columns for header in _mapped(source, name)]
    return {fold(header) for header in (*names, *mapped, *source.where)}


def _mapped(source: TableSource, name: str) -> list[str]:
    headers = source.columns.get(name, [])
    return [headers] if isinstance(headers, str) else headers


class Headers:
    """A grid's headers, found whatever their case, accents and spacing."""

    def __init__(self, grid: Grid, name: str) -> None:
        self.texts, self.name = grid.headers, name
        self.matcher = Matcher((text, str(position)) for position, text in enumerate(self.texts))

    def find(self, header: str) -> int | None:
        fits = [int(position) for position in self.matcher.fits(header)]
        if len(fits) > 1:
            raise InputError(
                f"{self.name}: columns {fits[0] + 1} and {fits[1] + 1} are both headed "
                f"{header!r}. Rename or remove one."
            )
        return fits[0] if fits else None

    def require(self, header: str) -> int:
        position = self.find(header)
        if position is None:
            hint = suggest(header, filter(None, self.texts))
            raise InputError(f"{self.name}: there is no column {header!r}. {hint}")
        return position


def find_layout(
    grid: Grid,
    columns: Sequence[Column],
    wide: tuple[str, str] | None,
    source: TableSource,
    reading: Provenance,
) -> Layout:
    headers = Headers(grid, reading.name)
    layout = Layout(_named_positions(headers, columns, source))
    claimed = {position for found in layout.positions.values() for position in found}
    claimed |= {headers.require(header) for header in source.where}
    free = [position for position in range(len(grid.headers)) if position not in claimed]
    if wide and source.layout != "long":
        _widen(layout, grid, free, columns, wide, source, reading)
    if source.layout == "wide" and not layout.spread:
        raise InputError(
            f'{reading.name}: layout is "wide", but the headers ({some(grid.headers, 12)}) '
            "do not allow this table to be read so. Remove `layout`, or check `header_row`."
        )
    placed = {column.name for column in (layout.across, layout.within) if column}
    absent = [c for c in columns if c.name not in layout.positions and c.name not in placed]
    for column in absent:
        _find_by_content(column, layout, grid, free, reading)
        if column.kind == "date" and column.required:
            _find_dates(column, layout, grid, free, source)
    if [c.name for c in absent if c.kind == "number" and c.required] == ["value"]:
        unclaimed = sorted(set(free).difference(*layout.positions.values()))
        numeric = [p for p in unclaimed if grid.headers[p] and is_numeric(grid.cells[p])]
        if any(column.shares for column in absent):
            signed = [p for p in unclaimed if any("%" in text_of(c) for c in grid.cells[p][:5])]
            numeric = sorted({*numeric, *signed})
        if len(numeric) == 1:
            layout.positions["value"] = numeric
    if missing := [c.name for c in absent if c.required and c.name not in layout.positions]:
        told = [_explain_missing(name, grid, reading.name) for name in missing]
        labels = [c.name for c in absent if c.kind == "text"]
        if wide and missing == [wide[1]] and wide[0] in labels:
            told[0] += f' If there is a column for each {wide[0]}, give layout = "wide".'
        raise InputError(*told)
    _note_unread_counts(absent, layout, grid, free, reading)
    _note_near_misses(absent, layout, [grid.headers[position] for position in free], reading)
    for name, (position, *_) in layout.positions.items():
        if name not in source.columns and fold(grid.headers[position]) not in (fold(name), ""):
            reading.remark(f"{name} is read from the column {grid.headers[position]!r}")
    return layout


def _find_by_content(
    column: Column, layout: Layout, grid: Grid, free: list[int], reading: Provenance
) -> None:
    """Find a column of names by the names in it. Numbers could fit ids by chance."""
    if column.recognise is None:
        return
    found = []
    for position in sorted(set(free).difference(layout.spread, *layout.positions.values())):
        texts = {text_of(cell) for cell in grid.cells[position].iloc[:200]} - {""}
        names = [text for text in texts if not NUMERIC.fullmatch(text) or re.match(r"0\d", text)]
        if sum(map(column.recognise, names)) > len(texts) / 2:
            found.append(position)
    if len(found) == 1:
        layout.positions[column.name] = found
    elif headers := [grid.headers[position] for position in found]:
        raise InputError(
            f"{reading.name}: {column.name} could be any of {some(headers)}. "
            f'Choose with columns = {{ {column.name} = "..." }}.'
        )


def _find_dates(
    column: Column, layout: Layout, grid: Grid, free: list[int], source: TableSource
) -> None:
    """Take the only column of dates, whatever its header, unless they are dates of birth."""
    found = []
    for position in sorted(set(free).difference(layout.spread, *layout.positions.values())):
        texts = [text for text in map(text_of, grid.cells[position].iloc[:20]) if text]
        dates = sum(
            is_date(text, source.date_format) or (column.periods and is_period(text, source))
            for text in texts
        )
        if dates > len(texts) / 2 and not says(grid.headers[position], BIRTH):
            found.append(position)
    if len(found) == 1:
        layout.positions[column.name] = found


def _explain_missing(column: str, grid: Grid, name: str) -> str:
    return (
        f"{name}: there is no column {column!r} among {some(filter(None, grid.headers), 12)}. "
        f'Name its header with columns = {{ {column} = "..." }}.'
    )


def _note_unread_counts(
    absent: list[Column], layout: Layout, grid: Grid, free: list[int], reading: Provenance
) -> None:
    """An optional count under a header of its own would otherwise be taken for nobody."""
    wanted = [c.name for c in absent if c.people and c.name not in layout.positions]
    if not wanted:
        return
    unclaimed = sorted(set(free).difference(layout.spread, *layout.positions.values()))
    if unread := [grid.headers[p] for p in unclaimed if is_numeric(grid.cells[p])]:
        reading.note(
            f"columns not read: {some(unread, 12)}. "
            f"If one is {' or '.join(wanted)}, say so in `columns`."
        )


def _note_near_misses(
    absent: list[Column], layout: Layout, unread: list[str], reading: Provenance
) -> None:
    """A misspelt header of an optional column would otherwise go unnoticed."""
    for column in absent:
        near = difflib.get_close_matches(column.name, map(str.casefold, unread), n=1, cutoff=0.8)
        if near and column.name not in layout.positions:
            reading.note(f"{near[0]!r} is not read. If it is {column.name!r}, say so in `columns`.")


def _named_positions(
    headers: Headers, columns: Sequence[Column], source: TableSource
) -> dict[str, list[int]]:
    kinds = {column.name: column.kind for column in columns}
    positions = {}
    # A look at a table's labels alone says nothing of what else may be read from it.
    mapped = [name for name in source.columns if name in kinds or "number" in kinds.values()]
    with Problems() as problems:
        for name in mapped:
            with problems.at():
                if name not in kinds:
                    raise InputError(
                        f"{headers.name}: `columns` has {name!r}, which is not read from this "
                        f"table. Our name comes first, then the header. {suggest(name, kinds)}"
                    )
                positions[name] = [headers.require(header) for header in _mapped(source, name)]
                if len(positions[name]) > 1 and kinds[name] != "number":
                    raise InputError(f"{headers.name}: {name} is not summed. Give one header.")
    wishes = [(column.name, column.name) for column in columns]
    wishes += [(column.name, header) for column in columns for header in column.also]
    for name, header in wishes:
        position = None if name in positions else headers.find(header)
        if position is not None and (name == header or [position] not in positions.values()):
            positions[name] = [position]
    return positions


def _widen(
    layout: Layout,
    grid: Grid,
    free: list[int],
    columns: Sequence[Column],
    wide: tuple[str, str],
    source: TableSource,
    reading: Provenance,
) -> None:
    """Turn the layout wide if the headers are the labels of a column that is not there."""
    absent = {column.name: column for column in columns if column.name not in layout.positions}
    if wide[1] in source.columns or (wide[1] not in absent and wide[0] not in absent):
        return
    keys = [c for c in absent.values() if c.name != wide[1]]
    for across in [c for c in keys if c.name == wide[0] or c.recognise]:
        # A matrix's corner is often blank, or says "from/to".
        sides = [c for c in keys if c is not across and (c.required or c.recognise)]
        corner = bool(sides) and free[:1] == [0]
        spread = _spread(grid, free[corner:], across, source, layout)
        if spread and (wide[1] in absent or across.kind == "date"):
            if corner and _holds(sides[0], grid, source):
                layout.positions[sides[0].name] = [0]
            layout.positions.pop(wide[1], None)
            layout.across, layout.spread = across, spread
            layout.within = next(column for column in columns if column.name == wide[1])
            if unread := [grid.headers[p] for p in free[corner:] if p not in spread]:
                reading.remark(f"columns not read: {some(filter(None, unread), 12)}")
            return


def _holds(column: Column, grid: Grid, source: TableSource) -> bool:
    """Whether the first column can stand for one that no header names."""
    return column.required or not is_date(grid.headers[0], source.date_format)


def _spread(
    grid: Grid, free: list[int], across: Column, source: TableSource, layout: Layout
) -> list[int]:
    named = [p for p in free if grid.headers[p] and not is_total(grid.headers[p])]
    if across.kind == "date":
        dates = [p for p in named if is_date(grid.headers[p], source.date_format)]
        if across.periods:
            dates = sorted({*dates, *(p for p in named if is_period(grid.headers[p], source))})
        dates = dates or [p for p in named if SPREADSHEET_DAY.fullmatch(grid.headers[p])]
        # A header among the dates that is not one is kept, to be reported.
        return [p for p in named if dates[0] <= p <= dates[-1]] if dates else []
    recognise = across.recognise or _among_rows(grid, source, layout)
    labels = {p: source.rename.get(grid.headers[p], grid.headers[p]) for p in named}
    known = {p for p in named if recognise(labels[p])}
    spread = [p for p in named if p in known or is_numeric(grid.cells[p])]
    return spread if source.layout == "wide" or len(known) > len(spread) / 2 else []


def _among_rows(grid: Grid, source: TableSource, layout: Layout) -> Callable[[str], bool]:
    """A matrix has its headers again in its first column, or in one that was found by name."""
    positions = {0}.union(*layout.positions.values())
    texts = (text_of(cell) for position in positions for cell in grid.cells[position])
    labels = {fold(source.rename.get(text, text)) for text in texts}
    return lambda header: fold(header) in labels
