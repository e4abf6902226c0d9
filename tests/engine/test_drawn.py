"""Draws that are lowered and reduced by compiled programs equal those that are made one by one."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest
from examples import PEOPLE, day, five_places, simulation
from hypothesis import given, settings
from hypothesis import strategies as st

import quaranta as q
from quaranta.engine import reductions
from quaranta.engine.batch import run_many
from quaranta.engine.drawn import Draw, Template
from quaranta.engine.reductions import Reduction, joined, reduce_draws
from quaranta.engine.varied import Varied
from quaranta.errors import InputError
from quaranta.features.scenarios.reducer import Reducer
from quaranta.jobs.workers import Workers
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


def varied(values):
    return Varied.of([Draw(each, None) for each in values])


def infectious(run, _):
    return {"I": run.series["I"]}


def compiled(usual, values, *kept, **options):
    options = {"series": (*usual.model.series, "Rt"), "compiled": True} | options
    return joined(reduce_draws(usual, values, kept or [Reduction(infectious)], **options))


def alone(usual, values):
    return [q.simulate(usual.with_values(each))["I"].data[..., None] for each in values]


@pytest.mark.parametrize(("options", "values"), DRAWN.values(), ids=DRAWN)
def test_a_template_lowers_each_draw_as_with_values_does(options, values):
    usual, draws = outbreak(**options), [values(x) for x in (0.2, 0.9, 0.5)]
    template = Template(usual, varied(draws), series=(), size=1, held=4)
    for batch, own in zip(template.batches(varied(draws)), draws, strict=True):
        assert batch.is_sound.all()
        expected = jax.tree.leaves(usual.with_values(own).inputs)
        for table, other in zip(batch.tables, expected, strict=True):
            np.testing.assert_allclose(table, other)


@given(st.lists(st.tuples(*[st.floats(0.01, 6)] * 3), min_size=2, max_size=2, unique=True))
@settings(max_examples=4, deadline=None, derandomize=True)
def test_each_draw_has_the_steps_that_it_needs_alone_whatever_the_others_need(rates):
    usual = outbreak(coupling="residence")
    keys = ("parameters.beta", "parameters.gamma", "parameters.leave_rate")
    draws = [dict(zip(keys, each, strict=True)) for each in rates]
    np.testing.assert_allclose(compiled(usual, draws)["I"], alone(usual, draws), 1e-10, 1e-10)


def test_a_step_that_only_the_run_shows_to_be_too_coarse_is_made_finer_for_that_draw():
    usual = outbreak(parameters={"beta": 0.9, "gamma": "0.1 + rush * R / population", "rush": 1.0})
    draws = [{"parameters.rush": rush} for rush in (0.1, 400.0, 0.3)]
    (coarse,) = run_many([usual.with_values(draws[1] | {"substeps": 1})])
    assert coarse.too_coarse
    np.testing.assert_allclose(compiled(usual, draws)["I"], alone(usual, draws), 1e-9, 1e-9)


def test_a_ramp_of_no_days_acts_on_its_first_date_among_other_ramps():
    draws = [{"measures.lockdown.ramp": days} for days in (0.0, 2.0, 4.0)]
    factor = Reduction(lambda run, _: {"factor": run.values()["transmission"][9:13, 0, 0]})
    expected = [[1, 0.5, 0.5, 0.5], [1, 1, 0.75, 0.5], [1, 1, 0.875, 0.75]]
    np.testing.assert_allclose(compiled(outbreak(), draws, factor)["factor"], expected)


@pytest.mark.parametrize(
    "draws",
    [
        [{"measures.lockdown.start": day(3)}, {"measures.lockdown.start": day(5)}],
        [{"parameters.beta": 0.3}, {"parameters.gamma": 0.3}],
        [{"chance": (1, 0)}, {"chance": (1, 1)}],
        [{"parameters.beta": [x] * 1000} for x in (0.2, 0.3)],
        [{"parameters.beta": np.full(shape, 0.3)} for shape in ((1, 1), (5, 1))],
        [{"parameters.beta": Timeline(WEEKS + n, np.full((3, 1), n / 9))} for n in (1, 2)],
    ],
)
def test_draws_that_differ_in_more_than_a_few_arrays_are_not_gathered(draws):
    assert varied(draws) is None


@given(st.lists(st.tuples(*[st.floats(0, 1)] * 2), min_size=2, max_size=5, unique=True))
@settings(max_examples=25, deadline=None, derandomize=True)
def test_gathered_draws_come_back_as_they_were(pairs):
    draws = [
        Draw({"one": x, "dated": Timeline(WEEKS, np.full((3, 1), y)), "same": "a"}, [{"b": x + y}])
        for x, y in pairs
    ]
    assert repr(list(Varied.of(draws))) == repr(draws)
    assert repr(list(Varied.of(draws)[1:])) == repr(draws[1:])


def test_values_by_name_of_place_give_what_each_draw_gives_alone():
    draws = [{"parameters.beta": {"a": 0.1, "default": x}} for x in (0.2, 0.7)]
    np.testing.assert_allclose(compiled(outbreak(), draws)["I"], alone(outbreak(), draws), 1e-10)


def test_each_reduction_has_its_own_draws_in_order_on_any_number_of_workers():
    usual, betas = outbreak(), np.linspace(0.1, 0.7, 150)
    draws = [{"parameters.beta": beta} for beta in betas]

    def beta(name, run, price):
        return {name: run.simulation.inputs.schedule.parameters["beta"].sum() * price}

    kept = [
        Reduction(partial(beta, "first"), range(70)),
        Reduction(partial(beta, "split"), range(3), is_traceable=False),
        Reduction(partial(beta, "split"), range(3, 999)),
        Reduction(partial(beta, "none"), range(150, 999)),
        Reduction(lambda run, _: {"constant": np.arange(2)}),
        Reduction(infectious),
    ]
    one, other = (
        compiled(usual, draws, *kept, given=list(1 + betas), workers=Workers(n)) for n in (1, 3)
    )
    np.testing.assert_equal(one, other)
    assert "none" not in one
    np.testing.assert_allclose(one["split"], betas * (1 + betas))
    np.testing.assert_allclose(one["first"], one["split"][:70])
    np.testing.assert_array_equal(one["constant"], [[0, 1]] * 150)
    np.testing.assert_allclose(one["I"][[0, 64, -1]], alone(usual, np.take(draws, [0, 64, -1])))


@pytest.fixture
def always_compiled(monkeypatch):
    monkeypatch.setattr(reductions, "DRAWS_TO_TRACE", 0)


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


def test_a_reduction_that_jax_cannot_trace_runs_on_numpy():
    peak = Reduction(lambda run, _: {"peak": float(run.series["I"].max())})
    draws = [{"parameters.beta": beta} for beta in (0.3, 0.6)]
    expected = [each.max() for each in alone(outbreak(), draws)]
    np.testing.assert_allclose(compiled(outbreak(), draws, peak)["peak"], expected, rtol=1e-12)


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


def assert_compiles_to_numpy(usual, draws, reduce, prices=None):
    calls = []

    def counted(run, given):
        calls.append(given)
        return reduce(run, given or {})

    found = compiled(usual, draws, Reduction(counted), given=prices)
    assert len(calls) == 1  # it was traced, and no draw fell back on NumPy
    expected = compiled(usual, draws, Reduction(counted), given=prices, compiled=False)
    assert found.keys() == expected.keys()
    for key, table in expected.items():
        np.testing.assert_allclose(found[key], table, rtol=1e-8, atol=1e-9, err_msg=str(key))


@pytest.mark.slow
def test_compiled_summaries_are_those_of_numpy():
    usual = outbreak(measures=[LOCKDOWN.changed(places=["a", "c"])])
    economy = q.Economy(usual.geography, workers=2e5, income=3e4, remote=0.3, ward={"I": 0.1})
    own = MetricSettings(economy, as_of=day(12))
    reducer = Reducer(usual, metrics_of(usual, own), own, loads={"beds": ("ward",)})
    draws = [{"parameters.beta": x, "measures.lockdown.ramp": 9 * x} for x in (0.3, 0.9, 0.6)]
    prices = [{"economy.remote": np.full((1, 1), share)} for share in (0.1, 0.5, 0.9)]
    assert not reducer.untraceable
    assert_compiles_to_numpy(usual, draws, reducer.curves_and_common, prices)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["malaria", "variants-and-doses"])
def test_r0_and_growth_compile_for_vectors_and_strata(name):
    usual = q.load_study(GALLERY / f"{name}.toml").baseline.simulation
    usual = usual.with_values({"end": usual.dates[2]})
    reducer = Reducer(usual, metrics_of(usual), MetricSettings())
    rate, table = next(iter(usual.parameter_tables.items()))
    draws = [{f"parameters.{rate}": float(x * table.mean())} for x in (0.9, 1.1)]
    names = [name for name, metric in reducer.intrinsic.items() if metric.is_traceable]
    assert_compiles_to_numpy(usual, draws, partial(reducer.values, names))
