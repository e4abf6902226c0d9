"""The input-output model in studies: its tables, outputs, sweeps and plans."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies import quaranta
from three_sectors import FLOWS, STUDY, TOWNS, VALUE_ADDED, WAGES, accounts, flows, write_study
from towns import posed

import quaranta as q
from quaranta.economy.input_output_table import read_input_output
from quaranta.economy.value_added import OUTPUT_CAUSES
from quaranta.features.planning import stress
from quaranta.features.planning.constants import BATCH
from quaranta.features.planning.objective import score
from quaranta.features.planning.rollouts import Rollouts, joined
from quaranta.features.planning.trajectories import sample_trajectories
from quaranta.features.serving.explorer import Choice, Explorer
from quaranta.features.serving.view import Question, answer

pytestmark = pytest.mark.filterwarnings("ignore:.*(at the foot|duplicate row)")
ROOT = Path(__file__).resolve().parents[2]
SCENARIOS = """
[scenarios.open]
drop = "lockdown"

[scenarios.in-wages]
drop = "economy.production"
economy = { workers = { I = 1e5 }, income = 30_000 }

[scenarios.no-support]
economy.production.support = 0
measures = [{ name = "lockdown", demand.other = { value = 0.2, prior = "beta(4, 16)" } }]
"""


def saved(folder, sales, totals):
    sales.to_csv(folder / "flows.csv", index=False)
    totals.to_csv(folder / "accounts.csv", index=False)
    return folder / "flows.csv", folder / "accounts.csv"


def with_totals(frame):
    label = frame.columns[0]
    return pd.concat([frame, pd.DataFrame([{**frame.sum(numeric_only=True), label: "Total"}])])


@pytest.mark.parametrize(
    "change",
    [
        lambda sales: sales.iloc[::-1, [3, 1, 2, 0]],
        lambda sales: sales.rename(columns={"seller": "", "farms": "Farms "}),
        lambda sales: sales.melt("seller", var_name="buyer"),
        lambda sales: with_totals(sales.assign(Total=FLOWS.sum(axis=1))),
    ],
)
def test_flows_read_the_same_in_any_order_and_layout(tmp_path, change):
    table = read_input_output(*saved(tmp_path, change(flows()), with_totals(accounts())))
    np.testing.assert_array_equal(table.flows, 1e6 * FLOWS)
    np.testing.assert_array_equal(table.value_added, 1e6 * VALUE_ADDED)


@pytest.mark.parametrize(
    ("sales", "totals", "told"),
    [
        (flows().replace(900, 1900), accounts(), r"accounts.csv, row 3: L does not balance"),
        (flows().replace("farms", "frams"), accounts(), r"flows.csv, row 4: the seller 'frams'"),
        (flows().rename(columns={"L": "K"}), accounts(), r"flows.csv, row 2: the buyer 'K'"),
        (flows().iloc[:2, :3], accounts(), r"accounts.csv, row 4: the sector 'farms' is not in"),
        (flows().set_index("seller").T.reset_index(), accounts(), r"row 2: .* Transpose it"),
        (flows(), accounts().assign(value_added=VALUE_ADDED * [2, 1, 1]), r"row 2: .* exceed"),
        (flows().replace(900, -900), accounts(), "L does not balance"),
    ],
)
def test_a_faulty_table_is_refused_with_its_row(tmp_path, sales, totals, told):
    with pytest.raises(q.InputError, match=told):
        read_input_output(*saved(tmp_path, sales, totals))


def test_sectors_are_joined_by_renaming_them(tmp_path):
    keys = {"rename": {"I": "services", "L": "services"}, "duplicates": "sum", "scale": 1000}
    sources = [q.TableSource(file=str(p), **keys) for p in saved(tmp_path, flows(), accounts())]
    table = read_input_output(*sources)
    assert table.sectors == ("farms", "services")
    np.testing.assert_array_equal(table.flows / 1000, [[2000, 3100], [700, 1400]])


def test_workers_must_be_in_the_tables_sectors_or_in_none():
    towns, tables = q.read_geography(TOWNS), {"flows": flows(), "accounts": accounts()}
    for keys in ({}, {"workers": 400_000}):
        wages = q.Economy(towns, production=tables, **keys).daily_income.sum(axis=0)
        np.testing.assert_allclose(wages, WAGES * 1e6 / 365)
    with pytest.raises(q.InputError, match=r"economy\.workers: .*shops"):
        q.Economy(towns, production=tables, workers={"shops": 1000, "I": 1000})


def test_a_run_reports_output_with_an_interval_and_parts_that_add_up(tmp_path):
    study, out = write_study(tmp_path, STUDY + SCENARIOS), tmp_path / "out"
    quaranta("run", study, "--out", out)
    days = pd.read_csv(out / "production.csv")
    assert list(days) == ["scenario", "date", "sector", "normal", "value_added"]
    assert len(days) == 3 * 91 * 3
    lost = (days["normal"] - days["value_added"]).groupby(days["scenario"]).sum()
    assert lost["open"] < lost["baseline"] < lost["no-support"]
    summary = pd.read_csv(out / "summary.csv").set_index(["scenario", "figure", "place"])
    total = summary.loc["baseline", "value_added_lost", "all"]
    assert total["lower"] < lost["baseline"] < total["upper"]
    baseline = q.load_study(study).baseline
    tables = q.losses(baseline.simulation, baseline.economy)
    parts = sum(tables[name].sum().item() for name in OUTPUT_CAUSES)
    assert parts == pytest.approx(lost["baseline"], rel=1e-4)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "Output lost from 1 January to 1 April 2020" in page


def test_a_sweep_varies_the_economys_constants_and_demand(tmp_path):
    axes = """
[sweeps.aid]
axes.support = { sets = ["economy.production.support"], values = [0, 1] }
axes.exports = { sets = ["measures.lockdown.demand.other"], values = [0, 0.5] }
"""
    study, out = write_study(tmp_path, STUDY + axes), tmp_path / "out"
    quaranta("sweep", study, "--out", out)
    rows = pd.read_csv(out / "sweep.csv")
    lost = rows.pivot(index="support", columns="exports", values="value_added_lost").to_numpy()
    assert (lost[0] > lost[1]).all()
    assert (lost[:, 1] > lost[:, 0]).all()


def test_the_live_page_shows_output_for_all_places_whichever_is_chosen(tmp_path):
    explorer = Explorer(q.load_study(write_study(tmp_path)), None)

    def lost(area, changes):
        question = Question(choice=Choice(scenario="baseline", changes=changes), area=area)
        curves = answer(explorer, question, lambda: True)["curves"]
        (curve,) = (each for each in curves if each["name"] == "value_added_lost")
        return sum(filter(None, curve["levels"]["value"]))

    assert lost("South", {}) == lost("all", {}) > 0
    assert lost("all", {"measures.lockdown.demand.other": 0.5}) > lost("all", {})


@pytest.mark.slow
def test_the_rollouts_of_a_plan_remember_what_happened_before_it():
    rule = q.Measure("panic", start="I > 10", until="2020-01-06", close=0.9)
    posed_in_wages = posed({"closed": {"transmission": 0.3}, "close": 0.5}, measures=[rule])
    simulation = posed_in_wages.simulation
    tables = {"flows": flows(), "accounts": accounts(), "hiring_days": 20, "fear": 0.3}
    economy = q.Economy(simulation.geography, production=tables, ward={"I": 0.1})
    problem = q.PlanningProblem(
        simulation,
        economy,
        start=simulation.dates[6].item(),
        weeks=2,
        hold_weeks=0,
        capacity={"ward": "beds"},
        closed={"transmission": 0.3},
        close={"I": 0.5},
        demand={"households": {"I": 0.8}},
    )
    trajectories = sample_trajectories(problem, [], BATCH, np.random.default_rng(0))
    rollouts = Rollouts(problem)
    schedule = np.array([[0.2, 1], [0.6, 0.5]])
    found = joined(rollouts.fixed(schedule, rollouts.starts(trajectories)))
    ordinary = stress.play(stress.following(problem.measure(schedule)), trajectories)
    np.testing.assert_allclose(found.cost_without_deaths, ordinary["cost"], rtol=1e-9)
    lost = q.losses(problem.planned(schedule), economy)["value_added_lost"][6:].sum().item()
    assert score(problem, problem.planned(schedule)).income_lost == pytest.approx(lost)


@pytest.mark.realdata
def test_italys_table_is_the_published_one_in_ten_sectors(shared_data):
    italy = q.load_dataset("italy-2020")
    table = read_input_output(italy.table("production_flows"), italy.table("production_accounts"))
    folder = shared_data / "economy"
    groups = pd.read_csv(folder / "supply-chain/sectors.csv", index_col="sector")["a10"]
    fine = pd.read_csv(folder / "input-output/italy-2016-flows.csv", index_col="seller")
    expected = fine.groupby(groups).sum().T.groupby(groups).sum().T
    np.testing.assert_allclose(table.flows / 1e6, expected, rtol=1e-3, atol=1)
    assert table.value_added.sum() == pytest.approx(1_504_320e6, rel=1e-6)


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("country", "error", "most"),
    [("uk", "error by section", 8), ("italy", "error in manufacturing", 6)],
)
def test_the_defaults_come_near_the_spring_of_2020(shared_data, country, error, most):
    scores = runpy.run_path(str(ROOT / "benchmarks/economy/compare.py"))["compare"](country, 2)
    quarter = scores.loc["second quarter"]
    assert abs(quarter["model"] - quarter["observed"]) < 5
    assert scores.loc[error, "model"] < most


@pytest.mark.slow
@pytest.mark.parametrize(("places", "is_mapped"), [("", False), ('places = "Lombardia"', True)])
def test_one_mix_of_sectors_is_mapped_only_under_local_closures(tmp_path, places, is_mapped):
    study = f"""
start = 2020-03-01
end = 2020-03-15
geography = {{ dataset = "italy", merge = "region" }}
model.name = "sir"
initial.I = 100
[economy]
workers = "dataset:workers"
income = "dataset:income"
production = {{ flows = "dataset:production_flows", accounts = "dataset:production_accounts" }}
[[measures]]
close = "dataset:closed"
{places}
"""
    quaranta("run", write_study(tmp_path, f"format = 1{study}"), "--out", tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert ("loss-by-place" in page) == is_mapped
    assert "Lost output needs a table that this dataset lacks" in page
