import json
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist
from support import case, survey

import krigax as kx
from krigax.fitting.parameters import parameterize
from krigax.fitting.variogram import fit as fitting
from krigax.fitting.variogram.fit import fit_variogram
from krigax.fitting.variogram.loss import least_loss, linearized, weighted_lags
from krigax.io.models.files import load_details
from krigax.variograms.estimate import variogram

MARICOPA = survey("maricopa_moisture", "moisture")
EDGES = np.arange(16) * 33
START = kx.Nugget(0.5) + kx.Spherical(7, 300)
LAGS = np.linspace(5, 100, 20)


def spherical(h, nugget, sill, reach):
    u = np.minimum(h / reach, 1)
    return nugget * (h > 0) + sill * (1.5 * u - 0.5 * u**3)


def numbers(model):
    return np.hstack([np.ravel(leaf) for leaf in jax.tree.leaves(model)])


def simulate(covariance, realizations, count=300):
    rng = np.random.default_rng(0)
    coords = rng.uniform(0, 100, (count, 2))
    return coords, np.linalg.cholesky(covariance(coords)) @ rng.normal(size=(count, realizations))


@pytest.mark.parametrize(
    ("gamma", "nugget", "sill", "scale", "squares"),
    [
        ([22.25, 65.18, 117.32, 92.00, 71.03, 41.02], 17.66, 60.106, 62.68, 3541.53),
        ([5.61, 252.9, 177.89, 582.0, 503.3, 107.94], 2.09, 364.78, 120.71, 171196.40),
    ],
)
def test_witters_optima(gamma, nugget, sill, scale, squares):
    distance = [20.44, 180.48, 224.61, 262.64, 336.90, 374.12]
    fit = fit_variogram((distance, gamma), kx.Nugget(nugget) + kx.Exponential(1, scale=1), fixed="nugget")
    assert fit.converged and fit.loss == pytest.approx(squares, abs=0.005)
    np.testing.assert_allclose(numbers(fit.model), [nugget, sill, scale], rtol=1e-4)


def test_gstats_fit():
    sample = variogram(*MARICOPA, EDGES)
    fit = fit_variogram(sample, START)
    gstat = [0.4454, 8.301, 176.75]
    error = spherical(sample.distance, *gstat) - sample.gamma
    assert fit.loss <= (sample.pairs / sample.distance**2 * error**2).sum()
    np.testing.assert_allclose(numbers(fit.model), gstat, rtol=0.01)


@pytest.mark.parametrize("weights", ["equal", "pairs", "cressie"])
def test_weights_against_scipy(weights):
    sample = variogram(*MARICOPA, EDGES)

    def errors(parameters):
        curve = spherical(sample.distance, *parameters)
        weight = {"equal": 1, "pairs": sample.pairs, "cressie": sample.pairs / curve**2}[weights]
        return np.sqrt(weight) * (curve - sample.gamma)

    expected = least_squares(errors, [0.5, 7, 200], bounds=(0, np.inf), ftol=1e-14)
    assert fit_variogram(sample, START, weights=weights).loss == pytest.approx(2 * expected.cost, rel=1e-7)


def test_a_cloud_is_fitted_pair_by_pair():
    cloud = variogram(*MARICOPA, cloud=True)
    fit = fit_variogram(cloud, kx.Linear(1))
    assert fit.model.slope == pytest.approx(cloud.distance @ cloud.gamma / (cloud.distance**2).sum())


def test_the_gradient_matches_finite_differences(x64):
    target = weighted_lags(variogram(*MARICOPA, azimuth=[0, 60, 120]), "cressie")
    model = kx.Nugget(1) + kx.Power(0.1, 0.8, kx.Anisotropy(30, 0.5))
    space = parameterize(model, variance=8, length=400, ndim=2)
    ahead, behind = (
        [linearized(space.start + h, space, target)[1] for h in s * np.eye(5)] for s in (1e-6, -1e-6)
    )
    slopes = np.subtract(ahead, behind).T / 2e-6
    np.testing.assert_allclose(linearized(space.start, space, target)[0], slopes, rtol=1e-5, atol=1e-9)


def test_a_nested_model_is_recovered_from_a_bad_start():
    gamma = spherical(LAGS, 0.2, 1, 80) + 0.5 * (1 - np.exp(-((LAGS / 15) ** 2)))
    fit = fit_variogram((LAGS, gamma), kx.Nugget(0) + kx.Spherical(500, 1) + kx.Gaussian(0, scale=1))
    np.testing.assert_allclose(numbers(fit.model), [0.2, 1, 80, 0.5, 15], rtol=1e-4)


@pytest.mark.exhaustive
def test_anisotropy_is_recovered_from_a_simulated_field():
    axes = np.array([[0.5, 0.75**0.5], [0.75**0.5 / 0.5, -0.5 / 0.5]])
    coords, fields = simulate(lambda x: 2.2 - spherical(cdist(x @ axes.T, x @ axes.T), 0.2, 2, 30), 60)
    fit = fit_variogram(variogram(coords, fields, 10, azimuth=np.arange(6) * 30, tolerance=15))
    nugget, part = fit.model.structures
    assert isinstance(part, kx.Spherical) and part.anisotropy.azimuth == pytest.approx(30, abs=5)
    np.testing.assert_allclose(
        [nugget.sill + part.sill, part.range, part.anisotropy.ratio], [2.2, 30, 0.5], rtol=0.1
    )


def test_a_coregionalization_is_recovered_and_ignores_units():
    coords = MARICOPA[0]
    sample = variogram(coords, np.column_stack([MARICOPA[1]] * 2), 9, cross=True)
    nugget, sill = np.array([[1e-4, 1], [1, 5e4]]), np.array([[6e-4, -8], [-8, 14e4]])
    where = tuple(sample.variables.T)
    exact = replace(sample, gamma=spherical(sample.distance, nugget[where], sill[where], 250))
    start = kx.Coregionalization([(kx.Nugget(1), np.eye(2)), (kx.Spherical(1, 100), np.eye(2))])
    model = fit_variogram(exact, start).model
    np.testing.assert_allclose(model.matrices, [nugget, sill], rtol=1e-4)
    assert model.structures[1].range == pytest.approx(250)
    # Cross sills that no valid model can reach.
    beyond = replace(exact, gamma=exact.gamma * np.where(where[0] == where[1], 1, 3))
    fit_variogram(beyond, start).model._check(2)


def test_a_joint_model_is_chosen():
    soil = case("auburn_soil")
    fit = fit_variogram(variogram(soil[["x", "y"]], soil[["water", "clay"]], cross=True))
    fit.model._check(2)
    sills = fit.model.variogram(20.0)
    assert fit.converged and 0.4 < sills[0, 1] / np.sqrt(sills[0, 0] * sills[1, 1]) <= 1


def test_the_chosen_model_predicts_as_well_as_gstats():
    coords, values = MARICOPA

    def leave_one_out_rmse(gamma):
        system = np.pad(gamma, (0, 1), constant_values=1)
        system[-1, -1] = 0
        inverse = np.linalg.inv(system)[:-1, :-1]
        return np.sqrt(np.mean((inverse @ values / np.diag(inverse)) ** 2))

    distance = cdist(coords, coords)
    ours = fit_variogram(variogram(coords, values)).model.variogram(distance)
    assert leave_one_out_rmse(ours) < 1.04 * leave_one_out_rmse(spherical(distance, 0.4454, 8.301, 176.75))


@pytest.mark.parametrize(("length", "size"), [(1e-3, 1e8), (1e3, 1e-8)])
def test_units_do_not_matter(length, size):
    plain = fit_variogram(variogram(*MARICOPA)).model
    scaled = fit_variogram(variogram(MARICOPA[0] * length, MARICOPA[1] * size)).model
    np.testing.assert_allclose(scaled.variogram(LAGS * length) / size**2, plain.variogram(LAGS), rtol=1e-6)


def test_bare_arrays_get_the_family_that_they_follow():
    fit = fit_variogram((LAGS, spherical(LAGS, 0.3, 2, 61)))
    np.testing.assert_allclose(numbers(fit.model), [0.3, 2, 61], rtol=1e-6)


def test_a_chosen_gaussian_keeps_a_nugget():
    nugget, part = fit_variogram((LAGS, 1 - np.exp(-((LAGS / 30) ** 2)))).model.structures
    assert isinstance(part, kx.Gaussian) and nugget.sill > 1e-4


@pytest.mark.parametrize("model", [None, START])
def test_constant_data(model):
    with pytest.warns(kx.KrigaxWarning, match="do not vary"):
        fit = fit_variogram(variogram(MARICOPA[0], np.full(75, 0.1), drift=1), model)
    assert not fit.model.variogram(LAGS).any()


@pytest.mark.parametrize(
    ("gamma", "model", "message"),
    [
        (2 - LAGS / 1000, None, "pure nugget"),
        (2 - LAGS / 1000, START, "pure nugget"),
        (1 + LAGS, START, r"does not fix spherical\.range"),
    ],
)
def test_doubtful_fits_warn(gamma, model, message):
    with pytest.warns(kx.KrigaxWarning, match=message):
        fit_variogram((LAGS, gamma), model)


def test_non_convergence_is_reported(monkeypatch):
    monkeypatch.setattr(fitting, "least_loss", partial(least_loss, max_steps=2))
    with pytest.warns(kx.KrigaxWarning, match="did not converge"):
        assert not fit_variogram(variogram(*MARICOPA, EDGES), START).converged


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        (([1, 2], [1, 2]), {}, "too few pairs"),
        (([1, 2], [1, 2]), {"model": START}, "cannot fix 3"),
        (([0], [1]), {}, "too few pairs"),
        (([1, 2, 3], [1, np.nan, 2]), {}, "row 1"),
        (LAGS, {}, "result of variogram"),
        ((LAGS, LAGS), {"fixed": "nugget"}, "needs a model"),
        ((LAGS, LAGS), {"weights": "ols"}, "weights must be"),
        ((LAGS, LAGS), {"model": kx.Polynomial(1, 1)}, "no variogram"),
        ((LAGS, LAGS), {"model": kx.Spherical(1, 9, kx.Anisotropy(0, 0.5))}, "needs directions"),
        ((LAGS, LAGS), {"model": kx.Correlated(START, START, 0.5)}, "cross=True"),
        ((LAGS, LAGS), {"model": kx.Intrinsic()}, "model must be"),
    ],
)
def test_bad_input(sample, options, message):
    with pytest.raises(ValueError, match=message):
        fit_variogram(sample, **options)


def test_the_sample_and_the_fit_are_saved(tmp_path):
    sample = variogram(*MARICOPA, EDGES)
    sample.save(tmp_path / "sample.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "sample.csv").gamma, sample.gamma)
    fit = fit_variogram(sample, START)
    fit.save(tmp_path / "model.json")
    assert json.loads((tmp_path / "model.json").read_text())["details"]["loss"] == fit.loss


def test_a_fit_to_residuals_records_their_trend(tmp_path):
    sample = variogram(*MARICOPA, drift=["x"], covariates=np.sin(np.arange(75)))
    fit_variogram(sample, kx.Nugget(1) + kx.Spherical(5, 100)).save(tmp_path / "model.json")
    details = load_details(tmp_path / "model.json")
    assert details["drift"] == ["x"]
    assert details["covariates"]
