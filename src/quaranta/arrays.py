"""Array code that runs on NumPy values at once, and on JAX values under a trace."""

from types import ModuleType
from typing import Annotated, Any, TypeAlias

import numpy as np

Array: TypeAlias = Any
"""A NumPy array, a JAX array or a tracer. Naming the union would import JAX."""

# Shapes. An axis along which nothing differs may have length one.
ByPlace: TypeAlias = Annotated[Array, "place"]
ByGroup: TypeAlias = Annotated[Array, "group of places"]
ByPlaceAge: TypeAlias = Annotated[Array, "place", "age"]
ByCellAge: TypeAlias = Annotated[Array, "place, or the finer cell of a coupling", "age"]
ByDatePlace: TypeAlias = Annotated[Array, "date", "place"]
ByDatePlaceAge: TypeAlias = Annotated[Array, "date", "place", "age"]


def is_jax(value: object) -> bool:
    return type(value).__module__.startswith("jax")


def namespace(*values: object) -> ModuleType:
    """`jax.numpy` if any value belongs to JAX, else NumPy."""
    for value in values:
        if is_jax(value):
            import jax.numpy

            return jax.numpy
    return np


def safe_divide(part: Array, whole: Array) -> Array:
    """`part / whole`, and zero (with a finite gradient) where the whole is empty."""
    xp = namespace(part, whole)
    occupied = whole > 0
    return xp.where(occupied, part / xp.where(occupied, whole, 1.0), 0.0)
