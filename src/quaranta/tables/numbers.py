"""Numbers with either decimal mark and any thousands separator."""

import decimal
import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.errors import InputError
from quaranta.tables.cells import MISSING, distinct, text_of
from quaranta.tables.wording import quoted


def _spelling(mark: str, separator: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{separator} '’][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:[{separator}][0-9]{{2}})+[{separator}][0-9]{{3}}"
    digits = rf"(?:{grouped}|{lakhs}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return rf"[-+−]?(?:{digits})(?:[eE][-+]?[0-9]+)?"


SPELLING = {".": _spelling(".", ","), ",": _spelling(",", ".")}
OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class NumberCells:
    """A column before its decimal mark is settled, by distinct cell."""

    rows: pd.Index
    codes: NDArray[np.intp]
    stored: NDArray[np.float64]  # where the format holds numbers as numbers; else NaN
    texts: pd.Series  # the other cells; empty where stored or missing
    fits: dict[str, NDArray[np.bool_]]  # by decimal mark

    @classmethod
    def of(cls, cells: pd.Series) -> "NumberCells":
        codes, values = distinct(cells)
        stored = np.array([_stored(value) for value in values], dtype=np.float64)
        spelt = (
            "" if np.isfinite(number) else text_of(value)
            for value, number in zip(values, stored, strict=True)
        )
        texts = pd.Series(["" if t.casefold() in MISSING else t for t in spelt], dtype="str")
        fits = {mark: texts.str.fullmatch(form).to_numpy() for mark, form in SPELLING.items()}
        return cls(cells.index, codes, stored, texts, fits)

    def votes(self, mark: str) -> int:
        """How many cells can be read with this decimal mark only."""
        return int((self.fits[mark] & ~self.fits[OTHER[mark]])[self.codes].sum())

    def doubtful(self) -> tuple[int, str] | None:
        """The first row and cell that the two decimal marks read differently."""
        marked = self.fits["."] & self.fits[","] & self.texts.str.contains("[.,]").to_numpy()
        found = np.flatnonzero(marked[self.codes])
        return (self.rows[found[0]], self.texts[self.codes[found[0]]]) if len(found) else None

    def parse(self, mark: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The numbers, NaN where missing, and which cells hold something else."""
        values, fits = self.stored.copy(), self.fits[mark]
        plain = self.texts[fits].str.replace(f"[{OTHER[mark]} '’]", "", regex=True)
        plain = plain.str.replace(",", ".").str.replace("−", "-")
        values[fits] = [float(text) for text in plain.tolist()]
        wrong = (self.texts != "").to_numpy() & ~np.isfinite(values)
        return values[self.codes], wrong[self.codes]


def _stored(cell: object) -> float:
    if isinstance(cell, str | bool) or not isinstance(cell, numbers.Real | decimal.Decimal):
        return np.nan
    return float(cell)


def decimal_mark(
    columns: Iterable[NumberCells], others: Iterable[pd.Series], name: str
) -> str | None:
    """The mark that the columns show, or failing that the file's others; None if none is used."""
    columns = list(columns)
    if mark := _majority(columns):
        return mark
    doubtful = next(filter(None, (column.doubtful() for column in columns)), None)
    if doubtful is None:
        return None
    if mark := _majority([NumberCells.of(cells.iloc[:1000]) for cells in others]):
        return mark
    row, text = doubtful
    used = "." if "." in text else ","
    raise InputError(
        f"{name}, row {row}: {quoted(text)} is ambiguous, and no other number in the file "
        f'settles it. Give decimal = "{used}" if it has three decimals, or '
        f'decimal = "{OTHER[used]}" if it means {re.sub("[.,]", "", text)}.'
    )


def _majority(columns: list[NumberCells]) -> str | None:
    votes = {mark: sum(column.votes(mark) for column in columns) for mark in SPELLING}
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
