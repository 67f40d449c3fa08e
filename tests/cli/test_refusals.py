"""Bad input ends with one line and the status 2, before anything is computed or written."""

from pathlib import Path

import pytest

import krigax as kx

MODEL = "--model 'spherical(7, 300)'"
REFUSALS = {
    "krige absent.csv -o o.nc": "does not exist",
    "krige m.csv": "nothing to write",
    "krige m.csv -o m.csv": "would replace the input",
    "krige m.csv -o at.csv --at at.csv": "would replace the input",
    "krige m.csv -o dem.asc --grid dem.asc": "would replace the input",
    "krige m.csv -o dem.asc --covariate-raster dem.asc": "would replace the input",
    "krige m.csv -o dem.asc --mask dem.asc": "would replace the input",
    "krige m.csv -o o.xyz": "--format",
    "krige m.csv -o o.asc --at at.csv": "2-D grid",
    "krige m.csv -o o.nc --plot o.txt": "its ending must be",
    "krige m.csv -o o.nc --plot nowhere/o.png": "does not exist",
    "krige m.csv -o o.png --format csv --plot o.png": "same name",
    "krige m.csv -o o.nc --cell 5 --at at.csv": "--cell and --at",
    "krige m.csv -o o.nc --cell 0": "cell must be a positive",
    "krige m.csv -o o.nc --cell 0.001": "use a larger cell",
    "krige m.csv -o o.nc --grid dem.tif": "neither a raster file",
    "krige m.csv -o o.nc --grid 0:9:0,0:9:1": "STEP must be positive",
    "krige m.csv -o o.nc --grid 0:1e300:1e-300,0:9:1": "use a larger STEP",
    "krige m.csv -o o.nc --grid 0:9:1": "the grid is 1-D",
    "krige m.csv -o o.nc --value [/bold]": "'[/bold]'",
    "krige m.csv -o o.nc --model absent.json": "does not exist",
    "krige m.csv -o o.nc --neighbors few": "--neighbors takes",
    "krige m.csv -o o.nc --drift 1 --drift 2": "give it once",
    "krige m.csv -o o.nc --covariate x": "--covariate x=RASTER",
    "krige m.csv -o o.nc --exceedance nan": "--exceedance",
    "krige m.csv -o o.nc --exceedance 0,8": "write decimals with a point",
    "krige m.csv -o o.nc --cell 2,5": "write decimals with a point",
    "krige m.csv -o o.nc --block 2,5": "write decimals with a point",
    "krige m.csv --plot o.png --contours 6,5": "write decimals with a point",
    "variogram m.csv --azimuth 22,5": "write decimals with a point",
    "krige m.csv -o o.nc --cell 5000": "is in map units",
    "krige m.csv -o o.xlsx --cell 0.25": "limit of 1,048,575",
    "krige m.csv -o o.nc --model spherical": "--fit reml",
    "krige m.csv --plot o.png --plot-variable varience": "estimate, median, variance",
    "krige m.csv -o o.nc --fit best": "must be one of",
    "krige m.csv -o o.nc --fixed nugget": "--fixed needs --fit",
    "krige m.csv -o o.nc --block-points 3": "needs --block",
    "krige m.csv -o o.nc --transmissivity 3": "needs a flux line",
    "krige m.csv -o o.nc --workers 2": "ends in .zarr",
    "krige m.csv -o o.zarr --plot o.png": "--plot does not combine",
    f"krige m.csv -o o.nc {MODEL} --mean 19 --drift 1": "--mean does not combine with --drift",
    "krige at.csv -o o.nc --lognormal": "row 3 of the file",
    "validate m.csv -o o.nc": "end its name in .csv",
    "validate m.csv --ranges 1,2": "needs a --model",
    "variogram m.csv --tolerance 10": "needs --azimuth",
    "variogram m.csv --map --cloud": "--cloud does not combine",
    "fit m.csv --model model.json -o model.json": "would replace the input",
    "fit m.csv --method reml --bins 5": "--bins is for --method variogram",
    "cokrige m.csv -o o.nc": "--value once for each",
    "cokrige m.csv at.csv -o o.nc": "sites that the variables share",
    "cokrige m.csv m.csv -o o.nc --predict moisture": "1 moisture, 2 moisture",
    "cokrige m.csv m.csv --cross-validate --cell 5": "--cell does not combine",
    f"design m.csv {MODEL}": "--size or --max-se",
    "krige m.csv --report page.pdf": "end its name in .html",
    "krige m.csv --contour-lines c.shp": ".geojson or .gpkg",
    "krige m.csv --contour-lines c.gpkg --at at.csv": "2-D grid",
    "krige m.csv --contour-lines c.gpkg -o c.gpkg": "same name",
    "krige m.csv -o o.zarr --report page.html": "--report does not combine",
    "krige m.csv -o o.nc --transform cube": "must be one of log",
    "krige m.csv -o o.nc --transform sqrt --lognormal": "does not combine",
    "krige at.csv -o o.nc --transform boxcox": "row 3 of the file",
    "krige m.csv -o o.nc --decluster": "needs --transform",
    "fit m.csv --barriers at.csv": "use --method reml",
    f"simulate {MODEL}": "say where the map is",
    f"simulate {MODEL} --grid 0:9:1 --noise 1": "--noise needs a file of data",
    "simulate at.csv --totals at.csv": "would replace the input",
    "polygons m.csv absent.gpkg": "does not exist",
    "polygons m.csv at.csv --covariate x": "needs a raster",
    "indicators m.csv -o o.nc": "give --threshold",
    "gslib absent.par": "does not exist",
    "sample nothing": "maricopa_moisture",
}


@pytest.mark.parametrize("line", REFUSALS)
def test_refusal(run, folder, line):
    Path("at.csv").write_text("x,y,v\n401,1,2\n502,2,0\n")
    Path("dem.asc").write_text("ncols 2\nnrows 2\nxllcorner 0\nyllcorner -400\ncellsize 900\n1 2\n3 4\n")
    kx.save_model(kx.Linear(1), "model.json")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    (message,) = run(line, status=2).stderr.splitlines()
    assert message.startswith("Error: ") and REFUSALS[line] in message
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("error", "words"), [(MemoryError(), "out of memory"), (ImportError("this needs zarr"), "needs zarr")]
)
def test_a_lack_of_memory_or_of_an_extra(run, monkeypatch, error, words):
    def fail(*arguments, **keywords):
        raise error

    monkeypatch.setitem(vars(kx), "krige", fail)
    assert words in run("krige m.csv -o o.nc", status=2).stderr


def test_terminal_codes_in_a_file_are_not_echoed(run):
    Path("d.csv").write_text("x,y,a\x1b]0;title,b\n0,0,1,2\n")
    message = run("krige d.csv -o o.nc", status=2).stderr
    assert "title" in message and "\x1b" not in message


def test_sample_keeps_an_edited_copy(run):
    Path("basin_wells.csv").write_text("mine")
    run("sample basin_wells", status=2)
    assert Path("basin_wells.csv").read_text() == "mine"
    run("sample basin_wells -o basin_wells.csv")
    assert Path("basin_wells.csv").read_bytes() == kx.sample_path("basin_wells").read_bytes()
