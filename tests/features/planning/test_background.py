"""Work in the background keeps off the threads that its caller has kept, and ends with it."""

import itertools
import threading

import pytest

from quaranta.features.planning.background import in_the_background

PATIENCE = 30  # seconds, after which a test that would hang fails


def test_the_work_goes_on_beside_the_block_and_then_has_every_thread():
    meeting, both = threading.Barrier(2, timeout=PATIENCE), threading.Barrier(2, timeout=PATIENCE)

    def work(pool):
        pool.submit(meeting.wait).result()
        return sorted(pool.map(lambda _: both.wait(), range(2)))

    with in_the_background(work, threads=2, kept=1) as finish:
        meeting.wait()
        assert finish() == [0, 1]


def test_with_one_thread_the_work_follows_the_block():
    order = []
    with in_the_background(lambda _: order.append("work"), threads=1, kept=1) as finish:
        order.append("block")
        finish()
    assert order == ["block", "work"]


@pytest.mark.parametrize("threads", [1, 2])
def test_endless_work_is_abandoned_when_the_block_fails(threads):
    def endless(pool):
        for _ in itertools.count():
            pool.submit(int).result()

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt), in_the_background(endless, threads, kept=1):
        raise KeyboardInterrupt
    assert set(threading.enumerate()) <= before


def test_a_fault_in_the_work_reaches_the_caller():
    with in_the_background(lambda _: 1 / 0, 2, kept=1) as finish, pytest.raises(ZeroDivisionError):
        finish()
