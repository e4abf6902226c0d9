"""Independent parts of one fit, shared among the cores that its workers allow.

Threads are enough, since compiled programs and matrix products release the interpreter. No part
depends on another, so the result does not depend on the number of cores.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from quaranta.jobs.workers import Workers, one_blas_thread

Item = TypeVar("Item")
Result = TypeVar("Result")

# A new thread starts from the default, so work that has been shared out is not shared again.
_THREADS = ContextVar("threads", default=1)


@contextmanager
def sharing_among(workers: Workers) -> Iterator[None]:
    """Lets `in_parallel` use the workers' number of threads within a block, and BLAS one."""
    token = _THREADS.set(workers.threads)
    try:
        with one_blas_thread():
            yield
    finally:
        _THREADS.reset(token)


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Returns the function of each item, in their order."""
    with ThreadPoolExecutor(_THREADS.get()) as threads:
        return list(threads.map(function, items))
