"""Every command that takes a fit with a drift starts from the same present as its scenarios."""

import numpy as np
import pandas as pd
import pytest
from studies import quaranta, read_output

import quaranta as q
from quaranta.features.fitting.changes import ANSWER
from quaranta.features.fitting.staleness import refuse_if_stale

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]

# The model holds the infectious at 20,000, and its drift is too small to follow the counts.
STUDY = """
format = 1
start = 2021-01-01
end = 2021-02-06
beside_forecast = false
geography.places = { land = 1e9 }
model.name = "sir"
parameters = { beta = { value = 0.2, prior = "normal(0.2, 0.00001)" }, gamma = 0.2 }
initial.I = 20000
drift = { overall = 0.0001, overall_errors = 0.3 }
fit = { method = "map", draws = 20, runs = 4 }
observations = [{ series = "I", table = "counts.csv", likelihood = "poisson" }]
"""
COUNTS = [20_000, 23_000, 27_000, 33_000, 40_000]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drift")
    weeks = pd.date_range("2021-01-09", periods=len(COUNTS), freq="7D", name="date")
    pd.Series(COUNTS, weeks, name="I").to_csv(folder / "counts.csv")
    (folder / "study.toml").write_text(STUDY)
    quaranta("fit", folder / "study.toml", "--out", folder / "fit")
    return folder / "study.toml"


def test_a_sweep_meets_the_last_count(study):
    fitted = q.load_study(study, {"fit.stored": ["fit"]})
    table = q.sweep(fitted, {"parameters.gamma": [0.2, 0.2000001]}, figures=["peak_I"])
    assert table["peak_I"].to_numpy() == pytest.approx(COUNTS[-1], rel=0.02)


RULE = """
[scenarios.rule]
measures = [{ name = "closure", start = "I > 30000", scale.transmission = 0.5 }]
"""


def test_a_scenarios_rule_starts_when_the_counts_pass_its_threshold(study):
    ruled, out = study.with_name("rule.toml"), study.parent / "rule"
    ruled.write_text(STUDY + RULE)
    quaranta("run", ruled, "--posterior", study.parent / "fit", "--out", out)
    # 27,000 were counted on 23 January, and 33,000 a week later.
    assert "2021-01-27" in (out / "switches.csv").read_text()
    last = read_output(out, "trajectories.csv").groupby("scenario")["I"].last()
    assert last["rule"] < 0.5 * last["baseline"]


def test_stochastic_runs_meet_the_last_count(study):
    out = study.parent / "chance"
    quaranta("run", study, "--posterior", study.parent / "fit", "--runs", 4, "--out", out)
    last = read_output(out, "trajectories.csv")["I"].iloc[-1]
    assert last == pytest.approx(COUNTS[-1], rel=0.03)


def test_the_answer_that_the_next_fit_is_set_against_meets_the_last_count(study):
    answer = q.Posterior.load(study.parent / "fit").about[ANSWER]["baseline"]
    assert np.max(answer["I"]) == pytest.approx(COUNTS[-1], rel=0.02)


def test_check_lists_the_caution_that_the_fit_estimates(study):
    assert "unknown caution.strength" in quaranta("check", study)


def test_refusing_the_caution_that_came_with_the_drift_is_a_change(study):
    edited = study.with_name("edited.toml")
    edited.write_text(STUDY + "caution = false\n")
    with pytest.raises(q.InputError, match="caution was estimated, and is now false"):
        refuse_if_stale(q.load_study(edited), q.Posterior.load(study.parent / "fit"))
