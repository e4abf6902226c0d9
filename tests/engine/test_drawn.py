"""Draws that are lowered and reduced by compiled programs equal those that are made one by one."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from examples import PEOPLE, day, five_places, simulation
from hypothesis import given, settings
from hypothesis import strategies as st

import quaranta as q
from quaranta.engine import drawn
from quaranta.engine.batch import map_runs, run_many
from quaranta.engine.drawn import Drawn, Reduction, Template
from quaranta.errors import InputError
from quaranta.features.scenarios.reducer import Reducer
from quaranta.metrics import units
from quaranta.metrics.catalogue import metrics_of
from quaranta.metrics.context import MetricSettings, RunContext
from quaranta.metrics.metric import Metric
from quaranta.policy.values import Timeline

GALLERY = Path(q.__file__).parent / "study" / "gallery"
NAMES = ("behaviour", "measles", "variants-and-doses")
LOCKDOWN = q.Measure(name="lockdown", start=day(10), ramp=3, scale={"transmission": 0.5}, close=0.4)
BRAKE = q.Measure(name="brake", start="I > 500", scale={"transmission": 0.7})
WEEKS = np.array([day(0), day(7), day(14)])


def outbreak(**options):
    usual = {"parameters": {"beta": 0.6}, "initial": {"I": 50}, "measures": [LOCKDOWN]}
    return simulation("seir", five_places(), days=30, capacities={"beds": 300}, **usual | options)


def by_place(x):
    return x * np.linspace(0.5, 1, len(PEOPLE))[:, None]


DRAWN = {
    "a rate so fast that it needs more steps": ({}, lambda x: {"parameters.gamma": 4 * x}),
    "values by place": (
        {},
        lambda x: {"parameters.beta": by_place(x), "initial.I": by_place(90 * x)},
    ),
    "a measure": ({}, lambda x: {"measures.lockdown.ramp": 9 * x, "measures.0.strength": x}),
    "values by date": (
        {},
        lambda x: {"measures.0.scale.transmission": Timeline(WEEKS, np.array([[1], [x], [x / 2]]))},
    ),
    "a rule": ({"measures": [BRAKE]}, lambda x: {"measures.brake.scale.transmission": x}),
    "a share of the day away": ({}, lambda x: {"parameters.time_away": x}),
    "a rate of the state": (
        {"parameters": {"beta": "most / (1 + I / 100)", "most": 1.0}},
        lambda x: {"parameters.most": 9 * x, "initial.I": 90 * x},
    ),
    "a stated R0": ({"parameters": {"R0": 2}}, lambda x: {"parameters.R0": 1 + x}),
    "a change under a stated R0": ({"parameters": {"R0": 2}}, lambda x: {"parameters.gamma": x}),
}


@pytest.mark.parametrize(("options", "values"), DRAWN.values(), ids=DRAWN)
def test_a_template_lowers_each_draw_as_with_values_does(options, values):
    usual, draws = outbreak(**options), [values(x) for x in (0.2, 0.9, 0.5)]
    for made, own in zip(Template.of(usual, draws).simulations(draws, 4), draws, strict=True):
        expected = usual.with_values(own)
        assert isinstance(made, Drawn)
        jax.tree.map(np.testing.assert_allclose, made.inputs, expected.inputs)
        assert made.compilation_key == expected.compilation_key
        assert (made.steps_needed, made.substeps) == (expected.steps_needed, None)
        assert repr(made.measures) == repr(expected.measures)
        np.testing.assert_equal(made.parameters, expected.parameters)


@given(st.lists(st.tuples(*[st.floats(0.01, 6)] * 3), min_size=2, max_size=2, unique=True))
@settings(max_examples=5, deadline=None, derandomize=True)
def test_each_draw_has_the_steps_that_it_needs_alone_whatever_the_others_need(rates):
    usual = outbreak(coupling="residence")
    keys = ("parameters.beta", "parameters.gamma", "parameters.leave_rate")
    draws = [dict(zip(keys, each, strict=True)) for each in rates]
    made = Template.of(usual, draws).simulations(draws, 2)
    assert all(isinstance(each, Drawn) for each in made)
    assert [m.steps_needed for m in made] == [usual.with_values(d).steps_needed for d in draws]


def test_a_ramp_of_no_days_acts_on_its_first_date_among_other_ramps():
    draws = [{"measures.lockdown.ramp": days} for days in (2.0, 0.0)]
    made = Template.of(outbreak(), draws).simulations(draws, 2)
    factors = [each.dated_values()["transmission"][9:13].ravel() for each in made]
    np.testing.assert_allclose(factors, [[1, 1, 0.75, 0.5], [1, 0.5, 0.5, 0.5]])


@pytest.mark.parametrize(
    "draws",
    [
        [{"measures.lockdown.start": day(3)}, {"measures.lockdown.start": day(5)}],
        [{"parameters.beta": 0.3}, {"parameters.gamma": 0.3}],
        [{"chance": (1, 0)}, {"chance": (1, 1)}],
        [{"parameters.beta": {"a": 0.1, "default": x}} for x in (0.2, 0.3)],
    ],
)
def test_draws_that_differ_in_more_than_numbers_have_no_template(draws):
    assert Template.of(outbreak(), draws) is None


@pytest.fixture
def always_compiled(monkeypatch):
    monkeypatch.setattr(drawn, "DRAWS_TO_TRACE", 0)
    monkeypatch.setattr(drawn, "DRAWS_TO_COMPILE", 0)


@pytest.mark.parametrize(
    ("key", "values", "message"),
    [
        ("measures.lockdown.back_to_work", [0.5, 1.5], "share from 0 to 1"),
        ("measures.lockdown.scale.transmission", [0.5, -0.1], "cannot be negative"),
        ("initial.I", [10.0, 1e7], "more than there are"),
        ("parameters.gamma", [0.1, np.nan], "gamma"),
    ],
)
def test_a_wrong_draw_is_refused_as_it_is_alone(always_compiled, key, values, message):
    with pytest.raises(InputError, match=message):
        q.simulate(outbreak(), over={key: values})


def test_a_fault_that_neither_end_of_the_draws_has_is_found_in_its_own_draw(always_compiled):
    usual = outbreak(parameters={"beta": 0.6, "gamma": "a - b", "a": 0.3, "b": 0.1})
    with pytest.raises(InputError, match="negative"):
        q.simulate(usual, over={"parameters.a": [0.2, 0.9], "parameters.b": [0.3, 0.1]})


def test_a_reduction_that_jax_cannot_trace_runs_on_numpy(always_compiled):
    peak = Reduction(lambda run, _: np.array([float(run.series["I"].max())]))
    draws = [{"parameters.beta": beta} for beta in (0.3, 0.6)]
    found = list(map_runs(outbreak(), draws, lambda run, _: peak(run, {})[0]))
    runs = run_many([outbreak().with_values(each) for each in draws])
    assert found == pytest.approx([run.series["I"].max() for run in runs], rel=1e-12)


def test_a_metric_that_one_place_lacks_is_known_in_the_regions_that_it_is_not_in():
    usual, by_place = outbreak(), np.array([np.nan, 1.0, 2.0, 3.0, 4.0])
    context = RunContext(run_many([usual])[0])

    def value(table):
        metric = Metric(name="own", label="own", unit=units.PEOPLE, function=lambda _: table)
        return metric.value(context)

    expected = [by_place[members].sum() for members in usual.geography.areas.values()]
    assert np.isfinite(expected[: -len(by_place)]).any()
    np.testing.assert_array_equal(jax.jit(value)(by_place), expected)


PROGRAMS = """
import hashlib, sys
import quaranta as q
from quaranta.engine.compiling import configure_jax, jax
from quaranta.engine.integrate import integrate
configure_jax()
for name in sys.argv[1:]:
    run = q.load_study(name).baseline.simulation
    wanted = run.structure.with_parts((*run.model.series, "Rt"))
    text = jax.make_jaxpr(lambda own: integrate(run.structure, wanted, own, 1))(run.inputs)
    print(name, hashlib.sha256(str(text).encode()).hexdigest())
"""


@pytest.mark.slow
def test_a_program_is_the_same_in_every_process_and_so_is_found_in_the_cache():
    studies = [GALLERY / f"{name}.toml" for name in NAMES]
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", PROGRAMS, *studies], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "14"
    }
    assert len(printed) == 1


@pytest.mark.slow
def test_compiled_summaries_are_those_of_numpy_and_read_no_draw(always_compiled):
    usual = outbreak(measures=[LOCKDOWN.changed(places=["a", "c"])])
    economy = q.Economy(usual.geography, workers=2e5, income=3e4, remote=0.3, ward={"I": 0.1})
    own = MetricSettings(economy, as_of=day(12))
    reducer = Reducer(usual, metrics_of(usual, own), own, loads={"beds": ("ward",)})
    draws = [{"parameters.beta": x, "measures.lockdown.ramp": 9 * x} for x in (0.3, 0.9, 0.6)]
    prices = [{"economy.remote": np.full((1, 1), share)} for share in (0.1, 0.5, 0.9)]
    series, copy = (*usual.model.series, "Rt"), pickle.loads(pickle.dumps(Reduction(max)))
    assert copy.function is max  # as a cluster's workers get it

    def reduced(run, number):
        return reducer(run, prices[number]), vars(run.simulation.draw)

    runs = run_many([usual.with_values(each) for each in draws], series)
    found = map_runs(usual, draws, reduced, series=series)
    for (summary, draw), run, own in zip(found, runs, prices, strict=True):
        expected = reducer(run, own)
        assert list(summary) == list(expected)
        for key, table in expected.items():
            np.testing.assert_allclose(summary[key], table, rtol=1e-8, atol=1e-9, err_msg=str(key))
        assert "simulation" not in draw  # so the costs were not worked out on NumPy
