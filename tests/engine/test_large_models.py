"""A large model is stepped in stacks, with the same results and a program that does not grow."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from examples import day, five_places
from jax.extend.core import jaxprs_in_params

import quaranta as q
from quaranta import Transition as T
from quaranta.engine import integrate as stepping
from quaranta.engine.compiling import configure_jax

pytestmark = pytest.mark.unoptimised

SEIR = q.builtin_model("seir")
PEOPLE = ["S", "V", "E", "I", "J", "R"]
EVERY_KIND = q.Model(
    [*PEOPLE, "W"],
    [
        T("S", "E", "first + 0.02 * beta * W / population"),
        T("S", "J", "second"),
        T("V", "E", "0.3 * first", name="breakthroughs"),
        T("E", "I", 0.5),
        T(["I", "J"], "R", "gamma"),
        T("R", "S", "0.05 * (1 + sin(t / 3))"),
        T(["S", "R"], "V", count=3000, name="doses"),
        T("V", "R", count=20_000, name="boosters"),
        T(None, "S", count="0.01 * population", name="births"),
        T(PEOPLE, None, 0.02),
        T(None, "W", count="3 * I"),
        T("W", None, 0.4),
    ],
    forces={"first": {"I": "beta", "J": "0.1 * beta"}, "second": {"J": "1.5 * beta"}},
    reservoirs=["W"],
    homebound=["I", "V"],
    ageing=0.05,
)


@pytest.fixture(autouse=True)
def in_64_bits():
    configure_jax()


def outbreak(model, ages=False, **options):
    options = {"initial": {"I": 2000}, "coupling": "commuting"} | options
    return q.Simulation(model, five_places(ages=ages), start=day(0), end=day(8), **options)


def recorded(simulation, inputs=None, wanted=None):
    wanted = wanted or (*simulation.model.series, "Rt")
    return stepping.integrate(simulation.structure, wanted, inputs or simulation.inputs, 2)


@pytest.mark.slow
@pytest.mark.parametrize(("coupling", "chance"), [("residence", None), ("commuting", (1, 0))])
def test_stacks_give_the_same_run_and_the_same_draws(coupling, chance, monkeypatch):
    simulation = outbreak(
        EVERY_KIND,
        ages=True,
        coupling=coupling,
        chance=chance,
        parameters={"beta": 0.1, "gamma": np.linspace(0.2, 0.3, 5)},
        initial={"I": 2000, "J": 2000, "V": 50_000},
        measures=[q.Measure(name="closure", start="I > 2100", scale={"transmission": 0.5})],
    )
    apart = jax.jit(lambda: recorded(simulation))()
    monkeypatch.setattr(stepping, "MOST_COMPARTMENTS_APART", 0)
    in_stacks = jax.jit(lambda: recorded(simulation))()
    assert apart.series["unmet_boosters"].sum() > 0
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-9, 1e-7), apart, in_stacks)


def in_strata(count):
    return replace(SEIR, strata={"group": [f"g{at}" for at in range(count)]})


def in_stages(count):
    return replace(SEIR, stages={"E": count, "I": count, "R": 1})


def in_variants(count):
    names = [f"v{at}" for at in range(count)]
    return replace(SEIR, strata={"variant": q.Strata(names, ["E", "I", "R"], strains=True)})


def test_strata_that_do_not_differ_have_the_run_and_the_gradient_of_the_plain_model():
    def infections(model):
        def total(beta):
            simulation = outbreak(model, parameters={"beta": beta}, substeps=2)
            return recorded(simulation, wanted=("infections",)).series["infections"].sum()

        return jax.jit(jax.value_and_grad(total))(0.4)

    np.testing.assert_allclose(infections(in_strata(10)), infections(SEIR), rtol=1e-10)


def operations(jaxpr, loops=0):
    """Count the operations of a traced program within the day's steps, and in all."""
    within = total = 0
    for equation in jaxpr.eqns:
        within, total = within + (loops >= 2), total + 1
        for inner in jaxprs_in_params(equation.params):
            more = operations(inner, loops + (equation.primitive.name in ("scan", "while")))
            within, total = within + more[0], total + more[1]
    return within, total


@pytest.mark.parametrize(
    ("model", "chance"),
    [(in_strata, None), (in_strata, (1, 0)), (in_stages, None), (in_variants, None)],
)
def test_a_step_is_as_long_a_program_in_a_model_three_times_as_large(model, chance):
    def counted(count):
        simulation = outbreak(model(count), chance=chance)
        return operations(jax.make_jaxpr(lambda x: recorded(simulation, x))(simulation.inputs))

    (in_a_step, in_all), (in_a_larger_step, in_all_of_it) = counted(12), counted(36)
    assert 0 < in_a_larger_step < 1.01 * in_a_step
    assert in_all_of_it < 3 * in_all


def test_rates_by_place_can_be_watched_among_those_away_from_home():
    gamma = {"gamma": np.linspace(0.2, 0.3, 5)}
    runs = [outbreak(m, coupling="residence", parameters=gamma) for m in (in_strata(2), SEIR)]
    np.testing.assert_allclose(*(q.simulate(each, series=["I"])["I"] for each in runs), rtol=1e-9)
