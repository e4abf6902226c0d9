"""A report's first screen in the terminal: the answer, its table and the warnings."""

import sys
import textwrap
from collections.abc import Iterator

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from quaranta.report.page import Page, TextTable

WORDS_WRAP_AT = 14  # characters; chosen by hand, to leave three columns room in a width of 80


def print_first_screen(page: Page, console: Console) -> None:
    """Prints what the report opens with, and every warning. The other findings stay in it."""

    def say(text: str, style: str = "") -> None:
        if text:  # a file or a pipe gets whole lines, which can be searched
            console.print(text, style=style, soft_wrap=not console.is_terminal)

    brief = page.brief
    say(brief.answer, "bold")
    say(brief.detail)
    if brief.table:
        for table in terminal_tables(brief.table, console):
            console.print()
            console.print(table, soft_wrap=False)
        say(brief.table.caption, "dim")
    console.print()
    for news in page.news:
        say(f"{news.question}: {news.answer}")
    if trust := page.trust:
        say(f"{trust.verdict} {trust.reason}", "red" if trust.level == "unsound" else "")
    for warning in page.warnings:
        say(f"Warning: {warning}", "yellow")


def terminal_tables(table: TextTable, console: Console) -> Iterator[Table]:
    """Yields tables that fit the console, each with the row names and some of the columns.

    Rich would squeeze any number of columns into one table, by breaking their words. So a further
    table begins where wrapping the row names is no longer enough.
    """
    shown = [0]
    for position in range(1, table.frame.shape[1]):
        wider = table.frame.iloc[:, [*shown, position]]
        if len(shown) > 1 and _width_needed(wider, console) > console.width:
            yield _rich_table(table.frame.iloc[:, shown])
            shown = [0]
        shown.append(position)
    yield _rich_table(table.frame.iloc[:, shown])


def _width_needed(frame: pd.DataFrame, console: Console) -> int:
    table = _rich_table(frame)
    table.columns[0].max_width = WORDS_WRAP_AT
    return console.measure(table, options=console.options.update_width(sys.maxsize)).maximum


def _rich_table(frame: pd.DataFrame) -> Table:
    """Builds a table in which each interval stands under its estimate, and headings wrap."""
    rows = [[str(cell).replace(" (", "\n(") for cell in row] for row in frame.to_numpy()]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(map(str, frame)):
        if position:
            widths = (len(line) for row in rows for line in row[position].splitlines())
            width = max([WORDS_WRAP_AT, *widths])
            heading = textwrap.fill(heading, width, break_long_words=False)
        # Beside other columns a long one is left whole, so that it is the row names that wrap.
        table.add_column(heading, overflow="fold", no_wrap=position > 0 and frame.shape[1] > 2)
    for row in rows:
        table.add_row(*row)
    return table
