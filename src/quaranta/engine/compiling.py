"""JAX, and the compiler options of the engine's programs.

Importing it changes no setting. Running a simulation or making a `System` calls `configure_jax`.
Code that computes with JAX before either must call that itself, or it will have 32-bit numbers.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from quaranta.jobs.jax_setup import configure_jax, device_in_use

__all__ = ["ON_ONE_THREAD", "compiled", "configure_jax", "is_wide", "jax", "jnp"]

# A day's operations are too short to pass between threads. In this order, XLA does not try.
ON_ONE_THREAD = {
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it; XLA's own choice is half
}


def is_wide() -> bool:
    """Tell whether the device is fastest with every run of a batch in one array, as a GPU is.

    A processor gains by keeping a few runs in its cache, and by skipping what they do not need. A
    GPU pays for each operation and each branch, and hardly at all for the size of the arrays.
    """
    return device_in_use() != "cpu"


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Do as `jax.jit`, with the compiler options that suit the device in use at each call."""
    on_cpu = jax.jit(function, compiler_options=ON_ONE_THREAD, **options)
    elsewhere = jax.jit(function, **options)

    def call(*arguments: Any, **named: Any) -> Any:
        return (on_cpu if device_in_use() == "cpu" else elsewhere)(*arguments, **named)

    return call
