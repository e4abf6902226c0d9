"""What threads and clusters have in common."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple


class Pool(NamedTuple):
    """Somewhere that is ready to run one job."""

    submit: Callable[[Any], Future[Any]]  # takes a piece
    size: Callable[[], int]  # how many pieces it can run at once, just now
