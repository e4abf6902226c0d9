"""Cost-effectiveness over stochastic runs, over a posterior, and with lost output."""

from pathlib import Path

import pytest
import three_sectors
from studies import FITTABLE, quaranta, read_output, write_fittable

from quaranta.features.scenarios import draws

pytestmark = pytest.mark.slow

SECTION = """
[cost_effectiveness]
perspective = "society"
threshold = 1000
discount = 0
health.illness = { each = "infections", weight = 0.5, years = 0.02 }
costs.treatment = { each = "infections", price = 3 }
"""


def means(folder, name="summary.csv"):
    return (
        read_output(folder, name).query("place == 'all'").set_index(["scenario", "figure"])["mean"]
    )


def test_a_measure_that_matters_in_a_minority_of_runs_is_chosen_by_its_mean(tmp_path, monkeypatch):
    monkeypatch.setattr(draws, "MOST_SUMMARIES", 20)  # the bands' limit is not the means'
    text = (Path(__file__).parents[2] / "faults/median-averted/study.toml").read_text("utf-8")
    text += SECTION + 'costs.team = { start_of = "quarantine", price = 2000 }\n'
    (tmp_path / "study.toml").write_text(text, "utf-8")
    told = quaranta("run", tmp_path, "--runs", 100, "--workers", 1, "--out", tmp_path / "out")
    row = read_output(tmp_path / "out", "cost_effectiveness.csv").iloc[0]
    averted = -means(tmp_path / "out", "differences.csv")["quarantine", "total_infections"]
    assert (row["scenario"], row["is_chosen"]) == ("quarantine", True)
    assert row["health_gained"] == pytest.approx(0.01 * averted)
    assert read_output(tmp_path / "out", "cost_effectiveness_plane.csv")["draw"].max() == 100
    assert "includes foreseeing chance" in " ".join(told.split())


def test_prices_may_be_added_after_a_fit_and_are_drawn_with_its_draws(tmp_path):
    text = FITTABLE.replace("runs = 2", "runs = 20") + '[scenarios.free]\ndrop = "lockdown"\n'
    study = write_fittable(tmp_path, text)
    quaranta("fit", study, "--method", "map", "--workers", 1, "--out", tmp_path / "fit")
    study.write_text(text + SECTION.replace("3", '{ prior = "uniform(2, 4)" }'), "utf-8")
    out = tmp_path / "out"
    quaranta("run", study, "--posterior", tmp_path / "fit", "--workers", 1, "--out", out)
    plane = read_output(out, "cost_effectiveness_plane.csv").query("scenario == 'free'")
    prices = -0.01 * plane["cost_added"] / plane["health_gained"]
    assert sorted(prices) == pytest.approx([2.05 + 0.1 * step for step in range(20)], rel=1e-3)
    assert plane["health_gained"].nunique() == 20


def test_lost_output_stands_in_for_the_wages_that_it_holds(tmp_path):
    text = f'{three_sectors.STUDY}[scenarios.open]\ndrop = "lockdown"\n{SECTION}'
    quaranta("run", three_sectors.write_study(tmp_path, text), "--out", tmp_path / "out")
    found = means(tmp_path / "out")["baseline"]
    assert found["loss"] > 0
    expected = found["value_added_lost"] + 3 * found["total_infections"]
    assert found["discounted_cost"] == pytest.approx(expected)


def test_a_sweep_gives_the_cost_and_the_health_lost_at_each_point(tmp_path):
    sweep = """
[sweep]
axes."measures.lockdown.scale.transmission" = [0.2, 0.9]
figures = ["discounted_cost", "qalys_lost", "total_infections", "value_added_lost"]
"""
    study = three_sectors.write_study(tmp_path, three_sectors.STUDY + SECTION + sweep)
    quaranta("sweep", study, "--workers", 1, "--out", tmp_path / "out")
    points = read_output(tmp_path / "out", "sweep.csv")
    expected = points.eval("value_added_lost + 3 * total_infections")
    assert points["discounted_cost"].tolist() == pytest.approx(expected.tolist())
    assert points["qalys_lost"].tolist() == pytest.approx(list(0.01 * points["total_infections"]))
    assert points["qalys_lost"].is_unique
