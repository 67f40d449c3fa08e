"""Against gstat and KT3D_H2O."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import case, public, survey

import krigax as kx

DATA = survey("maricopa_moisture", "moisture")
SPHERICAL = kx.Spherical(7, 300)
CASES = {
    "simple": (SPHERICAL, {"mean": 19.5}),
    "ordinary": (SPHERICAL, {}),
    "linear_drift": (SPHERICAL, {"drift": 1}),
    "quadratic_drift": (SPHERICAL, {"drift": 2}),
    "exponential": (kx.Exponential(7, scale=100), {}),
    "gaussian": (kx.Gaussian(7, scale=120), {}),
    "matern": (kx.Matern(7, 60, 1.5), {}),
    "matern_0.8": (kx.Matern(7, 60, 0.8), {}),
    "power": (kx.Power(0.05, 1.2), {}),
    "anisotropic": (kx.Spherical(7, 400, kx.Anisotropy(azimuth=30, ratio=0.4)), {}),
    "nested": (SPHERICAL + kx.Exponential(3, scale=50), {}),
    "moving": (SPHERICAL, {"neighbors": 12}),
    "moving_linear_drift": (SPHERICAL, {"neighbors": 12, "drift": 1}),
    "radius": (SPHERICAL, {"neighbors": kx.Search(radius=90, min_count=3)}),
    "block": (SPHERICAL, {"block": 40}),
}


def assert_matches(result, answers):
    assert_allclose(result.estimate, answers.estimate, rtol=0, atol=1e-7)
    assert_allclose(result.variance, answers.variance, rtol=0, atol=1e-7)


@pytest.mark.slow_except("simple-", "block-", "anisotropic-", "moving_linear_drift-")
@pytest.mark.filterwarnings("ignore:.*NO_DATA")
@pytest.mark.parametrize(
    ("name", "answers"),
    list(case("gstat_kriging").groupby("case")),
    ids=lambda a: a if isinstance(a, str) else "",
)
def test_gstat_kriging(name, answers):
    structure, options = CASES[name]
    assert_matches(kx.krige(*DATA, answers[["x", "y"]], kx.Nugget(0.5) + structure, **options), answers)


def test_gstat_cross_validation():
    assert_matches(kx.cross_validate(*DATA, kx.Nugget(0.5) + SPHERICAL), case("gstat_cross_validation"))


@pytest.mark.slow
def test_gstat_in_three_dimensions():
    answers, ellipsoid = case("gstat_3d"), kx.Anisotropy(40, 0.6, dip=20, vertical_ratio=0.3)
    model = kx.Nugget(0.05) + kx.Spherical(1, 80, ellipsoid)
    assert_matches(kx.krige(*survey("points_3d", "value"), answers[["x", "y", "z"]], model), answers)


@pytest.mark.slow
@pytest.mark.parametrize(("number", "drift"), [(1, 0), (2, 1)])
def test_kt3d_h2o(number, drift):
    data, answer = np.loadtxt(public("kt3d_h2o/test_data.txt")), public(f"kt3d_h2o/test{number}_answer.asc")
    grid = kx.Grid(1067275 + 50 * np.arange(100), 241459 + 25 * np.arange(100))
    result = kx.krige(data[:, :2], data[:, 2], grid, kx.Exponential(500, range=3000), drift=drift)
    assert_allclose(result.estimate, np.loadtxt(answer, skiprows=7, max_rows=100)[::-1], rtol=0, atol=1e-4)


def test_kt3d_in_three_dimensions():
    data, answer = (
        np.loadtxt(public("kt3d_h2o/test3d_data.txt"), skiprows=1),
        public("kt3d_h2o/test3d_answer.txt"),
    )
    result = kx.krige(data[:, :3], data[:, 3], kx.Grid(*[range(10)] * 3), kx.Nugget(0.1) + kx.Linear(1))
    assert_allclose(
        np.column_stack([result.estimate.ravel(), result.variance.ravel()]), np.loadtxt(answer), atol=2e-3
    )
