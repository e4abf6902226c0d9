"""Who meets whom when people are in hospital, stay at home or travel less."""

import numpy as np
from examples import FLOWS, PEOPLE, presence, simulation, solve

import quaranta as q

SEED = np.array([500.0, 0, 0, 0, 0])
WARD = q.Model(
    ["S", "P", "I", "H"],
    [q.Transition("S", "P", "infection"), q.Transition("P", "I", 0.3), q.Transition("I", "H", 0.2)],
    infectious={"P": 0.3, "I": 0.25},
    homebound=["I"],
    absent=["H"],
)


def test_the_homebound_mix_at_home_and_the_absent_nowhere():
    visits = presence()

    def change(state):
        well, early, ill = state
        prevalence = (visits.T @ (0.3 * early) + 0.25 * ill) / (visits.T @ (well + early) + ill)
        new = well * (visits @ prevalence)
        return [-new, new - 0.3 * early, 0.3 * early - 0.2 * ill]

    result = q.simulate(simulation(WARD, days=50, initial={"P": {"a": 500}}, substeps=4))
    expected = solve(change, [PEOPLE - SEED, SEED, 0 * SEED], 50)
    np.testing.assert_allclose(result["I"], expected[:, 2], rtol=1e-4, atol=1e-3)


def test_under_residence_a_cut_in_mobility_slows_leaving_and_the_homebound_only_return():
    leave = 0.3 * (FLOWS - np.diag(np.diag(FLOWS))) / PEOPLE[:, None]  # [home, present]

    def travel(people, leave):
        net = leave * np.diag(people)[:, None] - 0.8 * people * (1 - np.eye(5))
        return net - np.diag(net.sum(axis=1))

    def change(state):
        well, early, ill = state
        new = well * (0.3 * early + 0.25 * ill).sum(axis=0) / state.sum(axis=(0, 1))
        return [
            travel(well, leave) - new,
            travel(early, leave) + new - 0.3 * early,
            travel(ill, 0) + 0.3 * early - 0.2 * ill,
        ]

    run = simulation(
        WARD,
        days=50,
        coupling="residence",
        parameters={"return_rate": 0.8},
        initial={"P": {"a": 500}},
        measures=[q.Measure("stay", scale={"mobility": 0.3})],
        substeps=8,
    )
    expected = solve(change, [np.diag(PEOPLE - SEED), np.diag(SEED), np.zeros((5, 5))], 50)
    np.testing.assert_allclose(
        q.simulate(run)["I"], expected[:, 2].sum(axis=-1), rtol=1e-4, atol=1e-3
    )
