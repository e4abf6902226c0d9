"""Tables of arrays by name, kept as one array when there are many.

XLA's time to compile a loop grows faster than the number of arrays in it, so a model with hundreds
of compartments steps them as the rows of one. `mapped` and `regrouped` act on a dict entry by
entry, and on a `Stack` in a few operations, however many rows it has.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.compiling import jax, jnp

Table: TypeAlias = Any
"""Arrays by name or by position, in a dict or in a `Stack`."""


@jax.tree_util.register_pytree_node_class
class Stack(Mapping[Any, Array]):
    """A stack reads like a dict of arrays of one shape. They are its rows, in the keys' order."""

    def __init__(self, names: Iterable[Any], array: Array) -> None:
        self.names, self.array = tuple(sorted(names)), array

    def tree_flatten(self) -> tuple[tuple[Array], tuple[Any, ...]]:
        return (self.array,), self.names

    @classmethod
    def tree_unflatten(cls, names: tuple[Any, ...], arrays: Sequence[Array]) -> Self:
        return cls(names, *arrays)

    @cached_property
    def rows(self) -> dict[Any, int]:
        return {name: row for row, name in enumerate(self.names)}

    def __getitem__(self, name: Any) -> Array:
        return jax.lax.index_in_dim(self.array, self.rows[name], keepdims=False)

    def __contains__(self, name: object) -> bool:
        return name in self.rows

    def __iter__(self) -> Iterator[Any]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __or__(self, other: Mapping[Any, Array]) -> Table:
        return apart(self) | apart(other) if other else self


def stacked(table: Mapping[Any, Array]) -> Stack:
    """Broadcast a table's entries to one shape, and stack them. A repeated one is read once."""
    if isinstance(table, Stack):
        return table
    entries = [table[name] for name in sorted(table)]
    distinct = {id(entry): entry for entry in entries}
    rows = {identity: row for row, identity in enumerate(distinct)}
    array = jnp.stack(jnp.broadcast_arrays(*distinct.values()), dtype=float)
    return Stack(table, _taken(array, [rows[id(entry)] for entry in entries]))


def apart(table: Table, axis: int = 0) -> dict[Any, Array]:
    """Return a table as a new dict. The rows of a stack lie along `axis`."""
    if isinstance(table, Stack):
        return dict(zip(table, jnp.unstack(table.array, axis=axis), strict=True))
    return dict(table)


def held_as(example: Table, table: Table) -> Table:
    """Return the table as a stack if the example is one, and else as a dict."""
    return stacked(table) if isinstance(example, Stack) and table else apart(table)


def mapped(function: Callable[..., Array], *tables: Table) -> Table:
    """Apply a function to each name's entries in tables that have the same names."""
    if isinstance(tables[0], Stack):
        return Stack(tables[0], jax.vmap(function)(*(stacked(each).array for each in tables)))
    return {name: function(*(each[name] for each in tables)) for name in tables[0]}


def regrouped(table: Table, groups: Mapping[Any, Sequence[Any]]) -> Table:
    """Sum the entries that each group names. The sum of none is zero."""
    if not isinstance(table, Stack):
        entries = {key: [table[name] for name in names] or [0.0] for key, names in groups.items()}
        return {key: sum(own[1:], own[0]) for key, own in entries.items()}
    members = [groups[key] for key in sorted(groups)]
    terms = _taken(table.array, [table.rows[name] for names in members for name in names])
    if all(len(names) == 1 for names in members):
        return Stack(groups, terms)
    sums = np.repeat(np.arange(len(members)), [len(names) for names in members])
    return Stack(groups, jax.ops.segment_sum(terms, sums, len(members), indices_are_sorted=True))


def selected(table: Table, names: Iterable[Any]) -> Table:
    """Return the part of a table that has these names."""
    return regrouped(table, {name: [name] for name in names})


def grouped(pairs: Iterable[tuple[Any, Any]], keys: Iterable[Any] = ()) -> dict[Any, list[Any]]:
    """List the second of each pair under the first. Each of `keys` has a list, even if empty."""
    groups: dict[Any, list[Any]] = {key: [] for key in keys}
    for key, member in pairs:
        groups.setdefault(key, []).append(member)
    return groups


def in_rows(table: Table, names: Iterable[Any]) -> Array:
    """Return some of a table's entries, in this order, along a first axis."""
    if isinstance(table, Stack):
        return _taken(table.array, [table.rows[name] for name in names])
    return jnp.stack([table[name] for name in names])


def _taken(array: Array, rows: list[int]) -> Array:
    return array if rows == list(range(len(array))) else array[np.array(rows, dtype=int)]
