"""Lags, least durations and delays, counted by hand."""

import numpy as np
from examples import day, one_place, simulation

import quaranta as q


def test_a_rules_least_days_run_from_switch_to_switch_whatever_its_lag():
    pause = q.Measure(
        "pause", scale={"transmission": 0}, start="I > 0", until="I > 0", lag=2, min_days=5
    )
    infections = q.simulate(simulation("sir", one_place(), 12, measures=[pause]))["infections"]
    paused = np.flatnonzero(infections[1:, 0] == 0)  # a day's events are in the next row
    assert list(paused) == [2, 3, 4, 5, 6]


def test_a_delay_of_part_of_a_day_shares_the_imports_between_two_dates():
    arrival = q.Import("I", {"a": 8, "b": 8}, date=day(1), days=2, delay={"b": 1.25})
    run = simulation(days=5, initial={}, imports=[arrival], parameters={"beta": 0, "gamma": 0})
    sick = q.simulate(run)["I"]
    np.testing.assert_allclose(sick.sel(place="a"), [0, 4, 8, 8, 8, 8])
    np.testing.assert_allclose(sick.sel(place="b"), [0, 0, 3, 7, 8, 8])
