"""This module runs one search beside another, on the threads that the other leaves free."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Result = TypeVar("Result")


@contextmanager
def in_the_background(
    work: Callable[[Executor], Result], threads: int, kept: int
) -> Iterator[Callable[[], Result]]:
    """Start `work` with a pool of `threads`, of which `kept` stay idle for the block's own use.

    The block is given a function that frees those threads too, and waits for the result. If all
    are kept, the work begins only then. If the block ends first, the work is abandoned.
    """
    freed = threading.Event()
    with ThreadPoolExecutor(1) as director, ThreadPoolExecutor(threads) as pool:

        def once_a_thread_is_free() -> Result:
            return work(pool.submit(lambda: pool).result())

        def finish() -> Result:
            freed.set()
            return started.result()

        try:
            for _ in range(kept):
                pool.submit(freed.wait)
            started = director.submit(once_a_thread_is_free)
            yield finish
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            freed.set()
