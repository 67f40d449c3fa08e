"""Results joined to their sites, a third coordinate under any name, and drill holes. Made-up data."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import krigax as kx

SITES = "well,x,y,elevation\nMW-1,0,0,100\nMW-2,50,10,102\nMW-3,20,70,99\nMW-4,80,80,97\n"
COLLARS = "hole,x,y,z,azimuth,dip\nA,0,0,100,90,-60\nB,50,10,102,0,-90\n"
ASSAYS = "hole,from,to,au\nA,0,10,1\nA,10,30,2\nB,0,10,3\nB,10,30,4\n"
DOWN_HOLES = [[2.5, 0, 100 - 5 * 0.75**0.5], [10, 0, 100 - 20 * 0.75**0.5], [50, 10, 97], [50, 10, 82]]


@pytest.mark.parametrize(
    "text",
    [
        "well,zinc\nMW-3,3\nMW-1,1\nMW-2,2\n",
        "# Exported: 2023-01-22\n# By: lab\nwell,zinc\nMW-3,3\nMW-1,1\nMW-2,2\n",
        "Site,Result\nwell,zinc\n,-\nMW-3,3\nMW-1,1\nMW-2,2\n",
        "Location;zinc\nmw-3;3,0\nMW-01;1,0\nMW 2;2,0\n",
        "Laboratory report\n\nid\tstation\tzinc\n1\tMW-3\t3\n2\tMW-1\t1\n3\tMW-2\t2\n",
        "well,analyte,zinc,unit\nMW-4,Zn,,mg/L\nMW-3,Zn,3,mg/L\nMW-1,Zn,1000,ug/L\nMW-2,Zn,2,mg/L\n",
    ],
)
def test_the_key_is_found(write, text):
    table = kx.read_points(write(text), sites=write(SITES, "sites.csv"))
    assert np.c_[table.coords, table.values].tolist() == [[20, 70, 3], [0, 0, 1], [50, 10, 2]]
    assert table.column("elevation").tolist() == [99, 100, 102]


def test_rows_and_sites_with_no_partner_are_counted_and_listed(write):
    path = write("well,zinc\nMW-1,ND<1\nMW-9,2\nMW-2,5\nBLANK,0\nMW-9,1\n")
    with pytest.warns(kx.KrigaxWarning, match="left out 3 rows .* line 3: 'MW-9', 'BLANK'"):
        table = kx.read_points(path, sites=write(SITES, "sites.csv"), detection_limit="half")
    assert table.values.tolist() == [0.5, 5] and "No row belongs to 2 sites: 'MW-3', 'MW-4'." in table.notes


def test_keys_in_doubt_and_sites_at_two_places(write):
    path, sites = write("a,v\np,1\nq,2\n"), write("old,new,x,y\np,q,0,0\nq,p,1,1\n", "sites.csv")
    with pytest.raises(ValueError, match=r"--key a=old.*--key a=new"):
        kx.read_points(path, sites=sites)
    assert kx.read_points(path, sites=sites, key=("a", "new")).coords.tolist() == [[1, 1], [0, 0]]
    with pytest.raises(ValueError, match="'MW-1' is listed again with another 'x'"):
        kx.read_points(write("well,v\nMW-1,1\nMW-2,2\n"), sites=write(SITES + "MW-1,5,5,100\n", "sites.csv"))
    with pytest.raises(ValueError, match="--sites"):
        kx.read_points(write("well,v\nMW-1,1\nMW-2,2\n"))


def test_the_usgs_prefix_and_sites_in_a_layer_or_a_sheet(write, tmp_path):
    results = pd.DataFrame({"MonitoringLocationIdentifier": ["USGS-03163000", "USGS-03161500"], "v": [2, 1]})
    sites = pd.DataFrame({"site_no": ["03161500", "03163000"], "lon": [-81.3, -81.0], "lat": [36.5, 36.6]})
    points = gpd.points_from_xy(sites.lon, sites.lat)
    gpd.GeoDataFrame(sites[["site_no"]], geometry=points, crs=4326).to_file(tmp_path / "sites.gpkg")
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        results.to_excel(writer, sheet_name="results", index=False)
        sites.to_excel(writer, sheet_name="sites", index=False)
    for given in (tmp_path / "sites.gpkg", f"{book}:sites", write(sites.to_csv(index=False))):
        table = kx.read_points(book, layer="results", sites=given)
        assert table.geographic and table.coords.tolist() == [[-81.0, 36.6], [-81.3, 36.5]]


@pytest.mark.parametrize(
    "collars",
    [COLLARS, COLLARS.replace("-", ""), "BHID,XCOLLAR,YCOLLAR,RL,BRG,inc\nA,0,0,100,90,30\nB,50,10,102,,0\n"],
)
@pytest.mark.parametrize("ends", ["from,to", "DEPTH_FROM,DEPTH_TO", "von (m),bis (m)", "p,r"])
def test_intervals_lie_down_their_holes(write, collars, ends):
    table = kx.read_points(write(ASSAYS.replace("from,to", ends)), value="au", sites=write(collars, "c.csv"))
    assert_allclose(table.coords, DOWN_HOLES, atol=1e-12)


def test_a_surveyed_hole_follows_a_circle(write):
    radius = 100 / (np.pi / 2)
    survey = write("hole,depth,azimuth,dip\nA,0,90,-90\nA,100,90,0\n", "survey.csv")
    assays = write("hole,from,to,au\nA,40,60,1\nA,100,120,2\nB,0,10,3\n")
    with pytest.warns(kx.KrigaxWarning, match="no station for 1 hole"):
        table = kx.read_points(assays, sites=[write("hole,x,y,z\nA,0,0,0\nB,9,9,5\n", "c.csv"), survey])
    halfway = [radius * (1 - 0.5**0.5), 0, -radius * 0.5**0.5]
    assert_allclose(table.coords, [halfway, [radius + 10, 0, -radius], [9, 9, 0]], atol=1e-9)


@pytest.mark.parametrize(
    ("names", "upper", "lower", "z"),
    [
        ("depth_m", "1", "3", [1, 3]),
        ("Tiefe", "1", "3", [1, 3]),
        ("elev", "91", "88", [91, 88]),
        ("elev,depth", "90,1", "90,3", [89, 87]),
        ("top,bottom", "0,2", "2,6", [-1, -4]),
        ("from,length", "0,2", "2,4", [-1, -4]),
        ("top,base", "90,88", "88,80", [89, 84]),
        ("elev,top_cm,bottom_cm", "90,0,20", "90,20,60", [89.9, 89.6]),
        ("depth", "0-10 cm", "10-30 cm", [-5, -20]),
    ],
)
def test_samples_above_each_other_get_a_third_coordinate(write, names, upper, lower, z):
    rows = [
        f"{place},{level},{n}" for n, place in enumerate(["0,0", "9,2", "4,7"]) for level in (upper, lower)
    ]
    path = write("\n".join([f"x,y,{names},v", *rows]))
    assert_allclose(kx.read_points(path, value="v").coords[:, 2], z * 3)


def test_slanting_holes_and_heights_that_are_no_coordinate(write, rng):
    collars, down = np.repeat(rng.uniform(0, 100, (6, 2)), 5, axis=0), np.tile(np.arange(5) * 20.0, 6)
    table = pd.DataFrame(
        {"mid_x": collars[:, 0] + down / 10, "mid_y": collars[:, 1], "mid_z": 300 - down, "v": 1}
    )
    assert_allclose(kx.read_points(write(table.to_csv(index=False)), value="v").coords, table.iloc[:, :3])
    with pytest.warns(kx.KrigaxWarning, match="--z k"):
        kx.read_points(write(table.rename(columns={"mid_z": "k"}).to_csv(index=False)), value="v")
    with pytest.warns(kx.KrigaxWarning, match="--z mid_z"):
        kx.read_points(write(table[::6].to_csv(index=False)), value="v")
    wells = kx.read_points(write("x,y,elev,top,bottom,v\n0,0,9,2,4,1\n5,1,8,3,6,2\n2,6,7,1,2,3\n"), value="v")
    assert wells.coords.shape == (3, 2) and "--z elev" in wells.meanings["elev"]


@pytest.mark.parametrize("names", ["year,depth", "round,water_elev", "k,depth_to_water"])
def test_a_level_that_was_measured_again_is_no_coordinate(write, names):
    rows = [f"{x},0,{2020 + n},{x + n * 0.3},1" for x in (1, 5, 9) for n in (0, 1)]
    with pytest.warns(kx.KrigaxWarning, match="rows at one site differ"):
        assert kx.read_points(write("\n".join([f"x,y,{names},v", *rows])), value="v").coords.shape == (6, 2)


@pytest.mark.parametrize("options", [{}, {"z": "depth"}, {"z": "depth", "crs": 32631}, {"geographic": True}])
def test_degrees_with_a_depth_are_projected(write, options):
    table = kx.read_points(
        write("lon,lat,depth,t\n3,0,0,9\n3,0,10,8\n3,1,0,9\n3,1,10,7\n"), value="t", **options
    )
    assert (table.crs, table.geographic) == ("EPSG:32631", False)
    assert_allclose(table.coords[:2], [[5e5, 0, 0], [5e5, 0, 10]], atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "WKT,ph,clay,v\nPOINT (1 2),5,6,3\nPOINT (4.5 5),7,8,6\n",
        'v;geom\n3;"Point(1 2)"\n6;"Point(4.5 5)"\n',
        "the_geom,v\nSRID=32633;POINT M (1 2 9),3\nSRID=32633;POINT M (4.5 5 8),6\n",
        "/ Survey\n/  X  Y  v\n/== == ==\nLine 10\n 1 2 3\n 2 2 *\nTie 900\n 4.5 5 6\n",
        "//Flight 3\n/ X, Y, v\nLINE L10.1\n1, 2, 3\nLINE L20.1\n4.5, 5, 6\n",
    ],
)
def test_well_known_text_and_geosoft(write, text):
    table = kx.read_points(write(text), value="v")
    assert np.c_[table.coords, table.values].tolist() == [[1, 2, 3], [4.5, 5, 6]]


@pytest.mark.parametrize("name", ["walk.kml", "walk.gpx", "walk.fgb", "walk.kmz"])
def test_points_through_gdal(tmp_path, name):
    points = gpd.GeoDataFrame(
        {"ele": [310.0, 325]}, geometry=gpd.points_from_xy([7, 7.1], [45, 45.2]), crs=4326
    )
    points.to_file(tmp_path / name, driver={"kml": "KML", "kmz": "LIBKML"}.get(name[-3:]))
    table = kx.read_points(tmp_path / name, value="ele")
    assert sorted(np.c_[table.coords, table.values].tolist()) == [[7, 45, 310], [7.1, 45.2, 325]]


def test_serial_days_are_dates(write):
    table = kx.read_points(write("Sample Date,level\n45292,1\n45293.5,2\n"), x=1, y=0)
    assert table.coords[:, 0].tolist() == [19723, 19724.5]
