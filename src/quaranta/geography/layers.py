"""The layers of Shapefiles and GeoPackages, read by GDAL as GeoJSON features in WGS 84."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any

import shapely

from quaranta.errors import InputError
from quaranta.extras import import_extra
from quaranta.tables import files
from quaranta.tables.ledger import Provenance

# GDAL opens whatever it recognises, and some of its formats name other files or addresses. It is
# given only files that begin as one of these.
SIGNATURES = {b"\x00\x00\x27\x0a": "Shapefile", b"SQLi": "GeoPackage"}
ZIP = b"PK\x03\x04"
SIGNATURE_BYTES = 4
BESIDE_A_SHAPEFILE = (".dbf", ".shx")


@dataclass(frozen=True)
class Layer:
    """One table of shapes. `source` is its file, as GDAL names it."""

    source: str
    name: str
    kind: str
    reading: Provenance

    def properties(self) -> list[dict[str, Any]]:
        """Read the features without their shapes, which is enough to match them to places."""
        with _gdal(self.reading, self.kind) as gdal:
            _, table = gdal.read_arrow(self.source, layer=self.name, read_geometry=False)
            return [{"properties": row} for row in table.to_pylist()]

    def features(self) -> list[dict[str, Any]]:
        """Read the features, with their shapes in longitudes and latitudes."""
        with _gdal(self.reading, self.kind) as gdal:
            about, table = gdal.read_arrow(self.source, layer=self.name)
            column = about["geometry_name"] or "wkb_geometry"
            shapes = shapely.from_wkb(table[column].to_pylist(), on_invalid="fix")
            shapes = self._in_degrees(shapes, about["crs"])
            rows = table.drop_columns(column).to_pylist()
        return [
            {"properties": row, "geometry": shapely.geometry.mapping(shape) if shape else None}
            for row, shape in zip(rows, shapes, strict=True)
        ]

    def _in_degrees(self, shapes: Any, crs: str | None) -> Any:
        if crs is None:
            if not (abs(shapely.get_coordinates(shapes)) <= (360, 90)).all():
                raise InputError(
                    f"{self.reading.name}: its coordinates are not degrees, and it names no "
                    "projection. Keep a Shapefile's .prj beside it, or export it again."
                )
            self.reading.note("it names no projection, so its coordinates are read as degrees")
            return shapes
        pyproj = import_extra("pyproj", "boundaries", f"{self.reading.name}: a {self.kind}")
        to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        self.reading.how += f", in {pyproj.CRS(crs).name}"
        return shapely.transform(shapes, to_degrees.transform, interleaved=False)


def layers_in(path: Path, reading: Provenance) -> list[Layer]:
    """List the layers of a Shapefile, a GeoPackage or a zip of them. Any other file has none."""
    with path.open("rb") as file:
        start = file.read(SIGNATURE_BYTES)
    if start == ZIP:
        sources = _zipped(path)
    elif start in SIGNATURES:
        sources = {str(path.resolve()): SIGNATURES[start]}
        if SIGNATURES[start] == "Shapefile":
            _record_its_parts(path)
    else:
        return []
    layers = []
    for source, kind in sources.items():
        with _gdal(reading, kind) as gdal:
            listed = gdal.list_layers(source)
        layers += [Layer(source, name, kind, reading) for name, shapes in listed if shapes]
    if not layers:
        raise InputError(f"{path.name}: it holds no Shapefile, nor a GeoPackage with shapes.")
    return layers


def _zipped(path: Path) -> dict[str, str]:
    """Find the files of shapes in any folder of a zip, and the kind of each."""
    sources = {}
    unreadable = (zipfile.BadZipFile, RuntimeError)  # the second for a password or a compression
    with files.damaged(path.name, "zip", *unreadable), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        files.require_room(size, f"{path.name}, once unpacked,", kept=False)
        names = [PurePosixPath(name) for name in archive.namelist()]
        for name in (name for name in names if name.suffix.lower() in (".shp", ".gpkg")):
            with archive.open(str(name)) as member:
                kind = SIGNATURES.get(member.read(SIGNATURE_BYTES))
            if kind == "Shapefile":
                beside = {n.suffix.lower() for n in names if n.with_suffix(name.suffix) == name}
                _require_its_parts(f"{path.name}, {name}", beside)
            if kind:
                sources[f"/vsizip/{{{path.resolve()}}}/{name}"] = kind
    return sources


def _record_its_parts(path: Path) -> None:
    """The names and the projection are in other files, and results depend on those too."""
    if path.suffix.lower() != ".shp":
        raise InputError(f"{path.name}: this is a part of a Shapefile. Name its .shp file.")
    beside = {p.suffix.lower(): p for p in path.parent.iterdir() if p.stem == path.stem}
    _require_its_parts(path.name, set(beside))
    for suffix in sorted({".dbf", ".prj"} & set(beside)):
        files.start_reading(beside[suffix]).how = f"a part of {path.name}"


def _require_its_parts(name: str, beside: set[str]) -> None:
    if absent := [suffix for suffix in BESIDE_A_SHAPEFILE if suffix not in beside]:
        raise InputError(
            f"{name}: a Shapefile is several files, and it lacks its {' and '.join(absent)}. "
            "Keep them together, under one name."
        )


@contextmanager
def _gdal(reading: Provenance, kind: str) -> Iterator[ModuleType]:
    """Give the library, and report its failures as the file's."""
    pyogrio = import_extra("pyogrio", "boundaries", f"{reading.name}: a {kind}")
    with files.damaged(reading.name, kind, RuntimeError, ValueError, shapely.errors.ShapelyError):
        yield pyogrio
