"""Shapefiles and GeoPackages, as people have them, give the outlines that GeoJSON would."""

import struct
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import pytest
import shapely

from quaranta.errors import InputError
from quaranta.geography.read import read_geography

PLACES = {"Łódź": 700_000, "Zgierz": 55_000}
BOXES = [(19.0, 51.0, 20.0, 52.0), (20.0, 51.0, 21.0, 52.0)]


def mercator(degrees):
    longitude, latitude = np.radians(degrees).T
    return 6378137 * np.column_stack([longitude, np.log(np.tan(np.pi / 4 + latitude / 2))])


def write(path, crs="EPSG:3857", names=tuple(PLACES), boxes=BOXES, **options):
    shapes = [shapely.box(*box) for box in boxes]
    shapes = shapely.transform(shapes, mercator) if crs == "EPSG:3857" else shapes
    table = pa.table({"NAME_1": list(names), "geometry": list(shapely.to_wkb(shapes))})
    pyogrio.write_arrow(
        table, path, geometry_name="geometry", geometry_type="Polygon", crs=crs, **options
    )
    return path


def zipped(folder, inside):
    path = folder / "my maps.zip"
    parts = list(folder.iterdir())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for part in parts:
            archive.write(part, inside + part.name)
            archive.writestr(f"__MACOSX/._{part.name}", b"\x00\x05\x16\x07")
    return path


def assert_is_read(path):
    geography = read_geography(PLACES, boundaries=path, flows="modelled")
    bounds = [shapely.geometry.shape(geography.boundaries[place]).bounds for place in PLACES]
    np.testing.assert_allclose(bounds, BOXES, atol=1e-7)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
@pytest.mark.parametrize("name", ["areas.shp", "areas.gpkg"])
def test_any_projection_zipped_or_not(tmp_path, name, crs):
    assert_is_read(write(tmp_path / name, crs))
    assert_is_read(zipped(tmp_path, "" if crs == "EPSG:4326" else "maps/2024/"))


def test_of_several_layers_the_one_with_the_places_is_read(tmp_path):
    path = tmp_path / "levels.gpkg"
    write(path, names=["Polska"], boxes=[(14, 49, 24, 55)], layer="country")
    write(path, names=[*PLACES] * 2, boxes=[(19, 51, 19.1, 51.1)] * 4, layer="wards")
    assert_is_read(write(path, layer="towns"))


def test_without_a_projection_only_degrees_are_read(tmp_path):
    paths = write(tmp_path / "degrees.shp", "EPSG:4326"), write(tmp_path / "metres.shp")
    for path in paths:
        path.with_suffix(".prj").unlink()
    assert_is_read(paths[0])
    with pytest.raises(InputError, match=r"names no projection.*\.prj"):
        assert_is_read(paths[1])


def test_degrees_under_the_name_of_a_projection_are_refused(tmp_path):
    with pytest.raises(InputError, match="look like degrees"):
        assert_is_read(write(tmp_path / "areas.gpkg", "EPSG:2180"))


def test_a_local_grid_counts_as_no_projection(tmp_path):
    assert_is_read(write(tmp_path / "areas.shp", 'LOCAL_CS["Unknown",UNIT["metre",1]]'))


def test_a_zip_made_on_windows(tmp_path):
    write(tmp_path / "areas.shp")
    assert_is_read(zipped(tmp_path, "maps\\"))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_names_in_an_encoding_that_the_file_does_not_state(tmp_path, encoding):
    names = ["Liège", "Région de Bruxelles"]
    path = write(tmp_path / "areas.shp", names=names, encoding=encoding)
    path.with_suffix(".cpg").unlink()
    assert {*read_geography(dict.fromkeys(names, 5000), boundaries=path).boundaries} == {*names}


def test_the_surfaces_of_surveyors_are_read_as_polygons(tmp_path):
    multi_surface = struct.pack("<BII", 1, 12, 1)
    shapes = np.array([multi_surface + shapely.box(*box).wkb for box in BOXES], object)
    path, names = tmp_path / "areas.gpkg", [np.array([*PLACES], object)]
    pyogrio.raw.write(path, shapes, names, ["name"], crs="EPSG:4326", geometry_type="Unknown")
    assert_is_read(path)


@pytest.mark.parametrize("spelt", ["Cork", "Corcaigh"])
def test_a_running_number_does_not_override_names(spelt):
    places = pd.DataFrame({"id": [1, 2, 3], "name": ["Mayo", "Cork", "Clare"], "population": 5000})
    features = [
        {"properties": {"OBJECTID": n, "NAME": name}, "geometry": shapely.box(n, 0, n + 1, 1)}
        for n, name in enumerate(["Clare", spelt, "Mayo"], 1)
    ]
    features = [f | {"geometry": shapely.geometry.mapping(f["geometry"])} for f in features]
    outlines = read_geography(places, boundaries={"features": features}).boundaries
    assert shapely.geometry.shape(outlines["1"]).bounds == (3, 0, 4, 1)


def test_parts_and_damage_are_named(tmp_path):
    path = write(tmp_path / "areas.shp")
    for suffix in (".dbf", ".shx"):
        with pytest.raises(InputError, match=r"Name its \.shp"):
            assert_is_read(path.with_suffix(suffix))
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match="cut short"):
        assert_is_read(path)
    path.with_suffix(".dbf").unlink()
    for source in (path, zipped(tmp_path, "")):
        with pytest.raises(InputError, match=r"lacks its \.dbf"):
            assert_is_read(source)
    for whole in (tmp_path / "my maps.zip", write(tmp_path / "areas.gpkg")):
        whole.write_bytes(whole.read_bytes()[:200])
        with pytest.raises(InputError, match="damaged or cut short"):
            assert_is_read(whole)


def test_a_missing_extra_gets_its_install_command(tmp_path, monkeypatch):
    path = write(tmp_path / "areas.gpkg")
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r'pip install "\.\[boundaries\]"'):
        assert_is_read(path)
