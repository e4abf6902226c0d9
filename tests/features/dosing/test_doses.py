from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import figures, quaranta, read_output

import quaranta as q
from quaranta.features.dosing.check import dose_problem, doubts
from quaranta.features.dosing.response import Response
from quaranta.features.dosing.rules import RULES, shared
from quaranta.inference.observation_errors import Counted
from quaranta.inference.series_errors import DrawnErrors, ErrorPath

STUDY = """
format = 1
start = 2024-01-01
end = 2024-04-30
geography = { places = { A = 10_000, "=B" = 10_000 }, ages = "ages.csv" }
initial.I = { A = 100, "=B" = 2 }
parameters = { beta = 0.3, doses = 0, fatality = { "0-64" = 0.002, "65+" = 0.05 } }
economy.life_years = { "0-64" = 50, "65+" = 1 }

[model]
compartments = ["S", "V", "I", "R", "D"]
infectious = { I = "beta" }
transitions = [
  { from = "S", to = "I", rate = "infection" },
  { from = "S", to = "V", count = "doses", name = "vaccinated" },
  { from = "I", to = "R", rate = "0.2 * (1 - fatality)" },
  { from = "I", to = "D", rate = "0.2 * fatality", name = "deaths" },
]

[doses]
start = 2024-01-08
weeks = 2
supply = 1400
daily_limit = { A = 150, "=B" = 100 }
uptake = 0.7
"""
AGES = "place,age,population\nA,0-64,8000\nA,65+,2000\n=B,0-64,9000\n=B,65+,1000\n"
PEOPLE = np.array([[8000.0, 2000], [9000, 1000]])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("doses")
    (folder / "ages.csv").write_text(AGES)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def problem(path):
    return dose_problem(q.load_study(path))


@pytest.fixture(scope="module")
def out(path):
    quaranta("optimize", path, "--out", path.parent / "out")
    return path.parent / "out"


def weekly(out, name):
    """[week, place, age]"""
    table = read_output(out, "doses.csv").query("allocation == @name")
    return table["doses"].to_numpy().reshape(2, 2, 2)[:, ::-1]  # =B sorts before A


def test_the_search_counts_deaths_with_a_fits_errors(problem):
    factors, counted = np.array([0.5, 3.0]), Counted("deaths", np.array([[0, 0], [1, 1]]), 0, False)
    errors = DrawnErrors([ErrorPath(counted, np.log([factors]), np.array([0]), 0)], 0)
    joined = problem.changed(simulation=problem.simulation.with_values({"series_errors": errors}))
    doses = np.full(problem.shape, 50.0)
    own, found = (Response(each).trajectory(doses).outcome for each in (problem, joined))
    assert found == pytest.approx(factors * own)


def deaths_by_hand(doses):
    """From day 7 on, for many schedules [schedule, week, place, age], without the engine."""
    infected = np.array([[100.0], [2.0]]) * PEOPLE / 10_000
    state = np.stack([PEOPLE - infected, infected, 0 * PEOPLE])[:, None] + 0 * doses[:, 0]

    def slope(state, given):
        susceptible, infected, _ = state
        caught = 0.3 * susceptible * infected.sum(axis=-1, keepdims=True) / 10_000
        return np.stack([-caught - given, caught - 0.2 * infected, 0.2 * infected * [0.002, 0.05]])

    for day in range(120):
        given = doses[:, day // 7 - 1] / 7 if 7 <= day < 21 else 0
        state[2] *= day != 7
        a = slope(state, given)
        b = slope(state + a / 2, given)
        c = slope(state + b / 2, given)
        state = state + (a + 2 * b + 2 * c + slope(state + c, given)) / 6
    return state[2].sum(axis=(1, 2))


def is_allowed(doses, slack=1e-6):
    return (
        (doses.sum(axis=(-2, -1)).cumsum(axis=-1) <= np.array([1400, 2800]) + slack).all(axis=-1)
        & (doses.sum(axis=-1) <= np.array([1050, 700]) + slack).all(axis=(-2, -1))
        & (doses.sum(axis=-3) <= 0.7 * PEOPLE + slack).all(axis=(-2, -1))
        & (doses >= 0).all(axis=(-3, -2, -1))
    )


@pytest.mark.slow
def test_the_plan_matches_exhaustive_search(out):
    weeks = [week for week in product(range(7), repeat=4) if sum(week) <= 10]
    weeks = 175.0 * np.array([w for w in weeks if w[0] + w[1] <= 6 and w[2] + w[3] <= 4])
    pairs = np.indices((len(weeks), len(weeks))).reshape(2, -1).T
    every = weeks[pairs].reshape(-1, 2, 2, 2)
    every = every[is_allowed(every) & (every.sum(axis=(1, 2, 3)) == 2800)]  # a dose never harms
    deaths = deaths_by_hand(every)
    planned = deaths_by_hand(weekly(out, "plan")[None])[0]
    assert deaths.min() * (1 - 1e-3) <= planned <= deaths.min() * (1 + 1e-5)


@pytest.mark.slow
def test_the_plan_keeps_its_limits_and_beats_the_rules(out):
    table = read_output(out, "allocations.csv").set_index("allocation")
    for name in ("plan", *RULES):
        doses = weekly(out, name)
        assert is_allowed(doses)
        assert doses.sum() == pytest.approx(2800)
        assert table["outcome"][name] == pytest.approx(deaths_by_hand(doses[None])[0], rel=1e-4)
    assert table["outcome"]["plan"] < table["outcome"][list(RULES)].min()


@pytest.mark.slow
def test_each_rule_does_what_it_says(out):
    assert weekly(out, "population")[0] == pytest.approx(0.07 * PEOPLE)
    assert weekly(out, "incidence")[0].sum(axis=1) == pytest.approx([1050, 350])
    assert weekly(out, "oldest")[0] == pytest.approx(np.array([[0, 2800], [0, 1400]]) / 3)
    assert weekly(out, "oldest")[:, :, 1].sum(axis=0) == pytest.approx([1400, 700])


@pytest.mark.slow
def test_the_written_study_gives_the_doses_and_averts_the_deaths(out, tmp_path):
    quaranta("run", out / "doses.toml", "--out", tmp_path)
    found, table = figures(tmp_path), read_output(out, "allocations.csv").set_index("allocation")
    for name in ("plan", *RULES):
        assert found[name, "total_vaccinated"] == pytest.approx(2800, rel=1e-5)
        averted = found["baseline", "total_deaths"] - found[name, "total_deaths"]
        assert averted == pytest.approx(table["averted"][name], rel=1e-4)
    assert "Where the doses go" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_life_years_send_doses_to_the_young_and_stock_is_kept(problem):
    years = problem.changed(minimize="life_years_lost", supply=[2800, 0])
    doses = q.allocate_doses(years).doses["plan"]
    assert doses[..., 0].sum() == pytest.approx(2800)
    assert doses[0].sum() <= 1750 + 1e-6


@pytest.mark.slow
def test_a_run_that_ends_in_mid_epidemic_is_warned_of(path, out, tmp_path):
    told = "The epidemic is not over"
    assert told in (out / "report.html").read_text(encoding="utf-8")
    assert told not in quaranta("optimize", path, "--set", "end=2024-09-30", "--out", tmp_path)


def test_deliveries_serve_from_the_next_start_of_a_week(problem):
    dates = ["2024-01-02", "2024-01-08", "2024-01-09", "2024-01-16"]
    supply = pd.DataFrame({"date": dates, "doses": [1, 10, 100, 1000]})
    assert list(problem.changed(supply=supply).deliveries) == [11, 100]


def test_earlier_doses_count_against_uptake(problem):
    earlier = q.Measure("earlier", ages="65+", places="A", set={"doses": 100})
    later = problem.changed(simulation=problem.simulation.adding(earlier), ages="65+")
    assert later.room == pytest.approx(np.array([[0, 700], [0, 700]]))


def test_a_model_with_doses_takes_a_rule_on_its_compartments(problem):
    rule = q.Measure("brake", start="I > 0.01 * population", scale={"transmission": 0.5})
    assert problem.changed(simulation=problem.simulation.adding(rule)).room.any()
    with pytest.raises(q.InputError, match="fatality differs"):
        problem.simulation.adding(rule.changed(start="fatality * I > 1"))


def test_a_short_run_and_a_forgotten_place_are_warned_of(problem):
    assert not list(doubts(problem))
    assert len(list(doubts(problem.changed(weeks=15, daily_limit={"A": 5})))) == 2


@pytest.mark.parametrize(
    ("key", "value", "told"),
    [
        ("supply", [1, 2, 3], "each of the 2 weeks"),
        ("supply", -1, "zero or more"),
        ("weeks", 30, "past the end"),
        ("parameter", "beta", "no count"),
        ("minimize", "I", "does not add up"),
        ("ages", ["70+"], "whole bands"),
        ("uptake", 70, "from 0 to 1"),
        ("by", "region", "no regions"),
    ],
)
def test_mistakes_are_named(path, key, value, told):
    with pytest.raises(q.InputError, match=told):
        dose_problem(q.load_study(path, {f"doses.{key}": value}))


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.integers(0, 300), st.lists(st.tuples(st.integers(1, 9), st.integers(0, 99)), min_size=1))
def test_sharing_gives_out_all_that_can_be_taken(amount, takers):
    weights, most = np.array(takers, dtype=float).T
    shares = shared(amount, weights, most)
    assert (shares <= most).all()
    assert shares.sum() == pytest.approx(min(amount, most.sum()))
    assert (shares / weights)[shares < most] == pytest.approx((shares / weights).max())


def test_the_example_poses_its_problem():
    example = q.load_study(Path(__file__).parents[3] / "examples/doses/study.toml")
    assert dose_problem(example).shape == (13, 107, 5)
