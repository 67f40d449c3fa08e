"""A model file is held to the data that it was fitted to."""

from pathlib import Path

import pytest
from support import case

import krigax as kx
from krigax.io.models.files import load_details


@pytest.fixture(autouse=True)
def quick(folder, stand_in):
    """Nothing is compiled: a fit gives a set model, and kriging stops at once."""

    def stop(*arguments, **keywords):
        raise ValueError("accepted")

    fit = kx.Fit(model=kx.Spherical(7, 300), loss=0.0, converged=True, method="reml")
    stand_in("fit", lambda *_, **__: fit)
    stand_in("cross_validate", stop)
    case("maricopa_moisture").assign(clay=lambda t: t.moisture + 1).to_csv("m.csv", index=False)
    Path("gps.csv").write_text("lon,lat,moisture\n7.71,52,1\n7.72,52,2\n7.72,52.01,3\n")


@pytest.mark.parametrize(
    ("fitted", "used", "words"),
    [
        ("m.csv", "gps.csv", "are in map units, but those of the data are in km"),
        ("gps.csv", "m.csv", "are in km, from longitude and latitude, but"),
        ("m.csv --crs EPSG:2223", "m.csv --crs EPSG:32612", "are in ft, but those of the data are in m;"),
        ("m.csv", "gps.csv --crs EPSG:32632", "accepted"),
        ("m.csv --lognormal", "m.csv", "add --lognormal"),
        ("m.csv", "m.csv --lognormal", "leave out --lognormal"),
        ("m.csv --lognormal", "m.csv --transform log", "accepted"),
        ("m.csv --transform sqrt", "m.csv", "of square roots: add --transform sqrt"),
        ("m.csv --transform boxcox", "m.csv --lognormal", "give --transform boxcox"),
        ("m.csv --lognormal", "m.csv --fit reml", "accepted"),
        ("m.csv --covariate clay", "m.csv", "residuals from clay"),
        ("m.csv", "m.csv --covariate clay", "were none, and this run's are clay"),
    ],
)
def test_a_mismatch(run, fitted, used, words):
    run(f"fit {fitted} --value moisture --method reml -o model.json")
    assert words in run(f"validate {used} --value moisture --model model.json", status=2).stderr


def test_other_columns_and_pooling_are_noted(run):
    printed = run("fit m.csv --value moisture --value clay --lognormal --method reml -o model.json").stdout
    assert "pooled as realizations" in printed and "to the logarithms" in printed
    noted = run("validate m.csv --value clay --lognormal --model model.json", status=2).stderr
    assert "were moisture and clay, and this run's are clay" in noted and "accepted" in noted


def test_another_trend_is_noted(run):
    kx.save_model(kx.Linear(1), "model.json", details={"drift": 1})
    noted = run("validate m.csv --value clay --model model.json --drift 0", status=2).stderr
    assert "residuals from --drift 1" in noted


def test_python_records_the_unit():
    sample = kx.variogram([[7, 52], [7.1, 52], [7, 52.1]], [1, 2, 4], geographic=True, cloud=True, cutoff=99)
    kx.Fit(model=kx.Linear(1), loss=0.0, converged=True, method="", sample=sample).save("model.json")
    assert load_details("model.json")["distance_unit"] == "km"
