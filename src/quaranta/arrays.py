"""Array code that runs on NumPy values at once, and on JAX values under a trace."""

from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypeVar, Union

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import jax

NumpyOrJax: TypeAlias = Union[NDArray[Any], "jax.Array"]
"""A NumPy array, a JAX array or a tracer. Write `NDArray` where only NumPy's can occur."""

Array: TypeAlias = Any
"""The same, or a plain number that broadcasts, unchecked. Prefer `NumpyOrJax` in an interface."""

# Shapes. An axis along which nothing differs may have length one.
ByPlace: TypeAlias = Annotated[Array, "place"]
ByGroup: TypeAlias = Annotated[Array, "group of places"]
ByPlaceAge: TypeAlias = Annotated[Array, "place", "age"]
ByCellAge: TypeAlias = Annotated[Array, "place, or the finer cell of a coupling", "age"]
ByDatePlace: TypeAlias = Annotated[Array, "date", "place"]
ByDatePlaceAge: TypeAlias = Annotated[Array, "date", "place", "age"]

Carried = TypeVar("Carried", bound=tuple[Any, ...])


def is_jax(value: object) -> bool:
    """Tell whether a value is a JAX array or tracer, without importing JAX."""
    return _is_of_jax(type(value))  # type: ignore[arg-type]


@cache
def _is_of_jax(kind: type) -> bool:
    return kind.__module__.startswith("jax")


def namespace(*values: object) -> ModuleType:
    """Return `jax.numpy` if any value belongs to JAX, and else NumPy."""
    for value in values:
        if _is_of_jax(type(value)):  # type: ignore[arg-type]
            import jax.numpy

            return jax.numpy
    return np


def of_all_ages(people: Array) -> Array:
    """Sum over the last axis. NumPy would be slow to sum along one of length one."""
    return people[..., 0] if people.shape[-1] == 1 else people.sum(axis=-1)


def special_functions(*arrays: Any) -> Any:
    """Return `scipy.special`, or JAX's version of it if any of the arrays is JAX's."""
    if namespace(*arrays) is np:
        from scipy import special
    else:
        from jax.scipy import special
    return special


def repeat_while(
    goes_on: Callable[[Carried], Array], step: Callable[[Carried], Carried], carried: Carried
) -> Carried:
    """Loop over a tuple of arrays: in Python, or as `jax.lax.while_loop` if any is JAX's."""
    if namespace(*carried) is not np:
        import jax

        return jax.lax.while_loop(goes_on, step, carried)
    while goes_on(carried):
        carried = step(carried)
    return carried


def safe_divide(part: Array, whole: Array) -> Array:
    """Divide, giving zero with a finite gradient where the whole is empty."""
    xp = namespace(part, whole)
    occupied = whole > 0
    if xp is np and isinstance(occupied, np.ndarray) and occupied.all():
        return np.asarray(part / whole)
    return xp.where(occupied, part / xp.where(occupied, whole, 1.0), 0.0)
