"""Each script in benchmarks/ runs at a tiny size, so that none rots. No time is judged."""

import json
import runpy
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import quaranta as q

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
TINY = {  # by script: its arguments, and something that it prints only at its end
    "filter_race.py": (["--towns=1", "--particles=64", "--passes=2", "--peers"], "| Quaranta |"),
    "line_lists.py": (["2000"], "2,000 rows"),
    "mobility.py": (["20000"], "peak memory"),
    "particle_filter.py": (["--particles", "8"], "second pass"),
    "scaling.py": ([json.dumps({"scenarios": 2, "draws": 0, "places": 3})], "written, MB"),
    "transforms.py": (["drift", "all", "--seeds=1", "--draws=16", "--warmup=20"], "least ESS"),
}
CUT_DOWN_BELOW = {"bands.py", "first_wave.py", "second_wave.py", "speed.py", "flusight.py"}
CUT_DOWN_BELOW |= {"forecasts.py", "particle_calibration.py", "countries.py", "travel.py"}
CUT_DOWN_BELOW |= {"verdict.py", "europe_race.py"}
RUN_BY_OTHER_TESTS = {"calibration.py", "confounding.py", "economy/compare.py"}
# These need a large fit, or a browser and a server. They are only imported.
IMPORTED = {"europe/compare.py", "flu_scenarios/score.py", "live_page.py"}
STUDY = """
start = 2021-01-01
end = 2021-04-10
geography.places = "places.csv"
model = { name = "sir", coupling = "none", substeps = 1, derived.hospitalised = "0.1 * I" }
parameters = { beta = { value = 0.22, prior = "lognormal(0.2, 0.3)" }, gamma = 0.2 }
initial.I = 4000
caution = false
drift = false
fit.method = "map"

[[measures]]
name = "tiers"
calendar = "orders.csv"
levels.red.scale.transmission = 0.7
"""
COUNTS = '[[observations]]\nseries = "hospitalised"\ntable = "counts.csv"\nweekly = true\n'
ORDERS = "place,start,end,level\na,2021-02-01,2021-03-02,red\nb,2021-03-03,2021-04-10,red\n"


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs a script as the command line would, with some of its constants changed."""
    monkeypatch.syspath_prepend(BENCHMARKS)

    def run_script(name, *arguments, **constants):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        if constants:
            main = runpy.run_path(str(BENCHMARKS / name))["main"]
            assert constants.keys() <= main.__globals__.keys()
            main.__globals__.update(constants)
            main()
        else:
            runpy.run_path(str(BENCHMARKS / name), run_name="__main__")
        return capsys.readouterr().out

    return run_script


@pytest.fixture
def small(tmp_path, monkeypatch):
    """Puts a study of two places in the stead of whichever a script loads."""
    (tmp_path / "places.csv").write_text("id,region,population\na,north,5e6\nb,south,5e6\n")
    (tmp_path / "orders.csv").write_text(ORDERS)
    study, load = tmp_path / "study.toml", q.load_study
    study.write_text(STUDY)
    truth = q.simulate(load(study).baseline.simulation)["hospitalised"].to_series()
    truth.map(np.random.default_rng(0).poisson).to_csv(tmp_path / "counts.csv")
    study.write_text(STUDY + COUNTS)
    monkeypatch.setattr(q, "load_study", lambda _, settings, **__: load(study, settings))
    return study


def test_no_script_is_left_out():
    scripts = {
        path.relative_to(BENCHMARKS).as_posix()
        for path in (*BENCHMARKS.glob("*.py"), *BENCHMARKS.glob("*/*.py"))
        if "__main__" in path.read_text("utf-8") and path.parent.name != "contestants"
    }
    assert scripts == {*TINY, *CUT_DOWN_BELOW, *RUN_BY_OTHER_TESTS, *IMPORTED}


@pytest.mark.parametrize("name", TINY)
def test_a_script_runs_at_a_tiny_size(name, run):
    arguments, last_words = TINY[name]
    assert last_words in run(name, *arguments)


@pytest.mark.parametrize("name", sorted(IMPORTED))
def test_a_script_finds_what_it_imports(name):
    assert callable(runpy.run_path(str(BENCHMARKS / name))["main"])


def test_the_scores_of_later_counts(small, run):
    assert "in_95" in run("bands.py", small, "--until", "2021-02-28")
    assert "in_95" in run("first_wave.py", "2021-02-28")
    assert "weeks_ahead" in run("second_wave.py", DATES=np.array(["2021-02-28"], "datetime64[D]"))
    assert "False alarms" in run("verdict.py", SETTINGS={"fit.until": "2021-02-28"}, TRIALS=2)


def test_the_calibration_of_particles(run, monkeypatch, capsys):
    fit, few = q.Fitter.fit, {"draws": 20, "warmup": 20}
    monkeypatch.setattr(q.Fitter, "fit", lambda *given, **keys: fit(*given, **keys | few))
    with pytest.raises(SystemExit):  # with its verdict, which means nothing after one repeat
        run("particle_calibration.py", 1)
    assert "p of uniform" in capsys.readouterr().out


@pytest.mark.realdata
def test_the_timings_that_need_no_peer(run, monkeypatch):
    """The races install their peers, which no test may. Running this imports them all."""
    sizes = import_module("sizes")
    outbreak = sizes.outbreak
    monkeypatch.setattr(sizes, "outbreak", lambda places, _, **keys: outbreak(places, 2, **keys))
    assert "| SEIR: the same with `residence` |" in run("speed.py", "couplings")


@pytest.mark.realdata
def test_the_countries_and_their_travel(run, shared_data, tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        run("countries.py", "Malta")
    assert "'passed': 1" in capsys.readouterr().out

    (tmp_path / "belgium").symlink_to(shared_data / "belgium")
    (tmp_path / "us").mkdir()
    places = pd.read_csv(shared_data / "us/places.csv", dtype=str)
    places = places[places["region"].isin(["Delaware", "Maryland", "Arizona"])]
    places.to_csv(tmp_path / "us/places.csv", index=False)
    flows = pd.read_csv(shared_data / "us/flows.csv", dtype=str)
    flows = flows[flows["origin"].isin(places["id"]) & flows["destination"].isin(places["id"])]
    flows.to_csv(tmp_path / "us/flows.csv", index=False)
    assert "Belgium: the travel of `init --country`" in run("travel.py", tmp_path)


@pytest.mark.realdata
def test_the_european_model_has_the_log_density_of_one_written_in_numpyro(run, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS / "contestants")
    race, peer = import_module("europe_race"), import_module("effects_numpyro")
    density = race.fitter_of(race.areas_of(1)).density
    _, points, own = race.at_some_points(density)
    theirs = peer.log_densities(race.job_for_numpyro(density, points))
    assert np.ptp(own - theirs) < race.MOST_GAP < 1e-6 * np.ptp(own)


@pytest.mark.realdata
def test_the_backtests(run, shared_data, tmp_path):
    one = {"backtest.first": "2020-10-03", "backtest.last": "2020-10-10"}
    rows = {"tiny": ("backtest.toml", one)}
    assert "\ntiny | 2020-10-" in run("forecasts.py", shared_data / "belgium", ROWS=rows)

    tables = shared_data / "flusight"
    places = pd.read_csv(tables / "locations.csv", dtype=str).query("level == 'state'").head(2)
    counts = pd.read_csv(tables / "vintages.csv.gz", dtype=str)
    places.to_csv(tmp_path / "locations.csv", index=False)
    counts = counts[counts["location"].isin(places["location"])]
    counts.to_csv(tmp_path / "vintages.csv.gz", index=False)
    pd.read_csv(tables / "releases.csv").head(1).to_csv(tmp_path / "releases.csv", index=False)
    assert "1 files for 1 rounds" in run("flusight.py", tmp_path, tmp_path / "out", "--workers=1")
