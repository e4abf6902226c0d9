"""Each part of benchmarks/speed.py runs at a tiny size, on invented places. No time is judged."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from functools import partial
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from studies import terminal

import quaranta as q
from quaranta.study.document import find

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
LAST_ROWS = {  # by part, something that it prints only at its end
    "seir": "the matrix products alone of each",
    "chance": "runs on every core",
    "sepia": "SEPIA: a gradient",
    "counties": "SEPIA: a year of 3 US counties",
    "municipalities": "3 municipalities, peak memory",
    "growth": "draws, against",
    "strata": "by chance, against 2, again",
    "ages": "Two variants, doses and waning",
    "couplings": "a rate of recovery by place",
    "commands": "Importing the libraries",
    "sweep": "shared perfectly among the cores",
    "race": "dense mass matrix",
    "reopening exodus belgium first_wave": "NUTS: `first-wave`",
}
PLACES = "id,population,latitude,longitude\n015,3e5,45,9\nb,2e5,45.2,9\nc,1e5,45,9.3\n"
FLOWS = "origin,destination,count\n015,b,9000\nb,c,4000\nc,015,2000\nb,015,7000\n"
GEOGRAPHY = """
start = 2020-01-01
end = 2020-01-08
geography = { places = "places.csv", flows = "flows.csv" }
"""
SEPIA = """
model = { name = "sepia", coupling = "commuting" }
initial.E = 300
"""
# It stands for whichever study a command names.
COMMANDED = """
model = { name = "sir", substeps = 1 }
parameters.beta = { value = 0.3, prior = "lognormal(0.3, 0.3)" }
initial.I = 300
caution = false
drift = false
fit = { draws = 20, warmup = 20, runs = 2 }
observations = [{ series = "infections", table = "counts.csv" }]
sweeps.beta.axes.beta = { sets = ["parameters.beta"], from = 0.2, to = 0.4, steps = 2 }
"""


@pytest.fixture
def folder(tmp_path):
    for name in ("us", "sepia-reference", "belgium"):
        (tmp_path / name).mkdir()
    for each in (tmp_path, tmp_path / "us", tmp_path / "sepia-reference"):
        (each / "places.csv").write_text(PLACES)
        (each / "flows.csv").write_text(FLOWS)
    (tmp_path / "sepia-reference" / "study.toml").write_text(GEOGRAPHY + SEPIA)
    (tmp_path / "study.toml").write_text(GEOGRAPHY + COMMANDED)
    days = pd.date_range("2020-01-02", "2020-01-08", name="date")
    pd.Series(range(90, 160, 10), days, name="value").to_csv(tmp_path / "counts.csv")
    return tmp_path


@pytest.fixture
def speed(folder, monkeypatch):
    """The script, with small jobs, no peers to install, and commands that run in this process."""
    monkeypatch.syspath_prepend(BENCHMARKS)
    speed = import_module("speed")
    races, sizes, nuts_race = speed.races, speed.sizes, speed.nuts_race
    towns = pd.read_csv(folder / "places.csv", dtype={"id": str})
    italy = SimpleNamespace(geography=q.read_geography(towns, flows=folder / "flows.csv"))
    outbreak, ring, contestant = sizes.outbreak, sizes.ring, races.contestant

    def scipy_for_a_peer(module, job, *python):
        return contestant("seir_scipy" if python else module, job)

    found = []

    def sampled(job, *_):
        """Quaranta's contestant stands for the others too, and takes the quicker method."""
        if not found:
            with monkeypatch.context() as patch:
                patch.setattr(q, "fit", partial(q.fit, method="map"))
                found.append(nuts_race.posterior_quaranta.sample(job | {"draws": 20}))
        return 1.0, np.moveaxis(found[0], 2, 0).reshape(-1, 2, 10)

    def load_study(name):
        return q.load_study(name if Path(name).suffix else folder / "study.toml")

    changes = {
        q: {"load_dataset": lambda _: italy},
        races: {
            "DAYS": 4,
            "BATCH": 4,
            "PEERS": dict([next(iter(races.PEERS.items()))]),
            "SHARED_DATA": folder,
            "environment_of": lambda *_: sys.executable,
            "contestant": scipy_for_a_peer,
        },
        sizes: {
            "SHARED_DATA": folder,
            "CENSUS": folder / "sepia-reference",
            "outbreak": lambda places, _=None, **keys: outbreak(places, 2, **keys),
            "ring": lambda *_: ring(12, 11),
            "DIVISIONS": [(kind, 2, 3) for kind, *_ in sizes.DIVISIONS],
            "find_spec": bool,
            "ProcessPoolExecutor": lambda *_: ThreadPoolExecutor(1),
            "jax": SimpleNamespace(config=SimpleNamespace(update=lambda *_: None)),
            "runpy": SimpleNamespace(run_path=lambda _: {"municipalities": lambda: towns}),
            "load_study": load_study,
        },
        nuts_race: {"PLACES": 3, "DAYS": 8, "environment_of": lambda *_: None, "sampled": sampled},
        speed.nuts_fits: {"SHARED_DATA": folder},
        subprocess: {"run": in_this_process(folder / "study.toml")},
    }
    for module, values in changes.items():
        for name, value in values.items():
            monkeypatch.setattr(module, name, value)
    return speed


def in_this_process(study):
    """Makes a `subprocess.run` that does each thing once, and Quaranta's commands on `study`."""
    run, done = subprocess.run, set()

    def run_once(command, **options):
        program, *words = map(str, command)
        is_ours = Path(program).name == "quaranta"
        if not (is_ours or program == sys.executable):
            return run(command, **options)
        out = taken(words, "--out")
        taken(words, "--dataset")
        if is_ours and words[1:]:
            assert find(words[1]).exists()
            if words[0] == "run":
                q.load_study(words[1])
            words[1] = str(study)
        if out:
            words += ["--out", "out"]
        if tuple(words) not in done:
            done.add(tuple(words))
            with chdir(study.parent):
                terminal(*words) if is_ours else run(command, **options)
        if out:
            shutil.copytree(study.with_name("out"), out)
        return None

    return run_once


def taken(words, option):
    """Removes an option from a command's words, and returns its value."""
    if option not in words:
        return None
    words.pop(at := words.index(option))
    return words.pop(at)


def test_no_part_is_left_out(speed):
    assert set(speed.PARTS) == set(" ".join(LAST_ROWS).split())


@pytest.mark.parametrize("part", LAST_ROWS)
def test_a_part_runs_at_a_tiny_size(part, speed, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["speed.py", *part.split()])
    speed.main()
    assert LAST_ROWS[part] in capsys.readouterr().out.splitlines()[-1]
