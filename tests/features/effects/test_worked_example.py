"""The guide's example from end to end, and what other commands make of its study."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from studies import figures, quaranta, read_output, write_tables

import quaranta as q

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]

ROOT = Path(__file__).parents[3]
GUIDE = ROOT / "docs/guides/effects.md"
WITHOUT_RED = """
[scenarios.no-red]
measures = [{ name = "tiers", replace = { red = "yellow" } }]
"""
SWEEPS = """
[sweeps.timing]
axes."measures.tiers.shift" = [-7, 0]
figures = "total_admissions"
with_run = true

[sweeps.apart]
axes."model.coupling" = ["none"]
with_run = true
"""
FEW = ("--set", "fit.runs=40", "--set", "draws=40", "--workers", 1)
SHIFTS = ("--vary", "measures.tiers.shift=-7,0", "--figure", "total_admissions")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guide") / "my-study"
    shutil.copytree(ROOT / "src/quaranta/study/template", folder)
    write_tables(GUIDE, folder)
    blocks = re.findall(r"^```toml\n(.*?)^```", GUIDE.read_text("utf-8"), re.M | re.S)
    (folder / "study.toml").write_text("\n".join([*blocks, WITHOUT_RED, SWEEPS]), encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def fit(folder):
    quaranta("fit", folder / "study.toml", "--method", "map", "--out", folder / "fit", *FEW)
    return folder / "fit"


def test_the_guide_shows_what_the_fit_finds(fit, folder):
    table = read_output(fit, "effects.csv")
    assert " ".join(table.columns[:7]) == "measure level against target value lower upper"
    pattern = r"\| (\w+) \| (\w+) \| ([\d.]+) \(([\d.]+) to ([\d.]+)\) \| (.*) \|"
    shown = re.findall(pattern, GUIDE.read_text("utf-8"))
    for row, (level, against, *numbers, basis) in zip(table.itertuples(), shown, strict=True):
        assert (row.level, row.against, row.basis) == (level, against, basis)
        assert [row.value, row.lower, row.upper] == pytest.approx([*map(float, numbers)], abs=0.1)
    in_python = q.effects(q.Posterior.load(fit), q.load_study(folder / "study.toml"))
    pd.testing.assert_frame_equal(in_python, table, check_dtype=False)


def test_what_a_level_averted_and_cost_is_what_the_scenario_without_it_gives(fit):
    red = read_output(fit, "averted.csv").query("level == 'red'").set_index(["kind", "figure"])
    gaps = read_output(fit, "differences.csv").query("scenario == 'no-red' and place == 'all'")
    gaps, ends = gaps.set_index("figure"), ["value", "lower", "upper"]
    averted = red.loc[("averted", "total_admissions"), ends]
    assert list(averted) == pytest.approx(list(gaps.loc["total_admissions", ends]), rel=1e-4)
    cost = red["value"]["cost", "loss"]
    assert cost == pytest.approx(-gaps["value"]["loss"], rel=1e-4)
    price = red["value"]["cost per averted", "total_admissions"]
    assert price == pytest.approx(cost / averted["value"], rel=0.2)


def test_a_named_reference_needs_no_new_fit(fit, folder, tmp_path):
    against = ("--set", "measures.tiers.against=orange", "--out", tmp_path, *FEW)
    assert "Against orange, red" in quaranta(
        "run", folder / "study.toml", "--posterior", fit, *against
    )
    averted = read_output(tmp_path, "averted.csv")
    assert set(averted["level"] + " against " + averted["against"]) == {"red against orange"}
    assert "Against the baseline, week-earlier has" in (tmp_path / "report.html").read_text("utf-8")


def test_fitted_toml_runs_alone_and_with_its_posterior(fit, folder, tmp_path):
    study = shutil.copy(fit / "fitted.toml", folder)
    assert "not estimated" not in quaranta("run", study, "--out", tmp_path / "alone")
    alone, fitted = (
        figures(each)["baseline", "total_admissions"] for each in (tmp_path / "alone", fit)
    )
    assert alone == pytest.approx(fitted, rel=0.3)
    assert "passed 3 placebo" in quaranta("run", study, "--posterior", fit, "--out", tmp_path, *FEW)
    for name in ("effects.csv", "placebos.csv", "averted.csv", "sweep-timing.csv"):
        pd.testing.assert_frame_equal(read_output(tmp_path, name), read_output(fit, name))


def test_a_changed_past_is_refused_and_later_orders_are_not(fit, folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    orders = (folder / "tiers.csv").read_text()
    run = ("run", copy / "study.toml", "--posterior", fit, "--out", tmp_path / "out", *FEW)
    (copy / "tiers.csv").write_text(orders.replace("03-01", "03-02"))
    assert "measures.tiers.calendar has changed" in quaranta(*run, status=2)
    (copy / "tiers.csv").write_text(f"{orders}all,2024-05-10,orange\n")
    quaranta(*run)


def test_without_a_fit_the_priors_are_drawn_from_and_are_no_finding(folder, tmp_path):
    assert "are not estimated" in quaranta("run", folder / "study.toml", "--out", tmp_path, *FEW)
    assert "was left out: sweep timing" in (tmp_path / "report.html").read_text("utf-8")
    assert "There is no answer yet" in (tmp_path / "report.html").read_text("utf-8")
    gaps = read_output(tmp_path, "differences.csv").set_index(["scenario", "place", "figure"])
    gap = gaps.loc["no-red", "all", "total_admissions"]
    assert gap["lower"] < 0 < gap["upper"]


def test_a_sweep_needs_the_fit(fit, folder, tmp_path):
    sweep = ("sweep", folder / "study.toml", *SHIFTS, "--out", tmp_path, *FEW)
    assert "have only priors" in quaranta(*sweep, status=2)
    quaranta(*sweep, "--posterior", fit)
    earlier, as_it_was = read_output(tmp_path, "sweep.csv")["total_admissions"]
    assert (
        earlier < as_it_was == pytest.approx(figures(fit)["baseline", "total_admissions"], rel=0.1)
    )


def test_a_sweep_marked_with_run_starts_from_the_new_fit_if_it_can(fit):
    earlier, as_it_was = read_output(fit, "sweep-timing.csv")["total_admissions"]
    assert earlier < as_it_was
    assert as_it_was == pytest.approx(figures(fit)["baseline", "total_admissions"], rel=0.1)
    assert not (fit / "sweep-apart.csv").exists()
    assert "fitted with another coupling" in (fit / "report.html").read_text("utf-8")


def test_the_study_can_be_forecast(folder, tmp_path):
    quaranta("forecast", folder / "study.toml", "--out", tmp_path, "--workers", 1)
    rt = read_output(tmp_path, "rt.csv")  # the counts were made with 0.3 times an R0 of 2.6
    assert ((rt["lower"] < 0.75) & (rt["upper"] > 0.75)).all()
