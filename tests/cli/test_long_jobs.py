"""Long commands on a cluster, killed, resumed, and short of disk."""

import errno
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from clusters import cluster, wait_for
from examples import PEOPLE, places_table
from studies import quaranta, read_output, write_study

from quaranta.engine.drawn import Template
from quaranta.jobs import saved

pytestmark = pytest.mark.slow

AXIS = ["--vary", "parameters.beta=0.2:0.6:512", "--figure", "total_infections"]
PROGRAM = [sys.executable, "-c", "from quaranta.cli import main; main()"]


def pieces(out):
    return list(out.glob(".unfinished/*/*.piece"))


def begin_sweep(study, out, *options):
    """The command in a process of its own, once it has saved a piece."""
    arguments = ["sweep", study, "--out", out, *AXIS, *options]
    process = subprocess.Popen([*PROGRAM, *arguments], stdout=subprocess.DEVNULL)
    wait_for(lambda: pieces(out) or process.poll() is not None)
    assert process.poll() is None
    return process


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def local(study):
    quaranta("sweep", study, "--out", study.parent / "out", *AXIS)
    return read_output(study.parent / "out", "sweep.csv")


@pytest.fixture
def worked_out(monkeypatch):
    """The points that this process has had to run."""
    points, step = [], Template.batches

    def counted(template, draws):
        points.extend(draws)
        return step(template, draws)

    monkeypatch.setattr(Template, "batches", counted)
    return points


def test_a_cluster_gives_the_local_sweep_even_if_a_worker_dies(study, local, tmp_path, worked_out):
    def kill_midway(worker):
        wait_for(lambda: pieces(tmp_path / "out"))
        worker.kill()
        return len(pieces(tmp_path / "out"))

    with cluster(tmp_path) as (address, (_, worker, _)), ThreadPoolExecutor(1) as aside:
        finished_by_then = aside.submit(kill_midway, worker)
        quaranta("sweep", study, "--out", tmp_path / "out", *AXIS, "--scheduler", address)
    assert finished_by_then.result() < 6
    assert not worked_out
    pd.testing.assert_frame_equal(read_output(tmp_path / "out", "sweep.csv"), local, rtol=1e-12)


def test_a_killed_sweep_resumes_unless_an_input_has_changed(local, tmp_path, worked_out):
    study, out = write_study(tmp_path), tmp_path / "out"
    command = begin_sweep(study, out, "--workers", "1")
    command.kill()
    command.wait()
    assert not (out / "sweep.csv").exists()

    places_table(2 * PEOPLE).to_csv(tmp_path / "places.csv", index=False)
    quaranta("sweep", study, "--out", out, *AXIS)
    betas = sorted(beta for point in worked_out for beta in point.values.values())
    assert betas == pytest.approx(list(local["parameters.beta"]))

    worked_out.clear()
    quaranta("sweep", write_study(tmp_path), "--out", out, *AXIS)
    assert 0 < len(worked_out) < len(local)
    pd.testing.assert_frame_equal(read_output(out, "sweep.csv"), local, rtol=1e-12)
    assert not pieces(out)


def test_a_full_disk_leaves_earlier_results_whole(study, tmp_path, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def fill_up(path, *_, **__):
        Path(path).write_bytes(b"half a fi")
        raise OSError(errno.ENOSPC, "No space left on device")

    quaranta("sweep", study, "--out", tmp_path, "--vary", "parameters.beta=0.2,0.3")
    earlier = contents()
    monkeypatch.setattr(Path, "write_text", fill_up)
    monkeypatch.setattr(saved.os, "fdopen", lambda *_: fill_up(saved.os.devnull))
    told = quaranta("sweep", study, "--out", tmp_path, "--vary", "parameters.beta=1,2", status=1)
    assert "No space left" in told
    assert contents() == earlier
