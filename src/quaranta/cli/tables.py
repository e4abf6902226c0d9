"""A report's table in a terminal of any width."""

from collections.abc import Iterator

from rich import box
from rich.cells import cell_len
from rich.table import Column
from rich.table import Table as TerminalTable

from quaranta.report.page import TextTable

GAP = 3  # between columns, and for the two edges together
WIDEST_NAME, WIDEST_CELL = 14, 26  # in a tight table, longer ones wrap


def terminal_tables(table: TextTable, width: int) -> Iterator[TerminalTable]:
    """Nothing is cut: columns that do not fit go on in a further table."""
    columns = [
        [str(heading), *(str(cell).replace(" (", "\n(") for cell in cells)]
        for heading, cells in table.frame.items()
    ]
    names, shown = columns[0], list[list[str]]()
    room = width - _width(names, WIDEST_NAME) - GAP
    for column in columns[1:]:
        if shown and sum(_width(each) + GAP for each in (*shown, column)) >= room:
            yield _table([names, *shown], width)
            shown = []
        shown.append(column)
    yield _table([names, *shown], width)


def _width(column: list[str], widest: int = WIDEST_CELL) -> int:
    """The least that breaks no word and no short cell."""
    lines = [line for cell in column[1:] for line in cell.splitlines()]
    cells = min(max(map(cell_len, lines), default=0), widest)
    return max([cells, *map(cell_len, " ".join(column).split())])


def _table(columns: list[list[str]], width: int) -> TerminalTable:
    widths = [max(cell_len(line) for cell in c for line in cell.split("\n")) for c in columns]
    if sum(each + GAP for each in widths) >= width:
        rest = list(map(_width, columns[1:]))
        left = width - sum(rest) - GAP * len(columns) - 1
        widths = [min(widths[0], max(left, WIDEST_NAME)), *rest]
    headings = (
        Column(column[0], overflow="fold", width=each)
        for column, each in zip(columns, widths, strict=True)
    )
    shown = TerminalTable(*headings, box=box.SIMPLE_HEAD)
    for row in zip(*(column[1:] for column in columns), strict=True):
        shown.add_row(*row)
    return shown
