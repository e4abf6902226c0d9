"""A GPU steps every run of a batch in one array. Its programs must give what the CPU's give."""

import numpy as np
import pandas as pd
import pytest
from examples import day, five_places, simulation

import quaranta as q
from quaranta.engine.batch import chunk_sizes
from quaranta.engine.constants import DRAWS_TO_TRACE
from quaranta.engine.system import System
from quaranta.inference import particle_filter

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]


def test_stochastic_runs_keep_their_own_luck_rules_and_steps(as_on_a_gpu):
    hurry = q.Measure("hurry", scale={"gamma": 8}, start="total(infections) > 30")
    outbreak = simulation(days=20, parameters={"beta": 0.4, "gamma": 0.2}, measures=[hurry])

    def runs():
        return q.simulate(outbreak, runs=5, seed=1).to_dataarray()

    one_by_one = runs()
    last_days = one_by_one.sel(variable="I").sum("place").argmax("date")
    assert len(set(last_days.values)) > 1  # so the runs take different steps on some days
    np.testing.assert_array_equal(as_on_a_gpu(runs), one_by_one)


def test_a_stochastic_system_advances_as_each_of_its_runs_does(as_on_a_gpu):
    outbreak = simulation(days=10)
    systems = System.stack([outbreak.with_values({"chance": (3, n)}) for n in range(3)])

    def ill():
        return systems.advance(systems.start())[1].series["I"]

    np.testing.assert_array_equal(as_on_a_gpu(ill), ill())


def test_the_filter_keeps_the_same_particles(as_on_a_gpu, monkeypatch):
    monkeypatch.setattr(particle_filter, "LARGEST_VECTORISED", 0)
    outbreak = simulation(geography=q.read_geography({"town": 1000}), days=9)
    table = pd.DataFrame({"date": [day(3), day(6), day(9)], "I": [12, 20, 25]})
    counts = q.Observations("I", table, likelihood="poisson")

    def filtered():
        return q.particle_filter(outbreak, counts, particles=50)

    wide, one_by_one = as_on_a_gpu(filtered), filtered()
    np.testing.assert_array_equal(wide.keys, one_by_one.keys)
    assert wide.log_likelihood == pytest.approx(one_by_one.log_likelihood, rel=1e-12)


def test_compiled_draws_of_a_sparse_network_are_those_that_are_stepped_singly(as_on_a_gpu):
    usual = simulation("seir", five_places(), days=20, coupling="residence")
    over = {"parameters.beta": np.linspace(0.2, 0.9, DRAWS_TO_TRACE + 1)}

    def draws():
        return q.simulate(usual, over=over, series=["I"])["I"].to_numpy()

    assert as_on_a_gpu(chunk_sizes, usual, ["I"], 100)[0] > chunk_sizes(usual, ["I"], 100)[0] == 1
    np.testing.assert_allclose(as_on_a_gpu(draws), draws(), rtol=1e-10)
