from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from studies import SMALL, quaranta, read_output, write_study

import quaranta as q
from quaranta.features.scenarios import draws
from quaranta.pipeline import load_study

ONE_CASE = SMALL.replace("a = 10", "a = 1").replace("2020-03-01", "2020-01-25").split("[[")[0]
ONE_CASE += "[scenarios.nobody]\ninitial = { E = { a = 0 } }\n"
RUNS = 64
ENDS = ["value", "lower", "upper"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chance")
    study = write_study(folder, ONE_CASE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(draws, "MOST_SUMMARIES", 20)  # chances and means still count every run
        told = quaranta("run", study, "--out", folder / "out", "--runs", RUNS, "--seed", 7)
    summary = read_output(folder / "out", "summary.csv").set_index(["scenario", "figure", "place"])
    runs = q.simulate(load_study(study).baseline.simulation, runs=RUNS, seed=7)
    return summary.sort_index(), runs, told + (folder / "out" / "report.html").read_text("utf-8")


def test_extinction_is_counted_over_every_run(finished):
    summary, runs, shown = finished
    extinct = int(((runs["E"] + runs["I"]).isel(date=-1).sum("place") == 0).sum())
    assert 0 < extinct < RUNS
    interval = stats.binomtest(extinct, RUNS).proportion_ci(method="wilson")
    found = summary.loc["baseline", "extinction_chance", "all"]
    assert found[ENDS].tolist() == pytest.approx([extinct / RUNS, *interval])
    assert "dies out by chance" in shown
    assert "Chance that it arrives" in shown


def test_arrival_is_the_first_date_with_an_infected_resident(finished):
    summary, runs, _ = finished
    infected = (runs["E"] + runs["I"] + runs["R"] > 0).sel(place="b")
    days = infected.argmax("date")[infected.any("date")]
    assert summary.loc["baseline", "arrival_chance", "b"]["value"] == len(days) / RUNS
    expected = np.quantile(days, [0.5, 0.025, 0.975], method="inverted_cdf")
    assert summary.loc["baseline", "arrival_day", "b"][ENDS].tolist() == expected.tolist()
    assert summary.loc["baseline", "arrival_day", "a"][ENDS].tolist() == [0, 0, 0]


def test_a_mean_is_taken_over_every_run(finished):
    summary, runs, _ = finished
    totals = runs["infections"].sum(["date", "place"]).to_numpy()
    found = summary.loc["baseline", "total_infections", "all"]
    assert found["mean"] == pytest.approx(totals.mean())
    interval = stats.ttest_1samp(totals, 0).confidence_interval()
    assert found[["mean_lower", "mean_upper"]].tolist() == pytest.approx(list(interval))


def test_other_figures_get_bands_and_no_outbreak_gets_no_extinction(finished):
    summary, _, _ = finished
    total = summary.loc["baseline", "total_infections", "all"]
    assert total["lower"] < total["value"] < total["upper"]
    assert summary.loc["nobody", "arrival_chance", "all"]["value"] == 0
    assert ("nobody", "extinction_chance", "all") not in summary.index


def test_scenarios_that_differ_from_june_have_the_same_rows_until_then(tmp_path):
    study = Path(__file__).parent / "cases" / "scenarios-that-differ-later.toml"
    quaranta("run", study, "--out", tmp_path)
    rows = read_output(tmp_path, "trajectories.csv").set_index(["scenario", "date", "place"])
    left = rows["S"].unstack("scenario")
    same = left.drop(columns="baseline").eq(left["baseline"], axis=0)
    assert same.shape[1] == 5
    assert same.loc[:"2020-05-31"].all(axis=None)
    assert not same.all().any()
