"""`Workers`, which runs the chunks of a long job on threads or on a cluster, and resumes it."""

import math
import os
import shutil
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from quaranta.jobs.cluster import Pool, on_cluster
from quaranta.jobs.progress import step, tell
from quaranta.jobs.saved import SavedChunks

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")

CONTAINER_QUOTA = Path("/sys/fs/cgroup/cpu.max")
SECONDS_UNSAVED = 20  # chosen by hand: a shorter job is cheap to do again


@dataclass(frozen=True)
class Workers:
    """Workers run a job's chunks, by default on one thread for each local core.

    Threads are enough because compiled programs release the interpreter.

    Attributes:
        count: how many chunks run at once on this machine.
        scheduler: the address or the file of a Dask scheduler, to run them there instead.
        saved_in: a folder in which finished chunks wait for a job that is resumed. It must be
            named after everything that the job depends on.
        saved_after: the seconds for which a job runs before its chunks are saved.
    """

    count: int | None = None
    scheduler: str | None = None
    saved_in: Path | None = None
    saved_after: float = 0
    _finished: Counter[str] = field(default_factory=Counter, init=False, repr=False, compare=False)

    @property
    def threads(self) -> int:
        """The number of chunks that run at once on this machine."""
        return self.count or usable_cores()

    def map(
        self,
        job: Callable[[Chunk], Result],
        pieces: Sequence[Chunk],
        *,
        label: str,
        threads: int | None = None,
    ) -> Iterator[Result]:
        """Yields `job` of each chunk in `pieces`, in order, with only a few results held at once.

        The job, the chunks and the results must be picklable. `label` is shown with the
        progress, and tells this job's saved chunks from those of others in the same folder.
        A job that gains from only so many `threads` has no more, unless `count` says so.
        """
        saved = SavedChunks(self.saved_in, f"{label} {self._finished[label]}")
        saved_from = time.monotonic() + self.saved_after
        with step(label, len(pieces)) as advance, self._pool(job, threads) as pool:
            for result in _in_order(pool, pieces, saved, saved_from, label):
                advance(1)
                yield result
        self._finished[label] += 1

    def whole(self, work: Callable[["Workers"], Result], inputs: object, *, label: str) -> Result:
        """Runs and saves `work`, which maps over `inputs` and reduces large chunks to a summary.

        The chunks themselves are saved only if the work proves slow, and only until it ends.
        """
        saved = SavedChunks(self.saved_in, f"{label} {self._finished[label]} whole")
        if not (name := saved.name(0, inputs)):
            return work(self)
        if earlier := saved.read(name):
            tell(f"{label}: saved earlier")
            result = earlier.result()
        else:
            folder = (saved.folder / name).with_suffix("")
            result = work(replace(self, saved_in=folder, saved_after=SECONDS_UNSAVED))
            saved.write(name, result)
            shutil.rmtree(folder, ignore_errors=True)
        self._finished[label] += 1
        return result

    def _pool(self, job: Callable[[Any], Any], most: int | None) -> AbstractContextManager[Pool]:
        if self.scheduler:
            return on_cluster(job, self.scheduler)
        return _on_threads(job, self.count or min(self.threads, most or self.threads))


def usable_cores() -> int:
    """Counts the cores that `taskset`, SLURM or a container leaves to this process."""
    allowed = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if allowed else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # the quota is "max" if there is none
        quota, period = map(int, CONTAINER_QUOTA.read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores


def one_blas_thread() -> AbstractContextManager[object]:
    """Keeps BLAS to one thread within a block, where its own would compete with the workers."""
    from threadpoolctl import threadpool_limits  # importing it sets an environment variable

    return threadpool_limits(1, user_api="blas")


@contextmanager
def _on_threads(job: Callable[[Any], Any], count: int) -> Iterator[Pool]:
    threads = ThreadPoolExecutor(count)
    try:
        yield Pool(lambda chunk: threads.submit(job, chunk), lambda: count)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


def _in_order(
    pool: Pool, chunks: Sequence[Any], saved: SavedChunks, saved_from: float, label: str
) -> Iterator[Any]:
    """Yields each chunk's result, read from disk or computed, with two queued for each worker."""
    waiting: deque[tuple[str | None, Future[Any]]] = deque()

    def oldest() -> Any:
        unsaved, future = waiting.popleft()
        result = future.result()
        if unsaved and time.monotonic() >= saved_from:
            saved.write(unsaved, result)
        return result

    # Named before any runs, since work fills the caches of objects that chunks share.
    names = [saved.name(position, chunk) for position, chunk in enumerate(chunks)]
    if found := sum(map(saved.has, names)):
        tell(f"{label}: resuming, with {found:,} of {len(names):,} pieces saved earlier")
    for name, chunk in zip(names, chunks, strict=True):
        earlier = saved.read(name) if name else None
        waiting.append((None, earlier) if earlier else (name, pool.submit(chunk)))
        while len(waiting) > 2 * pool.size():
            yield oldest()
    while waiting:
        yield oldest()
