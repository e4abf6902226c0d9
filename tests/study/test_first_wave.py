from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import quaranta as q
from quaranta.cli import app
from quaranta.errors import InputError
from quaranta.features.fitting.stored import stored_posterior
from quaranta.features.scenarios.result import StudyResults
from quaranta.features.sweeps.check import given_sweep
from quaranta.features.sweeps.report import method_in_words
from quaranta.features.sweeps.task import run_sweep

MAY_DAY = "2020-05-01"
# As the Protezione Civile published them.
PEAKS = {"hospitalised": (33_004, "2020-04-04"), "intensive_care": (4_068, "2020-04-03")}
DEATHS = 28_236
DATASETS = ["italy", pytest.param("italy-2020", marks=pytest.mark.realdata)]


@pytest.fixture(scope="module")
def study():
    return q.load_study("first-wave")


def central_run(study):
    return q.simulate(stored_posterior(study).apply(study.baseline.simulation))


def national(run, name):
    return run[name].to_series().groupby("date").sum()


@pytest.mark.parametrize("dataset", DATASETS)
def test_the_stored_estimates_give_the_published_national_figures(dataset):
    study = q.load_study("first-wave", dataset=dataset)
    run = central_run(study)
    for name, (height, day) in PEAKS.items():
        curve = national(run, name)
        assert curve.max() == pytest.approx(height, rel=0.05)
        assert abs(curve.idxmax() - pd.Timestamp(day)).days <= 4
    assert national(run, "deaths")[:MAY_DAY].sum() == pytest.approx(DEATHS, rel=0.05)
    residents = study.baseline.simulation.geography.population.sum()
    assert 0.02 < 1 - national(run, "S")[MAY_DAY] / residents < 0.04


def test_the_stored_file_holds_no_table_of_counts(study):
    posterior = stored_posterior(study)
    assert set(posterior.about) == {"dataset", "held", "distrust"}
    assert not posterior.log_likelihood


@pytest.mark.slow
def test_it_runs_offline_with_bands(tmp_path, monkeypatch):
    monkeypatch.setenv("QUARANTA_MIRROR", str(tmp_path))
    few = ["--set", "fit.runs=10", "--set", "scenarios={}"]
    result = CliRunner().invoke(app, ["run", "first-wave", "--out", str(tmp_path / "out"), *few])
    assert result.exit_code == 0, result.output
    summary = pd.read_csv(tmp_path / "out" / "summary.csv").set_index(["figure", "place"])
    peak = summary.loc["peak_hospitalised", "all"]
    assert 25_000 < peak["lower"] < peak["value"] < peak["upper"]
    assert peak["value"] == pytest.approx(PEAKS["hospitalised"][0], rel=0.1)


def test_a_sweep_takes_the_estimates_that_it_does_not_vary(study):
    fitted = stored_posterior(study).estimates()["severe"]
    axes = {"parameters.severe": [float(fitted), float(fitted) / 2]}
    result = run_sweep(
        given_sweep(study, axes, {"figures": ["peak_intensive_care"]}), q.Workers(), 0
    )
    peaks = result.table["peak_intensive_care"]
    assert "from the fit's best estimates" in method_in_words(result, StudyResults(study, {}))
    expected = national(central_run(study), "intensive_care").max()
    np.testing.assert_allclose(peaks, [expected, expected / 2], rtol=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"start": date(2020, 2, 1)}, "fitted with another .*start"),
        ({"fit.until": date(2020, 4, 3)}, "saw counts after fit.until"),
        ({"fit.stored": ["absent.nc"]}, "fit.stored: absent.nc: there is no such file"),
    ],
)
def test_a_stored_fit_that_does_not_suit_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        stored_posterior(q.load_study("first-wave", settings))


def test_a_study_of_ones_own_names_a_fit_beside_it(study, tmp_path):
    replace(stored_posterior(study), seed=7).save(tmp_path / "posterior.nc")
    (tmp_path / "study.toml").write_bytes(study.path.read_bytes())
    assert stored_posterior(q.load_study(tmp_path, {"fit.stored": ["."]})).seed == 7
    assert stored_posterior(q.load_study(tmp_path, {"fit.stored": []})) is None


@pytest.mark.realdata
@pytest.mark.parametrize("until", [date(2020, 4, 3), date(2020, 5, 1), date(2020, 8, 2)])
def test_the_survey_reaches_no_fit_before_it_was_published(until):
    study = q.load_study("first-wave", {"fit.until": until}, dataset="italy-2020")
    names = [each.source.name for each in study.observed]
    assert names == ["ward", "intensive_care", "deaths", "cases"]
    assert all(each.dates[-1] <= np.datetime64(until) for each in study.observed)
    assert list(study.not_yet_known) == ["antibodies"]


@pytest.mark.parametrize("dataset", DATASETS)
def test_under_the_lockdown_the_baseline_goes_on_falling(dataset):
    curve = national(central_run(q.load_study("first-wave", dataset=dataset)), "hospitalised")
    assert curve[MAY_DAY:].is_monotonic_decreasing
