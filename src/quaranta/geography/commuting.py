"""Commuting modelled from populations, distances and sizes, for places without measured flows.

Commuters choose a destination with weight population^0.8 times the appeal of a trip there,
(km + offset)^-3.5. That appeal is averaged over all pairs of points in the two places, so that
one rule serves towns and states. Within a place the average is that of a disc. Between places it
is the appeal at the distance of their centres, and neighbours add the shorter trips that cross
their border, to the people who live near it. docs/methods/travel.md has the equations, and the
test on three censuses.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array, csr_array, diags_array, vstack

from quaranta.arrays import safe_divide
from quaranta.errors import InputError
from quaranta.geography.constants import (
    COMMUTING_SHARE,
    DISTANCE_OFFSET_KM,
    FAR_SHARE,
    POPULATION_EXPONENT,
)
from quaranta.geography.extents import EARTH_RADIUS_KM, Discs, as_discs, on_the_unit_sphere

MOST_PLACES_KEPT_WHOLE = 500
SMALL_FLOW_SHARE = 1.5e-6  # of all commuters: 43 people in Italy
FEWEST_POOLS = 10
GOLDEN_RATIO = (1 + 5**0.5) / 2
BLOCK_PAIRS = 2**17  # small enough for the processor's cache
QUADRATURE_NODES = 24

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Trips:
    """These two constants say how far commuters go.

    Attributes:
        offset_km: the length of trip at which its appeal begins to fall as a power.
        far_share: the share of commuters who choose by population alone, at any distance.
    """

    offset_km: float = DISTANCE_OFFSET_KM
    far_share: float = FAR_SHARE

    def appeal(self, km: Floats) -> Floats:
        km = km + self.offset_km
        return 1 / (km * km * km * np.sqrt(km))  # several times as fast as km**-3.5

    def over_the_plane(self, density: Callable[[Floats], Floats], reach: Floats) -> Floats:
        """Integrate a function of km [node, case] over the disc within each case's `reach`."""
        nodes, weights = np.polynomial.legendre.leggauss(QUADRATURE_NODES)
        span = np.log1p(reach / self.offset_km)  # the appeal is smooth on this scale
        km = self.offset_km * np.expm1(np.outer((nodes + 1) / 2, span))
        return np.pi * span * (weights @ (density(km) * km * (km + self.offset_km)))


def modelled_commuting(
    population: ArrayLike,
    coordinates: ArrayLike,
    *,
    area_km2: ArrayLike | None = None,
    neighbours: ArrayLike | csr_array | None = None,
) -> csr_array:
    """Model the commuters [origin, destination], those who stay in their own place included.

    48.5 % of residents commute. Up to 500 places every flow is kept. Past that, each origin's
    small flows are pooled into a few, so that the matrix is sparse and as many people leave each
    place as before.

    Args:
        population: the residents of each place.
        coordinates: its latitude and longitude.
        area_km2: its area. Where that is NaN or not given, places fill the land between them.
        neighbours: a matrix that is true where two places share a border. By default, those do
            that are close for their size.
    """
    residents = np.asarray(population, float)
    blocks = commuting_blocks(residents, as_discs(coordinates, area_km2, neighbours), Trips())
    return _assembled(blocks, residents)


def commuting_between_points(population: ArrayLike, coordinates: ArrayLike) -> csr_array:
    """Model commuters as if each place were a point, which all but cuts off a large one.

    Posteriors from before version 0.2 were fitted to these flows, and apply to no others. Their
    fingerprints hash the flows, so even the order of the arithmetic must stay.
    """
    residents = np.asarray(population, float)
    centres = on_the_unit_sphere(np.asarray(coordinates, float))
    step = max(1, BLOCK_PAIRS // len(residents))

    def block(origins: NDArray[np.intp]) -> tuple[NDArray[np.intp], Floats]:
        km = EARTH_RADIUS_KM * np.sqrt(np.abs(2 - 2 * centres[origins] @ centres.T))
        km += 5.0
        weights = residents**POPULATION_EXPONENT / (km * km * km * np.sqrt(km))
        return origins, _scaled_to(weights, COMMUTING_SHARE * residents[origins])

    places = np.arange(len(residents))
    return _assembled(map(block, np.split(places, places[step::step])), residents)


def _assembled(blocks: Iterator[tuple[NDArray[np.intp], Floats]], residents: Floats) -> csr_array:
    if residents.size <= MOST_PLACES_KEPT_WHOLE:
        return csr_array(np.vstack([flows for _, flows in blocks]))
    small = SMALL_FLOW_SHARE * COMMUTING_SHARE * residents.sum()
    return vstack([_pooled(origins, flows, small) for origins, flows in blocks], format="csr")


def commuting_blocks(
    residents: Floats, discs: Discs, trips: Trips
) -> Iterator[tuple[NDArray[np.intp], Floats]]:
    """Yield every modelled flow, a few origins at a time: their positions and their dense rows."""
    if residents.shape != discs.radii.shape:
        raise InputError("modelled commuting needs a population, latitude and longitude per place.")
    if not (np.isfinite(residents) & (residents >= 0)).all():
        raise InputError("modelled commuting needs populations that are zero or more.")
    attraction, anywhere = residents**POPULATION_EXPONENT, safe_divide(residents, residents.sum())
    within = diags_array(_within(discs.radii, trips))
    nearby = csr_array(_across_borders(residents, discs, trips) + within)
    step = max(1, BLOCK_PAIRS // len(residents))
    for first in range(0, len(residents), step):
        origins = np.arange(first, min(first + step, len(residents)))
        appeal = trips.appeal(discs.distances_from(origins))
        appeal[np.arange(len(origins)), origins] = 0
        weights = attraction * (appeal + nearby[first : first + step].toarray())
        commuters = COMMUTING_SHARE * residents[origins]
        far = trips.far_share * commuters
        yield origins, _scaled_to(weights, commuters - far) + np.outer(far, anywhere)


def _staying(km: Floats, radii: Floats) -> Floats:
    """Give the chance that a trip of this length, from anywhere in a disc, ends inside it."""
    x = np.minimum(km / (2 * radii), 1)
    return 2 / np.pi * (np.arccos(x) - x * np.sqrt(1 - x * x))


def _within(radii: Floats, trips: Trips) -> Floats:
    """Give the mean appeal of trips between two points of one place."""
    total = trips.over_the_plane(lambda km: trips.appeal(km) * _staying(km, radii), 2 * radii)
    return total / (np.pi * radii**2)


def _across_borders(residents: Floats, discs: Discs, trips: Trips) -> csr_array:
    """Give what trips shorter than the distance of their centres add to neighbours' mean appeal."""
    smaller, larger, shares = discs.borders()
    radii, apart = discs.radii, discs.distances_between(smaller, larger)
    # Trips are followed out of the smaller place, since those out of the larger may overshoot it.
    leaving = trips.over_the_plane(
        lambda km: (trips.appeal(km) - trips.appeal(apart)) * (1 - _staying(km, radii[smaller])),
        apart,
    )
    added = np.tile(leaving * shares / (np.pi * radii[larger] ** 2), 2)  # the same both ways
    origins, destinations = np.r_[smaller, larger], np.r_[larger, smaller]
    # These trips end near the border. Log density runs evenly from one centre to the other, so a
    # city has suburbs beyond its border, and a mountain district has thinly peopled surroundings.
    # A place smaller than a short trip counts as that large, or a point would be infinitely dense.
    density = residents / np.maximum(radii, trips.offset_km) ** 2
    nearness = radii[destinations] / (radii[origins] + radii[destinations])
    crowding = safe_divide(density[origins], density[destinations]) ** nearness
    added *= crowding**POPULATION_EXPONENT
    return coo_array((added, (origins, destinations)), shape=discs.neighbours.shape).tocsr()


def _scaled_to(rows: Floats, totals: Floats) -> Floats:
    sums = rows.sum(axis=1)
    return rows * np.divide(totals, sums, out=np.zeros_like(sums), where=sums > 0)[:, None]


def _pooled(origins: NDArray[np.intp], flows: Floats, small: float) -> csr_array:
    """Rows with their flows under `small` replaced by a systematic sample of equal pools.

    Dropping those flows instead would lose the long trips that carry an epidemic across a
    country: in Italy, three in ten of the commuters between provinces.
    """
    kept = flows >= small
    kept[np.arange(len(origins)), origins] = True
    running_totals = np.where(kept, 0, flows).cumsum(axis=1)
    flows = np.where(kept, flows, 0)
    for origin, row, running in zip(origins, flows, running_totals, strict=True):
        pools = max(FEWEST_POOLS, int(running[-1] / small))
        size = running[-1] / pools
        offset = (origin + 1) * GOLDEN_RATIO % 1  # so that neighbours pick different places
        np.add.at(row, running.searchsorted((np.arange(pools) + offset) * size), size)
    return csr_array(flows)
