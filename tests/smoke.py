"""Each dependency at work once. CI runs this on a wheel, with the lowest and newest versions."""

import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import requires
from importlib.resources import files

import pandas as pd
import pytest
import xarray as xr
from clusters import cluster
from studies import FITTABLE, figures, quaranta, read_output, write_fittable

import quaranta as q


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_package_holds_its_types_and_runs_the_main_job(tmp_path):
    assert all((files("quaranta") / name).is_file() for name in ("__init__.pyi", "py.typed"))
    quaranta("run", "--set", "fit.runs=4")
    out = tmp_path / "results" / "first-wave"
    assert (
        figures(out)["plus-40", "total_admissions"] > figures(out)["baseline", "total_admissions"]
    )
    assert xr.load_dataset(out / "results.nc").sizes["place"] == 107


def test_the_first_command_of_the_readme_runs_as_it_is_typed(tmp_path):
    command = shutil.which("quaranta", path=sysconfig.get_path("scripts"))
    program = [command] if command else [sys.executable, "-m", "quaranta"]
    subprocess.run([*program, "run", "first-wave"], check=True)
    assert (tmp_path / "results" / "first-wave" / "report.html").is_file()


def test_it_holds_back_neither_jax_nor_arviz_in_a_shared_environment():
    needs = [text for text in requires("quaranta") if "extra ==" not in text]
    assert not [text for text in needs if re.match(r"jax\b.*<|arviz[<>=]", text)]


def test_a_workbook_is_read_and_a_sample_is_swept_on_a_cluster(tmp_path):
    study = write_fittable(tmp_path, FITTABLE.replace("places.csv", "places.xlsx"))
    places = pd.read_csv("places.csv").assign(latitude=[44, 45, None, 46, 43], longitude=9.5)
    places.assign(longitude=places["longitude"].where(places["id"] != "c")).to_excel("places.xlsx")
    axes = ["--vary", "parameters.beta=0.2:0.6", "--design", "sobol", "--samples", 4]
    with cluster(tmp_path) as (address, _):
        quaranta("sweep", study, "--out", "out", *axes, "--scheduler", address)
    assert len(read_output(tmp_path / "out", "sweep.csv")) == 12


def test_chains_are_run_checked_and_stored(tmp_path):
    quaranta("fit", write_fittable(tmp_path), "--out", "out")
    assert (q.Posterior.load("out").parameters["ess"] > 1).all()
