"""One small table, saved in the many ways that people and programs save it."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from krigax.io import limits
from krigax.io.tables.points import read_points

PLAIN = "x,y,rain\n1000.5,20,3.25\n4,-50.5,6\n7,8,1234.5\n"
BODY = PLAIN.partition("\n")[2]
POINTS = [[1000.5, 20, 3.25], [4, -50.5, 6], [7, 8, 1234.5]]
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=200)

SPELLINGS = {
    "plain": PLAIN,
    "no header": BODY,
    "no header, blanks": BODY.replace(",", "  "),
    "no header, blanks, decimal commas": BODY.replace(",", " ").replace(".", ","),
    "tabs": PLAIN.replace(",", "\t"),
    "runs of tabs": "x\t\ty\train\n1000.5\t20\t3.25\n4\t\t-50.5\t6\n7\t\t8\t\t1234.5\n",
    "bars": PLAIN.replace(",", " | "),
    "semicolons, decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'x,y,v\n"1000,5",20,"3,25"\n4,"-50,5",6\n7,8,"1234,5"\n',
    "thousands": 'x,y,v\n"1,000.5",20,3.25\n4,−50.5,6\n7,8,1\u00a0234.5\n',
    "thousands points": "x;y;v\n1.000,5;20;3,25\n4;-50,5;6\n7;8;1.234,5\n",
    "fortran": "1.0005D3 20 .325d1\n4 -50.5 6.\n7 8 1.2345E+03\n",
    "old mac": PLAIN.replace("\n", "\r"),
    "windows": PLAIN.replace("\n", "\r\n") + "\x1a",
    "utf-8 mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "code page": PLAIN.replace("rain", "Höhe").encode("cp1252"),
    "gzip": gzip.compress(PLAIN.encode()),
    "titles and units": f"sep=,\nSurvey of 2020,,\norigin,100,200\n\nX,Y,Rain\nm,m,mm\n{BODY}",
    "unknown names": f"Survey\na,b,c\n(m),(m),(mm)\n{BODY}",
    "a year as a name": f"x,y,2020\n{BODY}",
    "line break in a name": f'x,y,"rain\n(mm)"\n{BODY}',
    "numpy header": "# x y rain\n" + BODY.replace(",", " "),
    "units between blanks": "Easting (m) Northing (m) Rain (mm)\n" + BODY.replace(",", " "),
    "filler": "x,y,v\n\n1000.5,20,3.25\n,,\n# 1,2,3\nx,y,v\n4,-50.5,6\n7,8,1234.5\nTotal,9,9\nSource: us\n",
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "other order": "Rain,ID,Y_UTM,X_UTM\n3.25,1,20,1000.5\n6,2,-50.5,4\n1234.5,3,8,7\n",
    "z as the value": f"X,Y,Z\n{BODY}",
    "R's row names": '"x" "y" "v"\n"1" 1000.5 20 3.25\n"2" 4 -50.5 6\n"3" 7 8 1234.5\n',
    "gaps": PLAIN + "1,1,n/a\n2,2,MISS\n3,3,\n5,5,1.70141e38\n,,NULL\n",
    "geo-eas": "Title, 2020\n3 10 10 1\nEasting m\nNorthing m\nrain\n" + BODY.replace(",", " "),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_points(write, spelling):
    table = read_points(write(SPELLINGS[spelling]))
    assert_array_equal(np.c_[table.coords, table.values], POINTS)
    assert not table.geographic


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("x,y,v\n", "no numbers"),
        ("x,y,v\n1,2,NA\n3,4,5\n1,2,3,5\n", "line 4 has 4 cells"),
        ("x y v\n1 2 3\n4 5\n6 7 8\n", "line 3 has 2 cells"),
        ("x,y,v\n" + "1,2,3\n" * 400 + "1,2,3,4\n", "line 402 has 4 cells"),
        ("x y mean rain\n1 2 3\n", "header has 4 words"),
        ("x,y,v\n1,2,3\n\n,5,6\n", "'x' at line 4 is missing"),
        ("x,y,v\n#DIV/0!,2,3\n4,5,6\n", "'x' at line 2 is '#DIV/0!'"),
        ('n,x,y,v\n"a\nb",1,2,3\nc,4,5,6o\n', r"'v' at line 4 is '6o'.*--nodata"),
        ('n,x,y,v\na,1,2,3\n"c,4,5,6\n', "line 3 opens a quote"),
        ("x,y,v\n1,2,inf\n", "line 2 is infinite"),
        ("x;y;v\n1;2;1,234\n3;4;5\n", r"1234 or 1.234.*decimal= \(--decimal\)"),
        ("x;y;v\n1,5;2;1.234\n3;4;5\n", r"1.234 or 1234.*--decimal"),
        ("x,y,v\n1,2,3\n4,5,-9999\n", r"line 3 is -9999.*nodata=-9999 \(--nodata -9999\)"),
        ("x,y,v\n1,2,3\n4,5,4\n-999,-999,5\n", "'x' at line 4 is -999"),
        ("x,y,v\n1,2,ND\n4,5,6\n", r"line 2 is 'ND'.*--detection-limit"),
        ("x,y,a,b\n1,2,3,4\n", r"value= \(--value\): 3 a, 4 b"),
        ("x,easting,y,v\n1,2,3,4\n", "1 x, 2 easting"),
        ("1,2,3,4\n5,6,7,8\n", r"x= \(--x\) and y="),
        ("1,2\n5,6\n", "--y 0"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-12], "cut short"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "NUL byte"),
        (b"\xd0\xcf\x11\xe0", "save it as plain .xlsx"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_doubt_is_an_error_with_the_line_and_the_fix(write, text, message):
    with pytest.raises(ValueError, match=rf"points.csv: .*{message}"):
        read_points(write(text))


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        ("1,234 5", {"decimal": ","}, [1.234, 5]),
        ("1,234 5", {"decimal": "."}, [1234, 5]),
        ("1.234 5", {"decimal": ","}, [1234, 5]),
        ("-99 5", {"nodata": -99}, [5]),
        ("-99 5", {"nodata": "none"}, [-99, 5]),
        ("-99 bdl 5", {"nodata": ["-99.0", "BDL"]}, [5]),
        ("-120 -99 -80", {}, [-120, -99, -80]),
        ("700 999 850", {"nodata": -99}, [700, 999, 850]),
        ("300 999 850", {}, [300, 999, 850]),
        ("<0.2 >9 5", {"detection_limit": "half"}, [0.1, 9, 5]),
        ("<0,2 5", {"detection_limit": "limit"}, [0.2, 5]),
        ("<0.2 5", {"detection_limit": "zero"}, [0, 5]),
        ("<0.2 >9 5", {"detection_limit": "drop"}, [5]),
    ],
)
def test_options_settle_the_doubt(write, cells, options, values):
    path = write("x;y;v\n" + "".join(f"{i};0;{cell}\n" for i, cell in enumerate(cells.split())))
    assert read_points(path, **options).values.tolist() == values


def test_commas_that_could_part_thousands_are_asked_about(write):
    path = write("x;y;v\n0,5;1;1,464\n1,5;2;2,553\n2,5;3;2,158\n")
    with pytest.raises(ValueError, match=r"may mean 1464 or 1\.464.*--decimal"):
        read_points(path)
    assert read_points(path, decimal=",").values[0] == 1.464
    table = read_points(path, decimal=".")
    assert (table.coords[0, 0], table.values[0]) == (0.5, 1464)


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_large_file_reads_the_same_and_names_its_lines(write, line_end):
    repeats = 150_000
    text = f"Survey\nx,y,rain\n{BODY * repeats}\n1,1,NA\n"
    table = read_points(write(text.replace("\n", line_end)))
    assert_array_equal(np.c_[table.coords, table.values], np.tile(POINTS, (repeats, 1)))
    for fault in ("1,2,3,4", "1,2,oops"):
        with pytest.raises(ValueError, match=f"line {3 * repeats + 5} "):
            read_points(write(f"{text}{fault}\n".replace("\n", line_end)))


def test_a_stated_encoding_and_separator_are_used(write):
    path = write("x~y~Напор\n1~2~3\n".encode("cp1251"))
    assert read_points(path, value="напор", encoding="cp1251", separator="~").names == ("Напор",)


@pytest.mark.parametrize(
    ("limit", "content"),
    [("MAX_ROWS", PLAIN), ("MAX_COLUMNS", PLAIN), ("MAX_TEXT_BYTES", PLAIN)],
    ids=["rows", "columns", "bytes"],
)
def test_limits_refuse(write, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(ValueError, match="past the limit of 2"):
        read_points(write(content))


def test_the_size_limit_holds_after_unpacking(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacked, past the limit"):
        read_points(write(gzip.compress(BODY.encode() * 1000)))


PIECES = [
    *'0123456789,,;;\t  \n\n\n."-<#e°',
    "x",
    "y",
    "lon",
    "lat",
    "z",
    "NA",
    "-999",
    "1,2,3\n",
    "1.5",
    "\r",
]


@SEEDED
@given(st.lists(st.sampled_from(PIECES), max_size=40).map(lambda p: "".join(p).encode()) | st.binary())
def test_any_file_gives_points_or_our_own_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content)
    try:
        table = read_points(path)
    except ValueError as error:
        assert type(error) is ValueError and str(error).startswith(str(path))
    else:
        assert np.isfinite(np.c_[table.coords, table.values]).all()


@settings(SEEDED, max_examples=60)
@given(
    st.integers(0, 2**32),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), (" ", ",")]),
    st.booleans(),
)
def test_what_pandas_writes_reads_back(tmp_path_factory, seed, dialect, header):
    random = np.random.default_rng(seed)
    numbers = random.normal(size=(random.integers(1, 9), 3)) * 10.0 ** random.integers(-6, 8, 3)
    path = tmp_path_factory.getbasetemp() / "written.csv"
    frame = pd.DataFrame(numbers, columns=["x", "y", "v"])
    frame.to_csv(path, sep=dialect[0], decimal=dialect[1], header=header, index=False)
    table = read_points(path)
    np.testing.assert_allclose(np.c_[table.coords, table.values], numbers, rtol=1e-12)
