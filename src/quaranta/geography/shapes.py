"""The drawable polygons of GeoJSON geometries (RFC 7946), and the centre of a place's shapes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry import shape

from quaranta.errors import InputError

LEAST_AREA = 1e-18  # square degrees: it lets polygons without any area have a centre
NOT_GEOJSON = (
    *(shapely.errors.ShapelyError, AttributeError, LookupError),
    *(TypeError, ValueError, RecursionError),
)


@dataclass
class Shapes:
    """The shapes of one place, in longitudes and latitudes."""

    polygons: list[shapely.Polygon] = field(default_factory=list)
    others: list[shapely.Geometry] = field(default_factory=list)  # points, lines and empty shapes

    def add(self, geometry: Mapping[str, Any] | None, where: str) -> None:
        try:
            parts = list(parts_of(geometry)) if geometry else []
        except NOT_GEOJSON as error:
            raise InputError(f"{where}: the geometry is not GeoJSON. Export it again.") from error
        if not (abs(shapely.get_coordinates(parts)) <= (360, 90)).all():
            raise InputError(
                f"{where}: the coordinates are not longitudes and latitudes. "
                "Export the boundaries in WGS 84 (EPSG:4326)."
            )
        for part in parts:
            (self.polygons if is_drawable(part) else self.others).append(part)

    def centre(self) -> tuple[float, float]:
        """Return (latitude, longitude) of the centre of area, or else of the points, or NaN."""
        if self.polygons:
            parts = [shapely.transform(polygon, unwrapped) for polygon in self.polygons]
            points = shapely.get_coordinates(shapely.centroid(parts))
            weights = (abs(shapely.area(parts)) + LEAST_AREA) * np.cos(np.radians(points[:, 1]))
        else:
            points = shapely.get_coordinates(self.others)
            weights = np.ones(len(points))
        if not len(points):
            return np.nan, np.nan
        longitude, latitude = np.average(unwrapped(points), axis=0, weights=weights)
        return latitude, (longitude + 180) % 360 - 180


def parts_of(geometry: Mapping[str, Any]) -> Iterator[shapely.Geometry]:
    """Yield the single polygons, lines and points of a geometry, without heights."""
    kind = geometry["type"]
    if kind == "GeometryCollection":
        for part in filter(None, geometry["geometries"]):
            yield from parts_of(part)
    elif kind in ("Polygon", "MultiPolygon"):
        coordinates = geometry["coordinates"] or []
        for rings in [coordinates] if kind == "Polygon" else coordinates:
            # Simplifying a map leaves rings of under three points, which shapely refuses.
            whole = [ring for ring in rings if len({tuple(point) for point in ring or ()}) >= 3]
            if whole:
                yield shapely.force_2d(shapely.Polygon(whole[0], whole[1:]))
            if len(whole) < max(len(rings), 1):
                yield shapely.MultiPoint([point[:2] for ring in rings for point in ring or ()])
    else:
        yield shapely.force_2d(shape(geometry))


def is_drawable(part: shapely.Geometry) -> bool:
    return isinstance(part, shapely.Polygon)


def rings_of(polygon: shapely.Polygon) -> list[NDArray[np.float64]]:
    """Return a polygon's outer ring and then its holes, each as [point, (x, y)]."""
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]


def unwrapped(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """Keep points beside the first, so that a place across the 180th meridian is in one piece."""
    return points - np.outer(np.round((points[:, 0] - points[0, 0]) / 360), (360, 0))
