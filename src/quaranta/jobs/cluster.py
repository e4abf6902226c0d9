"""Running the chunks of a job on a Dask cluster."""

import json
import pickle
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from quaranta.errors import InputError
from quaranta.jobs.jax_setup import configure_jax, device_in_use
from quaranta.jobs.progress import tell
from quaranta.version import __version__

SECONDS_TO_CONNECT = 10


class Pool(NamedTuple):
    """A pool is a set of threads or cluster workers that is ready to run one job's chunks."""

    submit: Callable[[Any], Future[Any]]  # takes a chunk
    size: Callable[[], int]  # how many chunks it can run at once, just now


@contextmanager
def on_cluster(job: Callable[[Any], Any], address: str) -> Iterator[Pool]:
    """Connects to the scheduler at `address`, and yields a pool that runs `job` on its workers."""
    with _connect(address) as client:
        try:
            yield _pool(client, job)
        except Exception as error:
            if not _is_lost(client, error):
                raise
            raise ConnectionError(
                f"the scheduler at {address} was lost. Run the command again to resume."
            ) from error


def _pool(client: Any, job: Callable[[Any], Any]) -> Pool:
    """Sends the job once. It does not wait for a worker, since a cluster may start one for it."""
    import cloudpickle

    if not client.nthreads():
        tell("Waiting for the cluster's first worker ...")
    # A task, unlike scattered data, is run again if the worker that holds it dies.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        sent = client.submit(_checked, cloudpickle.dumps(job), __version__, pure=False)

    device = device_in_use()

    def submit(chunk: Any) -> Any:
        # As bytes, since Dask would take a chunk's lists and tuples for tasks of its own.
        return client.submit(_work, sent, device, cloudpickle.dumps(chunk), pure=False)

    return Pool(submit, lambda: max(sum(client.nthreads().values()), 1))


def _is_lost(client: Any, error: Exception) -> bool:
    """Tells whether the scheduler has gone. A call can fail before the client's status shows it."""
    from distributed.comm import CommClosedError

    if isinstance(error, CancelledError | CommClosedError) or client.status != "running":
        return True
    try:
        client.nthreads()
    except (OSError, RuntimeError, CancelledError):
        return True
    return False


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler: Dask is not installed. Run pip install "dask[distributed]".'
        ) from None
    try:
        is_file = "://" not in address and Path(address).is_file()
        found = json.loads(Path(address).read_bytes())["address"] if is_file else address
        return Client(found, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, KeyError, TypeError, RuntimeError):
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address}. Give the address that "
            "`dask scheduler` printed, such as tcp://127.0.0.1:8786, or its --scheduler-file. "
            "For tls://, Dask's configuration must name your certificate."
        ) from None


def _checked(job: bytes, expected: str) -> bytes:
    """Checks a worker's version, and returns the job still pickled.

    A worker waits for ever for an object that Dask fails to pass to it, but bytes always pass.
    """
    if expected != __version__:
        raise InputError(
            f"--scheduler: a worker has Quaranta {__version__}, and this is {expected}. "
            "Install the same version everywhere."
        )
    return job


@lru_cache(maxsize=1)
def _unpacked(job: bytes) -> Callable[[Any], Any]:
    return pickle.loads(job)


def _work(job: bytes, device: str, chunk: bytes) -> Any:
    configure_jax(device)  # first, or the job's arrays would be cut to 32 bits as they are read
    return _unpacked(job)(pickle.loads(chunk))
