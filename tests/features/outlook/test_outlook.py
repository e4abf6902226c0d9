"""What a fit says of today meets the counts, and its next weeks stand beside the forecast."""

import numpy as np
import pandas as pd
import pytest
from studies import figures, quaranta, read_output

from quaranta.features.outlook.task import compared

# The model holds the infectious steady, and its drift is too small to follow any counts.
STUDY = """
format = 1
start = 2021-01-01
end = 2021-04-30
geography.places = { a = 5e8, b = 5e8 }
model.name = "sir"
parameters = { beta = { value = 0.2, prior = "normal(0.2, 0.00001)" }, gamma = 0.2 }
initial.I = 20000
caution = false
drift = { overall = 0.0001, local = 0.0001, overall_errors = 0.3, local_errors = 0 }
fit = { method = "map", draws = 100 }

[[observations]]
series = "I"
table = "counts.csv"
likelihood = "poisson"

[scenarios.closed]
measures = [{ name = "closure", start = 2021-04-01, scale.transmission = 0.5 }]
"""
WEEKS = pd.date_range("2021-01-09", periods=10, freq="7D", name="date")
LAST = 2 * round(10_000 * 0.88**9)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outlook")
    counts = pd.Series(np.round(10_000 * 0.88 ** np.arange(10)), WEEKS, name="I")
    pd.concat({"a": counts, "b": counts}, names=["place"]).to_csv(folder / "counts.csv")
    (folder / "study.toml").write_text(STUDY)
    told = quaranta("fit", folder / "study.toml", "--out", folder / "fit")
    return folder, " ".join(told.split())


def test_projections_disagree_only_if_they_are_far_apart_for_their_bands_and_in_fact():
    noise = np.random.default_rng(0).normal(size=(2000, 1))
    widths, gaps = np.array([0.1, 0.01, 1.0]), np.array([1.0, 0.1, 1.0])
    one, other = 1000 * np.exp(widths * noise), 1000 * np.exp(gaps + widths * noise)
    table = compared(WEEKS[:3].to_numpy(), one, other)
    assert table["disagree"].tolist() == [1, 0, 0] * 2


@pytest.mark.slow
def test_every_scenario_of_a_fit_and_of_a_later_run_meets_the_last_count(fitted):
    folder, _ = fitted
    options = ["--posterior", folder / "fit", "--set", "beside_forecast=false"]
    quaranta("run", folder / "study.toml", *options, "--out", folder / "run")
    for name in ("fit", "run"):
        today = read_output(folder / name, "trajectories.csv").query(f"date == '{WEEKS[-1]:%F}'")
        assert today.groupby("scenario")["I"].sum().tolist() == pytest.approx([LAST] * 2, rel=0.02)
    assert figures(folder / "run").to_dict() == pytest.approx(figures(folder / "fit").to_dict())
    assert not (folder / "run" / "outlook.csv").exists()


@pytest.mark.slow
def test_a_baseline_that_turns_up_while_the_counts_fall_is_said_to_disagree(fitted):
    folder, told = fitted
    last = read_output(folder / "fit", "outlook.csv").groupby("source")["value"].last()
    assert last["forecast"] < LAST < last["baseline"]
    assert "Warning: The baseline and the forecast disagree." in told
