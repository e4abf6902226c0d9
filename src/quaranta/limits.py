"""How large an input may be. Each limit is well above real use."""

from functools import cache

import psutil

from quaranta.errors import InputError

PLACES = 200_000
DAYS = 36_500
SWEEP_POINTS = 1_000_000
RUNS = 1_000_000
FILE_BYTES = 4 * 2**30
STUDY_BYTES = 16 * 2**20
EXPRESSION_DEPTH = 50
EXPRESSION_LENGTH = 2_000
PARTS = 200  # the strata, or the stages, of one compartment
SUBSTEPS = 2_000


def require_at_most(count: int, limit: int, what: str, mend: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} is past the limit of {limit:,}. {mend}")


def require_memory(needed_bytes: float, what: str, mend: str) -> None:
    """Refuse at once what the system would otherwise kill halfway."""
    total = _memory()
    if needed_bytes > total:
        raise InputError(
            f"{what} needs about {needed_bytes / 2**30:,.0f} GB of memory, "
            f"and this machine has {total / 2**30:,.0f} GB. {mend}"
        )


@cache
def _memory() -> int:
    return psutil.virtual_memory().total
