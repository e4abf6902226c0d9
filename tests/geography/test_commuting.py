import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely.geometry import mapping

from quaranta import load_dataset
from quaranta.errors import InputError
from quaranta.geography.commuting import Trips, commuting_blocks, modelled_commuting
from quaranta.geography.extents import as_discs, extents_of
from quaranta.geography.read import read_geography

KM_A_DEGREE = 6371 * np.pi / 180


def scattered(count, seed=0):
    random = np.random.default_rng(seed)
    return random.lognormal(8, 1.3, count), random.uniform((44, 8), (46, 12), (count, 2))


def test_flows_between_points_follow_the_rule_with_great_circle_distances():
    population, coordinates = scattered(30)
    latitude, longitude = np.radians(coordinates).T
    haversine = (
        np.sin((latitude[:, None] - latitude) / 2) ** 2
        + np.outer(np.cos(latitude), np.cos(latitude))
        * np.sin((longitude[:, None] - longitude) / 2) ** 2
    )
    weights = population**0.8 / (2 * 6371 * np.arcsin(np.sqrt(haversine)) + 2.4) ** 3.5
    near, far = weights / weights.sum(axis=1, keepdims=True), population / population.sum()
    expected = 0.485 * population[:, None] * (0.995 * near + 0.005 * far)
    flows = modelled_commuting(population, coordinates, area_km2=np.zeros(30))
    np.testing.assert_allclose(flows.toarray(), expected, 1e-3)


def leaving_the_middle(km):
    """The share of commuters who leave a cell of a hexagonal grid with this spacing."""
    rows, columns = np.mgrid[-8:9, -8:9].reshape(2, -1)
    centres = np.column_stack([rows * 3**0.5 / 2, columns + rows / 2]) * km / KM_A_DEGREE
    middle = len(centres) // 2
    ((_, flows),) = commuting_blocks(np.ones(len(centres)), as_discs(centres), Trips(far_share=0))
    return 1 - flows[middle, middle] / flows[middle].sum()


@pytest.mark.parametrize("km", [3, 10, 30, 100, 300])
def test_at_any_scale_as_many_leave_a_cell_as_single_trips_do(km):
    random = np.random.default_rng(0)
    # Lengths with density s / (s + offset)^3.5 are of the beta prime distribution.
    lengths = Trips().offset_km * random.gamma(2, size=50_000) / random.gamma(1.5, size=50_000)
    trips = lengths * np.exp(2j * np.pi * random.random(lengths.size))
    homes = km * random.uniform(-0.6, 0.6, (lengths.size, 2)) @ [1, 1j]

    def is_in_the_cell(points):
        return (np.outer(points, np.exp(1j * np.pi * np.arange(6) / 3)).real < km / 2).all(axis=1)

    expected = 1 - is_in_the_cell(homes + trips)[is_in_the_cell(homes)].mean()
    assert leaving_the_middle(km) == pytest.approx(expected, rel=0.2)


def test_a_border_carries_more_than_a_strait_and_no_island_is_cut_off():
    people, centres, areas = [5e6] * 3, [(0, 0), (0, 3), (20, -30)], [1e5] * 3
    land, sea = (
        modelled_commuting(people, centres, area_km2=areas, neighbours=borders).toarray()
        for borders in ([[0, 1, 0], [1, 0, 0], [0, 0, 0]], np.zeros((3, 3)))
    )
    assert land[0, 1] > 2 * sea[0, 1]
    assert sea[2, 0] > 1000


@pytest.mark.parametrize(("km", "share"), [(0, 1), (50, 5 / 6), (100, 1 / 2), (200, 1 / 6)])
def test_a_border_is_the_share_of_the_horizon_that_the_larger_place_fills(km, share):
    centres, areas = [(0, 0), (0, km / KM_A_DEGREE)], np.pi * np.square([100, 5])
    smaller, larger, shares = as_discs(centres, areas, [[0, 1], [1, 0]]).borders()
    assert (*smaller, *larger, *shares) == pytest.approx((1, 0, share), abs=0.01)


def test_an_enclave_loses_as_many_as_single_trips_do():
    random, radii = np.random.default_rng(0), np.array([10, 300])
    lengths = Trips().offset_km * random.gamma(2, size=50_000) / random.gamma(1.5, size=50_000)
    ends = radii[0] * random.random(lengths.size) ** 0.5
    ends = ends + lengths * np.exp(2j * np.pi * random.random(lengths.size))
    # With equal densities, only the power of population sets the two places' trips apart.
    odds = (abs(ends) > radii[0]).mean() / (abs(ends) < radii[0]).mean() * (300 / 10) ** -0.4
    discs = as_discs([(0, 0), (0, 0)], np.pi * radii**2, [[0, 1], [1, 0]])
    ((_, flows),) = commuting_blocks(radii**2.0, discs, Trips(far_share=0))
    assert flows[0, 1] / flows[0, 0] == pytest.approx(odds, rel=0.05)


def test_a_city_has_suburbs_beyond_its_border_and_a_point_keeps_most_of_its_people():
    def leaving(km2, people_around):
        flows = modelled_commuting(
            [1e6, people_around], [(0, 0), (0, 0.1)], area_km2=[km2, 1e4], neighbours=1 - np.eye(2)
        )
        return flows[0, 1] / flows[[0]].sum()

    assert leaving(150, 1e5) > leaving(150, 1e7) / 2 > 0.05
    assert leaving(0, 1e6) < 0.5


def test_outlines_give_areas_and_neighbours_unless_the_table_states_them():
    boxes = {"a": (0, 60, 1, 61), "b": (1, 60, 2, 61), "c": (5, 0, 6, 1)}
    features = [{"id": n, "geometry": mapping(shapely.box(*box))} for n, box in boxes.items()]
    places = pd.DataFrame({"id": [*boxes], "population": 5000, "area_km2": [None, 70, None]})
    areas, neighbours = extents_of(read_geography(places, boundaries={"features": features}))
    expected = KM_A_DEGREE**2 * np.cos(np.radians([60.5, 0.5]))
    np.testing.assert_allclose(areas, [expected[0], 70, expected[1]], 1e-3)
    assert np.argwhere(neighbours.toarray()).tolist() == [[0, 1], [1, 0]]


@pytest.mark.realdata
def test_travel_between_states_resembles_the_census(shared_data):
    counties = pd.read_csv(shared_data / "us/places.csv", index_col="id")
    census = pd.read_csv(shared_data / "us/flows.csv")
    states = [census[end].map(counties["region"]) for end in ("origin", "destination")]
    flows = load_dataset("country:US").geography.flows
    assert 1 / 3 < (flows.sum() - flows.trace()) / census["count"][states[0] != states[1]].sum() < 3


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
    blocks = commuting_blocks(population, as_discs(coordinates), Trips())
    whole = np.vstack([block for _, block in blocks])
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
