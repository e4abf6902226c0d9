"""Fits and backtests on a cluster that is secured as the manual says."""

import os
import re
import shutil
import subprocess
import threading
import time
from pathlib import Path

import dask
import pandas as pd
import pytest
from clusters import cluster
from studies import quaranta, read_output, write_fittable

import quaranta as q

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not on the PATH"),
]
MANUAL = Path(__file__).parents[2] / "docs/reference/jobs.md"


@pytest.fixture(scope="module")
def scheduler_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    (recipe,) = re.findall(r"^job=.*?\n\n", MANUAL.read_text(encoding="utf-8"), re.M | re.S)
    exported = subprocess.check_output(["bash", "-ec", f"{recipe}env"], cwd=folder, text=True)
    with pytest.MonkeyPatch.context() as patch:
        for name, value in re.findall(r"^(DASK_\w+)=(.*)", exported, re.M):
            patch.setenv(name, value)
        dask.config.refresh()
        with cluster(folder, "--protocol", "tls") as (address, _):
            assert address.startswith("tls://")
            yield folder / "scheduler.json"
    dask.config.refresh()


@pytest.mark.parametrize(
    ("command", "table"), [("fit", "parameters.csv"), ("backtest", "summary.csv")]
)
def test_a_cluster_gives_the_local_results(scheduler_file, tmp_path, command, table):
    study = write_fittable(tmp_path)
    quaranta(command, study, "--out", tmp_path / "here")
    quaranta(command, study, "--out", tmp_path / "there", "--scheduler", scheduler_file)
    pd.testing.assert_frame_equal(*(read_output(tmp_path / n, table) for n in ("here", "there")))


def test_each_worker_gets_a_job_that_cannot_be_pickled_again(scheduler_file):
    def unpacked():
        lock = threading.Lock()

        def job(_):
            with lock:
                time.sleep(0.3)  # so that the other worker takes a share
            return os.getpid()

        return job

    class Packed:
        def __reduce__(self):
            return unpacked, ()

    workers = q.Workers(scheduler=str(scheduler_file))
    assert len(set(workers.map(Packed(), range(12), label="Trying"))) == 2


def test_a_client_without_the_certificate_is_turned_away(scheduler_file):
    with dask.config.set({"distributed.comm.tls.client": {}}), pytest.raises(q.InputError):
        list(q.Workers(scheduler=str(scheduler_file)).map(abs, [1], label="Trying"))
