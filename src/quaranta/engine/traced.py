"""Compiling a function that is written for NumPy and JAX alike, if JAX can trace it."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from quaranta.arrays import NumpyOrJax, is_jax
from quaranta.engine.compiling import ON_ONE_THREAD, configure_jax, jax, jnp

# These programs run a few hundred times, so the time to compile them counts for more than speed.
QUICKLY = {"xla_backend_optimization_level": 1}


class Program:
    """A program is a function that is compiled when it is first called, by whichever thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._is_tried = False
        self._compiled: _Compiled | None = None

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        return type(self), ()  # each worker of a cluster compiles its own

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return the function's result as NumPy's arrays, or None if JAX cannot trace it.

        Every call must give the same function, and arguments of the same shapes.
        """
        with self._lock:
            if not self._is_tried:
                self._compiled, self._is_tried = _if_traceable(function, arguments), True
        return self._compiled(*arguments) if self._compiled else None


def _if_traceable(function: Callable[..., Any], example: Sequence[Any]) -> "_Compiled | None":
    configure_jax()
    results: list[Any] = []

    def in_one_array(*arguments: Any) -> NumpyOrJax:
        results.append(function(*arguments))
        traced = [leaf.ravel() for leaf in jax.tree.leaves(results) if is_jax(leaf)]
        return jnp.concatenate([jnp.zeros(0), *traced])

    try:
        operations = jax.make_jaxpr(in_one_array)(*example)
    except (TypeError, IndexError, ValueError):  # a real fault is raised again on NumPy
        return None
    return _Compiled(operations, example, *results)


class _Compiled:
    """Only a function's operations are compiled, and the tables that it closes over are passed in.

    Parts of its result that depend on no argument stay outside too. So scenarios that differ only
    in such tables find one program in the compilation cache.
    """

    def __init__(self, operations: Any, example: Sequence[Any], result: Any) -> None:
        def evaluated(tables: list[Any], arguments: list[Any]) -> Any:
            return jax.core.eval_jaxpr(operations.jaxpr, tables, *arguments)[0]

        self.tables = jax.device_put(operations.consts)
        compiler = jax.jit(evaluated, compiler_options=ON_ONE_THREAD | QUICKLY)
        self.program = compiler.lower(self.tables, jax.tree.leaves(example)).compile()
        leaves, self.layout = jax.tree.flatten(result)
        self.fixed = [None if is_jax(leaf) else leaf for leaf in leaves]
        self.traced = {at: (x.shape, x.dtype) for at, x in enumerate(leaves) if is_jax(x)}
        self.ends = np.cumsum([leaves[at].size for at in self.traced], dtype=int)

    def __call__(self, *arguments: Any) -> Any:
        numbers = np.asarray(self.program(self.tables, jax.tree.leaves(arguments)))
        leaves, first = list(self.fixed), 0
        for (at, (shape, dtype)), end in zip(self.traced.items(), self.ends, strict=True):
            leaves[at], first = numbers[first:end].reshape(shape).astype(dtype, copy=False), end
        return jax.tree.unflatten(self.layout, leaves)
