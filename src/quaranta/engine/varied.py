"""Many draws as one: the first of them, and an array for each number in which they differ."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from itertools import islice
from typing import Any, Self, TypeAlias

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.constants import MOST_VARIED

Path: TypeAlias = tuple[Any, ...]
"""The keys, positions and fields that lead into a draw."""


@dataclass(frozen=True, eq=False)
class Varied:
    """These draws differ only in floating-point numbers, at any depth of their values."""

    first: Any
    paths: Sequence[Path]
    tables: Sequence[Array]  # for each path, [draw, ...]

    @classmethod
    def of(cls, draws: Sequence[Any]) -> Self | None:
        """Gather the numbers, unless the draws differ in anything else, or in none or too many."""
        try:
            found = dict(islice(_differences(draws, ()), MOST_VARIED + 1))
        except ValueError:
            return None
        is_usable = 0 < len(found) <= MOST_VARIED
        return cls(draws[0], list(found), list(found.values())) if is_usable else None

    def __len__(self) -> int:
        return len(self.tables[0])

    def __getitem__(self, some: slice) -> Self:
        return replace(self, tables=[table[some] for table in self.tables])

    def __iter__(self) -> Iterator[Any]:
        for numbers in zip(*self.tables, strict=True):
            yield self.at([each if each.ndim else float(each) for each in numbers])

    def at(self, numbers: Sequence[Array]) -> Any:
        """Make the draw that has these numbers, which may be traced."""
        draw = self.first
        for path, own in zip(self.paths, numbers, strict=True):
            draw = _replaced(draw, path, own)
        return draw


def _differences(values: Sequence[Any], path: Path) -> Iterator[tuple[Path, Array]]:
    first = values[0]
    if all(each is first for each in values):
        return
    if all(map(_is_real, values)):
        table = np.array(values)  # which refuses tables of different shapes
        if (table != table[0]).any():
            yield path, table
    elif parts := _parts(first):
        everyone = [_parts(each) for each in values]
        if len({type(each) for each in values}) > 1 or any(
            list(p) != list(parts) for p in everyone
        ):
            raise ValueError("The draws have different parts.")
        for key in parts:
            yield from _differences([each[key] for each in everyone], (*path, key))
    elif not all(np.array_equal(each, first) for each in values):
        raise ValueError("The draws differ in more than numbers.")


def _is_real(value: Any) -> bool:
    return isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype == float)


def _parts(value: Any) -> Mapping[Any, Any]:
    if is_dataclass(value):
        return {each.name: getattr(value, each.name) for each in fields(value) if each.init}
    if isinstance(value, list | tuple):
        return dict(zip(getattr(value, "_fields", range(len(value))), value, strict=True))
    return value if isinstance(value, dict) else {}


def _replaced(value: Any, path: Path, new: Array) -> Any:
    if not path:
        return new
    parts = _parts(value)
    changed = {**parts, path[0]: _replaced(parts[path[0]], path[1:], new)}
    if type(value) in (list, tuple):
        return type(value)(changed.values())
    return changed if isinstance(value, dict) else type(value)(**changed)
