"""Outputs as other programs read them: GeoPackage, GeoJSON, VTK, CSV and Excel. Made-up data."""

import base64
import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from krigax import Grid
from krigax.io.output.contours import write_contours
from krigax.io.output.dataset import write_dataset
from krigax.io.output.formats import FORMATS, check_output
from krigax.io.output.polygons import write_polygons
from krigax.io.output.tables import write_table

AXES = {"x": [0.0, 10, 20, 30], "y": [5.0, 7, 9], "z": [-2.0, -1]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def block():
    cube = xr.Dataset(coords=AXES)
    estimate = (cube.x + 100 * cube.y + 10_000 * cube.z).transpose("z", "y", "x")
    return cube.assign(estimate=estimate, variance=estimate.where(cube.x > 0))


@pytest.mark.parametrize("scattered", [False, True])
def test_legacy_vtk_as_meshio_reads_it(block, scattered):
    dataset = block.stack(point=list("zyx")).reset_index("point") if scattered else block
    mesh = meshio.read(*write_dataset(dataset, "block.vtk"))
    assert len(mesh.points) == 24
    assert_array_equal(mesh.point_data["estimate"].ravel(), mesh.points @ [1, 100, 10_000])
    assert_array_equal(np.isnan(mesh.point_data["variance"].ravel()), mesh.points[:, 0] == 0)


def test_xml_vtk_has_x_fastest_after_a_length(block):
    def arrays(path):
        found = {}
        for element in ElementTree.parse(path).iter("DataArray"):
            content = base64.b64decode(element.text)
            assert int.from_bytes(content[:8], "little") == len(content) - 8
            found[element.get("Name")] = np.frombuffer(content[8:], "<f8")
        return found

    grid = arrays(*write_dataset(block, "block.vtr"))
    assert_array_equal(grid["estimate"], Grid(*(grid[axis] for axis in "xyz")).points() @ [1, 100, 10_000])
    image = ElementTree.parse(*write_dataset(block, "block.vti")).find("ImageData")
    assert image.attrib == {"WholeExtent": "0 3 0 2 0 1", "Origin": "0.0 5.0 -2.0", "Spacing": "10.0 2.0 1.0"}


@pytest.mark.parametrize("code", [3035, 2193, 31467, 4269])
def test_a_geopackage_registers_its_code(block, code):
    (path,) = write_dataset(block, "points.gpkg", crs=code)
    query = "select organization, organization_coordsys_id from gpkg_spatial_ref_sys"
    query += " join gpkg_contents using (srs_id)"
    with closing(sqlite3.connect(path)) as database:
        assert database.execute(query).fetchall() == [("EPSG", code)]


def test_geojson_is_cut_at_the_date_line():
    def shapes(path):
        return [shapely.geometry.shape(f["geometry"]) for f in json.loads(path.read_text())["features"]]

    sea = xr.Dataset({"estimate": (("y", "x"), [[0.0] * 3, [1.0] * 3])}, {"x": [177, 179, 183], "y": [0, 1]})
    assert [point.x for point in shapes(*write_dataset(sea, "p.geojson", crs=4326))] == [177, 179, -177] * 2
    (line,) = shapes(write_contours(sea, "c.geojson", levels=[0.5], crs=4326))
    assert sorted(part.bounds[::2] for part in line.geoms) == [(-180, -177), (177, 180)]
    clockwise = np.array([[178.0, 0], [178, 2], [-179, 2], [-179, 0]])
    (island,) = shapes(
        write_polygons(pd.DataFrame({"a": [1]}), [[[clockwise]]], "i.geojson", "EPSG:4326", {})
    )
    assert [(part.area, part.exterior.is_ccw) for part in island.geoms] == [(4, True), (2, True)]


def test_a_byte_order_mark_only_where_the_text_needs_one():
    for cells, marked in (({"a": ["b"]}, False), ({"Härte": [1]}, True), ({"a": ["Mühle"]}, True)):
        assert write_table(pd.DataFrame(cells), "t.csv").read_bytes().startswith(b"\xef\xbb\xbf") == marked


@pytest.mark.parametrize(
    ("name", "sizes", "message"),
    [
        ("a.xlsx", {"groups": 200}, "rows"),
        ("a.xlsx", {"layers": {"realizations": 16_400}}, "columns"),
        ("a.gpkg", {"layers": {"realizations": 2000}}, "columns"),
        ("a.tif", {"layers": {"realizations": 700}, "groups": 100}, "bands"),
        ("a.nc", {"layers": {"realizations": 30_000}}, "bytes"),
    ],
)
def test_what_a_format_cannot_hold_is_known_beforehand(name, sizes, message):
    with pytest.raises(ValueError, match=f"{message}, past the limit"):
        check_output(name, targets=Grid(np.arange(100), np.arange(100)), **sizes)


def test_layers_are_chosen(block):
    assert [path.name for path in write_dataset(block.isel(z=0, drop=True), "m.asc", layers="variance")] == [
        "m.asc"
    ]
    assert_allclose(np.loadtxt("m.asc", skiprows=7)[0], [-9999, -19_090, -19_080, -19_070])
    with pytest.raises(ValueError, match="some of estimate, variance"):
        write_dataset(block, "m.nc", layers=["median"])


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="lists open files as Linux does")
@pytest.mark.parametrize("kind", FORMATS.values(), ids=FORMATS)
def test_no_file_is_open_when_it_is_moved_or_replaced(block, kind, monkeypatch):
    """Windows refuses to rename a file that is open, or onto one."""
    replace, moved = Path.replace, []

    def replace_if_closed(source, target):
        held = {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}
        moved.append({str(source), str(target)} & held)
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", replace_if_closed)
    for _ in range(2):
        write_dataset(block.isel(z=0, drop=True), f"m{kind.endings[0]}", format=kind.name, crs=32633)
    assert moved and not any(moved)
