"""What GeoJSON geometries (RFC 7946) hold that can be drawn, and where their centre is."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quaranta.errors import InputError

DEPTHS = {"Point": 0, "MultiPoint": 1, "LineString": 1, "MultiLineString": 2}


@dataclass
class Shapes:
    """Those of one place, in longitudes and latitudes."""

    polygons: list[list[Any]] = field(default_factory=list)  # each its outer ring, then its holes
    points: list[NDArray[np.float64]] = field(default_factory=list)  # of all that has no area
    undrawn: bool = False

    def add(self, geometry: Any, where: str) -> None:
        try:
            self._add(geometry)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        except (KeyError, TypeError, ValueError, IndexError, RecursionError) as error:
            raise InputError(f"{where}: the geometry is not GeoJSON. Export it again.") from error

    def _add(self, geometry: Any) -> None:
        if not geometry:
            return
        kind = geometry["type"]
        if kind == "GeometryCollection":
            for part in geometry["geometries"]:
                self._add(part)
            return
        coordinates = geometry["coordinates"] or []
        if kind in DEPTHS:
            self.undrawn = True
            lines = [[[coordinates]], [coordinates], coordinates][DEPTHS[kind]]
            self.points += [point for line in lines for point in _positions(line)]
            return
        for polygon in {"Polygon": [coordinates], "MultiPolygon": coordinates}[kind]:
            self._add_polygon([_positions(ring) for ring in polygon])

    def _add_polygon(self, rings: list[NDArray[np.float64]]) -> None:
        closed = [r if (r[0] == r[-1]).all() else np.vstack([r, r[:1]]) for r in rings if len(r)]
        drawable = [ring.tolist() for ring in closed if len(ring) >= 4]
        self.undrawn |= len(drawable) < max(len(rings), 1)
        if drawable:
            self.polygons.append(drawable)
        else:
            self.points += [point for ring in rings for point in ring]

    def centre(self) -> tuple[float, float]:
        """Latitude and longitude of the centre of area, or else of the points; NaN without any."""
        import shapely

        if self.polygons:
            parts = [
                shapely.Polygon(rings[0], rings[1:]) for rings in map(_unwrapped, self.polygons)
            ]
            points = shapely.get_coordinates(shapely.centroid(parts))
            weights = (abs(shapely.area(parts)) + 1e-18) * np.cos(np.radians(points[:, 1]))
        elif self.points:
            points, weights = np.array(self.points), np.ones(len(self.points))
        else:
            return np.nan, np.nan
        longitude, latitude = np.average(_near(points, points[0, 0]), axis=0, weights=weights)
        return latitude, (longitude + 180) % 360 - 180


def _positions(line: Any) -> NDArray[np.float64]:
    points = np.array([point[:2] for point in line or () if point], dtype=float).reshape(-1, 2)
    if not (abs(points) <= (360, 90)).all():
        raise InputError(
            "the coordinates are not longitudes and latitudes. "
            "Export the boundaries in WGS 84 (EPSG:4326)."
        )
    return points


def _near(points: NDArray[np.float64], longitude: float) -> NDArray[np.float64]:
    """So that a place across the 180th meridian stays in one piece."""
    return points - np.outer(np.round((points[:, 0] - longitude) / 360), (360, 0))


def _unwrapped(rings: list[Any]) -> list[NDArray[np.float64]]:
    return [_near(np.array(ring), rings[0][0][0]) for ring in rings]
