import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import public

import krigax as kx
from krigax.io.lines.formats import read_records
from krigax.io.lines.kod import split_kod
from krigax.io.tables.points import read_points


def described(lines):
    return [
        (
            line.kind,
            line.vertices.tolist(),
            np.asarray(line.head).tolist(),
            line.discharge,
            line.transmissivity,
        )
        for line in lines
    ]


def feature(coordinates, shape="LineString", **properties):
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": shape, "coordinates": coordinates},
    }


EXPECTED = [
    ("fixed_head", [[0, 0], [9, 0]], [10, 12], None, None),
    ("no_flow", [[0, 1], [0, 9]], None, None, None),
    ("flux", [[1, 1], [2, 2]], None, 0.5, 3),
]


def test_table(write):
    text = (
        "Line,Kind,X,Y,Head (m),discharge,transmissivity\nriver,Fixed head,0,0,10\n\nriver,,9,0,12\n"
        "wall,no-flow,0,1\n,,0,9\nspring,,1,1,,0.5,3\nspring,,2,2\n"
    )
    lines = read_records(write(text))
    assert described(lines) == EXPECTED
    assert [line.name for line in lines] == ["river", "wall", "spring"]


def test_empty_rows_part_unnamed_lines(write):
    lines = read_records(write("0 0\n1 1\n\n2 2\n3 3\n4 4\n"))
    assert [(line.kind, len(line.vertices)) for line in lines] == [(None, 2), (None, 3)]


def test_geojson(write):
    features = [
        feature([[0, 0, 10], [9, 0, 12]], kind="fixed_head", name="river"),
        feature([[[0, 1, 70], [0, 9, 80]]], "MultiLineString", type="NoFlow", head=None),
        feature([[1, 1], [2, 2]], type="spring", discharge="0.5", transmissivity=3),
    ]
    path = write(json.dumps({"type": "FeatureCollection", "features": features}), "lines.geojson")
    assert described(read_records(path)) == EXPECTED


def test_bln(write):
    lines = read_records(write('2,1,"river"\n0,0,10\n9 0 12\n\n2\n0,5;1\n0;9\n', "lines.bln"))
    assert described(lines) == [(None, *EXPECTED[0][1:]), (None, [[0.5, 1], [0, 9]], None, None, None)]
    assert [line.name for line in lines] == ["river", "line 2"]


def test_public_faults():
    lines = read_records(public("grids/faults.bln"))
    assert (len(lines), lines[0].name, len(lines[0].vertices)) == (13, "fault1", 17)
    assert lines[-1].vertices[-1].tolist() == [138692, 934438]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.bln", "3,1\n0,0\n1,1\n", "counts 3 vertices, but 2 follow"),
        ("a.bln", "1,1\n0,0\n5.5,7\n", "line 3 is '5.5,7' where a count"),
        ("a.csv", "line,x,y\nweir,1,1\nweir,1,1\n", "weir: .* two different vertices"),
        ("a.csv", "kind,x,y\nriver,1,1\nriver,2,1\n", "'river' is not a kind"),
        ("a.geojson", json.dumps(feature([[1, 1], [2, 1], [3, 1]], head=[5, 6])), "2 heads for 3 vertices"),
        ("a.csv", "x,y,flux\n1,1,5\n2,1,6\n", "discharge changes along it"),
        ("a.geojson", '{"type": "Topology"}', "not GeoJSON"),
    ],
)
def test_faulty_lines_are_refused(write, name, text, message):
    with pytest.raises(ValueError, match=message):
        read_records(write(text, name))


KOD = "x,y,head,kod\n5,5,11,0\n0,0,10,1\n9,0,12,1\n0,1,0,-99\n0,9,0,-99\n6,6,13,0\n1,1,.5,-2\n2,2,.5,-2\n"


def test_kod_parts_wells_from_lines(write):
    wells, lines = split_kod(read_points(write(KOD)))
    assert_array_equal(np.c_[wells.coords, wells.values, wells.rows], [[5, 5, 11, 2], [6, 6, 13, 7]])
    assert described(lines) == [EXPECTED[0], (*EXPECTED[1][:3], 0, None), (*EXPECTED[2][:4], None)]


def test_a_vertex_with_no_value_is_not_lost(write):
    with pytest.raises(ValueError, match="line 10 has no head or discharge"):
        split_kod(read_points(write(KOD + "3,3,,-2\n")))


def test_stage_is_interpolated_between_gauges_by_distance(write):
    with pytest.warns(kx.KrigaxWarning, match="past its end gauges"):
        (river,) = kx.read_lines(write("x,y,Stage (m)\n0,0,\n1,0,10\n2,0,\n2,3,6\n2,9,NaN\n"))
    assert river.head.tolist() == [10, 10, 9, 6, 6]
    path = write(json.dumps(feature([[0, 0], [1, 0], [4, 0]], head=[8, None, 4])), "a.geojson")
    assert kx.read_lines(path)[0].head.tolist() == [8, 7, 4]


@pytest.mark.parametrize(("said", "kind"), [({}, kx.NoFlow), ({"kind": "fixed head"}, kx.FixedHead)])
def test_a_z_of_zero_is_a_head_only_if_the_file_says_so(write, said, kind):
    path = write(json.dumps(feature([[0, 0, 0], [9, 0, 0]], OBJECTID=4, Shape_Leng=9.0, **said)), "a.geojson")
    assert type(kx.read_lines(path)[0]) is kind


def test_numbers_that_may_be_heads_are_not_passed_over(write):
    with pytest.raises(ValueError, match=r"'stage_up', 'stage_down'.*'head'"):
        kx.read_lines(write(json.dumps(feature([[0, 0], [9, 0]], stage_up=9, stage_down=8)), "a.geojson"))
    with pytest.warns(kx.KrigaxWarning, match="no-flow.* numbers in 'Pegel'\\."):
        kx.read_lines(write("Easting,Northing,Pegel,note\n0,0,9,a\n9,0,8,b\n"))
    for text in ("kind,x,y,level\nno flow,0,0,9\nno flow,9,0,8\n", "0 0\n9 1\n", "a,b\n0,1\n9,1\n"):
        assert type(kx.read_lines(write(text))[0]) is kx.NoFlow


def test_barriers_are_read_apart(write):
    path = write("kind,x,y\nno flow,0,0\nno flow,9,0\nfault,1,1\nfault,2,2\n")
    assert_array_equal(kx.read_lines(path, barriers=True), [[[1, 1], [2, 2]]])
    with pytest.warns(kx.KrigaxWarning, match="left out 1 barrier"):
        assert len(kx.read_lines(path)) == 1


def test_a_layer_in_memory_gives_its_conditions():
    import geopandas as gpd
    from shapely import LineString

    from krigax.io.lines.conditions import conditions_of

    shapes = [LineString([[15, 0], [15.01, 0]]), LineString([[15, 0.1], [15.01, 0.1]])]
    river, ridge = conditions_of(
        gpd.GeoDataFrame({"head": [7, None]}, geometry=shapes, crs=4326), "EPSG:32633"
    )
    assert river.vertices[0].round().tolist() == [500_000, 0] and np.all(river.head == 7)
    assert isinstance(ridge, kx.NoFlow)
