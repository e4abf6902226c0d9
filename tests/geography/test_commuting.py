import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quaranta.errors import InputError
from quaranta.geography.commuting import commuting_blocks, modelled_commuting


def scattered(count, seed=0):
    random = np.random.default_rng(seed)
    return random.lognormal(8, 1.3, count), random.uniform((44, 8), (46, 12), (count, 2))


def test_flows_follow_the_rule_with_great_circle_distances():
    population, coordinates = scattered(30)
    latitude, longitude = np.radians(coordinates).T
    haversine = (
        np.sin((latitude[:, None] - latitude) / 2) ** 2
        + np.outer(np.cos(latitude), np.cos(latitude))
        * np.sin((longitude[:, None] - longitude) / 2) ** 2
    )
    weights = population**0.8 / (2 * 6371 * np.arcsin(np.sqrt(haversine)) + 5) ** 3.5
    expected = 0.485 * population[:, None] * weights / weights.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(
        modelled_commuting(population, coordinates).toarray(), expected, 1e-3
    )


@given(
    st.lists(
        st.tuples(st.integers(0, 10**7), st.floats(-90, 90), st.floats(-180, 180)),
        min_size=1,
        max_size=12,
    )
)
def test_every_place_sends_its_share_and_an_empty_one_receives_nobody(places):
    population, coordinates = np.array(places)[:, 0], np.array(places)[:, 1:]
    flows = modelled_commuting(population, coordinates).toarray()
    np.testing.assert_allclose(flows.sum(axis=1), 0.485 * population)
    assert (flows >= 0).all()
    assert not flows[:, population == 0].any()


def test_pooling_keeps_totals_large_flows_and_long_trips():
    population, coordinates = scattered(1500)
    population[7] = 0
    whole = np.vstack([block for _, block in commuting_blocks(population, coordinates)])
    sparse = modelled_commuting(population, coordinates)
    pooled = sparse.toarray()
    assert sparse.nnz < whole.size / 10
    np.testing.assert_allclose(pooled.sum(axis=1), whole.sum(axis=1))
    np.testing.assert_allclose(pooled.diagonal(), whole.diagonal())
    np.testing.assert_allclose(pooled[whole > 20], whole[whole > 20])
    assert not pooled[:, 7].any()
    far = np.abs(coordinates[:, 1, None] - coordinates[:, 1]) > 1
    assert pooled[far].sum() == pytest.approx(whole[far].sum(), rel=0.05)


@pytest.mark.parametrize(
    ("population", "coordinates"),
    [([1, 2], [[0, 0]]), ([-1], [[0, 0]]), ([1], [[np.nan, 0]]), ([1], [[5e6, 4e5]]), ([], [])],
)
def test_wrong_input_is_refused(population, coordinates):
    with pytest.raises(InputError, match="modelled commuting needs"):
        modelled_commuting(population, coordinates)
