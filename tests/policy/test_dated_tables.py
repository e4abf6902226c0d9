"""Tables by date, place and age at once."""

import numpy as np
import pandas as pd
import pytest
from examples import AGE_SHARES, PEOPLE, day, five_places, simulation

import quaranta as q
from quaranta.inference.value_maps import value_map_of
from quaranta.policy.values import read_daily_count

PLACES = five_places(ages=True)
DATES = day(0) + np.arange(8)
TABLE = pd.DataFrame(
    [
        ("2020-01-02", "north", "70+", 110),
        ("2020-01-06", "north", "70+", 220),
        ("2020-01-06", "c", "20+", 9),
    ],
    columns=["date", "place", "age", "value"],
)


def test_a_rate_is_linear_between_its_own_dates():
    measure = q.Measure("m", scale={"gamma": TABLE})
    factor = simulation(geography=PLACES, days=7, measures=[measure]).inputs.schedule.effects
    expected = np.ones((8, 5, 3))
    expected[:, :2, 2] = np.interp(range(8), [1, 5], [110, 220])[:, None]
    expected[:, 2, 1:] = 9
    np.testing.assert_allclose(factor["scale", "gamma"], expected)


def test_a_count_falls_on_its_date_and_is_split_by_population():
    expected = np.zeros((8, 5, 3))
    expected[1, :2, 2], expected[5, :2, 2], expected[5, 2, 1:] = [50, 60], [100, 120], [5, 4]
    np.testing.assert_allclose(read_daily_count(TABLE, PLACES).on(DATES), expected)


def test_a_total_goes_to_those_at_whom_it_is_aimed():
    among = q.Measure("m", places=["north"], ages=["70+"]).mask(PLACES)
    people = PEOPLE[:, None] * AGE_SHARES * among
    for total in (1000, {"all": 1000}):
        np.testing.assert_allclose(read_daily_count(total, PLACES, among), people / 22, atol=1e-9)


@pytest.mark.parametrize("by", [None, "place"])
def test_an_estimate_keeps_the_pattern_of_dates_and_ages(by):
    given = simulation(geography=PLACES, days=7, parameters={"beta": TABLE.assign(value=0.01)})
    value_map, start = value_map_of(q.Unknown("parameters.beta", "uniform(0, 1)", by), given)
    doubled = value_map.value(2 * start).on(DATES)
    np.testing.assert_allclose(doubled, 2 * given.inputs.schedule.parameters["beta"])
