"""Rt where places and ages differ, against the next-generation matrix written out."""

import numpy as np
from examples import AGE_SHARES, CONTACTS, IDS, PEOPLE, five_places, presence, simulation

import quaranta as q


def test_rt_with_ages_is_the_mean_offspring_of_those_being_infected():
    beta = np.array([0.08, 0.05, 0.1, 0.04, 0.07])
    parameters = {"beta": dict(zip(IDS, beta, strict=True))}
    run = simulation("sir", five_places(ages=True), 30, parameters=parameters)
    well, sick = (q.simulate(run)[name][-1].values for name in "SI")

    visits, contacts = presence(), sum(CONTACTS.values())
    present = visits.T @ (PEOPLE[:, None] * AGE_SHARES)
    # Daily infections in place i at age a, by one case of place k and age b, met in place j.
    daily = np.einsum("ia,ij,ab,kj,jb,k->iakb", well, visits, contacts, visits, 1 / present, beta)
    infected = np.einsum("iakb,kb->ia", daily, sick)
    offspring = daily.sum(axis=(0, 1)) / 0.1

    areas = {"all": slice(5), "north": slice(2), "south": slice(2, 5), "c": slice(2, 3)}
    expected = [np.average(offspring[own], weights=infected[own]) for own in areas.values()]
    np.testing.assert_allclose(q.reproduction(run)["Rt"][-1].sel(area=list(areas)), expected)
