import os
import subprocess
import sys

import pytest

from quaranta.jobs.cache import tidy

COMPILING = """
from quaranta.engine.compiling import jax
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
jax.jit(lambda x: x + 1)(1.0)
"""


def test_the_least_lately_used_entries_go_first(tmp_path):
    for name, (read, written) in {"a": (9, 1), "b": (2, 2), "c": (3, 3)}.items():
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (read, written))
    tidy(tmp_path, 25, bool)
    assert {path.name for path in tmp_path.glob("?")} == {"a", "c"}


@pytest.mark.slow
def test_a_compiled_program_that_was_cut_short_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setenv("QUARANTA_CACHE", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    subprocess.run([sys.executable, "-c", COMPILING], check=True)
    (entry,) = tmp_path.glob("compiled/*-cache")
    entry.write_bytes(entry.read_bytes()[:50])
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", COMPILING], check=True)
    assert entry.stat().st_size > 50
