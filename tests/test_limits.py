"""What is too large is refused at once, and what is large runs in flat memory."""

import subprocess
import sys
import tracemalloc
import weakref
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from studies import FITTABLE, SMALL, quaranta, write_fittable, write_study

import quaranta as q
from quaranta import limits
from quaranta.features.scenarios import task
from quaranta.features.scenarios.report.files import files
from quaranta.features.scenarios.task import Runner

GB = 2**30


def many(folder, scenarios, places, end):
    pd.DataFrame({"id": ["a", *range(1, places)], "population": 1e4}).to_csv(folder / "many.csv")
    text = SMALL.replace('"places.csv"\nflows = "flows.csv"', '"many.csv"')
    text += "".join(f"[scenarios.s{n}]\nparameters.beta = 0.3{n}\n" for n in range(1, scenarios))
    return write_study(folder, text.replace("2020-03-01", end))


@pytest.fixture
def uncapped(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_memory", limits._memory.__wrapped__)
    monkeypatch.setattr(limits, "CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "OWN_GROUPS", tmp_path / "own")


@pytest.mark.parametrize(
    ("own", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/docker/1", "memory/memory.limit_in_bytes")],
)
def test_a_containers_cap_counts(uncapped, tmp_path, own, file):
    (tmp_path / "own").write_text(own)
    (tmp_path / file).parent.mkdir()
    (tmp_path / file).write_text(f"{GB}\n")
    (tmp_path / "memory.max").write_text("max\n")
    with pytest.raises(q.InputError, match=r"container or job allows 1\.0 GB"):
        limits.require_memory(2 * GB, "It", "")


@pytest.mark.parametrize("given", [{"MEM_PER_NODE": 1024}, {"MEM_PER_CPU": 256, "CPUS_ON_NODE": 4}])
def test_slurms_cap_counts(uncapped, monkeypatch, given):
    for name, value in given.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    with pytest.raises(q.InputError, match=r"SLURM allows 1\.0 GB"):
        limits.require_memory(2 * GB, "It", "")


def test_ulimits_cap_counts(uncapped, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("resource"), "getrlimit", lambda _: (GB, -1))
    with pytest.raises(q.InputError, match=r"ulimit allows 1\.0 GB"):
        limits.require_memory(2 * GB, "It", "")


def test_the_whole_job_is_counted(tmp_path, monkeypatch):
    study = many(tmp_path, 200, 5_000, "2022-09-27")
    assert "GB of disk" in quaranta("check", study)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(total=GB, free=GB))
    assert "1.0 GB is free" in quaranta("run", study, "--out", tmp_path, status=2)
    monkeypatch.setattr(limits, "memory_in_use", lambda: 0)
    monkeypatch.setattr(limits, "_memory", lambda: (2 * GB, "it has"))
    assert "GB of memory" in quaranta("check", study, status=2)
    quaranta("check", many(tmp_path, 1, 5_000, "2022-09-27"))


def test_the_draws_that_are_kept_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "memory_in_use", lambda: 0)
    monkeypatch.setattr(limits, "_memory", lambda: (GB, "it has"))
    study = many(tmp_path, 1, 50, "2020-12-31")
    quaranta("check", study, "--set", "chance.runs=10")
    assert "GB of memory" in quaranta("check", study, "--set", "chance.runs=1000", status=2)


def test_a_posteriors_draws_are_counted_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "memory_in_use", lambda: 0)
    monkeypatch.setattr(limits, "_memory", lambda: (GB / 2, "it has"))
    monkeypatch.setattr(Runner, "study", lambda *_: pytest.fail("the work began"))
    monkeypatch.chdir(tmp_path)
    study = write_fittable(
        tmp_path, FITTABLE.replace("2020-03-01", "2029-12-31").replace("runs = 2", "")
    )
    for command, name in (("fit", study), ("run", "first-wave")):
        q.load_study(name, {"draws": 2})  # without them, it would fit
        assert "GB of memory" in quaranta(command, name, "--set", "draws=2", status=2)


@pytest.mark.parametrize("key", ["draws", "warmup", "runs"])
def test_a_billion_draws_are_refused(tmp_path, key):
    setting = f"fit.{key}=1000000000"
    assert f"fit.{key}" in quaranta("check", write_study(tmp_path), "--set", setting, status=2)


def test_a_key_3000_levels_deep_is_refused(tmp_path):
    deep = "parameters.gamma" + ".a" * 3_000
    for text, settings in (
        (f"{SMALL}[{deep}]", []),
        (SMALL, ["--set", f"{deep}=1"]),
        (SMALL, ["--set", f"initial={{{deep}=1}}"]),
    ):
        told = quaranta("check", write_study(tmp_path, text), *settings, status=2)
        assert "50 levels deep" in told
        assert len(told) < 500


@pytest.mark.slow
def test_scenarios_wait_on_disk_and_come_out_the_same(tmp_path, monkeypatch):
    def peak(scenarios):
        study = q.load_study(many(tmp_path, scenarios, 200, "2020-12-31"))
        tracemalloc.start()
        results = Runner(q.Workers()).study(study)
        files(results).files["results.nc"](tmp_path / "results.nc")
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    monkeypatch.setattr("quaranta.features.scenarios.task.BYTES_HELD", 0)
    q.simulate(q.load_study(many(tmp_path, 1, 200, "2020-12-31")).simulations)
    peak(1)  # imports and compiles
    few = peak(3)
    assert peak(12) - few < 4e6  # nine more scenarios take less than the series of one run
    expected = q.simulate(q.load_study(tmp_path / "study.toml").simulations)
    stored = xr.load_dataset(tmp_path / "results.nc")
    np.testing.assert_allclose(stored["infections"], expected["infections"], rtol=1e-12)


def test_earlier_runs_are_let_go_before_the_next_are_made(tmp_path, monkeypatch):
    class Stub:
        def __init__(self, simulation):
            self.simulation = simulation

    def run_many(simulations, _):
        assert not held
        held.update(runs := list(map(Stub, simulations)))
        return runs

    held = weakref.WeakSet()
    monkeypatch.setattr(task, "BYTES_HELD", 0)
    monkeypatch.setattr(task, "run_many", run_many)
    simulations = list(q.load_study(many(tmp_path, 3, 2, "2020-03-01")).simulations.values())
    runs = task._few_at_a_time(simulations, q.Workers(1))
    assert [next(runs).simulation for _ in simulations] == simulations


FILLING = """
import resource, sys
from pathlib import Path
import numpy as np, xarray as xr
from quaranta.report.folder import write_folder
from quaranta.report.netcdf import Stack, write_netcdf

frame = xr.Dataset(coords={"scenario": list("abc"), "x": range(5_000)})
layers = [xr.Dataset({"y": ("x", np.ones(5_000))})] * 3
groups = dict.fromkeys(["", "variant"], Stack("scenario", frame, layers))
for size in range(5_000, 320_000, 35_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, -1))
    try:
        write_folder(Path(sys.argv[1]), {"results.nc": lambda path: write_netcdf(path, groups)}, {})
    except OSError as error:
        print(error)
"""


@pytest.mark.slow
def test_a_disk_that_fills_inside_a_netcdf_file_is_one_line(tmp_path):
    pytest.importorskip("resource")
    done = subprocess.run([sys.executable, "-c", FILLING, tmp_path], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    line = f"{tmp_path}: the results could not be written: File too large. Earlier ones are intact."
    assert done.stdout.splitlines() == [line] * 9
    assert not list(tmp_path.iterdir())
