"""Levels that act through measured mobility give the plans of levels with those same effects."""

import numpy as np
import pandas as pd
import pytest
from studies import quaranta, read_output

import quaranta as q
from quaranta.features.planning.check import planning_problem
from quaranta.features.planning.evaluation import Evaluator

pytestmark = pytest.mark.filterwarnings("ignore::quaranta.tables.ledger.TableWarning")

STUDY = """
format = 1
start = 2021-01-04
end = 2021-04-26
geography.places = { a = 1e6, b = 1e6, c = 1e6 }
model.name = "sir"
parameters = { beta = 0.3, gamma = 0.2 }
initial.I = 1000
capacities.beds = 3000
economy = { workers = 1e6, income = 36_500, ward = { I = 0.1 } }
optimize = { start = 2021-04-26, weeks = 6, hold_weeks = 1, capacity.ward = "beds", frontier = 0 }

[[measures]]
name = "tiers"
calendar = "tiers.csv"
"""
OWN_EFFECT = "levels = { yellow = {}, red = { close = 0.5, scale.transmission = 0.25 } }"
THROUGH_MOBILITY = """levels = { yellow = {}, red = { close = 0.5 } }

[[measures]]
name = "mobility"
calendar = "mobility.csv"
follows = "tiers"
levels.visits = { grade = "-retail / 10", scale.transmission = 0.5 }
"""


@pytest.mark.slow
def test_a_plan_moves_the_mobility_that_follows_its_levels(tmp_path):
    """Red has always cut visits by 20 points, so it halves transmission twice."""
    is_red = np.array(
        [[0, 0, 1, 0, 1, 0, 0, 1], [0, 1, 0, 0, 0, 1, 0, 0], [1, 0, 0, 1, 0, 0, 0, 0]]
    )
    rows = pd.MultiIndex.from_product([list("abc"), pd.date_range("2021-01-04", periods=112)])
    red = pd.Series(is_red.repeat(14), rows).rename_axis(["place", "date"])
    red.map({0: "yellow", 1: "red"}).rename("level").to_csv(tmp_path / "tiers.csv")
    (-20 * red).rename("retail").to_csv(tmp_path / "mobility.csv")
    (tmp_path / "linked.toml").write_text(STUDY + THROUGH_MOBILITY)
    (tmp_path / "direct.toml").write_text(STUDY + OWN_EFFECT)

    out = tmp_path / "out"
    printed = quaranta("optimize", tmp_path / "linked.toml", "--out", out, "--workers", 1)
    assert "no feedback policy and no stress test" in printed
    costs = read_output(out, "plans.csv").set_index("plan")["cost"]
    assert costs["plan"] < costs["strictest"]

    levels = read_output(out, "levels.csv").query("plan == 'plan'")
    is_open = levels.pivot(index="date", columns="place", values="level").to_numpy() == "yellow"
    assert 0 < is_open.mean() < 1
    direct = planning_problem(q.load_study(tmp_path / "direct.toml"))
    found = Evaluator(direct)([direct.measure(1.0 * is_open)])
    assert found.feasible
    assert found.score.cost(0.0) == pytest.approx(costs["plan"], rel=1e-4)
