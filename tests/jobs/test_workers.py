import errno
import io
import os
import pickle
import signal
import socket
import sys
import threading
import time
from concurrent.futures import CancelledError
from functools import partial
from pathlib import Path

import pytest
from clusters import cluster, wait_for
from rich.console import Console

from quaranta.errors import InputError
from quaranta.jobs import cluster as dask_cluster
from quaranta.jobs import progress
from quaranta.jobs.progress import showing, step
from quaranta.jobs.workers import Workers, usable_cores

SQUARES = [n * n for n in range(20)]


def squares(workers, label="Squaring", pieces=range(20)):
    """The results, and the pieces that had to be worked out."""
    worked = []
    results = list(workers.map(lambda n: worked.append(n) or n * n, pieces, label=label))
    return results, sorted(worked)


def test_results_keep_their_order_and_few_are_held():
    begun = []

    def job(n):
        begun.append(n)
        time.sleep(0.003 * (n % 3))
        return n

    for expected, result in enumerate(Workers(2).map(job, range(40), label="Counting")):
        assert result == expected
        assert len(begun) <= expected + 5


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no affinity")
def test_only_the_allowed_cores_are_used():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert usable_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_an_interruption_does_not_wait_and_stops_the_work_under_way(request):
    # A shell starts its background jobs deaf to Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(partial(signal.signal, signal.SIGINT, before))
    stopped = threading.Event()

    def endless(advance, _):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        try:
            wait_for(lambda: advance(1), seconds=20)
        except CancelledError:
            stopped.set()

    with pytest.raises(KeyboardInterrupt), step("Sampling") as advance:
        list(Workers(1).map(partial(endless, advance), range(3), label="Chains"))
    assert stopped.wait(20)


def test_a_stopped_job_resumes(tmp_path):
    results = Workers(2, saved_in=tmp_path).map(lambda n: n * n, range(20), label="Squaring")
    assert [next(results) for _ in range(7)] == SQUARES[:7]
    results.close()
    assert squares(Workers(3, saved_in=tmp_path)) == (SQUARES, list(range(7, 20)))


@pytest.mark.parametrize(("seconds", "redone"), [(1e9, range(20)), (0, range(7, 20))])
def test_a_whole_job_is_saved_and_its_pieces_only_if_slow(tmp_path, monkeypatch, seconds, redone):
    def stopped(workers):
        list(workers.map(lambda n: n * n if n < 7 else 1 / 0, range(20), label="Squaring"))

    monkeypatch.setattr("quaranta.jobs.workers.SECONDS_UNSAVED", seconds)
    with pytest.raises(ZeroDivisionError):
        Workers(saved_in=tmp_path).whole(stopped, 20, label="Job")
    resumed = Workers(saved_in=tmp_path).whole(squares, 20, label="Job")
    assert resumed == (SQUARES, list(redone))
    assert len(list(tmp_path.rglob("*"))) == 1

    workers = Workers(saved_in=tmp_path)
    assert workers.whole(stopped, 20, label="Job") == resumed
    assert workers.whole(lambda _: "the next", 20, label="Job") == "the next"
    assert Workers(saved_in=tmp_path).whole(lambda _: "other", 21, label="Job") == "other"


def test_a_log_tells_of_progress_and_of_resuming(tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0.01)
    squares(Workers(saved_in=tmp_path), pieces=range(5))
    log = io.StringIO()
    with showing(Console(file=log, force_terminal=False)):
        for square in Workers(saved_in=tmp_path).map(lambda n: n * n, range(20), label="Squaring"):
            if square == SQUARES[9]:
                wait_for(lambda: "Squaring: 50 % after" in log.getvalue(), seconds=20)
    assert "resuming, with 5 of 20 pieces" in log.getvalue()


def test_other_jobs_pieces_are_not_taken(tmp_path):
    workers = Workers(saved_in=tmp_path)
    squares(workers)
    assert list(workers.map(str, range(3), label="Squaring")) == ["0", "1", "2"]
    assert squares(Workers(saved_in=tmp_path), label="Another")[1] == list(range(20))
    assert squares(Workers(saved_in=tmp_path), pieces=[0, 7]) == ([0, 49], [7])


def test_damaged_or_unsigned_pieces_are_worked_out_again(tmp_path):
    squares(Workers(saved_in=tmp_path))
    cut, unsigned, swapped, other = sorted(tmp_path.iterdir())[:4]
    cut.write_bytes(cut.read_bytes()[:-2])
    unsigned.write_bytes(bytes(32) + pickle.dumps(-1))
    swapped.write_bytes(other.read_bytes())
    results, worked = squares(Workers(saved_in=tmp_path))
    assert (results, len(worked)) == (SQUARES, 3)


def test_another_users_pieces_are_not_read(tmp_path, monkeypatch):
    squares(Workers(saved_in=tmp_path / "job"))
    monkeypatch.setenv("QUARANTA_CACHE", str(tmp_path / "their cache"))
    assert squares(Workers(saved_in=tmp_path / "job")) == (SQUARES, list(range(20)))


def test_a_full_disk_does_not_stop_the_job(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    squares(Workers(saved_in=tmp_path / "earlier"))
    monkeypatch.setattr(Path, "replace", full)
    assert squares(Workers(saved_in=tmp_path / "job"))[0] == SQUARES
    assert not list((tmp_path / "job").iterdir())


def test_a_missing_or_silent_dask_is_explained(monkeypatch):
    monkeypatch.setattr(dask_cluster, "SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        workers = Workers(scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            squares(workers)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r"dask\[distributed\]"):
            squares(workers)


@pytest.fixture
def scheduler():
    """In this process, and with no workers."""
    from distributed import LocalCluster

    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **where) as local:
        yield local


def test_a_cluster_scales_from_zero_and_is_found_by_its_file(scheduler, tmp_path):
    def scale_on_demand():
        try:
            demand.append(wait_for(lambda: len(scheduler.scheduler.tasks), seconds=20))
        finally:
            scheduler.scale(1)

    demand, file = [], tmp_path / "scheduler.json"
    file.write_text(f'{{"address": "{scheduler.scheduler_address}"}}')
    threading.Thread(target=scale_on_demand).start()
    assert squares(Workers(scheduler=str(file)))[0] == SQUARES
    assert demand


def test_a_scheduler_is_lost_even_if_its_client_has_not_noticed(scheduler, monkeypatch):
    from distributed.comm import CommClosedError

    def closed(_):
        raise CommClosedError

    monkeypatch.setattr("distributed.Client.nthreads", closed)
    with pytest.raises(ConnectionError, match="resume"):
        squares(Workers(scheduler=scheduler.scheduler_address))


def test_a_cluster_through_its_troubles(tmp_path, monkeypatch):
    def job(piece):
        time.sleep(0.05)
        if piece[1] < 0:
            raise InputError("a faulty piece")
        return piece[1] ** 2, os.getpid()

    pieces = [(abs, n) for n in range(20)]  # Dask must not take these for tasks
    with cluster(tmp_path) as (address, (scheduler, *processes)):
        workers = Workers(scheduler=address)
        results, pids = zip(*workers.map(job, pieces, label="Squaring"), strict=True)
        assert (list(results), set(pids)) == (SQUARES, {process.pid for process in processes})

        with pytest.raises(InputError, match="a faulty piece"):
            list(workers.map(job, [(abs, -1)], label="Failing"))
        with monkeypatch.context() as patch, pytest.raises(InputError, match="same version"):
            patch.setattr(dask_cluster, "__version__", "0.0.0")
            list(workers.map(job, pieces, label="Squaring"))

        under_way = workers.map(job, pieces, label="Squaring")
        first, pid = next(under_way)
        next(process for process in processes if process.pid == pid).kill()
        assert [first, *(result for result, _ in under_way)] == SQUARES

        under_way = workers.map(job, pieces, label="Squaring")
        next(under_way)
        scheduler.kill()
        with pytest.raises(ConnectionError, match="resume"):
            list(under_way)


@pytest.mark.parametrize(("count", "expected"), [(None, 2), (5, 5)])
def test_a_job_has_no_more_threads_than_it_can_use_unless_told(count, expected, monkeypatch):
    monkeypatch.setattr("quaranta.jobs.workers.usable_cores", lambda: 16)
    together = threading.Barrier(expected, timeout=30)

    def job(_):
        together.wait()
        return threading.get_ident()

    assert len(set(Workers(count).map(job, range(20), label="Waiting", threads=2))) == expected
