"""Independent parts of one fit, shared among the cores.

Threads are enough, since compiled programs and matrix products release the interpreter. No part
depends on another, so the result does not depend on the number of cores.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from quaranta.jobs.workers import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")


def on_all_cores(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Returns the function of each item, in their order."""
    with ThreadPoolExecutor(usable_cores()) as threads:
        return list(threads.map(function, items))
