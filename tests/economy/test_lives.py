from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from studies import quaranta

import quaranta as q
from quaranta.economy.lives import Lives
from quaranta.engine.results import Run
from quaranta.features.planning.objective import score

BANDS = ["0-19", "20-64", "65+"]
AGES = pd.DataFrame({"age": BANDS, "population": [200_000, 600_000, 200_000]})
OTHER = [[3, 6, 0.6], [2, 8, 1], [0.6, 3, 2]]
CONTACTS = pd.DataFrame(
    [
        (setting, age, met, count)
        for setting, matrix in {"other": OTHER, "school": np.diag([5, 0, 0])}.items()
        for age, row in zip(BANDS, matrix, strict=True)
        for met, count in zip(BANDS, row, strict=True)
    ],
    columns=["setting", "age", "contact_age", "contacts"],
)
LAND = q.read_geography({"land": 1_000_000}, ages=AGES, contacts=CONTACTS)
SIRD = q.Model(
    ["S", "I", "R", "D"],
    [
        q.Transition("S", "I", "infection"),
        q.Transition("I", "D", "0.2 * f"),
        q.Transition("I", "R", "0.2 * (1 - f)"),
    ],
    infectious={"I": "beta"},
)
YEARS = {"0-19": 70, "20-64": 38, "65+": 11}
PRICES = {
    "deaths": "D",
    "life_years": YEARS,
    "life_year_price": 40_000,
    "pupils": 150_000,
    "school_year_price": 50_000,
    "remote_learning": 1 / 3,
}
STUDY = """
format = 1
start = 2024-01-01
end = 2024-10-27
geography = { places = { land = 1_000_000 }, ages = "ages.csv", contacts = "contacts.csv" }
parameters = { R0 = 2, f = { "0-19" = 0.0001, "20-64" = 0.003, "65+" = 0.05 } }
initial.I = 100

[model]
compartments = ["S", "I", "R", "D"]
infectious = { I = "beta" }
transitions = [
  { from = "S", to = "I", rate = "infection" },
  { from = "I", to = "D", rate = "0.2 * f", name = "deaths" },
  { from = "I", to = "R", rate = "0.2 * (1 - f)" },
]

[[measures]]
name = "schools shut"
start = 2024-01-31
until = 2024-03-31
settings = ["school"]
scale = { transmission = 0 }

[economy]
life_years = { "0-19" = 70, "20-64" = 38, "65+" = 11 }
life_year_price = 40_000
pupils = 150_000
school_year_price = 50_000
remote_learning = 0.33333
"""
# From an adaptive solver; the two of schooling are closed forms.
RIGHT = {
    "life_years_lost": 100_436,
    "school_days_lost": 150_000 * 60,
    "cost_of_schooling": 821.92e6,
    "full_cost": 4839.4e6,
}


def shut(name="shut", factor=0.0, **keys):
    keys = {"start": "2024-01-31", "until": "2024-03-31", "settings": "school"} | keys
    return q.Measure(name, scale={"transmission": factor}, **keys)


def epidemic(*measures, **keys):
    fatality = dict(zip(BANDS, [0.0001, 0.003, 0.05], strict=True))
    keys = {"parameters": {"R0": 2, "f": fatality}, "initial": {"I": 100}} | keys
    return q.Simulation(SIRD, LAND, start="2024-01-01", end="2024-10-27", measures=measures, **keys)


def totals(simulation, **keys):
    found = q.losses(simulation, q.Economy(LAND, **keys))
    return {name: table.sum().item() for name, table in found.items()}


def test_life_years_and_the_cost_of_closing_schools():
    found = totals(epidemic(shut()), **PRICES)
    assert {name: found[name] for name in RIGHT} == pytest.approx(RIGHT, rel=1e-3)
    by_death = totals(epidemic(shut()), deaths="D", death_price=1e6)
    assert by_death["cost_of_deaths"] == pytest.approx(5829.2e6, rel=1e-3)


@pytest.mark.slow
def test_the_same_from_a_study_file(tmp_path):
    AGES.to_csv(tmp_path / "ages.csv", index=False)
    CONTACTS.to_csv(tmp_path / "contacts.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    quaranta("run", tmp_path / "study.toml", "--out", tmp_path / "out")
    summary = pd.read_csv(tmp_path / "out/summary.csv").query("place == 'all'")
    found = summary.set_index("figure")["value"]
    assert dict(found[list(RIGHT)]) == pytest.approx(RIGHT, rel=1e-3)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "Life-years lost" in page
    assert "Lost wages and care" not in page


def test_prices_leave_the_loss_as_it_is():
    work = {"workers": 400_000, "income": 30_000, "cannot_work": ["I"]}
    plain, priced = (totals(epidemic(shut()), **work, **more) for more in ({}, PRICES))
    assert priced["loss"] == plain["loss"] > 0
    assert priced["full_cost"] == pytest.approx(plain["loss"] + RIGHT["full_cost"], rel=1e-3)


@pytest.mark.parametrize(
    ("employment", "sick"), [(None, 0.01), ({"20-64": 0.6, "65+": 0.2}, 0.9 * 0.01 + 0.1 * 0.2)]
)
def test_workers_fall_sick_by_their_own_ages(employment, sick):
    ill = {"I": {"0-19": 100_000, "20-64": 6000, "65+": 40_000}}
    economy = q.Economy(LAND, workers=1000, income=365, cannot_work=["I"], employment=employment)
    first_day = q.losses(epidemic(initial=ill), economy).isel(date=0)
    assert first_day["cost_of_sickness"].item() == pytest.approx(1000 * sick)
    in_the_loss = sick if employment else 0.146
    assert first_day["loss_sickness"].item() == pytest.approx(1000 * in_the_loss)


def test_the_share_of_workers_who_are_sick_follows_their_ageing():
    model = replace(q.builtin_model("sir"), ageing=0.01)
    ageing = q.Simulation(model, LAND, start="2020-01-01", end="2020-02-01")
    everyone = q.Economy(LAND, workers=1000, income=365, cannot_work=["S"])
    np.testing.assert_allclose(q.losses(ageing, everyone)["cost_of_sickness"], 1000)


@pytest.mark.parametrize(
    ("measures", "days"),
    [
        ([shut(factor=0.5), shut("more", 0.5)], 45),
        ([shut(ages="0-19")], 60),
        ([shut(ages="20-64")], 0),
        ([shut(settings=(), ages="0-19")], 0),
        ([shut(factor=1.5)], 0),
        ([shut(factor="f / f / 4")], 45),
    ],
)
def test_only_what_is_aimed_at_schools_keeps_pupils_at_home(measures, days):
    lost = Lives(Run(epidemic(*measures), {}), q.Economy(LAND, school_year_price=1))
    assert lost.school_days_lost.sum() == pytest.approx(200_000 * 13 / 20 * days)


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"death_price": 1}, "twice"),
        ({"life_years": None}, "give `life_years` too"),
        ({"deaths": "deaths"}, "no series"),
        ({"deaths": "I"}, "nobody leaves"),
        ({"schools": ["college"]}, "no setting"),
        ({"pupils": 2e6}, "more pupils"),
        ({"workers": 10}, "economy.income"),
        ({"life_years": 40_000}, "at most"),
    ],
)
def test_mistakes_are_named(keys, told):
    with pytest.raises(q.InputError, match=told):
        totals(epidemic(), **PRICES | keys)


def test_an_economy_can_be_copied():
    economy = q.Economy(LAND, **PRICES)
    assert q.Economy(economy.geography, pupils=economy.pupils).pupils == pytest.approx(
        economy.pupils
    )


@pytest.mark.parametrize(
    ("prices", "own", "cost"),
    [
        (PRICES, None, RIGHT["full_cost"]),
        (PRICES, 0, RIGHT["cost_of_schooling"]),
        ({"deaths": "D", "death_price": 1e6}, None, 5829.2e6),
        ({"deaths": "D", "death_price": 1e6}, 2e6, 2 * 5829.2e6),
    ],
)
def test_a_plan_takes_the_economys_prices_unless_it_has_its_own(prices, own, cost):
    problem = q.PlanningProblem(
        epidemic(shut(), capacities={"beds": 1e6}),
        q.Economy(LAND, **prices),
        start="2024-01-01",
        open={"transmission": 1},
        close=0.5,
        capacity={"I": "beds"},
        death_price=own,
    )
    problem = problem.changed(weeks=4)
    found = score(problem, problem.unplanned)
    assert found.cost(problem.death_price) == pytest.approx(cost, rel=1e-3)
    assert problem.prices_deaths == (own != 0)
