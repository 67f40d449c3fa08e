"""Rasters and masks, against GDAL and shapely."""

import json

import numpy as np
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from support import public

from krigax import Grid
from krigax.io.masks import hull_mask, read_mask
from krigax.io.rasters.formats import read_raster

HEADER = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -1\n"
NODES = Grid(np.arange(11), np.arange(9))
SHORE = shapely.Polygon([(1, 1), (9, 1), (9, 7), (5, 3), (1, 7)], [[(2, 2), (4, 2), (4, 3), (2, 4)]])


@pytest.mark.parametrize(
    "name",
    [
        *(f"grids/gsg_{kind}.grd" for kind in ("ascii", "binary", "7binary")),
        "grids/nodata_float.asc",
        "grids/pixel_per_line.asc",
        "grids/real.rst",
        "kt3d_h2o/test1_answer.asc",
        "kt3d_h2o/test3_dem.asc",
    ],
)
def test_public_rasters_read_as_gdal_reads_them(name):
    raster = read_raster(public(name))
    with rasterio.open(public(name)) as file:
        assert_allclose(
            raster.values[::-1], file.read(1, masked=True).astype(float).filled(np.nan), rtol=1e-6
        )
        assert_allclose([raster.grid.x[0], raster.grid.y[-1]], file.xy(0, 0), rtol=1e-12)
        assert_allclose(raster.cell, file.res)


def test_sampling_at_edges_and_gaps(write):
    raster = read_raster(write(HEADER + "10 20 -1\n0 10 20\n", "dem.asc"))
    points = {
        (10, 10): 10,
        (7.5, 5): 2.5,
        (0, 0): 0,
        (30, 5): 20,
        (19, 15): 20,
        (21, 15): np.nan,
        (-1, 5): np.nan,
    }
    assert_allclose(raster.sample(list(points)), list(points.values()))
    assert_array_equal(raster.sample(raster.grid), raster.values)
    with pytest.raises(ValueError, match=r"no point lies on the raster.*--crs"):
        raster.sample([[500, 500]])


def test_geotiff_is_unscaled_and_sampled_from_another_system(tmp_path):
    place = rasterio.Affine(100, 0, 499_850, 0, -100, 150)
    with rasterio.open(tmp_path / "dem.tif", "w", "GTiff", 3, 2, 1, "EPSG:32633", place, "int16", -5) as file:
        file.write(np.array([[1, 2, -5], [4, 5, 6]], "int16"), 1)
        file.scales, file.offsets = [0.5], [100]
    raster = read_raster(tmp_path / "dem.tif")
    assert_array_equal(raster.values, [[102, 102.5, 103], [100.5, 101, np.nan]])
    assert_allclose(raster.sample([[15, 0]], crs="EPSG:4326"), 102.5)
    with pytest.raises(ValueError, match="no band 2"):
        read_raster(tmp_path / "dem.tif", band=2)


def test_longitudes_wrap(write):
    raster = read_raster(write(HEADER.replace("xllcorner 0", "xllcorner 170") + "1 2 3\n4 5 6", "sea.asc"))
    assert raster.sample([[-165, 5]], crs="EPSG:4326") == pytest.approx([6])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "1 2 3 4 5", "5 values follow"),
        (HEADER + "1 2 3\n4 5 six", "'4 5 six'"),
        (HEADER.replace("cellsize 10\n", ""), "lacks cellsize"),
        (HEADER.replace("ncols 3", "ncols 1e9"), "past the limit"),
        (b"DSBB\x02\0\x02\0", "cut short"),
        (b"DSRB\x04\0\0\0\x01\0\0\0", "cut short"),
        (b"II*\0broken", "cannot be read"),
        ("x,y,z\n1,2,3", "not a GeoTIFF"),
    ],
    ids=range(8),
)
def test_faulty_rasters_are_refused(write, content, message):
    with pytest.raises(ValueError, match=message):
        read_raster(write(content, "dem.grd"))


def covered(shape, grid):
    return shapely.covers(shape, shapely.points(grid.points())).reshape(grid.shape)


def test_polygon_masks_hold_their_edges_but_not_their_holes(write):
    def ring(line, flag):
        return f"{len(line.coords)},{flag}\n" + "".join(f"{x},{y}\n" for x, y in line.coords)

    islands = shapely.MultiPolygon([SHORE, shapely.box(4, 6, 6, 8)])
    assert_array_equal(
        read_mask(write(shapely.to_geojson(islands), "a.geojson"), NODES), covered(islands, NODES)
    )
    blanking = write(ring(SHORE.exterior, 0) + ring(SHORE.interiors[0], 1), "a.bln")
    assert_array_equal(read_mask(blanking, NODES), covered(SHORE, NODES))
    outline = write("x,y\n1,1\n9,1\n9,7\n")
    assert read_mask(outline, [[8, 2], [2, 6]]).tolist() == [True, False]


def test_a_polygon_in_degrees_masks_projected_targets(write):
    path = write(shapely.to_geojson(shapely.box(14.9, -0.1, 15.1, 0.1)), "a.geojson")
    assert read_mask(path, [[500_000, 0], [520_000, 0]], crs=32633).tolist() == [True, False]
    with pytest.raises(ValueError, match=r"leaves out every target.*--crs"):
        read_mask(path, [[500_000, 0]])
    with pytest.raises(ValueError, match="needs polygons"):
        read_mask(write(json.dumps({"type": "Point", "coordinates": [1, 2]}), "b.geojson"), NODES)


@pytest.mark.parametrize(("cells", "inside"), [("5 0 -1", [1, 1, 0, 0]), ("1 0 -1", [1, 0, 0, 0])])
def test_raster_masks(write, cells, inside):
    path = write(f"{HEADER}{cells}\n{cells}", "mask.asc")
    assert_array_equal(read_mask(path, [[9, 1], [11, 1], [21, 1], [31, 1]]), inside)


def test_hull():
    corners = np.array(SHORE.exterior.coords)
    assert_array_equal(hull_mask(corners, NODES), covered(SHORE.convex_hull, NODES))
    assert hull_mask([1, 3], [0, 1, 2, 4]).tolist() == [False, True, True, False]
    pacific = [[170, 0], [-170, 0], [180, 20]]
    assert hull_mask(pacific, [[-179, 5], [0, 5]], geographic=True).tolist() == [True, False]
    with pytest.raises(ValueError, match="one line"):
        hull_mask([[0, 0], [1, 1], [2, 2]], NODES)
