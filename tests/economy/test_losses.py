import numpy as np
import pandas as pd
import pytest
from examples import day, five_places, simulation

import quaranta as q
from quaranta.economy.losses import Accounts
from quaranta.engine.batch import run

TOWN = q.read_geography({"town": 1000})
ECONOMY = q.Economy(
    TOWN,
    workers={"farms": 100, "shops": 300},
    income=36_500,
    remote=0.25,
    cannot_work=["I"],
    ward={"I": 0.2},
    intensive_care={"I": 0.02},
)


def frozen(*measures):
    """A tenth of the town is ill on every day."""
    still = {"beta": 0, "gamma": 0}
    return simulation("sir", TOWN, 3, parameters=still, initial={"I": 100}, measures=measures)


def test_a_case_worked_by_hand():
    lockdown = q.Measure("lockdown", start=day(1), until=day(2), close={"shops": 0.8})
    reopening = q.Measure("reopening", start=day(2), close=1, back_to_work=0.5)
    found = q.losses(frozen(lockdown, reopening), ECONOMY).sel(place="town")
    # Each worker earns 100 a day; 10 farmers and 30 shop workers are ill.
    np.testing.assert_allclose(found["loss_sickness"], [[1000, 3000]] * 3)
    # Locked down: 270 × 0.75 × 0.8 = 162 are idle. Reopened: 90 and 270, × 0.75 × 0.5.
    np.testing.assert_allclose(found["loss_closure"], [[0, 0], [0, 16_200], [3375, 10_125]])
    # 20 beds at 500 and 2 at 1,500.
    np.testing.assert_allclose(found["loss_care"], 13_000)
    np.testing.assert_allclose(found["loss"], [17_000, 33_200, 30_500])
    accounts = Accounts(run(frozen(lockdown, reopening)), ECONOMY)
    np.testing.assert_allclose(accounts.by_sector, [[6375, 35_325]])
    assert accounts.potential == pytest.approx(120_000)


def test_a_rule_closes_work_while_it_is_in_force():
    rule = q.Measure("lockdown", start="I > 50", lag=2, close=1)
    closure = q.losses(frozen(rule), ECONOMY)["loss_closure"].sum(["place", "sector"])
    np.testing.assert_allclose(closure, [0, 0, 27_000])


def test_unknown_sectors_and_impossible_shares_are_refused():
    with pytest.raises(q.InputError, match=r"Did you mean 'shops'\?"):
        q.losses(frozen(q.Measure("lockdown", close={"shop": 1})), ECONOMY)
    with pytest.raises(q.InputError, match=r"economy\.remote: give a share from 0 to 1"):
        q.Economy(TOWN, workers=10, income=1, cannot_work=[], remote=35)


def test_a_sector_is_one_sector_however_it_is_capitalised():
    rows = {"place": ["a", "b", "c"], "sector": ["Shops", "SHOPS", "Shops"], "workers": [1, 2, 3]}
    with pytest.warns(UserWarning, match="'SHOPS' is read as 'Shops'"):
        economy = q.Economy(five_places(), workers=pd.DataFrame(rows), income=1, cannot_work=[])
    assert economy.sectors == ("Shops",)
