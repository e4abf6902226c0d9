import shutil
from pathlib import Path

import numpy as np
import pytest
from studies import quaranta, read_output

import quaranta as q
from quaranta.features.sweeps.check import given_sweep
from quaranta.features.sweeps.task import run_sweep
from quaranta.inference.predictive import predict, rows_ahead
from quaranta.jobs.workers import Workers
from quaranta.time_units import ONE_WEEK

MEASLES = Path(__file__).parents[2] / "faults" / "chance-ignores-counts"
RESPONSE = """
[scenarios.respond]
measures = [{ name = "response", start = 2026-03-16, scale = { transmission = 0.1 } }]
"""


def copied(folder):
    study = shutil.copytree(MEASLES, folder / "measles") / "study.toml"
    study.write_text(study.read_text() + RESPONSE)
    return study


@pytest.fixture
def measles(tmp_path):
    return copied(tmp_path)


def run(study, *options):
    out = study.parent / "out"
    told = " ".join(quaranta("run", study, "--out", out, *options).split())
    summary = read_output(out, "summary.csv").query("place == 'all'")
    return told, summary.set_index(["scenario", "figure"])["value"], out


@pytest.mark.slow
def test_an_outbreak_with_28_cases_last_week_does_not_die_out_after_a_fit(measles):
    quaranta("fit", measles, "--method", "map", "--out", measles.parent / "fit")
    told, values, _ = run(measles, "--posterior", measles.parent / "fit", "--runs", 300)
    assert values["baseline", "extinction_chance"] < 0.01
    assert "degenerated" not in told


@pytest.mark.slow
def test_runs_follow_the_counts_without_a_fit_and_scenarios_share_their_past(measles):
    told, values, out = run(measles, "--runs", 100, "--set", "chance.sizes={cases=[1000]}")
    assert values["baseline", "extinction_chance"] < 0.01
    assert "go on from the counts up to 9 March 2026" in told
    assert values["baseline", "chance_cases_over_1000"] == 1
    assert values["respond", "chance_cases_over_1000"] == 0
    rows = read_output(out, "trajectories.csv").set_index(["date", "scenario"])["cases"].unstack()
    assert rows.loc[:"2026-03-16"].dropna().eval("baseline == respond").all()
    assert 14 < rows.loc["2026-03-03":"2026-03-09", "baseline"].sum() < 42

    told, values, _ = run(measles, "--runs", 100, "--set", "chance.particles=0")
    assert values["baseline", "extinction_chance"] == pytest.approx(1 / 2.4, abs=0.15)


@pytest.mark.slow
def test_counts_that_the_model_cannot_reach_are_warned_of(measles):
    told, _, _ = run(measles, "--runs", 10, "--set", "parameters.R0=0.001")
    assert "The particle filter degenerated for 100 % of the runs" in told


def test_a_size_must_name_a_series(measles):
    measles.write_text(measles.read_text() + "[chance]\nruns = 5\nsizes.case = [3]\n")
    with pytest.raises(q.InputError, match=r"chance\.sizes"):
        q.load_study(measles)


@pytest.fixture(scope="module")
def by_particles(tmp_path_factory):
    study = copied(tmp_path_factory.mktemp("particles"))
    fit = study.parent / "fit"
    quick = "fit={method='particle', draws=400, warmup=30, particles=64, runs=40}"
    return study, fit, " ".join(quaranta("fit", study, "--set", quick, "--out", fit).split())


@pytest.mark.slow
def test_a_sweep_goes_on_from_the_particles(by_particles):
    measles, fit, _ = by_particles
    axis = {"measures.response.scale.transmission": [0.1, 1]}
    study = q.load_study(measles, {"fit.stored": [str(fit)]})
    result = run_sweep(
        given_sweep(study, axis, {"scenario": "respond", "curves": ["cases"]}), Workers(), 0
    )
    strict, free = (
        result.curve("cases").set_index(["date", "point"])["value"].unstack().T.to_numpy()
    )
    (observed,) = study.observed
    last = observed.t[-1]
    assert np.array_equal(strict[1 : last + 1], free[1 : last + 1])
    assert (2 * free[1:] % 1 == 0).all()  # the median of whole people
    assert free[last - 6 : last + 1].sum() == pytest.approx(28, rel=0.35)
    assert strict[last:].sum() < 0.2 * free[last:].sum()


@pytest.mark.slow
def test_what_would_start_again_from_the_first_case_is_refused(by_particles):
    measles, fit, _ = by_particles
    told = quaranta("optimize", measles, "--posterior", fit, "--out", fit.parent / "no", status=2)
    assert "Fit with --method map or nuts" in " ".join(told.split())
    blind = measles.with_name("blind.toml")
    blind.write_text(measles.read_text().replace("observations = ", "# "))
    told = quaranta("run", blind, "--posterior", fit, "--out", fit.parent / "no", status=2)
    assert "Put the [[observations]] back" in " ".join(told.split())


@pytest.mark.slow
def test_a_fit_by_particles_is_checked_and_run_by_chance(by_particles):
    measles, fit, told = by_particles
    assert "which go on from the counts" in told
    assert "cannot be trusted" not in told
    assert not read_output(fit, "outlook.csv")["disagree"].any()
    study, posterior = q.load_study(measles), q.Posterior.load(fit)
    # A forecast asks for blank rows from the last counted week on, in which 28 were counted.
    rows = rows_ahead(study.observed[0], posterior.last_observed - ONE_WEEK, 2)
    (ahead,) = predict(posterior, study.baseline.simulation, [rows], 10, counted=study.observed)
    assert 14 < np.median(ahead.expected[:, 0]) < 56
    assert run(measles, "--posterior", fit)[1]["baseline", "extinction_chance"] < 0.01
