"""A fit is told the later orders that were known ahead, and no other."""

import numpy as np
import pandas as pd
import pytest
from studies import quaranta, read_output

import quaranta as q
from quaranta.features.hindcasts.task import as_of, fits_as_of

UNTIL = "2021-02-28"
STUDY = """
format = 1
start = 2021-01-01
end = 2021-04-10
beside_forecast = false
geography.places = { a = 5e6, b = 5e6 }
model.name = "sir"
parameters = { beta = { value = 0.22, prior = "lognormal(0.2, 0.3)" }, gamma = 0.2 }
initial.I = 4000
caution = false
drift = false
fit = { method = "map", draws = 100 }

[[measures]]
name = "tiers"
calendar = "orders.csv"
levels.red.scale.transmission = { value = 0.7, prior = "lognormal(1, 0.3)" }

[[observations]]
series = "infections"
table = "counts.csv"
likelihood = "poisson"
weekly = true
"""
ORDERS = """place,start,end,level
a,2021-02-01,2021-03-02,red
b,2021-03-03,2021-04-10,red
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hindcasts")
    (folder / "orders.csv").write_text(ORDERS)
    (folder / "study.toml").write_text(STUDY.split("[[observations]]")[0])
    truth = q.simulate(q.load_study(folder / "study.toml").baseline.simulation)["infections"]
    counts = truth.to_series().dropna().map(np.random.default_rng(0).poisson)
    counts.to_csv(folder / "counts.csv")
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def red_in_april(study):
    simulation = study.baseline.simulation
    return (
        simulation.measures[0].extents(simulation.dates, simulation.geography)["red"][-1].tolist()
    )


def test_a_calendar_is_frozen_at_the_date_unless_it_was_known_ahead(study):
    until = {"fit.until": pd.Timestamp(UNTIL).date()}
    assert red_in_april(q.load_study(study, until)) == [1, 0]
    told = q.load_study(study, until | {"known_ahead": "tiers"})
    assert red_in_april(told) == [0, 1]
    assert told.observed[0].dates[-1] <= np.datetime64(UNTIL)
    assert red_in_april(as_of(told, np.datetime64(UNTIL), ())) == [1, 0]


def test_an_unknown_calendar_is_named(study):
    told = quaranta("check", study, "--set", "known_ahead=tires", status=2)
    assert "known_ahead" in told
    assert "tiers" in told


@pytest.mark.slow
def test_being_told_the_orders_that_came_is_what_makes_the_projection_right(study, tmp_path):
    told = quaranta("fit", study, "--until", UNTIL, "--set", "known_ahead=tiers", "--out", tmp_path)
    rows = read_output(tmp_path, "hindcasts.csv").query("place != 'all'")
    errors = rows.groupby("orders")["error"].mean()
    assert errors["told"] < 0.15 < 0.7 < errors["frozen"]
    assert set(rows["weeks_ahead"]) == {1, 2, 3, 4, 5}
    assert "Told the later orders of tiers" in " ".join(told.split())


@pytest.mark.slow
def test_a_fit_in_a_series_of_dates_is_that_of_its_own_date_alone(study):
    loaded = q.load_study(study, {"known_ahead": "tiers"})
    dates = [np.datetime64("2021-02-14"), np.datetime64("2021-03-28")]
    (_, shared), (_, alone) = next(fits_as_of(loaded, dates)), next(fits_as_of(loaded, dates[:1]))
    assert shared.last_observed == alone.last_observed <= dates[0]
    assert shared["beta"] == pytest.approx(alone["beta"], rel=1e-3)


@pytest.mark.slow
def test_a_backtest_scores_each_of_its_dates_both_ways(study, tmp_path):
    dates = "backtest.dates=[2021-02-21, 2021-02-28]"
    quaranta("backtest", study, "--set", dates, "--set", "known_ahead=tiers", "--out", tmp_path)
    errors = read_output(tmp_path, "hindcasts.csv").query("place != 'all'")
    errors = errors.pivot_table("error", "until", "orders")
    assert list(errors.index) == ["2021-02-21", UNTIL]
    assert (errors["told"] < errors["frozen"] / 2).all()
