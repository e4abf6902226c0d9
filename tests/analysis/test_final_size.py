"""The final size against the seeds plus the infections that SciPy counts in a long solution."""

import numpy as np
import pytest
from examples import IDS, PEOPLE, day, presence, simulation, solve

import quaranta as q

SEED = np.array([10.0, 0, 0, 0, 0])


@pytest.mark.parametrize("date", [day(0), day(40)])
@pytest.mark.parametrize(("coverage", "leak"), [(0, 0), (0.4, 0), (0.4, 0.3)])
def test_the_final_size_counts_the_infected_and_not_the_vaccinated(coverage, leak, date):
    visits, vaccinated = presence(), coverage * PEOPLE

    def change(state):
        well, protected, sick, _ = state
        force = 0.3 * visits @ (visits.T @ sick / (visits.T @ PEOPLE))
        new = force * (well + leak * protected)
        return [-force * well, -force * leak * protected, new - 0.1 * sick, new]

    start = [PEOPLE - vaccinated - SEED, vaccinated, SEED, 0 * SEED]
    infections = solve(change, start, 1500)[-1, 3]

    steps = [q.Transition("S", "I", "infection"), q.Transition("I", "R", 0.1)]
    steps += [q.Transition("V", "I", f"{leak} * infection")] if leak else []
    model = q.Model(["S", "V", "I", "R"], steps, infectious={"I": 0.3})
    initial = {"I": {"a": 10}, "V": dict(zip(IDS, vaccinated, strict=True))}
    run = simulation(model, days=40, initial=initial, substeps=2)
    np.testing.assert_allclose(q.final_size(run, date), SEED + infections, rtol=1e-5)
