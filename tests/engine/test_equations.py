"""The engine against closed forms and against the papers' equations solved by SciPy."""

import numpy as np
import pytest
from examples import (
    AGE_SHARES,
    CONTACTS,
    FLOWS,
    IDS,
    PEOPLE,
    ages_table,
    contacts_table,
    day,
    five_places,
    flows_table,
    one_place,
    places_table,
    presence,
    simulation,
    solve,
)
from scipy.special import lambertw

import quaranta as q
from quaranta.engine.sparse import Sparse

BETA = np.array([0.3, 0.25, 0.4, 0.2, 0.35])
BY_PLACE = dict(zip(IDS, BETA, strict=True))
SEED = np.array([10.0, 0, 0, 0, 0])


def test_sir_meets_its_closed_form_peak_and_final_size():
    r0, susceptible = 1.5, 1 - 1e-5
    result = q.simulate(simulation("sir", one_place(), 1200, parameters={"beta": 0.15}))
    peak = 1 - (1 + np.log(r0 * susceptible)) / r0
    spared = -lambertw(-r0 * susceptible * np.exp(-r0)).real / r0
    assert result["I"].max() == pytest.approx(1e6 * peak, rel=2e-4)  # the rows are a day apart
    assert result["S"][-1] == pytest.approx(1e6 * spared, rel=1e-7)


def test_the_stepper_converges_at_fourth_order():
    def change(state):
        new = 0.6 * state[0] * state[1] / 1e6
        return [-new, new - 0.2 * state[1]]

    exact = solve(change, [1e6 - 10, 10], 30)[-1, 1]
    base = simulation("sir", one_place(), 30, parameters={"beta": 0.6, "gamma": 0.2})
    errors = [q.simulate(base.with_values({"substeps": n}))["I"][-1, 0] - exact for n in (2, 4, 8)]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(4, abs=0.15)


@pytest.mark.parametrize("coupling", ["none", "exposure", "commuting"])
def test_couplings_match_their_equations(coupling):
    visits = presence()
    forces = {
        "none": lambda sick: BETA * sick / PEOPLE,
        "exposure": lambda sick: presence(1.0) @ (BETA * sick / PEOPLE),
        "commuting": lambda sick: visits @ (visits.T @ (BETA * sick) / (visits.T @ PEOPLE)),
    }

    def change(state):
        new = forces[coupling](state[1]) * state[0]
        return [-new, new - 0.1 * state[1]]

    result = q.simulate(simulation(parameters={"beta": BY_PLACE}, coupling=coupling))
    expected = solve(change, [PEOPLE - SEED, SEED], 100)
    np.testing.assert_allclose(result["I"], expected[:, 1], rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(
        result["infections"][1:], -np.diff(expected[:, 0], axis=0), rtol=2e-4, atol=1e-3
    )
    assert result["infections"][0].isnull().all()


def test_residence_matches_a_dense_solution_of_speltas_equation_5():
    leave = (FLOWS - np.diag(np.diag(FLOWS))) / PEOPLE[:, None]  # [home, present]
    back = 0.8 * (leave > 0)

    def travel(people):
        net = leave * np.diag(people)[:, None] - back * people
        return net - np.diag(net.sum(axis=1))

    def change(state):
        well, sick, everyone = state
        new = BETA * well * sick.sum(axis=0) / everyone.sum(axis=0)
        return [travel(well) - new, travel(sick) + new - 0.1 * sick, travel(everyone)]

    expected = solve(change, [np.diag(PEOPLE - SEED), np.diag(SEED), np.diag(PEOPLE)], 150)
    parameters = {"beta": BY_PLACE, "return_rate": 0.8}
    result = q.simulate(simulation(days=150, parameters=parameters, coupling="residence"))
    np.testing.assert_allclose(result["S"], expected[:, 0].sum(axis=-1), rtol=1e-4)
    np.testing.assert_allclose(result["I"], expected[:, 1].sum(axis=-1), rtol=1e-4, atol=1e-4)


def test_ages_settings_and_targeted_measures_match_a_plain_solution():
    people, visits = PEOPLE[:, None] * AGE_SHARES, presence()
    gamma, shielding = np.array([0.2, 0.15, 0.1]), np.array([1, 1, 0.4])
    contacts = (CONTACTS["home"] + 0.5 * CONTACTS["school"]) * np.minimum.outer(
        shielding, shielding
    )

    def change(state):
        prevalence = (visits.T @ state[1]) / (visits.T @ people)
        new = 0.12 * (visits @ prevalence @ contacts.T) * state[0]
        return [-new, new - gamma * state[1]]

    seeded = SEED[:, None] * AGE_SHARES
    measures = [
        q.Measure("schools", scale={"transmission": 0.5}, settings="school"),
        q.Measure("shielding", scale={"transmission": 0.4}, ages="70+"),
    ]
    parameters = {"beta": 0.12, "gamma": {"0-19": 0.2, "20-69": 0.15, "70+": 0.1}}
    result = q.simulate(
        simulation("sir", five_places(ages=True), parameters=parameters, measures=measures)
    )
    expected = solve(change, [people - seeded, seeded], 100)
    np.testing.assert_allclose(result["I"], expected[:, 1], rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("contacts", [None, {"all": np.full((3, 3), 4.0)}])
def test_identical_age_groups_give_the_model_without_ages(contacts):
    table = contacts and contacts_table(contacts)
    ages = ages_table(np.full((5, 3), 1 / 3))
    geography = q.read_geography(places_table(), flows=flows_table(), ages=ages, contacts=table)
    options = {"parameters": {"R0": 2.5}, "substeps": 1}
    with_ages = q.simulate(simulation("sepia", geography, **options))
    without = q.simulate(simulation("sepia", **options))
    np.testing.assert_allclose(with_ages["H"].sum("age"), without["H"], rtol=1e-9)


@pytest.mark.parametrize("coupling", ["commuting", "residence"])
def test_an_empty_place_and_an_empty_age_group_give_zeros(coupling):
    ages = ages_table(AGE_SHARES * [1, 1, 0] / AGE_SHARES[:, :2].sum(axis=1, keepdims=True))
    ages.loc[ages["place"] == "e", "population"] = 0
    flows = flows_table().query("origin != 'e'")
    places = places_table(PEOPLE * [1, 1, 1, 1, 0])
    geography = q.read_geography(places, flows=flows, ages=ages, contacts=contacts_table())
    run = simulation("seir", geography, parameters={"R0": 3}, coupling=coupling)
    table = q.simulate(run).to_dataarray()[:, 1:]
    assert np.isfinite(table).all()
    assert not table.sel(place="e").any()
    assert not table.sel(age="70+").any()
    assert table.sel(variable="R", place="d").max() > 1000


def test_a_rate_of_fifty_a_day_is_integrated_correctly():
    def change(state):
        new = 0.3 * state[0] * state[2] / 1e6
        return [-new, new - 50 * state[1], 50 * state[1] - 0.1 * state[2]]

    run = simulation("seir", one_place(), 60, parameters={"beta": 0.3, "sigma": 50})
    expected = solve(change, [1e6 - 10, 10, 0], 60)
    np.testing.assert_allclose(q.simulate(run)["I"][:, 0], expected[:, 2], rtol=1e-6)


def test_rates_that_cannot_be_followed_are_refused():
    with pytest.raises(q.InputError, match="check their units"):
        simulation(parameters={"gamma": 1e6})
    with pytest.raises(q.InputError, match="cannot follow these rates"):
        simulation(parameters={"gamma": 50}, substeps=1)


def test_many_places_take_the_sparse_path_to_the_same_answer():
    random = np.random.default_rng(0)
    ids, people = [f"{n:03}" for n in range(400)], random.uniform(1e4, 1e5, 400)
    flows = (
        random.uniform(0, 200, (400, 400)) * (random.random((400, 400)) < 0.02) * (1 - np.eye(400))
    )
    geography = q.read_geography(dict(zip(ids, people, strict=True)), flows=flows_table(flows, ids))
    visits = 0.5 * flows / people[:, None]
    visits += np.diag(1 - visits.sum(axis=1))

    def change(state):
        new = 0.27 * state[0] * (visits @ (visits.T @ state[1] / (visits.T @ people)))
        return [-new, new - 0.1 * state[1]]

    run = simulation("sir", geography, 80, initial={}, substeps=2)
    assert isinstance(run.inputs.network.outward, Sparse)
    assert isinstance(run.inputs.network.inward, Sparse)
    seeded = 400 * people / people.sum()
    run = run.with_values({"initial.I": seeded * (np.arange(400) < 20)})
    seeded *= np.arange(400) < 20
    expected = solve(change, [people - seeded, seeded], 80)
    np.testing.assert_allclose(q.simulate(run)["I"], expected[:, 1], rtol=1e-4, atol=1e-3)


def test_derived_series_use_the_values_in_force():
    model = q.Model(
        ["S", "I", "R"],
        [q.Transition("S", "I", "infection"), q.Transition("I", "R", 0.1)],
        infectious={"I": 0.3},
        derived={"reported": "found * infections"},
    )
    testing = q.Measure("testing", set={"found": 0.6}, start=day(5))
    result = q.simulate(
        simulation(model, one_place(), 8, parameters={"found": 0.2}, measures=[testing])
    )
    np.testing.assert_allclose(
        (result["reported"] / result["infections"])[1:, 0], [0.2] * 4 + [0.6] * 4
    )
