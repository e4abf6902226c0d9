"""Figures that add deaths, infections and counts up over days, places and scenarios."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples import day, five_places, one_place, simulation
from scipy.optimize import brentq
from studies import figures, quaranta, read_output

import quaranta as q
from quaranta.engine.batch import run
from quaranta.features.forecasting.prediction import Prediction
from quaranta.features.serving.explorer import Choice, Explorer
from quaranta.features.serving.view import Question, answer
from quaranta.metrics.catalogue import evaluate
from quaranta.metrics.fatality import observed_deaths
from quaranta.observations.data import Observations, in_weeks

FAULTS = Path(__file__).parents[2] / "faults"
T = q.Transition
pytestmark = pytest.mark.filterwarnings("ignore:the table of")  # its gaps are meant


def mortal(*more, dead="D", name="deaths", **keys):
    """Exactly one infection in a hundred ends in death."""
    steps = [T("S", "I", "infection"), T("I", "R", 0.99 / 4), T("I", dead, 0.01 / 4, name=name)]
    return q.Model(["S", "I", "R", dead], [*steps, *more], infectious={"I": 0.5}, **keys)


def test_those_who_start_immune_are_not_among_the_infected(tmp_path):
    quaranta("run", FAULTS / "fatality-mid-epidemic", "--out", tmp_path)
    found = figures(tmp_path)["baseline"]
    assert found["infection_fatality"] == pytest.approx(0.01, abs=2e-4)
    caught = brentq(lambda z: z + 799_900 * np.expm1(-1.4 * (z + 100) / 1e6), 1, 1e6)
    assert found["final_size"] == pytest.approx(caught + 100, rel=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        mortal(),
        mortal(name=None, sums={"deaths": ["D"]}),
        mortal(name=None, derived={"deaths": "D"}),
        mortal(name=None, dead="deaths"),
    ],
    ids=["a transition", "a sum", "a derived series", "a compartment"],
)
def test_fatality_is_the_same_however_deaths_are_declared(model):
    initial = {"I": 100, "R": 1e5, model.compartments[-1]: 1000}
    result = run(simulation(model, one_place(), 300, initial=initial))
    assert evaluate(result, ["infection_fatality"])["infection_fatality"] == pytest.approx(0.01)


def test_deaths_from_other_causes_are_not_in_the_fatality_ratio():
    model = mortal(T("S", "D", 1e-4, name="deaths"))
    result = run(simulation(model, one_place(), 300, initial={"I": 100}))
    assert evaluate(result, ["infection_fatality"])["infection_fatality"] == pytest.approx(
        0.01, rel=5e-3
    )


@pytest.fixture(scope="module")
def deaths():
    result = run(simulation(mortal(), five_places(), 60))
    ids, dates = result.simulation.geography.ids, result.simulation.dates
    table = pd.DataFrame(result.series["deaths"][..., 0], pd.Index(dates, name="date"), ids)
    return result, table[1:].rename_axis(columns="place").stack().rename("value").reset_index()


@pytest.mark.parametrize("keys", [{}, {"start": day(40)}, {"start": day(33), "weekly": True}])
def test_reported_deaths_take_in_the_days_outside_the_window_and_in_gaps(deaths, keys):
    result, table = deaths
    table = table.drop(index=table.index[(table["place"] == "b") & (table["date"] == day(45))])
    observed = Observations("deaths", table, **keys).read(result.simulation)
    reported = observed_deaths([observed], "deaths", observed.dates[-1]).since_the_start(result)
    by_place = result.series["deaths"].sum(axis=(0, 2))
    assert reported[0] == pytest.approx(by_place.sum())
    assert reported[-5:] == pytest.approx(by_place)


def test_a_longer_scenario_is_not_compared_with_the_baseline(tmp_path):
    told = quaranta("run", FAULTS / "longer-scenario-compared", "--out", tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "same_but_longer (to 31 December 2020)" in page
    assert not re.search(r"times as many|than in the baseline|in baseline, but", told + page)
    assert not (tmp_path / "differences.csv").exists()


def test_the_live_page_gives_no_difference_over_unequal_periods():
    explorer = Explorer(q.load_study(FAULTS / "longer-scenario-compared"), None)
    asked = Question(choice=Choice(scenario="same_but_longer"), pinned=Choice())
    shown = answer(explorer, asked, lambda: True)["figures"]
    assert {each["change"] for each in shown} == {"not compared: other dates"}
    assert not any("difference" in each for each in shown)


def the_last_week():
    """The table's own sum, with the negative count as none."""
    counts = pd.read_csv(FAULTS / "negative-day-drops-total" / "cases.csv", index_col="date")
    return counts[-7:].clip(lower=0).sum().sum()


@pytest.mark.slow
def test_a_negative_day_leaves_the_national_week_and_the_chance_of_a_rise():
    result = q.forecast(q.load_study(FAULTS / "negative-day-drops-total"))
    medians = result.quantiles[0.5].xs("all", level="location").droplevel("reference_date")
    assert medians[0] == the_last_week()
    assert len(result.chances.loc["rise"].xs("all", level="location")) == 4


@pytest.mark.slow
def test_a_negative_day_leaves_the_national_week_in_a_fits_checks(tmp_path):
    study = FAULTS / "negative-day-drops-total"
    quaranta("fit", study, "--method", "map", "--set", "fit.runs=20", "--out", tmp_path)
    last = read_output(tmp_path, "checks.csv").query("place == 'all'").iloc[-1]
    assert (last["date"], last["observed"]) == ("2020-05-09", the_last_week())
    assert last["lower_95"] < last["observed"] < last["upper_95"]


def daily(counts, given):
    table = pd.DataFrame(counts, pd.Index([day(t + 1) for t in range(14)], name="date"))
    table = table.rename_axis(columns="place").stack().rename("value").reset_index()
    return Observations("infections", table).read(given)


def test_a_date_with_only_a_negative_count_keeps_its_week():
    observed = daily({"here": [10] * 9 + [-3] + [10] * 4}, simulation("sir", one_place()))
    assert in_weeks(observed, day(14)).counts[:, 0].tolist() == [70, 60]
    weekly = observed.source.changed(weekly=True).read(simulation("sir", one_place()))
    assert weekly.counts[:, 0].tolist() == [70, 60]


def test_one_areas_missing_week_is_estimated_for_the_total_alone():
    weekly = in_weeks(daily({"a": [1] * 14, "b": [1] * 14}, simulation()), day(14))
    paths = np.stack([np.full(8, 100.0), 2.0 ** np.arange(8) * 16 - 1], axis=1)[None]
    paths[0, 3, 1] = np.nan
    found = Prediction(day(14), weekly, paths, *[np.zeros(1)] * 3).paths[0, 3]
    np.testing.assert_array_equal(found, [100, np.nan, 100 + 127])


@pytest.mark.slow
def test_runs_by_chance_are_compared_by_their_means(tmp_path):
    runs = 300
    quaranta("run", FAULTS / "median-averted", "--runs", runs, "--out", tmp_path)
    rows = read_output(tmp_path, "differences.csv").set_index(["place", "figure"])
    gap, found = rows.loc["all", "total_infections"], figures(tmp_path)
    # With R0 = 1.5, a third of outbreaks take hold, and those infect 58 % of the town.
    large = brentq(lambda z: z + np.expm1(-1.5 * z), 0.1, 1) * 3000
    assert gap["value"] == 0
    chance, error = found["baseline", "large_outbreak_chance"], np.sqrt(2 / 9 / runs)
    assert chance == pytest.approx(1 / 3, abs=3 * error)
    assert gap["mean"] == pytest.approx(-chance * large, rel=0.05)
    assert gap["mean_upper"] - gap["mean"] == pytest.approx(1.96 * error * large, rel=0.15)
    assert found["quarantine", "large_outbreak_chance"] == 0
    totals = read_output(tmp_path, "summary.csv").query("place == 'all'")
    usual, own = (row for _, row in totals.query("figure == 'total_infections'").iterrows())
    assert usual["value"] < 10 < usual["mean_lower"]
    assert usual["mean"] == pytest.approx(large / 3, abs=3 * error * large)
    assert own["mean"] - usual["mean"] == pytest.approx(gap["mean"])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert re.search(r"On average there are \d{3} infections in all, with a median of \d ", page)
    assert re.search(r"a mean of \d+ \(\d+ to \d+\) fewer than in the baseline", page)
