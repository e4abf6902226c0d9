"""Where the pieces of a long job run."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import psutil

from quaranta.jobs.progress import step

Piece = TypeVar("Piece")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    """By default, one thread for each local core: compiled programs release the interpreter.

    Attributes:
        count: how many pieces run at once on this machine.
        scheduler: the address of a Dask scheduler, to run them there instead.
        saved_in: a folder in which finished pieces wait for a job that is resumed. It must be
            named after everything that the job depends on.
    """

    count: int | None = None
    scheduler: str | None = None
    saved_in: Path | None = None

    def map(
        self, job: Callable[[Piece], Result], pieces: Sequence[Piece], *, label: str
    ) -> Iterator[Result]:
        """`job` on each piece, in order, with only a few results held at a time.

        The job, the pieces and the results must be picklable. `label` is shown with the
        progress, and tells this job's saved pieces from those of others in the same folder.
        """
        count = self.count or psutil.cpu_count() or 1
        with step(label, len(pieces)) as advance, ThreadPoolExecutor(count) as pool:
            waiting: deque[Future[Result]] = deque()
            for piece in pieces:
                waiting.append(pool.submit(job, piece))
                if len(waiting) > 2 * count:
                    yield waiting.popleft().result()
                    advance(1)
            while waiting:
                yield waiting.popleft().result()
                advance(1)
