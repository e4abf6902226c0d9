"""Costs and health of runs that have closed forms, and sections that are refused."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from studies import quaranta, read_output

import quaranta as q
from quaranta.engine.batch import run
from quaranta.errors import InputError
from quaranta.features.cost_effectiveness.amounts import SECTION
from quaranta.features.cost_effectiveness.task import metrics
from quaranta.metrics.context import MetricSettings, RunContext

# Nobody is infected anew. Of 1,000 ill people in the north, 2 % a day recover and 1 % die.
STUDY = """\
start = 2020-01-01
end = 2020-04-10
geography.places = { north = 10_000, south = 30_000 }
parameters = { beta = 0, dying = 0.01 }
initial.I = { north = 1000 }
measures = [{ name = "shut", start = 2020-01-11, until = 2020-01-31, close = 0.5 }]

[model]
compartments = ["S", "I", "R", "D"]
infectious = { I = "beta" }
transitions = [
  { from = "S", to = "I", rate = "infection" },
  { from = "I", to = "R", rate = 0.02, name = "recoveries" },
  { from = "I", to = "D", rate = "dying", name = "deaths" },
]

[scenarios.treat]
measures = [{ name = "drug", scale = { dying = 0 } }]

[cost_effectiveness]
perspective = "society"
threshold = 1000
discount = 0.5
health_discount = 0.1
life_years = 30
costs.visits = { day_in = "I", price = 7 }
costs.drug = { day_of = "drug", price = 1 }
"""
ECONOMY = {"economy": {"workers": 10_000, "income": 36_500, "death_price": 1e6, "ward": {"I": 0.1}}}


def load(folder, own=None, other=None, text=STUDY):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    own = {f"{SECTION}.{key}": value for key, value in (own or {}).items()}
    return q.load_study(folder / "study.toml", own | (other or {}))


def valued(study, prices=None):
    """The baseline's metrics, each as [all, north, south]."""
    scenario = study.baseline
    settings = replace(MetricSettings.of(scenario), prices=prices or {})
    context = RunContext(run(scenario.simulation), settings)
    return {metric.name: metric.value(context) for metric in metrics(study, scenario)}


def days(rate, first=0, last=100, decay=0.0):
    return quad(lambda t: np.exp(-decay * t) * (1 + rate) ** (-t / 365), first, last)[0]


def test_events_days_and_lives_are_discounted_at_their_own_rates(tmp_path):
    own = {
        "quality_of_life": 0.8,
        "costs.tests": {"each": "recoveries", "price": {"north": 3, "south": 900}},
        "health.fever": {"day_in": "I", "weight": 0.2},
        "health.scars": {"each": "recoveries", "weight": 0.1, "years": 5},
    }
    found = {name: areas[0] for name, areas in valued(load(tmp_path, own)).items()}
    paid, ill = (1000 * days(rate, decay=0.03) for rate in (0.5, 0.1))
    expected = {
        "discounted_cost_of_visits": 7 * paid,
        "discounted_cost_of_tests": 3 * 0.02 * paid,
        "discounted_cost": 7.06 * paid,
        "discounted_deaths": 0.01 * ill,
        "qalys_lost_from_fever": 0.2 * ill / 365,
        "qalys_lost_from_scars": 0.02 * ill * 0.1 * days(0.1, 0, 5 * 365) / 365,
        "qalys_lost_from_death": 0.01 * ill * 0.8 * days(0.1, 0, 30 * 365) / 365,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=2e-4)
    assert found["qalys_lost"] == pytest.approx(sum(list(expected.values())[4:]), rel=2e-4)


@pytest.mark.parametrize(
    ("per", "areas"),
    [("measure", [1, 0.25, 0.75]), ("place", [2, 1, 1]), ("resident", [40_000, 10_000, 30_000])],
)
def test_a_measure_costs_by_the_day_and_at_its_start(tmp_path, per, areas):
    own = {
        "costs.police": {"day_of": "shut", "price": 5, "per": per},
        "costs.signs": {"start_of": "shut", "price": 9, "per": per},
    }
    found = valued(load(tmp_path, own))
    assert found["discounted_cost_of_police"] == pytest.approx(5 * days(0.5, 10, 30) * np.r_[areas])
    assert found["discounted_cost_of_signs"] == pytest.approx(9 * days(0.5, 10, 11) * np.r_[areas])


def test_a_level_of_a_calendar_costs_where_it_is_ordered(tmp_path):
    (tmp_path / "tiers.csv").write_text(
        "place,date,level\nnorth,2020-01-11,red\nnorth,2020-01-21,amber\n"
        "south,2020-01-16,red\nsouth,2020-02-10,amber\n"
    )
    levels = {name: {"scale": {"transmission": 0.5}} for name in ("red", "amber")}
    tiers = {"measures": [{"name": "tiers", "calendar": "tiers.csv", "levels": levels}]}
    own = {"costs.red": {"day_of": "tiers", "level": "red", "price": 2, "per": "resident"}}
    found = valued(load(tmp_path, own, tiers))["discounted_cost_of_red"]
    assert found[1:] == pytest.approx([20_000 * days(0.5, 10, 20), 60_000 * days(0.5, 15, 40)])


def test_each_perspective_counts_its_own_costs_once(tmp_path):
    own = {"discount": 0, "costs.carers": {"day_in": "I", "price": 11, "falls_on": "society"}}
    wide, narrow = (
        valued(load(tmp_path, own | {"perspective": each}, ECONOMY))["discounted_cost"][0]
        for each in ("society", "health service")
    )
    ill = 1000 * np.exp(-0.03 * np.arange(100))  # the economy values each day at its start
    assert narrow == pytest.approx(7000 * days(0, decay=0.03) + 50 * ill.sum(), rel=1e-4)
    off = ill + (1000 - ill) / 3  # the dead too; a quarter of residents earn 100 a day
    wages = 25 * (off.sum() + 0.5 * (40_000 - off[10:30]).sum())
    assert wide - narrow == pytest.approx(11_000 * days(0, decay=0.03) + wages, rel=1e-4)


def test_a_draw_of_a_price_keeps_the_proportions_of_its_table(tmp_path):
    price = {"value": {"north": 2, "south": 6}, "prior": "gamma(5, 1)"}  # 5 for the mean resident
    study = load(tmp_path, {"costs.visits.price": price})
    found = valued(study, {f"{SECTION}.costs.visits.price": 10.0})["discounted_cost"]
    assert found[0] == pytest.approx(4000 * days(0.5, decay=0.03), rel=2e-4)


@pytest.mark.parametrize(
    ("own", "other", "message"),
    [
        ({"costs.x": {"price": 1}}, {}, "costs.x: say what it counts"),
        ({"costs.x": {"each": "I", "price": 1}}, {}, 'Write day_in = "I"'),
        ({"costs.x": {"day_in": "deaths", "price": 1}}, {}, 'Write each = "deaths"'),
        ({"costs.x": {"day_of": "shutt", "price": 1}}, {}, "shut'"),
        ({"costs.x": {"day_of": "shut", "level": "red", "price": 1}}, {}, "level of 'shut'"),
        ({"costs.visits.price": -1}, {}, "zero or more"),
        ({"costs.visits.price": {"prior": "normal(7, 1)"}}, {}, "below zero"),
        ({"health.x": {"day_in": "I", "weight": 30}}, {}, "from 0 to 1"),
        ({"health.x": {"day_in": "I", "weight": {"prior": "gamma(2, 9)"}}}, {}, "it is a share"),
        ({"health.x": {"each": "recoveries", "weight": 0.1}}, {}, "give `years`"),
        ({"health.x": {"each": "deaths", "weight": 1, "years": 9}}, {}, "through `life_years`"),
        ({"unit": "DALY", "quality_of_life": 0.8}, {}, "in full"),
        ({"discount": 3}, {}, "discount"),
        ({"productivity": "output"}, ECONOMY, "economy.production"),
        ({"currency": "USD"}, ECONOMY, "one currency"),
        ({"costs.visits.falls_on": "work"}, ECONOMY, "already counts that lost work"),
        ({}, {"economy": ECONOMY["economy"] | {"ward": {"I": 1}}}, "already prices a bed"),
    ],
)
def test_a_section_that_would_mislead_is_refused(tmp_path, own, other, message):
    with pytest.raises(InputError) as refusal:
        load(tmp_path, own, other)
    assert message in str(refusal.value)


def test_deaths_are_never_left_out_of_health(tmp_path):
    with pytest.raises(InputError, match="the model has deaths"):
        load(tmp_path, text=STUDY.replace("life_years = 30", ""))
    unnamed = STUDY.replace(', name = "deaths"', "").replace("life_years = 30", "")
    with pytest.raises(InputError, match="no series counts deaths"):
        load(tmp_path, text=unnamed.replace("[model]", '[model]\nabsent = ["D"]'))


@pytest.mark.slow
def test_a_prior_on_a_price_alone_gives_the_acceptability_and_the_evpi(tmp_path):
    text = STUDY.replace("price = 1 }", 'price = { prior = "uniform(0, 50000)" } }')
    load(tmp_path, text=f'draws = 50\n{text}unit = "DALY"\n')
    told = quaranta("run", tmp_path / "study.toml", "--workers", 1, "--out", tmp_path / "out")
    gain = 10 * days(0.1, decay=0.03) * days(0.1, 0, 30 * 365) / 365
    visits = 7000 * (days(0.5, decay=0.02) - days(0.5, decay=0.03))
    even = (1000 * gain - visits) / days(0.5)  # the price at which treating breaks even
    row = read_output(tmp_path / "out", "acceptability.csv").query("threshold == 1000").iloc[1]
    assert row["chance_best"] == pytest.approx(even / 50_000, abs=0.011)
    assert row["evpi"] == pytest.approx((50_000 - even) ** 2 / 100_000 * days(0.5), rel=0.01)
    assert "per DALY averted, the best choice is treat." in " ".join(told.split())
