"""Measures of a network of travel: how it hangs together, and how like another it is."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from quaranta.errors import InputError
from quaranta.geography.mobility import ENDS, FLOW_COLUMNS, links
from quaranta.tables.read import TableLike, read_table

FEWEST_TO_CORRELATE = 3


def network_measures(trips: pd.DataFrame, *, minimum: float = 0) -> pd.DataFrame:
    """A row for each day of `read_trips`: date, places, links, components, largest_component,
    mean_degree and mean_strength.

    A day's places are those in its records. A link is a flow of `minimum` or more between two
    of them, and components are weak: they ignore its direction.
    """
    from scipy.sparse.csgraph import connected_components

    rows = []
    for day, flows in trips.groupby("date"):
        places, matrix = _matrix(flows, minimum)
        components, labels = connected_components(matrix, connection="weak")
        rows.append(
            {
                "date": day,
                "places": len(places),
                "links": matrix.nnz,
                "components": components,
                "largest_component": np.bincount(labels).max(),
                "mean_degree": 2 * matrix.nnz / len(places),
                "mean_strength": 2 * matrix.sum() / len(places),
            }
        )
    return pd.DataFrame(rows)


def place_measures(trips: pd.DataFrame, *, minimum: float = 0) -> pd.DataFrame:
    """A row for each day and place: date, place, and its links (degree) and trips (strength),
    in, out and together."""
    days = {day: _by_place(flows, minimum) for day, flows in trips.groupby("date")}
    return pd.concat(days, names=["date"]).reset_index()


def network_correlation(first: TableLike, second: TableLike, *, minimum: float = 0) -> pd.DataFrame:
    """Pearson's correlation of two tables of flows: measure, correlation, p_value, compared.

    Both are cut to the places that they share. Degree and strength are compared over those
    places, and weight over the links that both have.
    """
    networks = [read_table(flows, FLOW_COLUMNS).frame for flows in (first, second)]
    shared = _places(networks[0]).intersection(_places(networks[1]))
    if len(shared) < FEWEST_TO_CORRELATE:
        raise InputError(
            f"the networks share {len(shared)} places, and a correlation needs "
            f"{FEWEST_TO_CORRELATE}. Check that both use the same ids."
        )
    networks = [links(flows[flows[ENDS].isin(shared).all(axis=1)]) for flows in networks]
    networks = [flows[flows["count"] >= minimum] for flows in networks]
    one, other = (_by_place(flows, minimum).reindex(shared, fill_value=0) for flows in networks)
    weights = networks[0].merge(networks[1], on=ENDS)
    return pd.DataFrame(
        [
            _pearson("degree", one["degree"], other["degree"]),
            _pearson("strength", one["strength"], other["strength"]),
            _pearson("weight", weights["count_x"], weights["count_y"]),
        ],
        columns=["measure", "correlation", "p_value", "compared"],
    )


def _places(flows: pd.DataFrame) -> pd.Index:
    return pd.Index(pd.concat([flows[end] for end in ENDS]).unique(), dtype=str).sort_values()


def _matrix(flows: pd.DataFrame, minimum: float) -> tuple[pd.Index, csr_array]:
    places, kept = _places(flows), links(flows)
    kept = kept[kept["count"] >= minimum]
    ends = tuple(places.get_indexer(kept[end]) for end in ENDS)
    return places, csr_array((kept["count"].to_numpy(), ends), shape=(len(places), len(places)))


def _by_place(flows: pd.DataFrame, minimum: float) -> pd.DataFrame:
    places, matrix = _matrix(flows, minimum)
    table = pd.DataFrame(index=places.rename("place"))
    for name, weights in {"degree": matrix > 0, "strength": matrix}.items():
        table[f"in_{name}"], table[f"out_{name}"] = weights.sum(axis=0), weights.sum(axis=1)
        table[name] = table[f"in_{name}"] + table[f"out_{name}"]
    return table


def _pearson(measure: str, one: pd.Series, other: pd.Series) -> tuple[str, float, float, int]:
    from scipy.stats import pearsonr

    if len(one) < FEWEST_TO_CORRELATE or min(one.nunique(), other.nunique()) == 1:
        return measure, np.nan, np.nan, len(one)
    result = pearsonr(one, other)
    return measure, result.statistic, result.pvalue, len(one)
