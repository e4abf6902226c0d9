"""The input-output model, against closed forms and its own accounts."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from three_sectors import EXPORTS, FLOWS, HOUSEHOLDS, OUTPUT, TOWNS, VALUE_ADDED, WAGES, economy

import quaranta as q
from quaranta.economy.losses import Accounts
from quaranta.economy.value_added import OUTPUT_CAUSES
from quaranta.engine.batch import run
from quaranta.metrics.catalogue import evaluate
from quaranta.metrics.context import MetricSettings

GEOGRAPHY = q.read_geography(TOWNS)
A_DAY = 1e6 / 365
NORMAL = VALUE_ADDED * A_DAY


def simulation(*measures, infected=0):
    return q.Simulation(
        q.builtin_model("sir"),
        GEOGRAPHY,
        start="2020-01-01",
        end="2021-12-31",
        initial={"I": infected},
        measures=list(measures),
    )


def valued(*measures, infected=0, **keys):
    result = run(simulation(*measures, infected=infected))
    return Accounts(result, economy(GEOGRAPHY, **keys)).value_added


def test_with_no_shock_the_economy_stays_at_rest():
    found = valued()
    np.testing.assert_allclose(found.days.output, np.tile(OUTPUT * A_DAY, (730, 1)), rtol=1e-12)
    np.testing.assert_allclose(found.lost, 0, atol=1e-4)


@pytest.mark.parametrize("households", [0.0, 0.2])
def test_a_lasting_fall_in_demand_ends_at_the_leontief_solution(households):
    demand = {"other": {"farms": 0.3, "L": 0.1}, "households": households}
    found = valued(q.Measure("slump", demand=demand), support=1)
    final = HOUSEHOLDS * (1 - households) + EXPORTS * np.array([1, 0.9, 0.7])
    expected = np.linalg.solve(np.eye(3) - FLOWS / OUTPUT, final)
    np.testing.assert_allclose(found.days.output[-1], expected * A_DAY, rtol=1e-8)


def test_lost_wages_deepen_the_fall_by_the_multiplier_of_a_closed_model():
    keys = {"support": 0.25, "spending_response": 0.8, "spending_days": 10, "rents": 0}
    found = valued(q.Measure("slump", demand={"other": 0.3}), **keys)
    induced = 0.8 * 0.75 * np.outer(HOUSEHOLDS, WAGES / OUTPUT) / WAGES.sum()
    fall = np.linalg.solve(np.eye(3) - FLOWS / OUTPUT - induced, 0.3 * EXPORTS)
    np.testing.assert_allclose(found.days.output[-1], (OUTPUT - fall) * A_DAY, rtol=1e-8)


shares = st.fixed_dictionaries({name: st.floats(0, 1) for name in ("I", "L", "farms")})
days = st.floats(1, 60)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(shares, shares, shares, days, days, days)
def test_the_accounts_balance_every_day(close, households, other, hiring, restocking, held):
    demand = {"households": households, "other": other}
    lockdown = q.Measure("a", start="2020-02-01", until="2020-05-01", close=close, demand=demand)
    keys = {"hiring_days": hiring, "restocking_days": restocking, "inventory_days": held}
    found = valued(lockdown, infected=100, fear=0.2, **keys)
    day, cent = found.days, 0.01
    np.testing.assert_allclose(
        day.to_firms + day.to_households + day.to_others, day.output, atol=cent
    )
    at_first = held * FLOWS.sum(axis=1) * A_DAY
    gained = np.diff(day.held, axis=0, prepend=at_first[None])
    np.testing.assert_allclose(gained, day.to_firms - day.used, atol=cent)
    np.testing.assert_allclose(sum(found.by_cause.values()), found.lost, atol=cent)
    assert min(table.min() for table in (*day, *found.by_cause.values())) > -cent
    assert (found.lost <= NORMAL + cent).all()


def test_output_comes_back_only_as_workers_are_hired_again():
    lockdown = q.Measure("a", until="2020-02-01", close={"I": 0.8})
    quick, slow = (valued(lockdown, hiring_days=n).lost[:, 0] / NORMAL[0] for n in (2, 30))
    assert quick[30] == slow[30] == pytest.approx(0.8)
    assert slow[45] > 0.3 > 0.05 > quick[45]
    assert slow[-1] < 0.001


def test_closing_estate_agents_does_not_stop_rents():
    closed = q.Measure("a", close={"L": 1})
    assert valued(closed).lost[0, 1] == pytest.approx(WAGES[1] * A_DAY)
    assert valued(closed, rents={"L": 0}).lost[0, 1] == pytest.approx(NORMAL[1])


def test_a_local_closure_counts_by_the_places_share_of_the_sector():
    local = q.Measure("a", close={"I": 0.5}, places="South")
    found = valued(local).by_cause
    assert found[OUTPUT_CAUSES[0]][0] == pytest.approx([0.4 * 0.5 * NORMAL[0], 0, 0])


def test_fear_makes_an_epidemic_cost_demand_without_any_measure():
    calm, afraid = (valued(infected=100, fear=fear) for fear in (None, {"I": 0.8}))
    assert calm.by_cause["value_added_lost_demand"].sum() == pytest.approx(0, abs=1)
    assert afraid.by_cause["value_added_lost_demand"][:, 0].max() > 0.2 * NORMAL[0]
    assert abs(valued(fear={"I": 0.8}).lost).max() < 1e-4


def test_a_calendars_level_lowers_demand_as_a_measure_does():
    orders = pd.DataFrame({"place": ["North"], "start": ["2020-02-01"], "level": ["red"]})
    effects = {"demand": {"households": {"I": 0.6}}}
    calendar = q.Calendar("tiers", calendar=orders, levels={"red": effects})
    plain = q.Measure("red", start="2020-02-01", places="North", **effects)
    assert valued(plain).lost.sum() > 0
    np.testing.assert_allclose(valued(calendar).lost, valued(plain).lost, atol=1e-3)


def test_the_gradient_matches_finite_differences():
    lockdown = q.Measure(
        "a",
        start="2020-01-10",
        until="2020-02-10",
        scale={"transmission": 0.6},
        close={"I": 0.5},
        demand={"other": 0.2},
    )
    base = simulation(lockdown, infected=1000).with_values({"end": "2020-03-15", "substeps": 2})

    def lost(x):
        changed = base.with_values({"measures.a.strength": x[0], "parameters.beta": x[1]})
        own = MetricSettings(economy(GEOGRAPHY, hiring_days=x[2], fear=0.1))
        return evaluate(run(changed), ["value_added_lost"], own)["value_added_lost"][0]

    at = np.array([0.9, 0.3, 9.0])
    expected = [(lost(at + h) - lost(at - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(jax.jit(jax.grad(lost))(at), expected, rtol=1e-4)


def test_negative_cells_and_an_empty_sector_leave_the_economy_at_rest():
    sales = pd.DataFrame({"seller": ["a", "scrap", "U"], "a": [20, -3, 0], "scrap": [1, 0, 0]})
    totals = pd.DataFrame(
        [("a", 100, 80, 40, 90, -11), ("scrap", 5, -1, 2, -2, 10), ("U", 0, 0, 0, 0, 0)],
        columns=["sector", "output", "value_added", "wages", "households", "stocks"],
    )
    with pytest.warns(UserWarning, match="negative purchases"):
        odd = q.Economy(GEOGRAPHY, production={"flows": sales, "accounts": totals})
    np.testing.assert_allclose(Accounts(run(simulation()), odd).value_added.lost, 0, atol=1e-4)
    closed = run(simulation(q.Measure("a", close={"a": 0.5, "U": 1})))
    assert Accounts(closed, odd).value_added.lost[0] == pytest.approx([0, 40 * A_DAY, 0], abs=1e-4)
