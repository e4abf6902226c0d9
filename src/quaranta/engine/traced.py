"""Compiling, for a batch of draws, a function that is written for NumPy and JAX alike."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

import numpy as np

from quaranta.arrays import Array, is_jax
from quaranta.engine.compiling import ON_ONE_THREAD, jax, jnp

Tables: TypeAlias = Mapping[Any, Array]

# These programs run a few hundred times, so the time to compile them counts for more than speed.
QUICKLY = {"xla_backend_optimization_level": 1}
UNTRACEABLE = (TypeError, IndexError, ValueError)  # a real fault is raised again on NumPy


class Program:
    """A program gives, for each of `size` draws, the tables that a function gives for one.

    Only the function's operations are compiled, and the tables that it closes over are passed in.
    Results that need no work stay outside: constants, and arguments that are handed on. So
    scenarios that differ only in such tables find one program in the compilation cache.

    Args:
        function: the function of one draw's list of arrays. It is traced at once, and compiled in
            the background.
        example: such a list for a whole batch, with the shapes that every call will have.
        axes: the axis of draws in each array, or None if it has none.
        size: the number of draws. If it is one, no array need have such an axis.
    """

    def __init__(
        self,
        function: Callable[[list[Array]], Tables],
        example: list[Array],
        axes: list[int | None],
        size: int,
    ) -> None:
        self._axes, self._size = axes, size
        self._constant: dict[Any, Array] = {}
        self._handed_on: dict[Any, int] = {}
        self._alike: dict[Any, list[Any]] = defaultdict(list)  # the other keys, by shape and type

        def worked_out(arrays: list[Array]) -> list[list[Array]]:
            tables, positions = function(arrays), {id(x): at for at, x in enumerate(arrays)}
            for key, table in tables.items():
                if not is_jax(table):
                    self._constant[key] = self._by_draw(table, None)
                elif id(table) in positions:
                    self._handed_on[key] = positions[id(table)]
                else:
                    self._alike[table.shape, table.dtype].append(key)
            return [[tables[key] for key in keys] for keys in self._alike.values()]

        def in_few_arrays(arrays: list[Array]) -> list[Array]:
            if all(axis is None for axis in axes):
                return [jnp.stack(own)[:, None] for own in worked_out(arrays)]
            return [jnp.stack(own) for own in jax.vmap(worked_out, [axes])(arrays)]

        operations = jax.make_jaxpr(in_few_arrays)(example)
        self._closed_over = jax.device_put(operations.consts)

        def evaluated(tables: list[Array], arrays: list[Array]) -> list[Array]:
            return jax.core.eval_jaxpr(operations.jaxpr, tables, *arrays)

        compiler = jax.jit(evaluated, compiler_options=ON_ONE_THREAD | QUICKLY)
        thread = ThreadPoolExecutor(1)
        self._compiled = thread.submit(compiler.lower(self._closed_over, example).compile)
        thread.shutdown(wait=False)

    def __call__(self, arrays: list[Array]) -> dict[Any, Array]:
        """Return NumPy's arrays, each with a first axis of draws."""
        stacks = self._compiled.result()(self._closed_over, arrays)
        tables = {
            key: self._by_draw(arrays[at], self._axes[at]) for key, at in self._handed_on.items()
        }
        for keys, stack in zip(self._alike.values(), stacks, strict=True):
            tables.update(zip(keys, np.asarray(stack), strict=True))
        return tables | self._constant

    def _by_draw(self, table: Array, axis: int | None) -> Array:
        if axis is None:
            return np.broadcast_to(table, (self._size, *np.shape(table)))
        return np.moveaxis(np.asarray(table), axis, 0)
