"""What holds for every model and geography."""

from itertools import pairwise

import jax
import numpy as np
import pytest
from examples import day, five_places, flows_table, one_place, places_table, simulation
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import quaranta as q
from quaranta.engine.couplings import COUPLINGS


@st.composite
def models(draw):
    names = ["S", "A", "B", "C", "D"][: draw(st.integers(3, 5))]
    pairs = [(a, b) for a in names[1:] for b in names if a != b]
    steps = draw(st.lists(st.sampled_from(pairs), min_size=1, max_size=6, unique=True))
    transitions = [q.Transition(a, b, draw(st.floats(0, 3))) for a, b in steps]
    return q.Model(
        names,
        [q.Transition("S", "A", "infection"), *transitions],
        infectious={draw(st.sampled_from(names[1:3])): draw(st.floats(0, 8))},
        homebound=draw(st.lists(st.sampled_from(names[:3]), unique=True)),
        absent=names[3 : draw(st.integers(3, 5))],
    )


@st.composite
def geographies(draw):
    count = draw(st.integers(2, 6))
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    people = np.array(
        [
            1e4,
            *draw(
                st.lists(st.sampled_from([0, 1, 300, 1e7]), min_size=count - 1, max_size=count - 1)
            ),
        ]
    )
    shares = random.dirichlet(np.ones(count), count) * (random.random((count, count)) < 0.7)
    shares[0, 0] = 0.1
    ids = list("abcdef"[:count])
    return q.read_geography(
        dict(zip(ids, people, strict=True)), flows=flows_table(people[:, None] * shares, ids)
    )


@settings(max_examples=10)
@given(models(), geographies(), st.sampled_from(list(COUPLINGS)))
def test_people_are_conserved(model, geography, coupling):
    run = simulation(model, geography, 60, coupling=coupling, initial={"A": {"a": 50}})
    people = q.simulate(run)[list(model.compartments)].to_dataarray()
    np.testing.assert_allclose(
        people.sum("variable"), np.tile(geography.residents, (61, 1)), rtol=1e-10
    )


@given(st.floats(0.1, 12))
def test_no_step_overshoots_into_negative_people(rate):
    """The solver clips at zero, so an overshoot shows as an empty stage and as people created.

    A chain of equal rates is the first to overshoot, and its stages hold Poisson shares.
    """
    stages = ["A", "B", "C", "D", "E"]
    onward = [q.Transition(source, target, "rate") for source, target in pairwise(stages)]
    chain = q.Model(
        ["S", *stages], [q.Transition("S", "A", "infection"), *onward], infectious={"A": 0}
    )
    run = simulation(chain, one_place(1), 2, parameters={"rate": rate}, initial={"A": 1})
    people = q.simulate(run)[stages].to_dataarray().values[:, 1:, 0]
    assert (people > 0).all()
    np.testing.assert_allclose(people.sum(axis=0), 1, rtol=1e-12)
    expected = stats.poisson.pmf(np.arange(4)[:, None], rate * np.array([1, 2]))
    np.testing.assert_allclose(people[:4], expected, atol=0.01)


def test_the_order_of_rows_changes_nothing():
    places, flows = (
        table.sample(frac=1, random_state=1) for table in (places_table(), flows_table())
    )
    shuffled = q.simulate(simulation("sir", q.read_geography(places, flows=flows)))
    assert shuffled.identical(q.simulate(simulation("sir", five_places())))


@pytest.mark.parametrize("coupling", ["commuting", "residence"])
def test_gradients_match_finite_differences(coupling):
    lockdown = q.Measure(
        "lockdown", start=day(10), ramp=3, scale={"transmission": 0.5, "mobility": 0.3}
    )
    base = simulation("seir", days=40, measures=[lockdown], coupling=coupling, substeps=2)
    point = {
        "parameters.R0": 3.0,
        "parameters.sigma": 0.3,
        "initial.I": 4.0,
        "measures.lockdown.scale.transmission": 0.6,
        "measures.lockdown.scale.mobility": 0.4,
    }

    def burden(values):
        return q.simulate(base.with_values(values))["I"].sel(place="b").data.sum()

    q.simulate(base)  # turns on float64 before JAX takes the numbers
    gradient = jax.grad(burden)(point)
    for key, value in point.items():
        rise = burden(point | {key: value + 1e-5}) - burden(point | {key: value - 1e-5})
        assert gradient[key] == pytest.approx(rise / 2e-5, rel=1e-6)


def test_a_batch_equals_its_runs_one_by_one():
    base = simulation(measures=[q.Measure("lockdown", start=day(10), scale={"transmission": 0.5})])
    over = {
        "parameters.beta": [0.2, 0.9, 0.3],
        "measures.lockdown.start": [day(5), day(20), day(50)],
    }
    batch = q.simulate(base, over=over)
    for number in range(3):
        alone = q.simulate(base.with_values({key: values[number] for key, values in over.items()}))
        np.testing.assert_allclose(batch["I"].sel(run=number), alone["I"], rtol=1e-10)


def test_a_new_scenario_compiles_nothing(caplog):
    base = simulation(days=37)
    with jax.log_compiles():
        q.simulate(base)
        assert "Compiling" in caplog.text
        caplog.clear()
        scenario = base.adding(q.Measure("lockdown", start=day(9), scale={"transmission": 0.5}))
        both = q.simulate({"open": base.with_values({"parameters.beta": 0.2}), "shut": scenario})
    assert "Compiling" not in caplog.text
    assert list(both["scenario"]) == ["open", "shut"]


def test_a_changed_number_gives_the_simulation_that_was_made_with_it():
    changed = simulation("sepia").with_values({"parameters.beta": 3.0, "parameters.gamma_I": 0.2})
    made = simulation("sepia", parameters={"beta": 3.0, "gamma_I": 0.2})
    assert changed.steps_needed == made.steps_needed > 1
    assert q.simulate(changed.with_values({"end": day(100)})).identical(q.simulate(changed))
    assert q.simulate(changed).identical(q.simulate(made))
    with pytest.raises(q.InputError, match="negative"):
        made.with_values({"parameters.eta": -1.0})
