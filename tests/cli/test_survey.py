"""What the command line does with files, done from Python."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import krigax as kx
from krigax.cli.app import app
from krigax.io.crs import to_wkt

UTM = "EPSG:32633"
FIT = kx.Fit(model=kx.Spherical(7, 3000), loss=0.0, converged=True, method="reml", drift=["x"])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Gauges in degrees, and in UTM a sloping raster and a polygon over its south-west."""
    monkeypatch.chdir(tmp_path)
    places = np.random.default_rng(0).uniform([15.005, 0.005], [15.03, 0.03], (12, 2))
    rows = [
        f"{x},{y},2024-01-0{day},{day + 90 * y + n % 3}" for n, (x, y) in enumerate(places) for day in (1, 2)
    ]
    Path("rain.csv").write_text("\n".join(["lon,lat,date,rain", *rows]))
    cells = "".join(f"{f'{row + 0.5} ' * 4}\n" for row in (3, 2, 1, 0))
    Path("dem.asc").write_text(f"ncols 4\nnrows 4\nxllcorner 500000\nyllcorner 0\ncellsize 1000\n{cells}")
    Path("dem.prj").write_text(to_wkt(UTM))
    Path("farm.bln").write_text("4,0\n500000,0\n502000,0\n502000,3000\n500000,3000\n")


def test_everything_comes_into_the_raster_s_system():
    survey = kx.read_survey("rain.csv", "rain", by="date", covariate_raster="dem.asc", mask="farm.bln")
    degrees = kx.read_points("rain.csv", value="rain", by="date").coords
    assert_allclose(survey.coords, kx.reproject(degrees, 4326, UTM))
    assert_allclose(survey.covariates[:, 0], survey.coords[:, 1] / 1000)
    assert survey.targets.shape == (4, 4) and survey.target_covariates[:, 0, 0].tolist() == [
        0.5,
        1.5,
        2.5,
        3.5,
    ]
    assert survey.mask.sum() == 6 and (survey.mask == kx.read_mask("farm.bln", survey.targets)).all()
    assert "The mask keeps 6 of 16 targets." in survey.notes


def test_python_and_the_command_line_write_one_cube():
    survey = kx.read_survey("rain.csv", "rain", by="date", covariate_raster="dem.asc", mask="farm.bln")
    survey.save_fit(FIT, "model.json")
    result = survey.krige("model.json")
    survey.save(result, "python.nc")
    line = (
        "krige rain.csv --value rain --by date --covariate-raster dem.asc --mask farm.bln --model model.json"
    )
    assert CliRunner().invoke(app, [*line.split(), "-o", "command.nc"]).exit_code == 0
    xr.testing.assert_identical(xr.load_dataset("python.nc"), xr.load_dataset("command.nc"))
    assert "x" in result.coefficients and result.crs == survey.crs
    with pytest.raises(ValueError, match="replace the input"):
        survey.save(result, "dem.asc")


def test_a_model_file_is_held_to_its_data():
    projected = kx.read_survey("rain.csv", "rain", by="date", crs=UTM)
    projected.save_fit(FIT, "model.json", transform="log")
    assert str(projected.load_model("model.json", transform="log")) == str(FIT.model)
    with pytest.raises(ValueError, match="of logarithms: add lognormal=True"):
        projected.krige("model.json")
    with pytest.raises(ValueError, match="are in m, but those of the data are in km"):
        kx.read_survey("rain.csv", "rain", by="date").simulate("model.json", lognormal=True)


def test_reprojection():
    # The central meridian's arc of one degree from the equator, times UTM's scale.
    assert_allclose(kx.reproject([[15, 1, 7]], 4326, UTM), [[500_000, 0.9996 * 110_574.389, 7]], atol=1e-3)
    with pytest.raises(ValueError, match="latitude"):
        kx.reproject([[40, 120]], 4326, UTM)
