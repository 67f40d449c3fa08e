"""Converted models give the semivariances that their own packages give."""

import gstools
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pykrige import OrdinaryKriging, OrdinaryKriging3D
from pykrige.core import _adjust_for_anisotropy

from krigax.io.models.converters import from_gstat, from_gstools, from_pykrige

DISTANCES = np.array([5.0, 30, 80, 250])
SITES = np.random.default_rng(0).uniform(0, 80, (4, 6))
FLAT, SLANTED = np.array([0.6, 0.8]), np.array([0.48, 0.64, 0.6])


def along(model, direction):
    dip = np.degrees(np.arcsin(direction[2])) if len(direction) == 3 else 0
    return model.variogram(DISTANCES, azimuth=np.degrees(np.arctan2(*direction[:2])), dip=dip)


# From variogramLine of R's gstat 2.1-0.
@pytest.mark.parametrize(
    ("arguments", "options", "expected"),
    [
        ((7, "Sph", 100, 0.5), {}, [1.0245625, 3.5555, 7.108, 7.5]),
        ((7, "Exp", 100), {}, [0.341394028495, 1.81427245523, 3.85469725118, 6.42540500963]),
        ((7, "Gau", 100), {}, [0.0174781432178, 0.602481703101, 3.3089530317, 6.98648682105]),
        ((7, "Mat", 60), {"kappa": 0.8}, [0.152960148492, 1.64144268563, 4.21851583809, 6.78521415284]),
        ((7, "Ste", 60), {"kappa": 1.5}, [0.127427735317, 2.42408114052, 5.86049126023, 6.99710227481]),
        ((3, "Bes", 40), {}, [0.0633306378316, 0.863443949335, 2.1608047091, 2.98081339521]),
        ((0.05, "Pow", 1.2), {}, [0.344932415365, 2.96152572875, 9.60899547185, 37.7136021034]),
        ((3, "Per", 140), {}, [0.0752162634545, 2.33243719813, 5.70290660371, 2.33243719813]),
        ((0.3, "Lin"), {}, [1.5, 9, 24, 75]),
        ((2, "Nug"), {}, [2, 2, 2, 2]),
        ((7, "Sph", 300), {"anis": (30, 0.4)}, [0.18143558632, 1.08482022339, 2.82927108735, 6.81476906942]),
        (
            (7, "Exp", 300),
            {"anis": (40, 20, 15, 0.6, 0.3)},
            [0.153005476715, 0.869305392526, 2.08493701458, 4.68156425673],
        ),
    ],
)
def test_gstat(arguments, options, expected):
    direction = SLANTED if len(options.get("anis", ())) == 5 else FLAT
    assert_allclose(along(from_gstat(*arguments, **options), direction), expected, rtol=1e-6)


def pykrige_along(kriging, direction, scaling, angles):
    lags = _adjust_for_anisotropy(np.outer(DISTANCES, direction), 0 * direction, scaling, angles)
    return kriging.variogram_function(kriging.variogram_model_parameters, np.linalg.norm(lags, axis=1))


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("linear", [0.3, 0.1]),
        ("power", {"scale": 0.3, "exponent": 1.2, "nugget": 0}),
        ("spherical", [7, 200, 0.5]),
        ("exponential", {"psill": 7, "range": 200, "nugget": 0.5}),
        ("gaussian", {"sill": 7, "range": 200, "nugget": 0.5}),
    ],
)
def test_pykrige(name, parameters):
    ellipse = {"anisotropy_scaling": 3, "anisotropy_angle": 25}
    kriging = OrdinaryKriging(*SITES[:3], name, parameters, **ellipse)
    for model in (from_pykrige(kriging), from_pykrige(name, parameters, **ellipse)):
        assert_allclose(along(model, FLAT), pykrige_along(kriging, FLAT, [3], [25]), rtol=1e-10)


def test_pykrige_in_3d_and_on_the_sphere():
    angles = {f"anisotropy_angle_{axis}": angle for axis, angle in zip("xyz", (10, 25, 70), strict=True)}
    solid = OrdinaryKriging3D(
        *SITES, "linear", [1, 0], anisotropy_scaling_y=2, anisotropy_scaling_z=5, **angles
    )
    assert_allclose(along(from_pykrige(solid), SLANTED), pykrige_along(solid, SLANTED, [2, 5], [10, 25, 70]))
    sphere = OrdinaryKriging(*SITES[:3], "spherical", [1, 2, 0], coordinates_type="geographic")
    assert from_pykrige(sphere).range == pytest.approx(222.39, abs=0.01)


@pytest.mark.parametrize(
    "model",
    [
        gstools.Gaussian(dim=2, var=7, len_scale=100, nugget=0.5),
        gstools.Exponential(dim=2, len_scale=[100, 30], angles=0.4, rescale=3),
        gstools.Spherical(dim=3, len_scale=[300, 200, 90], angles=[0.4, -0.3, 1.1]),
        gstools.Cubic(dim=1, len_scale=100),
        gstools.Matern(dim=2, len_scale=50, nu=2.5),
        gstools.Matern(dim=2, len_scale=50, nu=25),
        gstools.Gaussian(dim=2, len_scale=9) + gstools.Exponential(dim=2, len_scale=70, nugget=0.2),
        gstools.Nugget(dim=2, nugget=2),
    ],
    ids=lambda model: model.name,
)
def test_gstools(model):
    direction = SLANTED if model.dim == 3 else FLAT
    lags = DISTANCES if model.dim == 1 else np.outer(direction, DISTANCES)
    assert_allclose(along(from_gstools(model), direction), model.vario_spatial(lags), rtol=1e-10)


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda: from_gstat(1, "Cir", 5), "no match for gstat's 'Cir'"),
        (lambda: from_gstat(1, "Lin", 5), "levels off"),
        (lambda: from_pykrige("hole-effect", [1, 2, 0]), "no match for PyKrige's 'hole-effect'"),
        (lambda: from_pykrige("linear", [1]), "slope, nugget"),
        (lambda: from_gstools(gstools.Stable()), "no match for GSTools's 'Stable'"),
        (lambda: from_gstools(gstools.Gaussian(latlon=True)), "on the sphere"),
    ],
)
def test_models_with_no_match_are_refused(convert, message):
    with pytest.raises(ValueError, match=message):
        convert()
