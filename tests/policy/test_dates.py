"""Dates within a day, their gradients and their estimates; formulas in measures."""

import datetime as dt
import tomllib

import jax
import numpy as np
import pandas as pd
import pytest
from examples import day, one_place, simulation
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import quaranta, read_output

import quaranta as q
from quaranta.engine.batch import run
from quaranta.policy.dates import Smoothed

pytestmark = pytest.mark.unoptimised

DATES = np.arange(day(0), day(41))


def town(*measures, **options):
    options = {"parameters": {"beta": 0.3, "gamma": 0.1}, **options}
    return simulation("sir", one_place(1e12), days=40, measures=measures, **options)


def lockdown(**timing):
    return q.Measure("lockdown", scale={"transmission": 0.4}, **timing)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(1, 15), st.floats(0, 15), st.booleans())
def test_a_measure_acts_for_as_long_as_it_lasts(start, length, smooth):
    when = Smoothed if smooth else float
    level = lockdown(start=when(start), until=when(start + length)).dated_level(DATES)
    assert level.sum() == pytest.approx(length, abs=1e-9)
    assert level.min() >= 0
    assert level.max() <= 1


@pytest.mark.parametrize("start", [10.25, dt.datetime(2020, 1, 11, 6), "2020-01-11T06:00"])
def test_a_start_within_a_day_covers_part_of_it(start):
    level = town(lockdown(start=start)).measures[0].dated_level(DATES)
    assert level[9:12].tolist() == [0, 0.75, 1]


@pytest.mark.slow
@pytest.mark.parametrize("start", [10.0, 10.4])
def test_gradients_by_dates_are_those_of_exponential_growth(start):
    seed = q.Import("I", 10, date=day(2), name="seed")
    base = town(lockdown(start=day(10), until=day(30), ramp=4), imports=[seed], initial={})
    at = {"measures.0.start": start, "measures.0.until": start + 20, "imports.0.date": 2.5}
    at["measures.0.ramp"] = 4.5

    def size(values):
        return jax.numpy.log(run(base.with_values(values), ["I"]).series["I"][-1].sum())

    slopes = jax.grad(size)(at)
    assert slopes["measures.0.start"] == pytest.approx(0.18, rel=0.12)  # 5 days share 4.5
    assert slopes["measures.0.until"] == pytest.approx(-0.18, rel=1e-3)
    assert slopes["imports.0.date"] == pytest.approx(-2 * np.tanh(0.1), rel=1e-3)
    for key, value in at.items():
        more, less = (size(at | {key: value + step}) for step in (1e-4, -1e-4))
        assert slopes[key] == pytest.approx(float(more - less) / 2e-4, rel=1e-3)


def test_the_smoothed_edge_has_no_jump_in_its_gradient():
    def level(start):
        return lockdown(start=Smoothed(start)).dated_level(DATES)[10]

    assert jax.grad(level)(10 - 1e-6) == pytest.approx(float(jax.grad(level)(10 + 1e-6)), abs=1e-5)


STUDY = """\
format = 1
start = 2020-01-01
end = 2020-03-15
geography.places = {{ town = 1e6 }}
model.name = "sir"

[parameters]
beta = 0.3
gamma = 0.1
trips = "trips.csv"
power = {power}

[[imports]]
compartment = "I"
count = 50
date = {seeded}

[[measures]]
name = "lockdown"
start = {start}
scale.transmission = 0.5

[[measures]]
name = "caution"
scale.transmission = "trips ** power"
"""
TRIPS = "date,value\n2020-01-01,1\n2020-02-15,1\n2020-02-25,0.5\n"


@pytest.mark.slow
def test_a_fit_recovers_dates_within_a_day_and_the_power_of_a_table(tmp_path):
    (tmp_path / "trips.csv").write_text(TRIPS)
    file = tmp_path / "study.toml"
    file.write_text(STUDY.format(power=0.7, seeded=5.6, start=31.4))
    truth = q.simulate(q.load_study(file).baseline.simulation)["infections"][1:, 0]
    truth.round().to_series().to_csv(tmp_path / "cases.csv")
    priors = {
        "power": '{ value = 1, prior = "uniform(0, 2)" }',
        "seeded": '{ value = 2020-01-04, prior = "uniform(2020-01-01, 2020-01-15)" }',
        "start": '{ value = 2020-02-04, prior = "normal(2020-02-04, 3)" }',
    }
    observed = '[[observations]]\nseries = "infections"\ntable = "cases.csv"\n'
    file.write_text(STUDY.format(**priors) + observed + 'likelihood = "poisson"\n')
    quaranta("fit", file, "--method", "map", "--workers", 1, "--out", tmp_path / "out")
    found = read_output(tmp_path / "out", "parameters.csv").set_index("name")
    assert found["value"]["measures.lockdown.start"] == pytest.approx(31.4, abs=0.03)
    assert found["value"]["imports.import 1.date"] == pytest.approx(5.6, abs=0.03)
    assert found["value"]["power"] == pytest.approx(0.7, abs=0.01)
    assert read_output(tmp_path / "out", "effects.csv")["level"].item() == "on"
    assert found["date"]["measures.lockdown.start"].startswith("2020-02-01")
    assert "1 February 2020, " in (tmp_path / "out" / "report.html").read_text()
    file.write_text((tmp_path / "out" / "fitted.toml").read_text())
    written = tomllib.loads(file.read_text())["measures"][0]["start"]["value"]
    assert abs(written - dt.datetime(2020, 2, 1, 9, 36)) < dt.timedelta(hours=1)
    again = q.simulate(q.load_study(file).baseline.simulation)["infections"][1:, 0]
    np.testing.assert_allclose(again[10:], truth[10:], rtol=0.01)


def test_a_formula_follows_its_parameters_and_tables():
    trips = pd.DataFrame({"date": ["2020-01-01", "2020-01-11"], "value": [1, 0.5]})
    caution = q.Measure("caution", scale={"transmission": "trips ** power"}, start=day(4))
    base = town(caution, parameters={"trips": trips, "power": 1})
    factor = base.with_values({"parameters.power": 2.0}).inputs.schedule.effects
    assert factor["scale", "transmission"][[3, 4, 20], 0, 0] == pytest.approx([1, 0.64, 0.25])


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (q.Measure("m", scale={"transmission": "1 - t / 20"}), "is -0.025 on 2020-01-21"),
        (q.Measure("m", scale={"transmission": "gama"}), "Did you mean 'gamma'"),
        (lockdown(start=3.5, until="I < 1"), "whole dates"),
        (lockdown(start=20200309), "too many days"),
    ],
)
def test_faulty_formulas_and_dates_are_refused(measure, message):
    with pytest.raises(q.InputError, match=message):
        town(measure)


@pytest.mark.parametrize("prior", ["lognormal(2020-03-09, 3)", "normal(3, 2020-03-09)"])
def test_a_date_stands_only_where_a_prior_has_a_place_for_one(prior):
    with pytest.raises(q.InputError, match="sd in days"):
        q.Unknown("measures.lockdown.start", prior)
