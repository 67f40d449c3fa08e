"""The default's fit is a model like any other, which repeats its map."""

import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.special import boxcox
from scipy.stats import multivariate_normal

import krigax as kx
from krigax.models.automatic import MixedMatern

X = np.random.default_rng(0).uniform(0, 80, (200, 2))
Z = np.exp(np.sin(X[:, 0] / 9) + np.cos(X[:, 1] / 20) + np.random.default_rng(1).normal(0, 0.2, len(X)))
T = np.random.default_rng(2).uniform(0, 80, (20, 2))
FEW = X[:60], Z[:60]


@pytest.mark.exhaustive("spline", "sphere", "lognormal")
@pytest.mark.slow_except("one patch")
@pytest.mark.parametrize(
    ("coords", "fitter", "options"),
    [
        (X[:60], None, {}),
        (X, None, {"bounds": (0, 50)}),
        (X[:60], None, {"neighbors": 12}),
        (X[:60], None, {"geographic": True}),
        (X[:60], None, {"lognormal": True}),
        (X[:60], kx.Intrinsic("spline", nugget=False), {"noise": 0.01}),
    ],
    ids=["one patch", "patches", "a search", "sphere", "lognormal", "spline"],
)
def test_the_saved_model_repeats_the_map(coords, fitter, options, tmp_path):
    values = Z[: len(coords)]
    first = kx.krige(coords, values, T, fitter, **options)
    kx.save_model(first.model, tmp_path / "model.json")
    again = kx.krige(coords, values, T, kx.load_model(tmp_path / "model.json"), **options)
    assert isinstance(first.model, kx.Model)
    assert_array_equal([again.estimate, again.variance], [first.estimate, first.variance])
    assert again.findings == first.findings
    printed = kx.krige(coords, values, T, kx.parse_model(str(first.model)), **options)
    assert_allclose(printed.estimate, first.estimate, rtol=1e-4)


def test_each_field_has_its_own_saved_model(tmp_path):
    values = np.column_stack([Z[:60], -Z[60:120], np.full(60, np.nan)])
    with pytest.warns(kx.KrigaxWarning):
        first = kx.krige(X[:60], values, T)
        kx.save_model(first.model, tmp_path / "models.json")
        again = kx.krige(X[:60], values, T, kx.load_model(tmp_path / "models.json"))
    assert_array_equal(again.estimate, first.estimate)
    assert str(first.model[1]) == str(kx.krige(X[:60], values[:, 1], T).model)


def test_fit_returns_the_defaults_model():
    fit, result = kx.fit(*FEW), kx.krige(*FEW, T)
    assert repr(fit.model) == repr(result.model) and fit.converged
    assert fit.loss == pytest.approx(-kx.log_likelihood(*FEW, fit.model))
    assert 0 < fit.standard_errors["mixedmatern.scale"] < fit.model.structures[1].scale
    assert len(fit.plot().lines) >= 1
    assert (np.diff(fit.model.variogram([0, 10, 40, 80])) > 0).all()


def test_the_likelihood_against_scipy():
    model, coords = kx.fit(*FEW).model, X[:60]
    lag = coords[:, None] - coords[None]
    azimuth = np.degrees(np.arctan2(lag[..., 0], lag[..., 1]))
    covariance, contrasts = (
        model.covariance(cdist(coords, coords), azimuth=azimuth),
        null_space(np.ones((1, 60))),
    )
    base = 1 + model.warp * (Z[:60] - model.centre)
    within = np.minimum(base, 1 + model.reach)
    slope = model.gain * within ** (model.power - 1)
    warped = (model.gain * boxcox(within, model.power) + slope * (base - within)) / model.warp
    assert model.warp > 0 and model.trend == 0
    density = multivariate_normal(cov=contrasts.T @ covariance @ contrasts).logpdf(warped @ contrasts)
    assert kx.log_likelihood(*FEW, model) == pytest.approx(density + np.log(slope).sum() * 59 / 60, abs=1e-4)


@pytest.mark.parametrize("smoothness", [0.5, 2.5])
def test_the_mixture_ends_at_two_materns(smoothness):
    lags = np.linspace(0, 50, 9)
    assert_allclose(
        MixedMatern(2, 10, smoothness).covariance(lags), kx.Matern(2, 10, smoothness).covariance(lags)
    )


@pytest.mark.exhaustive("tuned")
@pytest.mark.slow
@pytest.mark.parametrize("solver", ["tuned", "plain"])
def test_a_search_that_takes_all_the_data_changes_nothing(solver):
    searched, expected = (
        kx.krige(*FEW, T, neighbors="all", execution=kx.Execution(solver=solver)),
        kx.krige(*FEW, T),
    )
    assert_allclose([searched.estimate, searched.variance], [expected.estimate, expected.variance], rtol=1e-8)


@pytest.mark.exhaustive("options2", "options3")
@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"mean": 2}, {"local_variance": True}, {"drift": ["x"]}, {"smoothing": 0.3}]
)
def test_what_the_default_cannot_take_gets_its_covariance(options):
    model = kx.fit(*FEW).model
    result, plain = kx.krige(*FEW, T, model, **options), sum(model.structures)
    assert_array_equal(result.estimate, kx.krige(*FEW, T, plain, **options).estimate)
    assert str(result.model) == str(plain)


@pytest.mark.exhaustive
def test_it_serves_wherever_a_fitted_model_did():
    model = kx.fit(*FEW).model
    assert kx.fit(*FEW, model, fixed=["anisotropy", "smoothness", "scale"]).converged
    assert kx.simulate(None, None, T, model, size=2).realizations.shape == (20, 2)
    assert len(kx.design_sampling(X[:12], T, model, size=3).coords) == 3
    assert np.isfinite(kx.cross_validate(*FEW, model).rmse)
    variables = [kx.Variable(*FEW), kx.Variable(X[:90], 2 * Z[:90])]
    assert np.isfinite(kx.cokrige(variables, T, kx.Correlated(model, model, 0.5)).estimate).all()
    blocks = kx.krige(*FEW, T, model, block=5)
    assert blocks.model.warp == 0 and (blocks.variance > 0).all()


@pytest.mark.slow
def test_a_model_in_km_is_refused_on_a_plane():
    with pytest.raises(ValueError, match="geographic=True"):
        kx.krige(*FEW, T, kx.fit(*FEW, geographic=True).model)


@pytest.mark.exhaustive
def test_a_gradient_in_the_models_parameters(x64):
    model = kx.fit(*FEW).model
    total = jax.jit(lambda model: kx.krige(*FEW, T, model).estimate.sum())
    direction = jax.tree.map(lambda leaf: 1e-6 * leaf, model)
    ahead, behind = (jax.tree.map(lambda a, b, sign=sign: a + sign * b, model, direction) for sign in (1, -1))
    slope = sum(jax.tree.leaves(jax.tree.map(np.multiply, jax.grad(total)(model), direction)))
    assert float(slope) == pytest.approx(float(total(ahead) - total(behind)) / 2, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_no_multiple_of_the_fitted_covariance_is_more_likely(seed):
    """The fit's last step is not evaluated, so its amplitude must follow that step."""
    rng = np.random.default_rng(seed)
    coords = 10.0 * np.indices((11, 11)).reshape(2, -1).T + rng.uniform(-2, 2, (121, 2))  # with no cluster
    values = reference.simulate(coords, reference.spherical(2, 40), 0.3, seed)
    model = kx.fit(coords, values).model
    once, twice = (kx.log_likelihood(coords, factor * model.warped(values), model.model) for factor in (1, 2))
    squares = 2 * (once - twice) / 3
    assert squares / 120 == pytest.approx(1, abs=0.003)
