"""A posterior that a release fitted with modelled flows still finds the geography of its fit."""

import numpy as np
import pandas as pd
import pytest

import quaranta as q


@pytest.mark.parametrize(
    ("places", "first_row"),
    [(7, [372017.355, 0.0456141637, 3.57745419]), (600, [362097.598, 106.687512, 228.682445])],
)
def test_flows_between_points_are_those_of_the_release(places, first_row):
    """The values are those of a0a302f. Past 500 places, small flows are pooled."""
    rng = np.random.default_rng(0)
    table = {
        "id": [f"p{number}" for number in range(places)],
        "population": rng.integers(10_000, 900_000, places),
        "latitude": rng.uniform(45, 50, places),
        "longitude": rng.uniform(5, 12, places),
    }
    geography = q.read_geography(pd.DataFrame(table), flows="modelled between points")
    # A place's distance from itself is rounding error, which differs between machines.
    assert geography.flows.data[:3] == pytest.approx(first_row, rel=1e-3)
