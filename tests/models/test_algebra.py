"""Products, axes, a scale for each axis, and the models of space and time, against their formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import krigax as kx

SPACE, TIME = kx.Nugget(0.25) + kx.Spherical(2, 50), kx.Exponential(3, scale=4)
LAGS = np.array([[0, 0, 0], [0, 0, 2], [6, 8, 0], [30, -10, 5.0]])
H, U = np.hypot(*LAGS.T[:2]), LAGS[:, 2]
IN_SPACE = 0.25 * (H == 0) + 2 * (1 - 1.5 * H / 50 + 0.5 * (H / 50) ** 3)
IN_TIME, JOINT = 3 * np.exp(-U / 4), 3 * np.exp(-np.hypot(H, 5 * U) / 4)
PSI = 1 + (U / 3) ** 1.5
FORMULAS = {
    "product": (2.0 * SPACE.on(0, 1) * TIME.on(2), 2 * IN_SPACE * IN_TIME),
    "numpy factor": (SPACE.on(0, 1) + np.float64(2) * TIME.on(2), IN_SPACE + 2 * IN_TIME),
    "axes of axes": ((TIME.on(0) * TIME.on(0)).on(2, 0), IN_TIME**2),
    "scales": (kx.Exponential(3, scale=[4, 4, 0.8]), JOINT),
    "ranges": (kx.Gaussian(1, range=np.sqrt(3) * np.array([9, 9, 2])), np.exp(-(H**2) / 81 - U**2 / 4)),
    "periodic": (kx.Periodic(2, 7, 0.5), 2 * np.exp(-8 * (np.sin(np.pi * LAGS / 7) ** 2).sum(axis=1))),
    "separable": (kx.Separable(SPACE, TIME, 2), 2 * IN_SPACE * IN_TIME),
    "product-sum": (kx.ProductSum(SPACE, TIME, 0.5), IN_SPACE + IN_TIME + IN_SPACE * IN_TIME / 2),
    "metric": (2 * kx.Metric(TIME, 5), 2 * JOINT),
    "sum-metric": (2 * kx.SumMetric(SPACE, TIME, TIME, 5), 2 * (IN_SPACE + IN_TIME + JOINT)),
    "gneiting": (kx.Gneiting(2, 20, 3, 0.6, 1, 1.5), 2 / PSI * np.exp(-H / 20 / PSI**0.3)),
}


@pytest.mark.parametrize(("model", "expected"), FORMULAS.values(), ids=FORMULAS)
def test_a_model_has_its_formula_and_survives_text_and_files(model, expected, tmp_path):
    assert_allclose(model.covariance_at(LAGS), expected, rtol=1e-12)
    kx.save_model(model, tmp_path / "model.json")
    assert repr(kx.load_model(tmp_path / "model.json")) == repr(kx.parse_model(repr(model))) == repr(model)
    assert str(kx.parse_model(str(model))) == str(model)


def test_a_distance_is_read_along_the_first_axis():
    assert_allclose(kx.ProductSum(SPACE, TIME, 0.5).covariance(H), 2.5 * IN_SPACE + 3)
    assert_allclose(kx.Exponential(1, scale=[2, 9]).covariance(4.0), np.exp(-2))
    assert_allclose(kx.Exponential(1, scale=[2, 9]).covariance(9.0, azimuth=0), np.exp(-1))


@pytest.mark.parametrize(
    ("make", "ndim", "rule"),
    [
        (lambda: kx.Spherical(1, 9), 5, "at most 3 dimensions"),
        (lambda: kx.Cubic(1, [9] * 4) * TIME, 4, "at most 3 dimensions"),
        (lambda: kx.Linear(1) * TIME, 2, "each factor of a product must have a sill"),
        (lambda: kx.ProductSum(kx.Linear(1), TIME, 1), 3, "each factor of a product must have a sill"),
        (lambda: -1 * TIME, 2, "must not be negative"),
        (lambda: TIME.on(2), 2, "needs axis 2, and there are only 2"),
        (lambda: TIME.on(0, 0), 2, "different axes"),
        (lambda: kx.HoleEffect(1, 9).on(0, 1), 3, "1-D only"),
        (lambda: kx.Matern(1, [1, 2]), 3, "each of 2 axes, and is used on 3"),
        (lambda: kx.Matern(1, [1, -2]), 2, "must be positive"),
        (lambda: kx.Matern(1, [1, 2], anisotropy=kx.Anisotropy(0, 0.5)), 2, "not both"),
        (lambda: kx.Periodic(1, [1, 2]), 3, "one for each axis"),
        (lambda: kx.Gneiting(1, 1, 1, 1.5), 3, "between 0 and 1"),
        (lambda: kx.Fault([[0, 0], [1, 1]], 1, 1) * TIME, 2, "can only be added"),
    ],
)
def test_an_invalid_model_is_refused_with_its_rule(make, ndim, rule):
    with pytest.raises(ValueError, match=rule):
        make().covariance_at(np.zeros(ndim))


@pytest.mark.parametrize("base", [kx.Gaussian, kx.Exponential])
def test_a_subclass_gets_its_own_profile(base):
    class Cauchy(base):
        def _profile(self, r):
            return self.sill**2 / (1 + (r / self.scale) ** 2)

    assert_allclose(Cauchy(1.0, scale=20.0).covariance([0, 20]), [1, 0.5])
    assert_allclose((3 * Cauchy(1.0, scale=[20, 2])).covariance_at([0, 2]), 1.5)


def test_a_nugget_with_a_profile_is_refused():
    class Spread(kx.Nugget):
        def _profile(self, r):
            return self.sill / (1 + r)

    with pytest.raises(ValueError, match="subclass Structure"):
        Spread(1)
