from decimal import Decimal, getcontext
from math import factorial

import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.special import gamma, kv

import krigax as kx
from krigax.base.elementary import decay, vector_log

H = np.array([0.01, 0.7, 2, 5, 30])


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (kx.Cubic(2, 10), reference.cubic(2, 10)(H)),
        (kx.Exponential(2, range=9), 2 * np.exp(-H / 3)),
        (kx.Gaussian(2, range=9), 2 * np.exp(-3 * (H / 9) ** 2)),
        (kx.HoleEffect(2, 9), 2 * np.cos(np.pi * H / 9)),
        (kx.Polynomial(1, 2, 3), -H + 2 * H**3 - 3 * H**5),
        (kx.Spline(1, 2, 3), -H + 2 * H**3 + 3 * H**2 * np.log(H)),
        *[
            (kx.Matern(1, 1, nu), 2 ** (1 - nu) / gamma(nu) * H**nu * kv(nu, H))
            for nu in (0.5, 0.6, 2, 2.5, 9)
        ],
    ],
)
def test_formulas(model, expected):
    assert_allclose(model.covariance(H), expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_the_polyexponential_does_not_cancel(order):
    getcontext().prec = 80
    exact = [
        (-x).exp() - sum((-x) ** i / factorial(i) for i in range(2 * order + 2))
        for x in (Decimal(h) / 2 for h in H)
    ]
    expected = (-1) ** (order + 1) * 2.0 ** (2 * order + 2) * np.array(exact, dtype=float)
    assert_allclose(kx.PolyExponential(0.5, order).covariance(H), expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("model", "order"),
    [(kx.Polynomial(1, -3.33, 1), 2), (kx.Spline(1, 1, -1.5), 1), (kx.PolyExponential(2, 1), 1)],
)
def test_models_at_the_edge_of_their_rule_are_definite_on_increments(model, order):
    points = np.random.default_rng(0).uniform(0, 4, (60, 2))
    increments = null_space(reference.polynomial(points, order).T)
    assert (
        np.linalg.eigvalsh(
            increments.T @ model.covariance(reference.euclidean(points, points)) @ increments
        ).min()
        > 0
    )


def test_anisotropy_shortens_the_range_across_the_azimuth():
    model = kx.Spherical(1, 100, kx.Anisotropy(30, 0.4))
    assert model.variogram(20, azimuth=120) == pytest.approx(model.variogram(50))
    assert model.variogram(50, azimuth=210) == pytest.approx(0.6875)


@pytest.mark.slow
def test_the_matern_smoothness_has_a_gradient(x64):
    def value(smoothness):
        return kx.Matern(1, 2, smoothness).covariance(1.0)

    assert jax.grad(value)(1.5) == pytest.approx((value(1.5 + 1e-5) - value(1.5 - 1e-5)) / 2e-5, rel=1e-6)


def test_vector_log(x64):
    x = np.append(np.logspace(-300, 300, 4001), 1 + np.linspace(-0.5, 1, 999))
    assert_allclose(jax.jit(vector_log)(x), np.log(x), rtol=1e-15, atol=1e-17)


def test_decay(x64):
    r = np.concatenate([np.linspace(0, 40, 4001), np.logspace(-300, 300, 601), [np.inf, np.nan]])
    assert_allclose(jax.jit(decay)(r), np.exp(-r), rtol=1e-15, atol=1e-17)
    assert decay(np.array([710, 1e9, np.inf])).tolist() == [0, 0, 0]
    assert_allclose(decay(-r.clip(0, 700)), np.exp(r.clip(0, 700)), rtol=1e-13)
    assert jax.hessian(decay)(0.7) == pytest.approx(np.exp(-0.7), rel=1e-15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kx.Exponential(1), "exactly one"),
        (lambda: kx.Gaussian(1, scale=1, range=1), "exactly one"),
        (lambda: kx.Spline(1, 1, -1.6), "c2 must be at least"),
        (lambda: kx.Polynomial(1, -1), "c1 must be at least"),
        (lambda: kx.Spherical(np.nan, 1), "finite"),
        (lambda: kx.Anisotropy(ratio=0), "ratio"),
        (lambda: kx.Intrinsic(select="best"), "select"),
        (lambda: kx.Coregionalization([(kx.Nugget(1), [[1e-8, 2], [2, 1e8]])]), "semi-definite"),
        (lambda: kx.Correlated(kx.Linear(1), kx.Nugget(1), 0.5), "sill"),
        (lambda: kx.Aquifer(kx.Exponential(1, scale=1)), "Spherical"),
    ],
)
def test_impermissible_models(call, message):
    with pytest.raises(ValueError, match=message):
        call()
