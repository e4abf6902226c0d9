"""How large an input may be. Each limit is well above real use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

from quaranta.errors import InputError

PLACES = 200_000
DAYS = 36_500
SWEEP_POINTS = 1_000_000
RUNS = DRAWS = 1_000_000
FILE_BYTES = 4 * 2**30
STUDY_BYTES = 16 * 2**20
EXPRESSION_DEPTH = 50
EXPRESSION_LENGTH = 2_000
PARTS = 200  # the strata, or the stages, of one compartment
SUBSTEPS = 2_000
KEY_DEPTH = 50

CONTROL_GROUPS, OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def require_at_most(count: int, limit: int, what: str, mend: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} is past the limit of {limit:,}. {mend}")


def require_memory(needed_bytes: float, what: str, mend: str) -> None:
    """Refuse at once what the system would otherwise kill halfway."""
    allowed, by = _memory()
    if needed_bytes > allowed:
        raise InputError(
            f"{what} needs about {gigabytes(needed_bytes)} of memory, "
            f"and {by} {gigabytes(allowed)}. {mend}"
        )


def gigabytes(size: float) -> str:
    return f"{size / 2**30:,.{int(size < 10 * 2**30)}f} GB"


def memory_in_use() -> int:
    return psutil.Process().memory_info().rss


@cache
def _memory() -> tuple[int, str]:
    """The tightest cap in bytes, and whose it is."""
    caps = [
        (psutil.virtual_memory().total, "this machine has"),
        *((cap, "its container or job allows") for cap in _control_group_caps()),
        *((cap, "SLURM allows") for cap in _slurm_caps()),
        *((cap, "ulimit allows") for cap in _ulimits()),
    ]
    return min(caps)


def _control_group_caps() -> Iterator[int]:
    """Those of this process's group and of each above it, in either version of cgroups."""
    with suppress(OSError):
        for line in OWN_GROUPS.read_text(errors="replace").splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = PurePosixPath(group.lstrip("/"))
            for each in (own, *own.parents):
                with suppress(OSError, ValueError):  # it is "max" if there is none
                    yield int((CONTROL_GROUPS / controllers / each / name).read_text())


def _slurm_caps() -> Iterator[int]:
    def given(name: str) -> int:
        value = os.environ.get(f"SLURM_{name}", "")
        return int(value) if value.isdecimal() else 0

    if megabytes := given("MEM_PER_NODE") or given("MEM_PER_CPU") * given("CPUS_ON_NODE"):
        yield megabytes * 2**20


def _ulimits() -> Iterator[int]:
    with suppress(ImportError):  # Windows has none
        import resource

        caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        yield from (cap for cap in caps if cap > 0)
