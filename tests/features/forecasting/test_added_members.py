"""A posterior, or a forecaster of the user's own, joins the ensemble."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies import quaranta, read_output

import quaranta as q
from quaranta.engine.batch import run
from quaranta.features.forecasting.protocol import Paths
from quaranta.inference.scoring import LEVELS

pytestmark = pytest.mark.slow

STUDY = """\
format = 1
start = 2020-03-01
end = 2020-06-30
geography.places = { a = 3e5, b = 1e5 }
model.name = "sir"
parameters = { beta = { value = 0.3, prior = "lognormal(0.3, 0.5)" }, gamma = 0.2 }
initial.I = { a = 300, b = 100 }
[[measures]]
name = "announced"
start = 2020-04-20
scale = { transmission = 0.5 }
"""
COUNTS = '[[observations]]\nseries = "infections"\ntable = "counts.csv"\nend = 2020-04-04\n'
TODAY = pd.Timestamp("2020-04-18")
MEDIAN = LEVELS.tolist().index(0.5)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """The folder of a study and its fit, and the true counts [week, place] of the weeks ahead."""
    folder = tmp_path_factory.mktemp("members")
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    simulation = q.load_study(folder).baseline.simulation.with_values({"parameters.beta": 0.28})
    daily = pd.DataFrame(run(simulation).series["infections"][..., 0], simulation.dates, ["a", "b"])
    counts = daily[:TODAY].iloc[1:].apply(np.random.default_rng(0).poisson)
    rows = counts.rename_axis(index="date", columns="place").stack().reset_index(name="value")
    rows.to_csv(folder / "counts.csv", index=False)
    (folder / "study.toml").write_text(STUDY + COUNTS, encoding="utf-8")
    study = q.load_study(folder)
    given = study.baseline.simulation, study.baseline.unknowns, study.observed
    q.fit(*given, method="map", draws=50).save(folder / "posterior.nc")
    return folder, daily[TODAY:].to_numpy()[1:29].reshape(4, 7, 2).sum(axis=1)


class Constant:
    def __init__(self, name="constant", weeks=4):
        self.prior_weights, self.weeks = {name: 2.0}, weeks

    def forecast(self, inputs, rng):
        counts = np.full((inputs.draws, self.weeks, len(inputs.target.areas)), 7.0)
        return dict.fromkeys(self.prior_weights, Paths(counts))


def test_a_posterior_foresees_an_announced_measure_and_is_never_scored_on_what_it_saw(fitted):
    folder, truth = fitted
    posterior = q.Posterior.load(folder)
    result = q.forecast(q.load_study(folder), posterior=posterior, forecasters=[Constant()])
    today = result.prediction
    assert today.member_names[2:] == ("posterior", "constant")
    assert today.members[2, ..., MEDIAN] == pytest.approx(truth, rel=0.1)
    # The others are told of the measure, but not that the susceptible are running out.
    assert np.median(today.by_area[:, -4:], axis=0) == pytest.approx(truth, rel=0.5)
    assert (
        q.forecast(q.load_study(folder)).prediction.members[:, -1, :, MEDIAN] > 3 * truth[-1]
    ).all()
    assert (today.members[3] == 7).all()
    assert today.weights.sum() == pytest.approx(1)
    assert today.weights[3] == 0  # it is far from the counts
    weights = result.record.members.query("member == 'posterior'")
    assert weights["reference_date"].dt.strftime("%F").tolist() == ["2020-03-21", "2020-04-04"]
    assert (weights["weight"] == 0).all()  # it saw the first, and the measure follows the second


def test_a_fit_goes_on_from_later_counts_that_it_did_not_foresee(fitted, tmp_path):
    folder, truth = fitted
    rows = pd.read_csv(folder / "counts.csv")
    rows.loc[rows["date"] > "2020-04-04", "value"] *= 2
    rows.to_csv(tmp_path / "counts.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY + COUNTS, encoding="utf-8")
    today = q.forecast(q.load_study(tmp_path), posterior=q.Posterior.load(folder)).prediction
    assert today.members[2, ..., MEDIAN] == pytest.approx(2 * truth, rel=0.1)


def test_a_drift_is_not_taken_for_the_effect_of_a_measure(fitted, tmp_path):
    (tmp_path / "counts.csv").write_bytes((fitted[0] / "counts.csv").read_bytes())
    text = STUDY.replace("0.5 }", "1.0 }") + COUNTS.replace("04-04", "04-18") + "[drift]\n"
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    study = q.load_study(tmp_path)
    given = study.baseline.simulation, [*study.baseline.unknowns, q.Drift()], study.observed
    posterior = q.fit(*given, method="map", draws=50)
    with_it, without = (q.forecast(study, posterior=p).prediction for p in (posterior, None))
    assert with_it.members[:2] == pytest.approx(without.members)
    assert with_it.weights[2] > 0.1


def test_without_a_fit_the_report_names_the_measure_that_it_cannot_see(fitted, tmp_path):
    said = quaranta("forecast", fitted[0] / "study.toml", "--out", tmp_path)
    assert "knows nothing of the change in “announced”" in " ".join(said.split())


def test_a_stored_fit_joins_by_itself_or_the_report_says_why_not(fitted, tmp_path):
    study = q.load_study(fitted[0], {"fit.stored": "posterior.nc"})
    result = q.forecast(study, "2020-04-04")
    assert result.prediction.member_names[2:] == ("posterior",)
    options = ["--set", "fit.stored=posterior.nc", "--as-of", "2020-03-21", "--out", tmp_path]
    said = quaranta("forecast", fitted[0] / "study.toml", *options, "--workers", 1)
    assert "stored fit is left out: the posterior has seen counts" in " ".join(said.split())


def test_a_calendars_announced_order_is_foreseen_today_and_not_from_a_past_date(fitted, tmp_path):
    folder, truth = fitted
    calendar = 'calendar = "tiers.csv"\nlevels = { mild = {}, red.scale.transmission = 0.5 }\n'
    text = STUDY[: STUDY.index("start = 2020-04-20")] + calendar + COUNTS
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    (tmp_path / "tiers.csv").write_text("start,level\n2020-03-10,mild\n2020-04-20,red\n")
    (tmp_path / "counts.csv").write_bytes((folder / "counts.csv").read_bytes())
    study = q.load_study(tmp_path)
    given = study.baseline.simulation, study.baseline.unknowns, study.observed
    posterior = q.fit(*given, method="map", draws=20)
    today, then = (q.forecast(study, date, posterior=posterior) for date in (None, TODAY))
    assert today.prediction.members[2, ..., MEDIAN] == pytest.approx(truth, rel=0.1)
    assert (then.prediction.members[2, -1, :, MEDIAN] > 3 * truth[-1]).all()
    pd.testing.assert_frame_equal(today.record.scores, then.record.scores)
    assert today.record.members.query("member == 'posterior'")["weight"].iloc[-1] > 0


def test_a_stochastic_fit_goes_on_from_the_real_counts(monkeypatch):
    study = q.load_study(Path(__file__).parents[2] / "faults" / "chance-ignores-counts")
    given = study.baseline.simulation, study.baseline.unknowns, study.observed
    posterior = q.fit(*given, method="map", draws=20)
    monkeypatch.setattr(q.Posterior, "is_stochastic", True)  # a fit by particles takes far longer
    today = q.forecast(study, posterior=posterior).prediction
    assert 20 < today.members[2, 0, 0, MEDIAN] < 80  # after weeks of 9, 12 and 28


def test_the_command_takes_a_posterior(fitted):
    folder, out = fitted[0], fitted[0] / "out"
    quaranta("forecast", folder / "study.toml", "--posterior", folder, "--workers", 2, "--out", out)
    assert "The stored fit is averaged in" in (out / "report.html").read_text(encoding="utf-8")
    assert np.isfinite(read_output(out, "forecasts.csv")["value"]).all()


def test_a_posterior_that_has_seen_later_counts_is_refused(fitted):
    with pytest.raises(q.InputError, match="were not known on 2020-03-28"):
        q.forecast(q.load_study(fitted[0]), "2020-03-28", posterior=q.Posterior.load(fitted[0]))


@pytest.mark.parametrize(
    ("forecaster", "mend"), [(Constant("learned"), "Rename"), (Constant(weeks=3), "by draw, week")]
)
def test_a_faulty_forecaster_is_refused(fitted, forecaster, mend):
    with pytest.raises(q.InputError, match=mend):
        q.forecast(q.load_study(fitted[0]), "2020-03-21", forecasters=[forecaster])
