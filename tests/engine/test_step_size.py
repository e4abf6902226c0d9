"""The steps that the engine chooses follow the fastest rate that a run can meet."""

import numpy as np
from examples import one_place, simulation

import quaranta as q


def test_a_rule_that_speeds_up_a_rate_is_followed_as_closely_as_the_rate_itself():
    tracing = q.Measure("tracing", start="I > 0", scale={"gamma": 20})
    run = simulation("sir", one_place(), 3, parameters={"beta": 0}, measures=[tracing])
    np.testing.assert_allclose(
        q.simulate(run)["I"][:, 0], 10 * np.exp(-2 * np.arange(4)), rtol=0.01
    )
