import numpy as np
import pandas as pd
import pytest

from quaranta.errors import InputError
from quaranta.geography.mobility import read_trips
from quaranta.geography.network import network_correlation, network_measures, place_measures


def flows(text):
    """In the text, ab5 is five trips from a to b."""
    rows = [(link[0], link[1], float(link[2:])) for link in text.split()]
    return pd.DataFrame(rows, columns=["origin", "destination", "count"])


@pytest.fixture
def trips():
    days = {"2020-03-01": "ab20 cb5 de30 ed10 ff9", "2020-03-02": "aa4 bb4"}
    return read_trips(pd.concat(flows(text).assign(date=day) for day, text in days.items()))


def test_components_ignore_direction_and_count_lone_places(trips):
    measures = network_measures(trips).drop(columns="date")
    assert measures.to_numpy().tolist() == [[6, 4, 3, 3, 8 / 6, 130 / 6], [2, 0, 2, 1, 0, 0]]


def test_a_minimum_breaks_weak_links(trips):
    first = network_measures(trips, minimum=10).iloc[0]
    assert first[["links", "components", "largest_component"]].tolist() == [3, 4, 2]


def test_degree_and_strength_by_place(trips):
    measures = place_measures(trips).set_index(["date", "place"]).loc["2020-03-01"]
    assert measures["in_degree"].tolist() == [0, 2, 0, 1, 1, 0]
    assert measures["out_strength"].tolist() == [20, 0, 5, 30, 10, 0]
    assert measures["degree"].tolist() == [1, 2, 1, 2, 2, 0]
    assert measures["strength"].tolist() == [20, 25, 5, 40, 40, 0]


def test_correlation_is_over_shared_places_and_links():
    result = network_correlation(flows("ab1 bc2 ca4 ad3 az99"), flows("ab2 bc3 ca9 bd1 dc1"))
    pairs = [([3, 2, 2, 1], [2, 3, 3, 2]), ([8, 3, 6, 3], [11, 6, 13, 2]), ([1, 2, 4], [2, 3, 9])]
    assert result["measure"].tolist() == ["degree", "strength", "weight"]
    assert result["compared"].tolist() == [4, 4, 3]
    expected = [np.corrcoef(*pair)[0, 1] for pair in pairs]
    np.testing.assert_allclose(result["correlation"], expected, atol=1e-12)


def test_a_measure_that_does_not_vary_has_no_correlation():
    result = network_correlation(flows("ab1 bc2 ca4"), flows("ab2 bc4 ca8"))
    np.testing.assert_allclose(result["correlation"], [np.nan, 1, 1])


def test_networks_with_other_ids_are_refused():
    with pytest.raises(InputError, match="same ids"):
        network_correlation(flows("ab1 bc2"), flows("xy1 yz2"))
