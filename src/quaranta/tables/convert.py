"""Conversion of a grid's cells to clean columns of text, numbers and dates."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from quaranta.errors import InputError, Problem, Problems
from quaranta.tables.cells import MISSING, distinct, text_of
from quaranta.tables.censoring import blanked, ranges_in, width_of
from quaranta.tables.dates import SPREADSHEET_DAY, from_1904, orders_that_fit, parse_dates, readings
from quaranta.tables.detection import UNDER, Samples, column_of_limits
from quaranta.tables.grid import Grid
from quaranta.tables.labels import Matcher
from quaranta.tables.layout import Layout
from quaranta.tables.ledger import Provenance
from quaranta.tables.numbers import NumberCells, decimal_mark
from quaranta.tables.periods import parse_periods
from quaranta.tables.source import TableSource
from quaranta.tables.table import FIRST_DAY, Column
from quaranta.tables.weeks import CellError
from quaranta.tables.wording import counted, first_problems, quoted


@dataclass
class Converter:
    """Converts the grids of one file, all with the same decimal mark."""

    source: TableSource
    columns: Sequence[Column]
    layout: Layout
    reading: Provenance
    decimal: str | None

    def convert(self, grid: Grid) -> pd.DataFrame:
        layout, rows = self.layout, np.arange(len(grid.cells))
        if layout.spread:
            rows = np.tile(rows, len(layout.spread))
        values: dict[str, ArrayLike] = {}
        with Problems() as problems:
            with problems.at():
                values |= self._number_columns(grid, rows)
            for column in self.columns:
                with problems.at():
                    values |= self._label_columns(grid, column, rows)
        ordered = {c.name: values[c.name] for c in self.columns if c.name in values} | values
        return self._without_gaps(pd.DataFrame(ordered, index=grid.cells.index[rows]))

    def _label_columns(self, grid: Grid, column: Column, rows: NDArray[np.intp]) -> dict[str, Any]:
        layout = self.layout
        if column is layout.across:
            headers = pd.Series(grid.headers).iloc[layout.spread]
            cells, header = headers.set_axis(headers.index + 1), ""
            rows = np.arange(len(cells)).repeat(len(grid.cells))
        elif column.name in layout.positions and column.kind != "number":
            position = layout.positions[column.name][0]
            cells, header = grid.cells[position], grid.headers[position]
        else:
            return {}
        if column.kind == "text":
            return {column.name: self._texts(cells, column).take(rows)}
        return {name: days[rows] for name, days in self._dates(cells, column, header, grid).items()}

    def _number_columns(self, grid: Grid, rows: NDArray[np.intp]) -> dict[str, np.ndarray]:
        layout = self.layout
        cells = {
            column: [grid.cells[position] for position in layout.positions[column.name]]
            for column in self.columns
            if column.kind == "number" and column.name in layout.positions
        }
        if layout.within:
            cells[layout.within] = [pd.concat([grid.cells[p] for p in layout.spread])]
        cells = {c: [blanked(p, self.source.missing) for p in found] for c, found in cells.items()}
        samples = {c: list(map(Samples.of, found)) for c, found in cells.items() if c.limits}
        cells |= {column: [part.cells for part in found] for column, found in samples.items()}
        ranges = {
            column: np.array([ranges_in(part, self.source.censored) for part in found])
            for column, found in cells.items()
            if column.ranges
        }
        ranges = {column: ends for column, ends in ranges.items() if np.isfinite(ends).any()}
        for column, ends in ranges.items():
            hidden = np.isfinite(ends[..., 0])
            cells[column] = [
                part.mask(own) for part, own in zip(cells[column], hidden, strict=True)
            ]
        parts = {column: list(map(NumberCells.of, found)) for column, found in cells.items()}
        if self.decimal is None:
            every = [part for found in parts.values() for part in found]
            counts = [part for column, found in parts.items() if column.people for part in found]
            self.decimal = decimal_mark(every, counts, grid, self.reading)
        values: dict[str, np.ndarray] = {}
        with Problems() as problems:
            for column, found in parts.items():
                with problems.at():
                    tables = {column.name: np.array([self._numbers(p, column) for p in found])}
                    if column in ranges:
                        least, most = np.moveaxis(ranges[column], -1, 0)
                        hidden = np.isfinite(least)
                        tables[column.name][hidden] = (least + most)[hidden] / 2
                        tables[width_of(column.name)] = np.nan_to_num(most - least)
                    if column in samples:
                        tables |= self._under_limits(grid, column, samples[column], tables)
                    chosen = slice(None) if column is layout.within else rows
                    values |= {name: table.sum(axis=0)[chosen] for name, table in tables.items()}
        return values

    def _under_limits(
        self, grid: Grid, column: Column, parts: Sequence[Samples], tables: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Add the samples that are under a limit to a column's `tables`, each [part, row]."""
        stated, file = self.source.detection_limit, self.reading.name
        limits = np.full(len(grid.cells), stated if isinstance(stated, float) else np.nan)
        if (position := column_of_limits(grid, self.source, file)) is not None:
            own = Column(grid.headers[position], "number", blanks=True)
            limits = self._numbers(NumberCells.of(Samples.of(grid.cells[position]).cells), own)
        pairs = zip(parts, tables[column.name], strict=True)
        found = [part.censored(own, np.resize(limits, len(own)), file) for part, own in pairs]
        middles, widths = np.moveaxis(np.array(found), 1, 0)
        if not widths.any():
            return {}
        ranges = tables.get(width_of(column.name), 0)
        return {column.name: middles, width_of(column.name): np.where(widths > 0, widths, ranges)}

    def _numbers(self, cells: NumberCells, column: Column) -> NDArray[np.float64]:
        values, wrong = cells.parse(self.decimal or ".")
        with Problems() as problems:
            with problems.at():
                example = f"1234{self.decimal or '.'}5"
                texts = cells.texts.iloc[cells.codes[wrong]].to_numpy()
                complaint, setting = f"is not a number. Write it like {example}.", ""
                if column.ranges and len(texts):
                    setting = f"missing={texts[0]}"
                    code = json.dumps(texts[0], ensure_ascii=False)
                    complaint += (
                        f" If it means unknown, give missing = {code}."
                        f" If it hides a small count, give censored = {{ {code} = [0, 4] }}."
                    )
                    if not column.limits and UNDER.fullmatch(texts[0]):
                        complaint += (
                            ' If it is a limit of detection, give likelihood = "lognormal".'
                        )
                self._refuse(column, cells.rows[wrong], texts, complaint, setting)
            if column.minimum is not None:
                low = values < column.minimum
                fault = "negative" if column.minimum == 0 else "too small"
                complaint = f"is {fault}. It must be at least {column.minimum:g}."
                with problems.at():
                    self._refuse(column, cells.rows[low], values[low], complaint)
            if self._gap_rule(column) == "error":
                hint = 'Fill it in, or give gaps = "skip" or "zero".'
                self._refuse_blanks(column, cells.rows[np.isnan(values) & ~wrong], hint)
        return values

    def _gap_rule(self, column: Column) -> str | None:
        if column.blanks:
            return None
        if self.source.gaps in ("skip", "zero"):
            return self.source.gaps
        in_matrix = self.layout.across is not None and self.layout.across.kind == "text"
        return "skip" if in_matrix and self.source.gaps is None else "error"

    def _without_gaps(self, frame: pd.DataFrame) -> pd.DataFrame:
        for column in self.columns:
            rule = self._gap_rule(column)
            if column.kind != "number" or column.name not in frame or rule is None:
                continue
            if count := frame[column.name].isna().sum():
                gaps = counted(count, "empty cell")
                self.reading.note(f'{gaps} of {column.name}, settled by gaps = "{rule}"')
                zero = rule == "zero"
                frame = frame.fillna({column.name: 0}) if zero else frame.dropna(subset=column.name)
        return frame

    def _texts(self, cells: pd.Series, column: Column) -> pd.api.extensions.ExtensionArray:
        codes, values = distinct(cells)
        texts = list(map(text_of, values))
        if self.source.rename:
            renamed = Matcher(self.source.rename.items())
            texts = [next(iter(renamed.fits(text)), text) for text in texts]
        if not column.blanks and "" in texts:
            blank = np.array([not text for text in texts])
            self._refuse_blanks(column, cells.index[blank[codes]], "Fill it in.")
        return pd.array(texts, dtype="str").take(codes)

    def _dates(
        self, cells: pd.Series, column: Column, header: str, grid: Grid
    ) -> dict[str, np.ndarray]:
        codes, values = distinct(cells)
        texts = list(map(text_of, values))
        if days := [text for text in texts if SPREADSHEET_DAY.fullmatch(text)]:
            since = ", counted from 1904 as in this workbook" if grid.counts_from_1904 else ""
            self.reading.note(f"dates such as {days[0]} are read as Excel's day numbers{since}")
            if grid.counts_from_1904:
                values = texts = list(map(from_1904, texts))
        source = self._with_the_order_of_other_dates(texts, grid)
        try:
            if column.periods:
                periods = parse_periods(values, header, source, self.reading, grid.headers)
                firsts, dates = np.array(periods, dtype="datetime64[D]").reshape(-1, 2).T
            else:
                dates = np.array(parse_dates(texts, source.date_format), "datetime64[D]")
        except InputError as error:
            where = self.reading.name
            if isinstance(error, CellError):
                line = "column" if column is self.layout.across else "row"
                where += f", {line} {cells.index[codes == texts.index(error.text)][0]}"
            raise InputError(*(problem.at(where) for problem in error.problems)) from None
        blank = np.array([text.casefold() in MISSING for text in texts], dtype=bool)[codes]
        wrong = np.isnat(dates)[codes] & ~blank
        complaint = (
            "is not a date like the others. Write it like 2020-03-31, or give `date_format`."
        )
        self._refuse(column, cells.index[wrong], np.array(texts, object)[codes[wrong]], complaint)
        if not column.blanks:
            self._refuse_blanks(column, cells.index[blank], "Fill it in.")
        found = {column.name: dates}
        if column.periods and column.name == "date" and not np.isnat(firsts).all():
            found[FIRST_DAY] = np.where(np.isnat(firsts), dates, firsts)
        return {name: days.astype("datetime64[s]")[codes] for name, days in found.items()}

    def _with_the_order_of_other_dates(self, texts: list[str], grid: Grid) -> TableSource:
        """Where a column's 03/04/2020 fits two orders, another column of dates may settle it."""
        dated = [c.name for c in self.columns if c.kind == "date"]
        positions = [found[0] for name, found in self.layout.positions.items() if name in dated]
        is_open = any(len(set(readings(text).values())) > 1 for text in texts[:100])
        if self.source.date_format or len(positions) < 2 or not is_open:
            return self.source
        every = [text_of(cell) for each in positions for cell in distinct(grid.cells[each])[1]]
        order, *rivals = orders_that_fit(every)
        if rivals or order not in orders_that_fit(texts):
            return self.source
        return self.source.model_copy(update={"date_format": order})

    def _refuse(
        self, column: Column, rows: pd.Index, cells: np.ndarray, complaint: str, setting: str = ""
    ) -> None:
        name, line = self.reading.name, "column" if column is self.layout.across else "row"
        problems = (
            Problem(
                f"{name}, {line} {row}: {column.name} {quoted(text_of(cell))} {complaint}",
                setting=setting,
            )
            for row, cell in zip(rows, cells, strict=True)
        )
        if len(rows):
            raise InputError(*first_problems(name, problems, len(rows)))

    def _refuse_blanks(self, column: Column, rows: pd.Index, hint: str) -> None:
        name = self.reading.name
        problems = (f"{name}, row {row}: {column.name} is missing. {hint}" for row in rows)
        if len(rows):
            raise InputError(*first_problems(name, problems, len(rows)))
