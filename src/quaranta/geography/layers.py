"""The layers of Shapefiles and GeoPackages, read by GDAL as GeoJSON features in WGS 84."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any

import pyarrow as pa
import shapely

from quaranta.errors import InputError
from quaranta.extras import import_extra
from quaranta.tables import files
from quaranta.tables.ledger import Provenance
from quaranta.tables.text import encoding_of

# GDAL opens whatever it recognises, and some of its formats name other files or addresses. It is
# given only files that begin as one of these.
SIGNATURES = {b"\x00\x00\x27\x0a": "Shapefile", b"SQLi": "GeoPackage"}
ZIP = b"PK\x03\x04"
SIGNATURE_BYTES = 4
STATED_LENGTH = slice(24, 28)  # the bytes in which a .shp gives its size, in pairs of bytes
BESIDE_A_SHAPEFILE = (".dbf", ".shx")


@dataclass(frozen=True)
class Layer:
    """One table of shapes. `source` is its file, as GDAL names it."""

    source: str
    name: str
    kind: str
    reading: Provenance

    def properties(self, reading: Provenance) -> list[dict[str, Any]]:
        """Read the features without their shapes, which is enough to match them to places."""
        with _gdal(self.reading, self.kind) as gdal:
            _, table = gdal.read_arrow(self.source, layer=self.name, read_geometry=False)
            # GDAL passes on the bytes of a Shapefile that names no encoding, or the wrong one.
            keys = [field.name for field in table.schema if field.type == pa.string()]
            as_bytes = [f.with_type(pa.binary()) if f.name in keys else f for f in table.schema]
            rows = (table.cast(pa.schema(as_bytes)) if keys else table).to_pylist()
        texts = [(row, key) for row in rows for key in keys if row[key] is not None]
        encoding = encoding_of(b"\n".join(row[key] for row, key in texts), reading)
        for row, key in texts:
            row[key] = row[key].decode(encoding, "replace")  # a field may end in mid-letter
        return [{"properties": row} for row in rows]

    def features(self) -> list[dict[str, Any]]:
        """Read the features, with their shapes in longitudes and latitudes."""
        with _gdal(self.reading, self.kind) as gdal:
            # Unlike `read_arrow`, this turns arcs into the straight segments that shapely knows.
            about, _, encoded, _ = gdal.raw.read(self.source, layer=self.name, columns=[])
            shapes = self._in_degrees(shapely.from_wkb(encoded, on_invalid="fix"), about["crs"])
        return [
            feature | {"geometry": shapely.geometry.mapping(shape) if shape else None}
            for feature, shape in zip(self.properties(self.reading), shapes, strict=True)
        ]

    def _in_degrees(self, shapes: Any, described: str | None) -> Any:
        pyproj = import_extra("pyproj", "boundaries", f"{self.reading.name}: a {self.kind}")
        crs = pyproj.CRS(described) if described else None
        could_be_degrees = (abs(shapely.get_coordinates(shapes)) <= (360, 90)).all()
        if crs is None or crs.is_engineering:  # which is tied to no point of the earth
            if not could_be_degrees:
                raise InputError(
                    f"{self.reading.name}: its coordinates are not degrees, and it names no "
                    "projection. Keep a Shapefile's .prj beside it, or export it again."
                )
            self.reading.note("it names no projection, so its coordinates are read as degrees")
            return shapes
        if crs.is_projected and could_be_degrees:
            raise InputError(
                f"{self.reading.name}: its coordinates look like degrees, but it names the "
                f"projection {crs.name}. Set that to WGS 84, or remove a Shapefile's .prj."
            )
        to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        self.reading.how += f", in {crs.name}"
        return shapely.transform(shapes, to_degrees.transform, interleaved=False)


def layers_in(path: Path, reading: Provenance) -> list[Layer]:
    """List the layers of a Shapefile, a GeoPackage or a zip of them. Any other file has none."""
    with path.open("rb") as file:
        header = file.read(STATED_LENGTH.stop)
    start = header[:SIGNATURE_BYTES]
    if start == ZIP:
        sources = _zipped(path)
    elif start in SIGNATURES:
        if "!" in str(path.resolve()):  # pyogrio takes what is before it for an archive
            raise InputError(f"{path.resolve()}: a map's path cannot hold '!'. Move it, or zip it.")
        sources = {str(path.resolve()): SIGNATURES[start]}
        if SIGNATURES[start] == "Shapefile":
            _record_its_parts(path)
            # GDAL would read the lost shapes as empty ones.
            if path.stat().st_size < 2 * int.from_bytes(header[STATED_LENGTH]):
                raise InputError(f"{path.name}: this file is cut short. Save or fetch it again.")
    else:
        return []
    layers = []
    for source, kind in sources.items():
        with _gdal(reading, kind) as gdal:
            listed = gdal.list_layers(source)
        layers += [Layer(source, name, kind, reading) for name, shapes in listed if shapes]
    if not layers:
        mend = "Unpack it, and name the file of outlines." if start == ZIP else "Export it again."
        raise InputError(
            f"{path.name}: it holds no Shapefile, nor a GeoPackage with shapes. {mend}"
        )
    return layers


def _zipped(path: Path) -> dict[str, str]:
    """Find the files of shapes in any folder of a zip, and the kind of each."""
    sources = {}
    unreadable = (zipfile.BadZipFile, RuntimeError)  # the second for a password or a compression
    with files.damaged(path.name, "zip", *unreadable), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        files.require_room(size, f"{path.name}, once unpacked,", kept=False)
        # Some of Windows' tools part folders with backslashes, which GDAL reads as slashes.
        names = {PurePosixPath(name.replace("\\", "/")): name for name in archive.namelist()}
        for name in (name for name in names if name.suffix.lower() in (".shp", ".gpkg")):
            with archive.open(names[name]) as member:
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
    with files.damaged(reading.name, "map", RuntimeError, ValueError, shapely.errors.ShapelyError):
        yield pyogrio
