import pickle
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from typer.testing import CliRunner

import quaranta
from quaranta.cli import app
from quaranta.engine import programs, reductions
from quaranta.features.sweeps.check import read_sweeps
from quaranta.features.sweeps.numeric import as_numbers
from quaranta.features.sweeps.task import run_sweep
from quaranta.jobs.workers import Workers

STUDY = """
format = 1
start = 2020-01-01
end = 2020-04-10
geography.places = { A = 1e6, B = 2e6 }
model.name = "sir"
parameters = { beta = 0.25, gamma = 0.1 }
initial.I = { A = 100, B = 10 }
economy = { workers = 365e3, income = 1000, cannot_work = [] }

[[measures]]
name = "lockdown"
start = 2020-02-01
until = 2020-02-21
scale = { transmission = 0.5 }
close = 1
"""


@pytest.fixture
def write(tmp_path):
    def write(more=""):
        (tmp_path / "study.toml").write_text(STUDY + more, encoding="utf-8")
        return tmp_path / "study.toml"

    return write


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_a_grid_gives_r0_and_the_final_size_of_their_closed_forms(write):
    table = quaranta.sweep(
        write(),
        {"parameters.beta": np.array([0.2, 0.3]), "parameters.gamma": {"from": 0.08, "to": 0.12}},
        set={"measures.lockdown.scale.transmission": 1},
        figures=["R0", "final_size"],
        areas="A",
    )
    assert list(table) == ["parameters.beta", "parameters.gamma", "R0:A", "final_size:A"]
    assert len(table) == 22
    for beta, gamma, r0, size in table.itertuples(index=False):
        attack = brentq(lambda z, r=beta / gamma: 1 - z - 0.9999 * np.exp(-r * z), 0.01, 1)
        assert (r0, size) == pytest.approx((beta / gamma, 1e6 * attack), rel=1e-4)


def test_one_axis_moves_several_dates_through_one_compiled_program(write):
    study = quaranta.load_study(write(), {"model.substeps": 1})
    axes = {
        "day": {"shifts": ["measures.lockdown.until", "end"], "from": 0, "to": 99, "steps": 100}
    }
    before = programs._compiled._cache_size()
    table = quaranta.sweep(study, axes, figures=["loss", "loss_share", "last_I"])
    assert programs._compiled._cache_size() - before <= 1
    np.testing.assert_allclose(table["loss"], 1e6 * (20 + table["day"]))
    np.testing.assert_allclose(table["loss_share"], (20 + table["day"]) / (100 + table["day"]))
    alone = study.baseline.simulation.with_values(
        {"measures.lockdown.until": "2020-03-02", "end": "2020-04-20"}
    )
    assert table["last_I"][10] == pytest.approx(float(quaranta.simulate(alone)["I"][-1].sum()))


def test_axes_scale_tables_and_vary_dates_the_economy_and_the_geography(write):
    axes = {
        "seeds": {"scales": "initial.I", "values": [0.5, 2]},
        "measures.lockdown.start": [date(2020, 2, 1), date(2020, 2, 11)],
        "economy.remote": [0, 0.5],
        "geography.places.B": [1e6, 3e6],
    }
    table = quaranta.sweep(write(), axes, figures=["peak_S", "loss"])
    np.testing.assert_allclose(
        table["peak_S"], 1e6 + table["geography.places.B"] - 110 * table["seeds"]
    )
    days = (pd.Timestamp("2020-02-21") - table["measures.lockdown.start"]).dt.days
    np.testing.assert_allclose(table["loss"], 1e6 * days * (1 - table["economy.remote"]))


def test_the_loss_is_swept_where_people_are_born(write):
    births = {"model.transitions": [{"to": "S", "count": 100}], "economy.cannot_work": ["I"]}
    study = quaranta.load_study(write(), births)
    (loss,) = quaranta.sweep(study, {"parameters.beta": [0.25]}, figures=["loss"])["loss"]
    whole = quaranta.losses(study.baseline.simulation, study.baseline.economy)
    assert loss == pytest.approx(float(whole["loss"].sum()))


def test_the_workers_do_not_change_the_result_and_a_plan_can_travel(write):
    study = quaranta.load_study(
        write("[sweep.axes]\nparameters.beta = { from = 0.1, to = 0.3, steps = 130 }")
    )
    (plan,) = read_sweeps(study, ["sweep"])
    here = run_sweep(plan, Workers(1), 0).table
    sent = pickle.loads(pytest.importorskip("cloudpickle").dumps(plan))  # as to a cluster
    assert here.equals(run_sweep(sent, Workers(3), 0).table)
    assert here["peak_I"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('axes."parameters.bta" = [1]', "Did you mean 'beta'"),
        ("axes.beta = [1]", "Give a dotted key"),
        ("", "give at least one"),
        ('axes."parameters.beta" = [0.1, -0.1]', "at parameters.beta = -0.1"),
        ('axes."parameters.beta" = [0.1, 0.1]', "comes twice"),
        ('axes."parameters.beta" = { from = 2, to = 1 }', "must come before"),
        ('axes."parameters.beta" = { from = 0, to = 1, log = true }', "above zero"),
        ('axes."parameters.beta" = { from = 0, to = 1, steps = 2000000 }', "past the limit"),
        ('axes."measures.lockdwn.start" = [2020-01-05]', "Did you mean 'lockdown'"),
        ('axes."measures.lockdown.start" = { from = 2020-01-05, to = 2020-03-05 }', "before its"),
        ('axes.day = { shifts = "end", values = [0.5] }', "whole days"),
        ('axes.day = { shifts = "measures.lockdown.stat", values = [1] }', "gives it no value"),
        ('axes.day = { scales = "end", values = [2] }', "only numbers"),
        ('axes.end = [2020-05-01]\naxes.x = { sets = "end", values = [2020-06-01] }', "too"),
        ('axes.end = [2020-05-01]\nfigures = "peak_J"', "no figure 'peak_J'"),
        ('axes.end = [2020-05-01]\nareas = "C"', "'C'"),
        ('axes.end = [2020-05-01]\nscenario = "late"', "no scenario 'late'"),
        ("axes.end = [2020-05-01]\nsamples = 10", "a grid has none"),
        ("axes.end = [2020-05-01]\ncontour = {}", "two axes"),
    ],
)
def test_check_finds_a_bad_sweep(write, keys, message):
    result = command("check", write(f"[sweeps.bad]\n{keys}"))
    assert result.exit_code == 2
    assert "sweeps.bad" in result.output and message in result.output


def test_check_reads_the_bundled_sweeps_without_jax():
    script = (
        "import sys; from quaranta.cli import app\n"
        "for name in ('income', 'exodus'): app(['check', name], standalone_mode=False)\n"
        "assert 'jax' not in sys.modules"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert b"2,500 points" in printed


def test_a_quick_sweep_from_the_command_line(write, tmp_path):
    vary = ["--vary", "measures.lockdown.until=2020-02-11:2020-03-02:3"]
    vary += ["--vary", "measures.lockdown.close=0.5,1"]
    result = command("sweep", write(), *vary, "--figure", "loss", "--out", tmp_path / "out")
    assert result.exit_code == 0, result.output
    table = pd.read_csv(tmp_path / "out/sweep.csv")
    assert list(table) == ["measures.lockdown.until", "measures.lockdown.close", "loss"]
    assert list(table["measures.lockdown.until"][::2]) == ["2020-02-11", "2020-02-21", "2020-03-02"]
    np.testing.assert_allclose(table["loss"], [5e6, 10e6, 10e6, 20e6, 15e6, 30e6])
    assert "The loss runs from €5 million" in result.output
    assert "It rises with the end of “lockdown” and the share of work closed by" in result.output


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "has no sweep"),
        (["--vary", "parameters.beta"], "key=from:to:steps"),
        (["--figure", "R0"], "goes with --vary"),
        (["--vary", "end=2020-05-01", "--only", "other"], "no sweep 'other'"),
    ],
)
def test_wrong_options_are_explained(write, options, message):
    result = command("sweep", write(), *options)
    assert result.exit_code == 2 and message in result.output


EVERY_KIND = """
[sweeps.contour]
figures = ["loss", "peak_I"]
contour.level = 10e6
axes.measures.lockdown.close = { from = 0.2, to = 1, steps = 21 }
axes.measures.lockdown.until = { from = 2020-02-11, to = 2020-03-02, steps = 6 }

[sweeps.lines]
title = "<b>Lines</b>"
axes."parameters.beta" = { from = 0.1, to = 0.4, steps = 3, log = true }
axes."model.coupling" = ["none"]
axes."parameters.gamma" = [0.1, 0.2]
axes."economy.remote" = [0, 0.5]
curves = ["infections", "loss"]
with_run = true

[sweeps.bars]
axes."parameters.gamma" = ["beta / 2", "beta / 3"]
figures = "R0"

[sweeps.latin]
design = "latin"
samples = 64
figures = "R0"
axes.parameters = { beta = { from = 0.2, to = 0.3 }, gamma = { from = 0.1, to = 0.11 } }
axes."measures.lockdown.start" = { from = 2020-01-10, to = 2020-02-01 }

[sweeps.sobol]
design = "sobol"
samples = 32
figures = ["R0", "loss"]
axes.parameters = { beta = { from = 0.2, to = 0.3 } }
axes."economy.income" = { from = 500, to = 1500 }
"""


@pytest.fixture(scope="module")
def every_kind(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweeps")
    (folder / "study.toml").write_text(STUDY + EVERY_KIND, encoding="utf-8")
    result = command("sweep", folder, "--out", folder / "out", "--debug")
    assert result.exit_code == 0, result.output
    return folder / "out"


def test_the_first_sweep_is_sweep_csv_and_the_others_have_their_names(every_kind):
    sizes = {path.stem: len(pd.read_csv(path)) for path in every_kind.glob("sweep*.csv")}
    expected = {"": 126, "-lines": 12, "-bars": 2, "-latin": 64, "-sobol": 128}
    assert sizes == {f"sweep{name}": size for name, size in expected.items()}


def test_points_on_a_contour_differ_but_cost_the_same(every_kind):
    table = pd.read_csv(every_kind / "contour.csv")
    overall = table[table["place"] == "all"]
    assert overall["measures.lockdown.until"].nunique() == 3
    np.testing.assert_allclose(overall["loss"], 10e6, rtol=0.03)
    assert table["loss"].sum() == pytest.approx(2 * overall["loss"].sum())


def test_samples_tell_what_matters_from_what_cannot(every_kind):
    prcc = pd.read_csv(every_kind / "sensitivity-latin.csv").set_index("axis")
    assert prcc["lower"]["parameters.beta"] > 0.9 and prcc["upper"]["parameters.gamma"] < -0.7
    assert prcc["value"].abs().idxmin() == "measures.lockdown.start"
    sobol = pd.read_csv(every_kind / "sensitivity-sobol.csv").query("index == 'sobol_total'")
    assert list(sobol["value"]) == pytest.approx([1, 0, 0, 1], abs=0.1)


def test_run_does_only_the_sweeps_that_ask_for_it(write, tmp_path):
    assert command("run", write(EVERY_KIND), "--out", tmp_path / "out").exit_code == 0
    assert [path.name for path in tmp_path.glob("out/sweep*")] == ["sweep-lines.csv"]


@pytest.mark.browser
def test_every_kind_of_sweep_is_drawn_on_a_phone(every_kind):
    from browsing import open_report, scrolls_sideways

    with open_report(every_kind / "report.html", width=390) as page:
        assert not scrolls_sideways(page)
        for title in ("contour", "<b>Lines</b>", "bars", "latin", "sobol"):
            section = page.locator("section", has=page.get_by_role("heading", name=title))
            assert section.first.locator("svg .role-mark path").count() > 1


@pytest.mark.parametrize(
    ("key", "ends", "settings", "is_numeric"),
    [
        ("measures.lockdown.scale.transmission", (0, 1), {}, True),
        ("measures.lockdown.ramp", (0, 4), {}, True),
        ("measures.lockdown.ramp", (0, 3), {}, False),  # whole numbers alone may count days
        ("measures.lockdown.close", (0, 1), {}, True),
        ("parameters.gamma", (0.1, 0.4), {"parameters.R0": 2.5}, True),
        ("economy.remote", (0.1, 0.4), {}, False),
    ],
)
def test_many_points_of_numbers_give_what_a_study_of_each_does(
    write, monkeypatch, key, ends, settings, is_numeric
):
    axes = {key: {"from": ends[0], "to": ends[1], "steps": 4}}
    section = {"axes": axes, "figures": ["loss", "peak_I"], "curves": ["I"], "areas": ["all", "B"]}
    study = quaranta.load_study(write(), {"sweeps.s": section, **settings})
    (sweep,) = read_sweeps(study, ["s"], lambda _: None)
    one_by_one = run_sweep(sweep, Workers(), 0)
    monkeypatch.setattr(reductions, "DRAWS_TO_TRACE", 0)
    monkeypatch.setattr(reductions, "DRAWS_TO_COMPILE", 0)
    together = run_sweep(sweep, Workers(), 0)
    assert bool(as_numbers(sweep, together.points.to_dict("records"))) is is_numeric
    assert np.ptp(together.values, axis=0).any()
    np.testing.assert_allclose(together.values, one_by_one.values, rtol=1e-9)
    np.testing.assert_allclose(together.curves, one_by_one.curves, rtol=1e-9)


def test_a_wrong_point_among_many_points_of_numbers_is_named(write, monkeypatch):
    monkeypatch.setattr(reductions, "DRAWS_TO_TRACE", 0)
    monkeypatch.setattr(reductions, "DRAWS_TO_COMPILE", 0)
    section = {"axes": {"parameters.x": {"from": 0.0, "to": 0.6, "steps": 7}}}
    rates = {"parameters.gamma": "abs(x - 0.4) - 0.01", "parameters.x": 0.1}
    study = quaranta.load_study(write(), {"sweeps.s": section, **rates})
    (sweep,) = read_sweeps(study, ["s"], lambda _: None)
    with pytest.raises(quaranta.InputError, match=r"at parameters\.x = 0\.[34].*negative"):
        run_sweep(sweep, Workers(), 0)


def test_a_sweep_of_costs_that_read_no_series_still_runs_its_rules(write, monkeypatch):
    monkeypatch.setattr(reductions, "DRAWS_TO_TRACE", 0)
    monkeypatch.setattr(reductions, "DRAWS_TO_COMPILE", 0)
    axes = {"parameters.beta": {"from": 0.01, "to": 0.9, "steps": 2}}
    settings = {
        "sweeps.s": {"axes": axes, "figures": ["loss"]},
        "economy": {"workers": 100, "income": 36500, "cannot_work": []},
        "measures": [{"name": "brake", "start": "I > 500", "close": 0.5}],
    }
    (sweep,) = read_sweeps(quaranta.load_study(write(), settings), ["s"], lambda _: None)
    never, soon = run_sweep(sweep, Workers(), 0).values[:, 0, 0]
    assert never == 0 < soon
