"""Sums over every area at once: `all`, the regions and the places, as in `Geography.areas`."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from quaranta.arrays import Array, is_jax, namespace, safe_divide
from quaranta.geography.geography import Geography

MOST_CHARTED_PLACES = 60
MOST_DENSE_AREAS = 200  # chosen by hand: for so few, JAX multiplies faster than it adds by index


@lru_cache(maxsize=16)
def membership(geography: Geography) -> csr_array:
    """Return a matrix [area, place] that is one where the place is in the area."""
    members = list(geography.areas.values())
    ends = np.cumsum([0, *map(len, members)])
    shape = (len(members), len(geography.ids))
    return csr_array((np.ones(ends[-1]), np.concatenate(members), ends), shape=shape)


def area_totals(geography: Geography, by_place: Array, *, is_finite: bool = False) -> Array:
    """Sum values over the places of each area: [..., place] to [..., area].

    JAX is faster with a table that `is_finite`. In its product one NaN would reach every region.
    """
    members, places = membership(geography), len(geography.ids)
    if not is_jax(by_place):
        totals = members @ by_place.reshape(-1, places).T
        return totals.T.reshape(*by_place.shape[:-1], members.shape[0])
    xp, wider = namespace(by_place), members[:-places]
    if is_finite and wider.shape[0] <= MOST_DENSE_AREAS:
        totals = by_place @ wider.toarray().T
    else:
        areas, within = wider.nonzero()
        totals = xp.zeros((*by_place.shape[:-1], wider.shape[0]))
        totals = totals.at[..., areas].add(by_place[..., within])
    return xp.concatenate([totals, by_place], axis=-1)


def area_means(geography: Geography, by_place: Array) -> Array:
    """Average values over the residents of each area, in the shapes of `area_totals`."""
    people = geography.residents
    return safe_divide(area_totals(geography, by_place * people), area_totals(geography, people))


def charted_areas(geography: Geography) -> list[str]:
    """List `all`, the regions and, if they are few, the places, as `Geography.areas` begins."""
    areas, places = list(geography.areas), len(geography.ids)
    return areas if places <= MOST_CHARTED_PLACES else areas[:-places]
