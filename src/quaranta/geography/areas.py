"""Sums over every area at once: `all`, the regions and the places, as in `Geography.areas`."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from quaranta.arrays import Array, is_jax, namespace, safe_divide
from quaranta.geography.geography import Geography


@lru_cache(maxsize=16)
def membership(geography: Geography) -> csr_array:
    """Return a matrix [area, place] that is one where the place is in the area."""
    members = list(geography.areas.values())
    ends = np.cumsum([0, *map(len, members)])
    shape = (len(members), len(geography.ids))
    return csr_array((np.ones(ends[-1]), np.concatenate(members), ends), shape=shape)


def area_totals(geography: Geography, by_place: Array) -> Array:
    """Sum values over the places of each area: [place] to [area], or so for each date."""
    members = membership(geography)
    if not is_jax(by_place):
        return (members @ by_place.T).T
    areas, places = members.nonzero()
    totals = namespace(by_place).zeros((*by_place.shape[:-1], members.shape[0]))
    return totals.at[..., areas].add(by_place[..., places])


def area_means(geography: Geography, by_place: Array) -> Array:
    """Average values over the residents of each area, in the shapes of `area_totals`."""
    people = geography.residents
    return safe_divide(area_totals(geography, by_place * people), area_totals(geography, people))


MOST_CHARTED_PLACES = 60


def charted_areas(geography: Geography) -> list[str]:
    """List `all`, the regions and, if they are few, the places, as `Geography.areas` begins."""
    areas, places = list(geography.areas), len(geography.ids)
    return areas if places <= MOST_CHARTED_PLACES else areas[:-places]
