"""The first release's studies, results and posteriors open whole, and give the same figures."""

import contextlib
import functools
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from released.commands import COMMANDS, DRAWS, FITS, STUDIES, WRITTEN, files_in, numbers, stored
from studies import quaranta

import quaranta as q

pytestmark = pytest.mark.slow

ROUNDING = {"rtol": 1e-6, "atol": 1e-8}
# The release left imported cases out of its denominator. test_richer_models.py has the right value.
CORRECTED = "infection_fatality"
FIGURE = ["scenario", "place", "figure"]
# To keep the cost down, a fit by NUTS goes on by `map`, whose files are the same.
AGAIN = {name: [*COMMANDS[name], "--from", WRITTEN / name, "--method", "map"] for name in FITS}
# The release read a `week starting` a day early. This key asks for that reading.
AGAIN["pooled"] += ["--set", 'observations.cases.dated="report"']
# The first release's drift was a random walk, and its counts had no autocorrelated errors.
for setting in ("process=walk", "overall_errors=0", "local_errors=0"):
    AGAIN["drift"] += ["--set", f"drift.{setting}"]
AGAIN["drift"] += ["--set", "caution=false"]  # nor did it bring any caution

# Those releases solved R0 for beta again in each place and scenario. CHANGELOG.md has this step.
R0_AS_RELEASED = ["--set", "r0_for.each_place=true", "--set", "r0_for.each_scenario=true"]
AGAIN |= {name: [*COMMANDS[name], *R0_AS_RELEASED] for name in ("run", "sweep")}
AGAIN["pooled"] += R0_AS_RELEASED
# A posterior needs no such step, but a variant takes no posterior.
AGAIN["run-pooled"] = [
    *COMMANDS["run-pooled"],
    *(word.replace("r0_for", "variants.merged.r0_for") for word in R0_AS_RELEASED),
]

each_posterior = pytest.mark.parametrize("name", FITS)


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    """The folder that today's code writes for a released command. `run` replaces old results."""

    @functools.cache
    def written(name):
        out = tmp_path_factory.mktemp(name)
        if name == "run":  # only by reading their run.json can it tell that they are its own
            shutil.copytree(WRITTEN / name, out, dirs_exist_ok=True)
        earlier = {file: file.stat().st_mtime_ns for file in out.iterdir()}
        with contextlib.chdir(STUDIES):
            quaranta(*AGAIN.get(name, COMMANDS[name]), "--out", out)
        assert all(file.stat().st_mtime_ns != time for file, time in earlier.items())
        return out

    return written


def baseline(name, settings=None):
    return q.load_study(STUDIES / FITS[name][0], settings).simulations["baseline"]


def assert_same_rows(now, then, keys):
    """Each row and column of the table `then` is in `now`, which may have more."""
    now, then = (pd.read_csv(file, dtype={"place": str}) for file in (now, then))
    found = then[keys].merge(now, how="left", on=keys)[then.columns]
    if "figure" in keys:
        corrected = then["figure"] == CORRECTED
        assert (found["value"] <= then["value"] * (1 + 1e-6))[corrected].all()
        # The release rounded a rate of isolation to its bisection's step, and then to six decimals.
        rounded = then["figure"].str.startswith("isolation_")
        for column in ("value", "lower", "upper"):
            np.testing.assert_allclose(found[column][rounded], then[column][rounded], rtol=1e-4)
        found, then = found[~corrected & ~rounded], then[~corrected & ~rounded]
    pd.testing.assert_frame_equal(
        found.set_index(keys), then.set_index(keys), check_dtype=False, **ROUNDING
    )


@pytest.mark.parametrize("name", COMMANDS)
def test_every_file_and_column_is_still_written(today, name):
    now = files_in(today(name))
    for file, columns in stored("files")[name].items():
        assert file in now
        assert [column for column in now[file] if column in columns] == columns, file


@pytest.mark.parametrize(
    ("name", "file", "keys"),
    [
        ("run", "summary.csv", FIGURE),
        ("run", "switches.csv", ["scenario", "measure", "place", "date"]),
        ("run", "isolation.csv", ["figure", "date", "place", "rise"]),
        ("run", "delays.csv", ["place"]),
        ("sweep", "sweep.csv", ["delay", "strength"]),
    ],
)
def test_the_study_gives_the_same_figures(today, name, file, keys):
    assert_same_rows(today(name) / file, WRITTEN / name / file, keys)


@pytest.mark.parametrize("group", [None, "merged"])
def test_results_hold_the_same_variables(today, group):
    then = xr.load_dataset(WRITTEN / "run" / "results.nc", group=group)
    now = xr.load_dataset(today("run") / "results.nc", group=group)
    # The migration in docs/reference/outputs.md. Without it, xarray cannot open the file as a tree.
    now = now.rename({dim: dim.removeprefix("variant_") for dim in now.dims if group})
    assert {"H", "figures", "curves", "Rt", "loss"} <= set(then)
    assert set(then.attrs) <= set(now.attrs)
    then = then.drop_sel(figure=[CORRECTED], errors="ignore")
    labels = {name: then[name] for name in then.indexes}
    xr.testing.assert_allclose(now[list(then)].sel(labels), then, **ROUNDING)


def test_a_plan_runs_to_the_same_figures(tmp_path):
    quaranta("run", WRITTEN / "optimize" / "plan.toml", *R0_AS_RELEASED, "--out", tmp_path)
    assert_same_rows(tmp_path / "summary.csv", WRITTEN / "optimize" / "summary.csv.gz", FIGURE)


def test_a_fitted_study_opens_with_its_estimates(tmp_path):
    shutil.copytree(STUDIES, tmp_path, dirs_exist_ok=True)
    study = q.load_study(shutil.copy(WRITTEN / "map" / "fitted.toml", tmp_path))
    beta = pd.read_csv(WRITTEN / "map" / "parameters.csv", index_col="name")["value"]["beta"]
    assert study.simulations["baseline"].parameters["beta"] == pytest.approx(beta, rel=1e-3)


@each_posterior
def test_a_posterior_loads_whole(name, tmp_path):
    loaded = q.Posterior.load(WRITTEN / name)
    loaded.save(tmp_path / "again.nc")
    draws = xr.load_dataset(WRITTEN / name / "posterior.nc", group="posterior")
    for posterior in (loaded, q.Posterior.load(tmp_path / "again.nc")):
        posterior.check(baseline(name))
        xr.testing.assert_equal(posterior.draws[list(draws)], draws)
        assert posterior.method == ("nuts" if name == "nuts" else "map")
        assert posterior.last_observed == np.datetime64("2020-04-04")
        assert ("diverging" in posterior.sample_stats) == (name == "nuts")
        assert bool(posterior.problems) == (name == "nuts")  # it has too few draws
        table = tmp_path / "parameters.csv"
        posterior.parameters.to_csv(table, index=False)
        assert_same_rows(table, WRITTEN / name / "parameters.csv", ["name", "place"])


@each_posterior
@pytest.mark.parametrize("draw", DRAWS)
def test_a_posterior_gives_the_same_values(name, draw):
    then, now = stored("values")[f"{name} {draw}"], q.Posterior.load(WRITTEN / name).values(draw)
    assert set(now) == set(then)
    for key, value in then.items():
        np.testing.assert_allclose(numbers(now[key]), value, rtol=1e-9, err_msg=key)


@each_posterior
def test_a_posterior_gives_the_same_figures(today, name):
    now, then = today(f"run-{name}"), WRITTEN / f"run-{name}"
    assert_same_rows(now / "summary.csv", then / "summary.csv.gz", FIGURE)
    assert_same_rows(
        now / "tracking.csv", then / "tracking.csv", ["place", "date", "scenario", "series"]
    )


@each_posterior
def test_a_fit_starts_from_a_posterior_and_finds_its_mode_again(today, name):
    then, now = q.Posterior.load(WRITTEN / name).mode, q.Posterior.load(today(name)).mode
    # A dispersion was at the joint mode, which is too low by the share that the fit explains.
    omega = [key for key in then if key.endswith(".omega")]
    xr.testing.assert_allclose(now[omega], then[omega], rtol=0.15)
    then = then.drop_vars(omega)
    # As near as two searches come to one another.
    xr.testing.assert_allclose(now[list(then)], then, rtol=0.01, atol=1e-3)


@each_posterior
@pytest.mark.parametrize(
    ("part", "settings"),
    [
        ("model", {"model.homebound": ["I", "R"]}),
        ("model", {"model.infectious.I": "2 * beta"}),
        ("coupling", {"model.coupling": "exposure"}),
        ("geography", {"geography.population": 400_000}),
        ("start", {"start": "2020-02-29"}),
    ],
)
def test_a_posterior_is_still_refused_for_anything_else(name, part, settings):
    other = baseline(name, settings)
    with pytest.raises(q.InputError, match=f"another {part}"):
        q.Posterior.load(WRITTEN / name).check(other)


def test_run_refuses_the_posterior_of_another_model(tmp_path):
    arguments = ["run", STUDIES / "towns.toml", "--posterior", WRITTEN / "pooled"]
    assert "another model" in " ".join(quaranta(*arguments, "--out", tmp_path, status=2).split())
