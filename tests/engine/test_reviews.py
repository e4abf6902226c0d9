"""Measures under weekly review, against a person who applies the table to the run's own counts."""

from dataclasses import replace

import numpy as np
import pytest

import quaranta as q
from quaranta.engine.batch import run
from quaranta.policy.values import Timeline

TOWNS = q.read_geography({"North": 100_000, "South": 300_000})
FIRST, DELAY = 21, 4
BEDS = np.array([100.0, 200.0])
REVIEW = q.Review(
    load={"beds": {"I": 0.1}},
    tiers={"red": 0, "orange": 0.5, "white": 1},
    load_bands=[0.2, 0.6],
    growth_bands=[0, 0.3],
    table=[["white", "white", "orange"], ["white", "same", "red"], ["orange", "red", "red"]],
    delay=DELAY,
    max_change=0.5,
)
ENDS = {"scale": {"transmission": 0.3}, "open": {"transmission": 1.1}, "close": 0.6}
OUTBREAK = q.Simulation(
    q.builtin_model("sir"),
    TOWNS,
    start="2020-01-01",
    end="2020-05-20",
    parameters={"beta": 0.3, "gamma": 0.2},
    initial={"I": {"North": 40, "South": 10}},
    capacities={"beds": dict(zip(TOWNS.ids, BEDS, strict=True))},
    substeps=4,
)


def reviewed(*others, **changes):
    review = replace(REVIEW, **changes)
    measure = q.Measure("tiers", start=FIRST, judged="place", review=review, **ENDS)
    result = run(OUTBREAK.adding(*others, measure))
    return result, 1 - result.level(result.simulation.rules[0])


@pytest.mark.parametrize("growth_of", [None, "infections"])
def test_each_review_applies_the_table_to_the_delayed_counts(growth_of):
    result, openness = reviewed(growth_of=growth_of)
    beds, infections = 0.1 * result.series["I"][..., 0], result.series["infections"][..., 0]
    for place in range(2):
        tier = 1.0
        for day in range(FIRST, len(openness), 7):
            seen = day - DELAY
            now, before = beds[[seen, seen - 7], place]
            if growth_of:
                now, before = (infections[d - 6 : d + 1, place].sum() for d in (seen, seen - 7))
            row = np.digitize(beds[seen, place] / BEDS[place], REVIEW.load_bands)
            name = REVIEW.table[row][np.digitize(now / before - 1, REVIEW.growth_bands)]
            tier = np.clip(REVIEW.tiers.get(name, tier), tier - 0.5, tier + 0.5)
            assert (openness[day : day + 7, place] == tier).all()
    assert set(openness.ravel()) == {0, 0.5, 1}


def test_the_epidemic_and_the_closures_are_those_of_the_tiers_as_a_schedule():
    result, openness = reviewed(noise=0.1)
    dates = OUTBREAK.dates
    replay = OUTBREAK.adding(
        q.Measure(
            "replay",
            start=FIRST,
            scale={"transmission": Timeline(dates, 0.3 + 0.8 * openness, steps=True)},
            close=0.6,
            back_to_work=Timeline(dates, openness, steps=True),
        )
    )
    np.testing.assert_allclose(result.series["I"], run(replay).series["I"], rtol=1e-10)
    economy = q.Economy(TOWNS, workers=200_000, income=36_500, cannot_work=["I"])
    ours, theirs = (q.losses(s, economy)["loss_closure"] for s in (result.simulation, replay))
    assert ours.sum() > 0
    np.testing.assert_allclose(ours, theirs, rtol=1e-10)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_decision_uses_nothing_later_than_its_date_less_the_delay(noise):
    calm = {"table": [["white"] * 3, ["white"] * 3, ["red"] * 3], "load_bands": [0.2, 4]}

    def with_a_surge(day):
        """A jump that first shows in the counts of `day`."""
        surge = q.Measure("surge", start=day - 1, until=day, scale={"transmission": 20})
        return reviewed(surge, noise=noise, **calm)[1]

    review = FIRST + 7
    unchanged = reviewed(noise=noise, **calm)[1]
    assert (with_a_surge(review - DELAY)[review] < unchanged[review]).any()
    for day in range(review - DELAY + 1, review + 2):
        later = with_a_surge(day)
        np.testing.assert_array_equal(later[: review + 7], unchanged[: review + 7])
        assert (later[review + 7] < unchanged[review + 7]).any()


def test_the_seed_decides_the_noise():
    once, again, other = (reviewed(noise=0.3, seed=seed)[1] for seed in (1, 1, 2))
    np.testing.assert_array_equal(once, again)
    assert (once != other).any()


def test_fully_open_undoes_what_is_lifted_in_each_place():
    lockdown = q.Measure("lockdown", start=5, scale={"transmission": {"North": 0.4, "South": 0.8}})
    half = q.Measure("half", start=FIRST, lifts=["lockdown"], back_to_work=0.5)
    always = replace(REVIEW, table=[["white"] * 3] * 3)
    free = q.Measure("free", start=FIRST, lifts=["lockdown"], review=always)
    for measure, expected in ((half, [0.7, 0.9]), (free, [1, 1])):
        factor = run(OUTBREAK.adding(lockdown, measure)).values()["transmission"][..., 0]
        np.testing.assert_allclose(factor[[FIRST - 1, FIRST]], [[0.4, 0.8], expected])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"table": [["red"]]}, "give 3 rows of 3 tiers"),
        ({"table": [["rde"] * 3] * 3}, "rde"),
        ({"load_bands": [20, 60]}, "20 % is 0.2"),
        ({"load": {"bed": {"I": 1}}}, "bed"),
        ({"growth_of": "cases"}, "cases"),
        ({"max_change": 0.2}, "too far apart"),
    ],
)
def test_a_faulty_review_is_refused(changes, message):
    with pytest.raises(q.InputError, match=message):
        reviewed(**changes)
