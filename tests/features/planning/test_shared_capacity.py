"""Loads that share a capacity fill it together: in every kind of plan, its files and its runs."""

import numpy as np
import pytest
from studies import quaranta, read_output
from towns import BEDS, two_towns

import quaranta as q
from quaranta.engine.batch import run
from quaranta.features.planning.check import planning_problem
from quaranta.features.planning.evaluation import Evaluator
from quaranta.features.planning.plan_files import plan_files
from quaranta.features.planning.plans import Plan
from quaranta.features.planning.report.wording import Wording
from quaranta.features.serving.explorer import Choice, Explorer

STUDY = """\
format = 1
start = 2020-01-01
end = 2020-03-01
geography.places = { a = 100_000, b = 300_000 }
model.name = "sir"
parameters = { beta = 0.4, gamma = 0.2 }
initial.I = { a = 40, b = 30 }
capacities = { beds = { a = 100, b = 170 }, spare = 1000 }

[economy]
workers = 200_000
income = 36_500
ward = { I = 0.01 }
intensive_care = { I = SHARE }

[optimize]
start = 2020-01-01
weeks = 6
closed = { transmission = 0.25 }
close = 0.6
openness_before = 1
noise = 0
delay = 0
tiers = { shut = 0, open = 1 }
capacity = { CAPACITY }
"""
BOTH = 'ward = "beds", intensive_care = "beds"'
SWAPPED = 'intensive_care = "beds", ward = "beds"'


def studied(folder, capacity=BOTH, share="0.09"):
    text = STUDY.replace("CAPACITY", capacity).replace("SHARE", share)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return q.load_study(folder / "study.toml")


def shutting_when_half_full(problem):
    return problem.review([["open"], ["shut"]], loads=[0.5])


@pytest.mark.parametrize("capacity", [BOTH, SWAPPED])
def test_a_review_closes_when_the_loads_together_pass_its_band(tmp_path, capacity):
    problem = planning_problem(studied(tmp_path, capacity))
    result = run(problem.unplanned.adding(problem.reviewed(shutting_when_half_full(problem))))
    is_shut = result.level(result.simulation.rules[-1])[::7] == 1
    assert is_shut.any()
    assert (is_shut == (0.1 * result.series["I"][::7, :, 0] >= 0.5 * BEDS)).all()


def test_a_plan_is_held_to_the_sum_of_the_loads(tmp_path):
    problem = planning_problem(studied(tmp_path))
    found = Evaluator(problem)([problem.measure(problem.loosest)])
    sick = run(problem.planned(problem.loosest)).series["I"][..., 0]
    np.testing.assert_allclose(found.score.loads, [0.1 * sick])
    label = Wording(problem).load(found.breaches[0].limit)
    assert label == "patients in wards plus patients in intensive care"


@pytest.mark.parametrize(
    ("capacity", "share", "fills"),
    [(BOTH, "0.09", 0.1), ('ward = "beds", intensive_care = "spare"', "0.01", 0.01)],
)
def test_a_review_watches_every_capacity(tmp_path, capacity, share, fills):
    problem = planning_problem(studied(tmp_path, capacity, share))
    rule = Plan.of_policy(Evaluator(problem), shutting_when_half_full(problem))
    sick = run(problem.unplanned.adding(rule.measure)).series["I"][: 7 * 6 : 7, :, 0]
    assert (rule.weekly == 0).any()
    assert ((rule.weekly == 0) == (fills * sick >= 0.5 * BEDS)).all()


@pytest.mark.parametrize("share", ["0.09", "{ a = 0.09, b = 0.04 }"])
def test_the_written_review_is_the_one_that_was_searched(tmp_path, share):
    study = studied(tmp_path, share=share)
    problem = planning_problem(study)
    plan = Plan(problem, problem.loosest, None, shutting_when_half_full(problem))
    plan_files(study, {"adaptive": plan})["plan.toml"](tmp_path / "plan.toml")
    written = run(q.load_study(tmp_path / "plan.toml").simulations["adaptive"])
    searched = run(problem.unplanned.adding(plan.measure))
    np.testing.assert_allclose(written.series["I"], searched.series["I"])


def test_a_run_and_the_live_page_hold_the_sum_against_the_capacity(tmp_path):
    study = studied(tmp_path)
    result = run(study.baseline.simulation)
    needed = 0.1 * result.series["I"][..., 0]
    outcome = Explorer(study, None).outcome(Choice())
    np.testing.assert_allclose(outcome.by_place(outcome.start.display.panels[0]), needed)
    quaranta("run", tmp_path / "study.toml", "--workers", 1, "--out", tmp_path / "out")
    row = read_output(tmp_path / "out", "capacities.csv").set_index("place").loc["a"]
    assert row["limits"] == "ward+intensive_care"
    assert row["date"] == str(result.simulation.dates[(needed[:, 0] > BEDS[0]).argmax()])


def test_nobody_takes_two_beds_where_one_load_holds_another():
    assert two_towns(capacity={"ward": "beds", "I": "beds"}).loads == {"ward+I": {"I": 1}}


def test_events_cannot_share_a_capacity_with_people():
    with pytest.raises(q.InputError, match="infections counts events a day"):
        two_towns(capacity={"ward": "beds", "infections": "beds"})


@pytest.mark.parametrize("order", [1, -1])
def test_of_several_capacities_the_fullest_gives_the_growth(order):
    """S falls and fills little of its capacity, while I grows."""
    simulation = two_towns().simulation.with_values({"end": "2020-01-20", "capacities.room": 1e9})
    review = q.Review(
        load=dict([("room", {"S": 1}), ("beds", {"I": 0.1})][::order]),
        tiers={"shut": 0, "open": 1},
        growth_bands=[0.5],
        table=[["open", "shut"]],
    )
    measure = q.Measure("tiers", start=7, scale={"transmission": 0.3}, review=review)
    result = run(simulation.adding(measure))
    assert (result.level(result.simulation.rules[0])[7] == 1).all()
