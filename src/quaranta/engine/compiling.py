"""JAX, set up as the engine needs it. Every module that uses JAX imports it from here."""

import contextlib
import os

import jax
import jax.numpy as jnp

from quaranta.jobs.cache import cache_folder

__all__ = ["jax", "jnp"]

jax.config.update("jax_enable_x64", True)
# A program then runs on the thread that calls it, so that threads can share out the cores.
jax.config.update("jax_cpu_enable_async_dispatch", False)

if jax.config.jax_compilation_cache_dir is None:
    with contextlib.suppress(OSError):  # without a cache, runs are only slower to start
        _folder = cache_folder("compiled")
        _folder.mkdir(parents=True, exist_ok=True)
        if os.access(_folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(_folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
