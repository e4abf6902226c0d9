"""Running the chunks of a job on a Dask cluster."""

import pickle
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any, NamedTuple

from quaranta.errors import InputError
from quaranta.jobs.progress import step

SECONDS_TO_CONNECT = 10


class Pool(NamedTuple):
    """Somewhere that is ready to run one job."""

    submit: Callable[[Any], Future[Any]]  # takes a chunk
    size: Callable[[], int]  # how many chunks it can run at once, just now


@contextmanager
def on_cluster(job: Callable[[Any], Any], address: str) -> Iterator[Pool]:
    with _connect(address) as client:
        import cloudpickle

        if not client.nthreads():
            with step("Waiting for the cluster's first worker"):
                client.wait_for_workers(1)
        # A task, unlike scattered data, is run again if the worker that holds it dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            sent = client.submit(_unpack, cloudpickle.dumps(job), version("quaranta"), pure=False)

        def submit(chunk: Any) -> Any:
            # As bytes, since Dask would take a chunk's lists and tuples for tasks of its own.
            return client.submit(_work, sent, cloudpickle.dumps(chunk), pure=False)

        try:
            yield Pool(submit, lambda: max(sum(client.nthreads().values()), 1))
        except (CancelledError, OSError) as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise ConnectionError(
                f"the scheduler at {address} was lost. Run the command again to resume."
            ) from error


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler: Dask is not installed. Run pip install "dask[distributed]".'
        ) from None
    try:
        return Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address}. Give the address that "
            "`dask scheduler` printed, such as tcp://127.0.0.1:8786."
        ) from None


def _unpack(job: bytes, expected: str) -> Callable[[Any], Any]:
    if (installed := version("quaranta")) != expected:
        raise InputError(
            f"--scheduler: a worker has Quaranta {installed}, and this is {expected}. "
            "Install the same version everywhere."
        )
    return pickle.loads(job)


def _work(job: Callable[[Any], Any], chunk: bytes) -> Any:
    return job(pickle.loads(chunk))
