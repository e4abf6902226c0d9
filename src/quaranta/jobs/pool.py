"""What threads and clusters have in common."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple


class Pool(NamedTuple):
    """Somewhere that is ready to run one job."""

    submit: Callable[[Any], Future[Any]]  # takes a chunk
    size: Callable[[], int]  # how many chunks it can run at once, just now
