"""The size of each place and its neighbours: as stated, from outlines, or from their spacing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array, csr_array, triu

from quaranta.errors import InputError
from quaranta.geography.constants import (
    BORDER_GAP_DEGREES,
    CLOSE_FOR_THEIR_SIZE,
    NEAREST_FOR_BORDERS,
    NEAREST_FOR_SIZE,
)
from quaranta.geography.geography import Geography
from quaranta.geography.shapes import Shapes, unwrapped

EARTH_RADIUS_KM = 6371.0
SMALLEST_RADIUS_KM = 1e-6  # it stands for a point
RADIUS_PER_SPACING = (3**0.5 / (2 * np.pi)) ** 0.5  # of a disc with the area of a hexagonal cell

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Discs:
    """Places are taken as discs of their own areas, no nearer to one another than touching.

    Distances are chords, which are within 0.1 % of the great circle up to 1,000 km.
    """

    centres: Floats  # [place, (x, y, z)], in km from the middle of the earth
    radii: Floats  # [place], in km
    neighbours: csr_array  # [place, place], true where two share a border

    def distances_from(self, origins: NDArray[np.intp]) -> Floats:
        """Give the km from these places to all, as [origin, place]."""
        squares = 2 * (EARTH_RADIUS_KM**2 - self.centres[origins] @ self.centres.T)
        return np.maximum(np.sqrt(np.abs(squares)), self.radii[origins, None] + self.radii)

    def distances_between(self, one: NDArray[np.intp], other: NDArray[np.intp]) -> Floats:
        """Give the km between the places of each pair."""
        km = np.linalg.norm(self.centres[one] - self.centres[other], axis=1)
        return np.maximum(km, self.radii[one] + self.radii[other])

    def borders(self) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
        """Give each border's smaller place, its larger, and its share of the smaller's perimeter.

        That share is the part of the horizon that the larger disc fills, seen from the smaller's
        true centre. It is a half on the larger's rim, and rises to all of it for an enclave.
        """
        one, other = triu(self.neighbours).nonzero()
        is_smaller = self.radii[one] <= self.radii[other]
        smaller, larger = np.where(is_smaller, one, other), np.where(is_smaller, other, one)
        km = np.linalg.norm(self.centres[smaller] - self.centres[larger], axis=1)
        reach = self.radii[larger]
        angles = np.arcsin(np.minimum(km, reach) / np.maximum(km, reach)) / np.pi
        shares = np.where(km > reach, angles, 1 - angles)
        # No place has more border than perimeter.
        lengths = np.tile(shares * self.radii[smaller], 2)
        taken = np.bincount(np.r_[smaller, larger], lengths, len(self.radii)) / self.radii
        return smaller, larger, shares / np.maximum(taken[smaller], taken[larger]).clip(min=1)


def as_discs(
    coordinates: ArrayLike,
    area_km2: ArrayLike | None = None,
    neighbours: ArrayLike | csr_array | None = None,
) -> Discs:
    """Make discs of places. Areas and neighbours that are unknown follow from their spacing."""
    from scipy.spatial import KDTree

    centres = EARTH_RADIUS_KM * on_the_unit_sphere(np.asarray(coordinates, float))
    count = len(centres)
    areas = np.full(count, np.nan) if area_km2 is None else np.asarray(area_km2, float)
    if areas.shape != (count,) or (areas < 0).any() or np.isinf(areas).any():
        raise InputError("modelled commuting needs an area per place, of zero or more.")
    km, nearest = KDTree(centres).query(centres, range(1, min(count, NEAREST_FOR_BORDERS + 1) + 1))
    spacing = np.median(km[:, 1 : NEAREST_FOR_SIZE + 1], axis=1) if count > 1 else 0.0
    radii = np.where(np.isnan(areas), RADIUS_PER_SPACING * spacing, np.sqrt(areas / np.pi))
    if neighbours is None:
        places, ranks = np.nonzero(km < CLOSE_FOR_THEIR_SIZE * (radii[:, None] + radii[nearest]))
        neighbours = _pairs(places, nearest[places, ranks], count)
    if np.shape(neighbours) != (count, count):
        raise InputError("modelled commuting needs a row and a column of neighbours per place.")
    one, other = csr_array(neighbours).nonzero()
    return Discs(centres, np.maximum(radii, SMALLEST_RADIUS_KM), _pairs(one, other, count))


def _pairs(one: NDArray[np.intp], other: NDArray[np.intp], count: int) -> csr_array:
    """Make a symmetric matrix that is true for these pairs, unless both ends are one place."""
    differ = one != other
    matrix = coo_array((differ[differ], (one[differ], other[differ])), shape=(count, count))
    return csr_array(matrix + matrix.T)


def on_the_unit_sphere(degrees: Floats) -> Floats:
    if degrees.shape[1:] != (2,) or not len(degrees):
        raise InputError("modelled commuting needs a population, latitude and longitude per place.")
    if not (np.abs(degrees) <= (90, 360)).all():
        raise InputError("modelled commuting needs every latitude and longitude, in degrees.")
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    axes = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    return np.column_stack(axes)


def extents_of(geography: Geography) -> tuple[Floats, csr_array | None]:
    """Give the places' km² and neighbours, as stated or else from outlines, as far as known."""
    areas, neighbours = _measure([geography.boundaries.get(place) for place in geography.ids])
    if geography.area_km2 is not None:
        areas = np.where(np.isnan(geography.area_km2), areas, geography.area_km2)
    return areas, neighbours if geography.neighbours is None else geography.neighbours


def _measure(
    outlines: Sequence[Mapping[str, Any] | None],
) -> tuple[Floats, csr_array | None]:
    """Give the km² of GeoJSON outlines, NaN for an absent one, and if none is, their neighbours."""
    shapes = [Shapes() for _ in outlines]
    for each, outline in zip(shapes, outlines, strict=True):
        each.add(outline, "boundaries")
    areas = np.array([sum(map(_km2, each.polygons)) or np.nan for each in shapes])
    if np.isnan(areas).any():
        return areas, None
    whole = [shapely.MultiPolygon(each.polygons) for each in shapes]
    one, other = shapely.STRtree(whole).query(whole, "dwithin", BORDER_GAP_DEGREES)
    return areas, _pairs(one, other, len(whole))


def _km2(polygon: shapely.Polygon) -> float:
    """Measure a polygon in Lambert's cylindrical projection, which keeps areas."""

    def projected(points: Floats) -> Floats:
        longitude, latitude = np.radians(unwrapped(points)).T
        return EARTH_RADIUS_KM * np.column_stack([longitude, np.sin(latitude)])

    return abs(shapely.transform(polygon, projected).area)
