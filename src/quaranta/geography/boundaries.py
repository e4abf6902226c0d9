"""The outlines of places, from GeoJSON, a Shapefile or a GeoPackage."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from quaranta.errors import InputError
from quaranta.geography.constants import SLIVER
from quaranta.geography.geography import Geography
from quaranta.geography.layers import Layer, layers_in
from quaranta.geography.matching import name_places
from quaranta.geography.shapes import Shapes, rings_of
from quaranta.tables import files
from quaranta.tables.cells import text_of
from quaranta.tables.ledger import Provenance
from quaranta.tables.text import decode
from quaranta.tables.wording import counted, some

Geometry = Mapping[str, Any]
BoundariesLike = str | Path | Mapping[str, Any]
FEATURE_ID = "the features' ids"


def with_boundaries(geography: Geography, source: BoundariesLike, *, locate: bool) -> Geography:
    """Add each place's outline. If `locate`, places without coordinates take their centres."""
    reading, shapes = _read_shapes(geography, source)
    drawn = zip(geography.ids, shapes, strict=True)
    outlines = {place: _geometry(each.polygons) for place, each in drawn if each.polygons}
    if not locate or geography.coordinates is not None:
        return replace(geography, boundaries=outlines)
    centres = np.array([each.centre() for each in shapes])
    if len(lost := np.flatnonzero(np.isnan(centres[:, 0]))):
        raise InputError(
            f"{reading.name}: there is no outline or point for {name_places(geography, lost)}, "
            'which flows = "modelled" needs. Add them, or give the places coordinates.'
        )
    reading.remark("flows are modelled between the centres of the outlines")
    return replace(geography, boundaries=outlines, coordinates=centres)


def _read_shapes(geography: Geography, source: BoundariesLike) -> tuple[Provenance, list[Shapes]]:
    """Read each place's shapes, matched on whichever property fits the most places."""
    reading, features = _features(geography, source)
    reading.rows = len(features)
    key, matched = _best_property(geography, features)
    if not matched:
        raise InputError(
            f"{reading.name}: no property of the features holds the places' ids or names, such as "
            f"{name_places(geography, [0])}. Add one."
        )
    reading.how += f", matched on {key if key == FEATURE_ID else repr(key)}"

    shapes: dict[int, Shapes] = defaultdict(Shapes)
    for number, place in matched.items():
        shapes[place].add(features[number].get("geometry"), f"{reading.name}, feature {number + 1}")
    if strays := [f for number, f in enumerate(features) if number not in matched]:
        spellings = some(_labels(strays)[key].values())
        told = f"left out {counted(len(strays), 'feature')} for unknown places"
        reading.note(f"{told}: {spellings}" if spellings else told)
    if odd := [place for place in sorted(shapes) if shapes[place].others]:
        reading.note(f"left out points, lines or empty rings of {name_places(geography, odd)}")
    if absent := [place for place in range(len(geography.ids)) if not shapes[place].polygons]:
        places = counted(len(absent), "place")
        mend = ". Pair other spellings with them under `aliases`" if strays else ""
        reading.note(f"no outline for {places}: {name_places(geography, absent)}{mend}")
    return reading, [shapes[place] for place in range(len(geography.ids))]


def _labels(features: Sequence[Mapping[str, Any]]) -> dict[str, dict[int, str]]:
    """Gather each property's texts, by the number of the feature."""
    labels: dict[str, dict[int, str]] = defaultdict(dict)
    for number, feature in enumerate(features):
        properties = feature.get("properties")
        named = properties.items() if isinstance(properties, Mapping) else ()
        for key, value in [(FEATURE_ID, feature.get("id")), *named]:
            if isinstance(value, str | int | float):
                labels[key][number] = text_of(value)
    return labels


def _best_property(
    geography: Geography, features: Sequence[Mapping[str, Any]]
) -> tuple[str, dict[int, int]]:
    """Find the property that fits the most places, and the place of each feature by it."""
    labels = _labels(features)
    matches = {key: _match(geography, texts) for key, texts in labels.items()}
    fitted = {key: len(set(found.values())) for key, found in matches.items()}
    # A running number fits ids 1, 2, ... by chance, so a place that names contradict is no fit.
    numbers = {key for key, texts in labels.items() if all(map(str.isdecimal, texts.values()))}
    best_names = max(
        (key for key in labels if key not in numbers), key=fitted.__getitem__, default=""
    )
    for key in numbers:
        named = matches.get(best_names, {}).items()
        fitted[key] -= len({place for n, place in named if matches[key].get(n, place) != place})
    # Between equals, the exact spelling wins: a running number also fits ids 001, 002, ...
    merits = {
        key: (
            fitted[key],
            sum(_is_name(geography, labels[key][n], p) for n, p in found.items()),
            key != FEATURE_ID,
        )
        for key, found in matches.items()
    }
    key = max(merits, key=merits.__getitem__, default=FEATURE_ID)
    return key, matches.get(key, {})


def _best_layer(geography: Geography, layers: Sequence[Layer]) -> Layer:
    """Choose the layer that fits the most places. A finer one may name them too, in more rows."""

    def merit(layer: Layer) -> tuple[int, int]:
        features = layer.properties(Provenance(layer.name, "", layer.kind))  # its notes are dropped
        return len(set(_best_property(geography, features)[1].values())), -len(features)

    return max(layers, key=merit) if len(layers) > 1 else layers[0]


def _features(
    geography: Geography, source: BoundariesLike
) -> tuple[Provenance, list[Mapping[str, Any]]]:
    if isinstance(source, Mapping):
        reading, content = Provenance("boundaries", "", "GeoJSON"), source
    else:
        reading = files.start_reading(Path(source))
        if layers := layers_in(Path(source), reading):
            layer = _best_layer(geography, layers)
            reading.how = f"{layer.kind}, layer {layer.name!r}"
            return reading, list(layer.features())
        if Path(source).suffix.lower() in (".dbf", ".prj", ".cpg"):
            raise InputError(f"{reading.name}: this is a part of a Shapefile. Name its .shp file.")
        encoding, texts = decode(files.byte_blocks(Path(source), kept=True), None, reading)
        reading.how = f"GeoJSON, {encoding}"
        text = "".join(texts)
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{reading.name}: this is not GeoJSON: {error}. "
                "Export it as GeoJSON, a Shapefile or a GeoPackage."
            ) from error
    features = None
    if isinstance(content, Mapping):
        features = [content] if content.get("type") == "Feature" else content.get("features")
    if not isinstance(features, list) or not all(isinstance(f, Mapping | None) for f in features):
        raise InputError(f"{reading.name}: there is no list of features. Export it as GeoJSON.")
    return reading, list(_flattened(features))


def _flattened(features: list[Any]) -> Iterator[Mapping[str, Any]]:
    """Files that were joined by hand hold collections within the collection."""
    for feature in features:
        if isinstance(feature, Mapping) and isinstance(feature.get("features"), list):
            yield from _flattened(feature["features"])
        elif isinstance(feature, Mapping):
            yield feature


def _match(geography: Geography, texts: Mapping[int, str]) -> dict[int, int]:
    """The place of each feature whose label fits exactly one."""
    fits = {number: geography.fits(text, "place") for number, text in texts.items()}
    areas = {number: geography.areas[found[0]] for number, found in fits.items() if len(found) == 1}
    return {number: int(places[0]) for number, places in areas.items() if len(places) == 1}


def _is_name(geography: Geography, text: str, place: int) -> bool:
    return text == geography.ids[place] or not text.isdecimal()


def _geometry(polygons: Sequence[shapely.Polygon]) -> Geometry:
    coordinates = [[ring.tolist() for ring in rings_of(polygon)] for polygon in polygons]
    if len(coordinates) == 1:
        return {"type": "Polygon", "coordinates": coordinates[0]}
    return {"type": "MultiPolygon", "coordinates": coordinates}


def union(geometries: Sequence[Geometry]) -> Geometry:
    """Draw one outline around several, without the slivers that simplified borders leave."""
    if len(geometries) == 1:
        return geometries[0]
    shapes = [shapely.geometry.shape(geometry) for geometry in geometries]
    whole = shapely.union_all(shapely.make_valid(shapes, method="structure", keep_collapsed=False))
    polygons = []
    for part in shapely.get_parts(shapely.orient_polygons(whole)):
        holes = [ring for ring in part.interiors if shapely.Polygon(ring).area > SLIVER * part.area]
        polygons.append(shapely.Polygon(part.exterior, holes))
    return _geometry(polygons)
