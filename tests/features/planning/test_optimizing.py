import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from studies import SMALL, figures, quaranta, read_output, write_study

import quaranta as q
from quaranta.features.planning.check import planning_problem
from quaranta.features.planning.evaluation import Evaluator
from quaranta.features.planning.policy_search import PolicySearch
from quaranta.features.planning.rollouts import Rollouts
from quaranta.features.planning.threshold_rule import best_threshold

pytestmark = pytest.mark.slow

PLANNED = (
    SMALL.replace("E = { a = 10 }", "E = { a = 100, d = 20 }")
    + """
[[measures]]
name = "shops shut"
start = 2020-02-01
close = 0.5

[[measures]]
name = "a later idea"
start = 2020-02-20
scale = { transmission = 3 }

[economy]
workers = 200000
income = 30000
ward = { I = 0.05 }

[capacities]
beds = { north = 150, south = 150 }

[optimize]
start = 2020-02-10
weeks = 6
hold_weeks = 1
replaces = ["lockdown", "shops shut", "a later idea"]
closed = { transmission = 0.15, mobility = { north = 0.2, south = 0.3 } }
close = 0.5
capacity = { ward = "beds" }
max_change = 0.5
tiers = { shut = 0, half = 0.5, open = 1 }
frontier = 2
futures = 20
"""
)


@pytest.fixture(scope="module")
def optimized(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planned")
    printed = quaranta("optimize", write_study(folder, PLANNED), "--out", folder / "out")
    return folder / "out", printed


def test_the_plan_costs_no_more_than_the_simpler_ones(optimized):
    out, printed = optimized
    plans = read_output(out, "plans.csv").set_index("plan")
    assert plans["feasible"].all()
    assert plans["cost"].drop(["adaptive", "threshold"]).idxmin() == "plan"
    assert set(plans.index) == {"adaptive", "plan", "tiers", "uniform", "threshold", "strictest"}
    assert "less than the cheapest uniform plan" in printed
    assert "transmission is multiplied by 0.15 when closed and by 1 when open" in printed


def test_the_written_study_runs_from_anywhere_to_the_same_figures(optimized, tmp_path):
    out, _ = optimized
    shutil.copytree(out, tmp_path / "moved")
    quaranta("run", tmp_path / "moved" / "plan.toml", "--out", tmp_path / "again")
    pd.testing.assert_series_equal(figures(tmp_path / "again"), figures(out))

    plans = read_output(out, "plans.csv").set_index("plan")
    study = q.load_study(out / "plan.toml")
    for name in ("adaptive", "plan", "tiers", "uniform"):
        loss = q.losses(study.scenarios[name].simulation, study.baseline.economy)["loss"]
        after = loss.sel(date=slice("2020-02-10", None)).sum()
        assert float(after) == pytest.approx(plans.loc[name, "cost"], rel=1e-9)


def test_the_trajectories_keep_within_capacity_and_reach_it(optimized):
    out, _ = optimized
    rows = read_output(out, "trajectories.csv").query("scenario == 'plan' and date >= '2020-02-10'")
    rows["region"] = np.where(rows["place"].isin(["a", "b"]), "north", "south")
    beds = 0.05 * rows.groupby(["region", "date"])["I"].sum()
    assert beds["south"].max() <= 150
    north = beds["north"].to_numpy()  # it starts over capacity
    within_from = (north <= 150).argmax()
    assert 0 < within_from < 21
    assert 148 < north[within_from + 7 :].max() <= north[within_from:].max() <= 150
    assert "Over capacity when the plan starts: north" in (out / "report.html").read_text()
    assert figures(out, "north")["plan", "Rt"] <= 1


def test_the_plan_that_reacts_holds_capacity_where_the_fixed_one_overflows(optimized):
    out, _ = optimized
    study = q.load_study(out / "plan.toml")
    higher = q.Measure("higher", start="2020-02-10", scale={"transmission": 1.1})
    shifted = read_output(out, "stress_by_transmission.csv").set_index(["plan", "transmission"])

    def peak(name):
        """After the north, which starts over capacity, has had time to come down."""
        sick = q.simulate(study.scenarios[name].simulation.adding(higher))["I"]
        return float(0.05 * sick.sel(date=slice("2020-03-09", None)).groupby("region").sum().max())

    assert peak("adaptive") <= 150 < 1.1 * 150 < peak("plan")
    assert shifted.loc[("plan", 1.1), "peak_load"] == pytest.approx(peak("plan") / 150)
    assert shifted.loc[("adaptive", 1.1), "overflow"] == 0


def test_the_stress_test_takes_the_users_scenarios_too(optimized):
    out, _ = optimized
    table = read_output(out, "stress.csv").set_index("plan")
    assert table.loc[["adaptive", "safe plan", "safe threshold", "strictest"], "safe"].all()
    assert not table.loc[["plan", "baseline"], "safe"].any()

    study = q.load_study(out / "plan.toml")
    loss = q.losses(study.baseline.simulation, study.baseline.economy)["loss"]
    shifted = read_output(out, "stress_by_transmission.csv").query("plan == 'baseline'")
    assert shifted["deaths"].is_monotonic_increasing
    assert shifted.set_index("transmission").loc[1.0, "cost"] == pytest.approx(
        float(loss.sel(date=slice("2020-02-10", None)).sum())
    )


def test_each_price_goes_to_the_cheapest_safe_plan(optimized):
    safe = read_output(optimized[0], "stress.csv").query("safe")
    prices = read_output(optimized[0], "prices.csv")
    assert prices["deaths"].is_monotonic_decreasing
    assert prices["plan"].nunique() > 1
    for price, cost in zip(prices["death_price"], prices["cost"], strict=True):
        assert cost == pytest.approx((safe["income_and_care"] + price * safe["deaths"]).min())


def test_without_a_price_the_reader_is_warned_and_no_plan_is_called_best(optimized):
    out, printed = optimized
    assert "These plans ignore deaths" in printed
    assert "best plan" not in (out / "report.html").read_text().lower()


def test_the_frontier_trades_income_for_infections(optimized):
    frontier = read_output(optimized[0], "frontier.csv")
    assert len(frontier) > 1
    assert frontier["income_lost"].is_monotonic_increasing
    assert frontier["infections"].is_monotonic_decreasing


def test_tiers_are_named(optimized):
    rows = read_output(optimized[0], "openness.csv").query("plan == 'tiers'")
    assert len(rows) == 12
    assert (rows["tier"].map({"shut": 0, "half": 0.5, "open": 1}) == rows["openness"]).all()


def test_with_a_posterior_capacity_holds_in_the_chosen_share(optimized, tmp_path):
    rows = read_output(optimized[0], "trajectories.csv").query("scenario == 'plan'")
    early = rows.query("'2020-01-01' < date < '2020-01-20'")[["date", "place", "infections"]]
    early.round().rename(columns={"infections": "value"}).to_csv(tmp_path / "n.csv", index=False)
    text = PLANNED.replace("beta = 0.4", 'beta = { value = 0.3, prior = "lognormal(0.3, 0.5)" }')
    text += '[[observations]]\nseries = "infections"\ntable = "n.csv"\nlikelihood = "poisson"\n'
    text += '[fit]\nmethod = "map"\ndraws = 60\nruns = 10\n'
    study, fit, out = write_study(tmp_path, text), tmp_path / "fit", tmp_path / "out"
    quaranta("fit", study, "--out", fit)
    few = [
        "--set",
        "optimize.frontier=0",
        "--set",
        "optimize.draws=10",
        "--set",
        "optimize.futures=0",
    ]
    quaranta("optimize", study, "--posterior", fit, *few, "--out", out)

    plans = read_output(out, "plans.csv").set_index("plan")
    assert plans.loc["plan", "share_of_draws"] == 0.9
    assert (plans["share_of_draws"] >= 0.9).all()
    assert "of further draws" in (out / "report.html").read_text()
    quaranta("run", out / "plan.toml", "--posterior", fit, "--out", tmp_path / "again")
    slow = ["final_size", "growth_rate", "last_growth_rate"]
    again = figures(tmp_path / "again").drop(slow, level="figure")
    pd.testing.assert_series_equal(again, figures(out))


def test_a_stopped_search_resumes_to_the_same_plans_on_any_workers(
    optimized, tmp_path, monkeypatch
):
    def stopped_in(function, workers):
        with monkeypatch.context() as patch:
            patch.setattr(
                f"quaranta.features.planning.{function}", Mock(side_effect=KeyboardInterrupt)
            )
            return quaranta(*arguments, workers, status=130)

    out = tmp_path / "out"
    arguments = ["optimize", write_study(tmp_path, PLANNED), "--out", out, "--workers"]
    stopped_in("fixed_search.FixedSearch._in_tiers", workers=3)
    assert "resuming, with 2 of 2 pieces" in stopped_in("task.plan_files", workers=1)
    assert "held-out trajectories: resuming" in quaranta(*arguments, 3)
    for name in ("plans.csv", "openness.csv", "review.csv", "frontier.csv", "stress.csv"):
        assert (out / name).read_text() == (optimized[0] / name).read_text()


def test_no_threshold_rule_is_checked_once_its_search_is_abandoned(tmp_path, monkeypatch):
    problem = planning_problem(q.load_study(write_study(tmp_path, PLANNED)))
    threads = ThreadPoolExecutor(1)
    monkeypatch.setattr(PolicySearch, "refine", lambda *_: threads.shutdown())  # as Ctrl-C does
    with pytest.raises(RuntimeError, match="after shutdown"):
        best_threshold(Evaluator(problem), Rollouts(problem), (), 0, threads)


def test_an_infeasible_problem_says_what_binds(tmp_path):
    study = write_study(tmp_path, PLANNED)
    tight = ["--set", "optimize.max_reproduction=0.1"]
    printed = quaranta("optimize", study, *tight, "--out", tmp_path / "out", status=1)
    assert "Five towns\nNo feasible plan was found. Even with" in printed
    page = (tmp_path / "out" / "report.html").read_text()
    assert '<p class="answer">No feasible plan was found. Even with' in page
    assert page.index("No feasible plan was found. Even") < page.index("rests on an assumption")
    assert "Rt at the horizon is exceeded in" in printed
    assert set(read_output(tmp_path / "out", "breaches.csv")["place"]) == {"north", "south"}
    assert (tmp_path / "out" / "report.html").exists()
    assert not (tmp_path / "out" / "plan.toml").exists()


@pytest.mark.parametrize(
    ("setting", "told"),
    [
        ("optimize.replaces=['lockdwn']", "Did you mean 'lockdown'"),
        ("optimize.capacity.ward=bed", "Did you mean 'beds'"),
        ("optimize.capacity.intensive_care=beds", "no kind of bed or series 'intensive_care'"),
        ("optimize.open.transmision=2", "Did you mean 'transmission'"),
        ("optimize.closed.transmission=-1", "cannot be negative"),
        ("optimize.max_change=0.2", "too far apart"),
        ("optimize.start=2019-01-01", "2020-01-01 or later"),
        ("optimize.start=reopning", "no date called"),
        ("optimize.max_steps=1", "goes with `levels`"),
        ("optimize.weeks=0", "one or more"),
        ("optimize.death_price=5", "counts no deaths"),
        ("optimize.close=1.5", "shares from 0 to 1"),
        ("capacities.beds={north=150}", "south has no beds"),
        ("optimize.lifts=['lockdown']", "also replaced"),
        ("optimize.growth_of=infectons", "Did you mean 'infections'"),
        ("optimize.link_error=10", "below 1"),
        ("optimize.wekes=3", "weeks"),
    ],
)
@pytest.mark.parametrize("command", ["check", "optimize"])
def test_a_faulty_problem_is_refused(tmp_path, command, setting, told):
    assert told in quaranta(command, write_study(tmp_path, PLANNED), "--set", setting, status=2)


def test_the_start_follows_a_named_date():
    study = q.load_study("reopening", {"dates.reopening": "2020-05-18"})
    assert str(planning_problem(study).week_starts[0]) == "2020-05-18"


def test_a_study_without_the_section_is_refused(tmp_path):
    assert "no [optimize]" in quaranta("optimize", write_study(tmp_path), status=2)


def test_the_bundled_problem_is_posed_offline_and_without_jax():
    problem = planning_problem(q.load_study("reopening"))
    assert problem.strictest.shape == (26, 20)
    assert problem.capacities.sum() == pytest.approx(5179)
    code = "import sys, quaranta.features.planning.check; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.browser
@pytest.mark.parametrize("width", [1200, 375])
def test_the_report_shows_the_plan(optimized, width):
    from browsing import open_report, scrolls_sideways

    with open_report(optimized[0] / "report.html", width) as page:
        assert "an assumption, not an estimate" in page.locator(".notice").first.inner_text()
        calendar = page.locator("figure", has_text="week by week").first
        assert calendar.locator(".role-mark.mark-rect path").count() == 12
        frontier = page.locator("figure", has_text="against wages lost").text_content()
        assert "Uniform plan" in frontier
        assert "Threshold rule" in frontier
        assert not scrolls_sideways(page)
