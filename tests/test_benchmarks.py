"""Each script in benchmarks/ runs at a tiny size, so that none rots. No time is judged."""

import json
import runpy
import sys
import tomllib
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from studies import terminal

import quaranta as q

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
TINY = {  # by script: its arguments, and something that it prints only at its end
    "devices.py": (["draws", "run exodus", "--devices=cpu", "--size=2"], "exodus` | cpu"),
    "filter_race.py": (["--towns=1", "--particles=64", "--passes=2", "--peers"], "| Quaranta |"),
    "line_lists.py": (["2000"], "2,000 rows"),
    "mobility.py": (["20000"], "peak memory"),
    "particle_filter.py": (["--particles", "8"], "second pass"),
    "scaling.py": ([json.dumps({"scenarios": 2, "draws": 0, "places": 3})], "written, MB"),
    "transforms.py": (["drift", "all", "--seeds=1", "--draws=16", "--warmup=20"], "least ESS"),
    "two_versions.py": ([BENCHMARKS.parent, "check exodus", "--rounds=1"], "exodus`, again"),
}
CUT_DOWN_BELOW = {"bands.py", "first_wave.py", "second_wave.py", "flusight.py"}
CUT_DOWN_BELOW |= {"forecasts.py", "particle_calibration.py", "countries.py", "travel.py"}
CUT_DOWN_BELOW |= {"verdict.py", "europe/compare.py", "flu_scenarios/score.py", "live_page.py"}
CUT_DOWN_BELOW |= {"europe_race.py"}
RUN_BY_OTHER_TESTS = {"calibration.py", "confounding.py", "economy/compare.py", "speed.py"}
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
    assert scripts == {*TINY, *CUT_DOWN_BELOW, *RUN_BY_OTHER_TESTS}


@pytest.mark.parametrize("name", TINY)
def test_a_script_runs_at_a_tiny_size(name, run):
    arguments, last_words = TINY[name]
    assert last_words in run(name, *arguments)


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


@pytest.mark.browser
def test_the_moves_on_the_live_page(run, tmp_path):
    (tmp_path / "places.csv").write_text("id,region,population\na,north,5e6\nb,south,5e6\n")
    (tmp_path / "study.toml").write_text(STUDY.partition("[[measures]]")[0])
    printed = run("live_page.py", "--moves", 4, tmp_path / "study.toml")
    assert "over 4 moves" in printed and "0 as controls moved" in printed


def test_the_european_effects_beside_the_published(small, run, tmp_path):
    """Each level of the European study has a tenth off transmission, in every draw."""
    (orders,) = tomllib.loads((BENCHMARKS / "europe/study.toml").read_text("utf-8"))["measures"]
    starts = pd.date_range("2021-01-05", periods=len(orders["levels"]), freq="4D")
    log = pd.DataFrame({"place": "a", "start": starts, "level": list(orders["levels"])})
    log.to_csv(tmp_path / "orders.csv", index=False)
    effect = 'scale.transmission = { prior = "lognormal(1, 0.1)" }'
    levels = "".join(f"levels.{name}.{effect}\n" for name in orders["levels"])
    opening = STUDY.partition("levels.red")[0].replace("tiers", orders["name"])
    small.write_text(opening + levels + COUNTS)
    keys = [str(each.key) for each in q.load_study(small, {}).baseline.unknowns]
    draws = xr.Dataset(dict.fromkeys(keys, (("chain", "draw"), [[0.9, 0.9]])))
    day = np.datetime64("2021-04-10")
    posterior = q.Posterior("map", 0, draws, draws.mean(), {}, None, {}, {}, day, day)
    posterior.save(tmp_path / "posterior.nc")
    everything = runpy.run_path(str(BENCHMARKS / "europe/compare.py"))["EVERYTHING"]
    fall = round(100 * (1 - 0.9 ** len(everything)))
    row = f"| all measures | 66 (61 to 69) | {fall} ({fall} to {fall}) |"
    assert row in run("europe/compare.py", tmp_path)


def test_the_scores_for_the_scenario_hub(run, tmp_path):
    score = runpy.run_path(str(BENCHMARKS / "flu_scenarios/score.py"))
    weeks = pd.date_range("2022-09-03", "2024-06-01", freq="7D")

    def write(file, keys, **values):
        rows = pd.MultiIndex.from_product(keys.values(), names=list(keys))
        pd.DataFrame(values, rows).to_csv(tmp_path / file)

    places = {"place": ["US", "01"]}
    write("places.csv", places, name=["US", "Alabama"], population=5e6)
    write("counts.csv", {"date": weeks} | places, admissions=np.arange(2 * len(weeks))[::-1])
    ages = {"age": list(score["SHARES"]), "date": weeks[48::43]}
    write("coverage.csv", places | ages, high=60, usual=50, low=40)
    quantiles = {f"q{level}": 100 * level for level in score["LEVELS"]}
    write("ensemble.csv.gz", {"scenario": ["D"], "date": weeks[53:]} | places, **quantiles)
    here = SimpleNamespace(run=lambda command, **_: terminal(*command[3:], "--set=draws=4"))
    printed = run("flu_scenarios/score.py", tmp_path, tmp_path / "out", SAMPLES=4, subprocess=here)
    assert "The hub's ensemble" in printed and "NaN" not in printed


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

    # The contestants take minutes, so the tables are made from what they might have found.
    effects = np.random.default_rng(0).lognormal(size=(2, 20, 3))
    found = {"log_densities": theirs, "cpu": 1, "effects": effects, "mode": points[0], "steps": 7}
    given = {"afresh": lambda *_: (1, 1, found), "seconds": lambda *_: 1}
    given["fitter_of"] = lambda _: SimpleNamespace(density=density)
    assert "a gradient in NumPyro" in run("europe_race.py", "gradient", **given)
    assert "7 steps a draw" in run("europe_race.py", "fit", **given)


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
