import jax
import numpy as np
import optax
import pytest
import reference
from scipy.linalg import null_space
from scipy.stats import multivariate_normal
from support import case, survey

import krigax as kx

X = np.random.default_rng(0).uniform(0, 100, (28, 2))
Z = reference.simulate(X, reference.spherical(2, 50), 0.3, 1) + X[:, 0] / 30
H, F = reference.euclidean(X, X), reference.polynomial(X, 1)
MODEL, K = kx.Nugget(0.3) + kx.Spherical(2, 50), reference.spherical(2, 50)(H) + 0.3 * np.eye(28)
INTRINSIC, K_INTRINSIC = kx.Polynomial(0.1, 1e-4), -0.1 * H + 1e-4 * H**3


def restricted(matrix):
    contrasts = null_space(F.T)
    return multivariate_normal(cov=contrasts.T @ matrix @ contrasts).logpdf(contrasts.T @ Z)


@pytest.mark.parametrize("neighbors", ["all", 27])
def test_likelihoods_are_the_normal_density(neighbors):
    """With every earlier datum as a neighbour, the Vecchia product is exact too."""
    options = {"drift": 1, "neighbors": neighbors}
    trend = F @ np.linalg.solve(F.T @ np.linalg.solve(K, F), F.T @ np.linalg.solve(K, Z))
    full = multivariate_normal(trend, K).logpdf(Z)
    assert kx.log_likelihood(X, Z, MODEL, method="ml", **options) == pytest.approx(full, rel=1e-9)
    assert kx.log_likelihood(X, Z, MODEL, **options) == pytest.approx(restricted(K), rel=1e-9)
    assert kx.log_likelihood(X, Z, INTRINSIC, **options) == pytest.approx(restricted(K_INTRINSIC), rel=1e-8)


@pytest.mark.exhaustive("8")
@pytest.mark.slow_except("all")
@pytest.mark.parametrize("neighbors", ["all", 8])
def test_gradient_matches_finite_differences(x64, neighbors):
    def value(t):
        model = kx.Nugget(0.3 + t[0]) + kx.Exponential(2, scale=20 + t[1])
        return kx.log_likelihood(
            X + t[2] * np.sin(X), Z + t[3] * np.cos(Z), model, drift=1, neighbors=neighbors
        )

    both = jax.jit(jax.value_and_grad(value))
    steps = [(both(step)[0] - both(-step)[0]) / 2e-6 for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(both(np.zeros(4))[1], steps, rtol=1e-5)
    assert both(np.zeros(4))[0] == pytest.approx(value(np.zeros(4)), rel=1e-10)


def test_gradient_of_a_large_exact_likelihood_is_the_textbook_one(x64):
    """Past 512 data the matrix is made in panels and inverted by halves."""
    coords, values = np.random.default_rng(1).uniform(0, 200, (563, 2)), np.sin(np.arange(563))
    distance = reference.euclidean(coords, coords)
    inverse = np.linalg.inv(2 * np.exp(-distance / 12) + 0.4 * np.eye(563))
    by_entry = (np.outer(inverse @ values, inverse @ values) - inverse) / 2
    model = kx.Nugget(0.4) + kx.Exponential(2, scale=12)
    found = jax.jit(jax.grad(lambda m: kx.log_likelihood(coords, values, m, mean=0)))(model)
    changes = np.eye(563), np.exp(-distance / 12), 2 * distance / 144 * np.exp(-distance / 12)
    np.testing.assert_allclose(jax.tree.leaves(found), [(by_entry * c).sum() for c in changes], rtol=1e-9)


@pytest.fixture(scope="module")
def field():
    coords = np.random.default_rng(2).uniform(0, 200, (500, 2))
    return coords, 5 + 0.02 * coords[:, 1] + reference.simulate(coords, lambda h: 2 * np.exp(-h / 12), 0.4, 3)


@pytest.mark.exhaustive("16")
@pytest.mark.slow_except("all")
@pytest.mark.parametrize("neighbors", ["all", 16])
def test_known_parameters_are_recovered_within_their_errors(field, neighbors):
    fit = kx.fit(*field, kx.Nugget(1) + kx.Exponential(1, scale=1000), drift=1, neighbors=neighbors)
    nugget, structure = fit.model.structures
    found = {
        "nugget.sill": nugget.sill,
        "exponential.sill": structure.sill,
        "exponential.scale": structure.scale,
    }
    assert fit.converged
    for name, truth in {"nugget.sill": 0.4, "exponential.sill": 2, "exponential.scale": 12}.items():
        assert abs(found[name] - truth) < 2.5 * fit.standard_errors[name]
        assert fit.standard_errors[name] < truth
    assert abs(fit.coefficients["y"] - 0.02) < 2.5 * fit.coefficient_errors["y"] < 0.02
    assert fit.loss == pytest.approx(-kx.log_likelihood(*field, fit.model, drift=1, neighbors=neighbors))


@pytest.mark.slow
def test_a_lone_amplitude_has_its_closed_form_with_any_optimizer():
    contrasts = null_space(F.T)
    increments = contrasts.T @ Z
    slope = increments @ np.linalg.solve(contrasts.T @ -H @ contrasts, increments) / 25
    fit = kx.fit(X, Z, kx.Linear(1), drift=1, optimizer=optax.adam(0.05))
    assert fit.model.slope == pytest.approx(slope, rel=1e-3)
    assert fit.standard_errors["linear.slope"] == pytest.approx(slope * np.sqrt(2 / 25), rel=1e-2)
    with pytest.warns(kx.KrigaxWarning, match="did not converge"):
        assert not kx.fit(X, Z, kx.Linear(1), drift=1, max_steps=1).converged


@pytest.mark.exhaustive
def test_cross_validation_fit_lowers_the_error_and_calibrates_the_variance():
    data = survey("maricopa_moisture", "moisture")
    start = kx.Nugget(0.5) + kx.Spherical(7, 300)
    fit = kx.fit(*data, start, method="cv", fixed="range")
    scores = kx.cross_validate(*data, fit.model)
    assert fit.model.structures[1].range == 300
    assert fit.loss == pytest.approx(scores.rmse**2)
    assert scores.rmse < kx.cross_validate(*data, start).rmse
    assert np.mean(scores.zscore**2) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_puerto_rico_regression():
    table = case("puerto_rico_rainfall")
    data, covariates = (table[["pixel_east", "pixel_north"]], table.rainfall), table[["elevation", "lat"]]
    ordinary = kx.fit(*data, kx.Nugget(1), method="ml", covariates=covariates)
    assert list(ordinary.coefficients.values()) == pytest.approx([-2756.746, 0.2401363, 159.76765], rel=1e-6)
    design = np.column_stack([np.ones(31), covariates])
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * np.mean(ordinary.residual**2))
    assert list(ordinary.coefficient_errors.values()) == pytest.approx(errors, rel=1e-4)
    model = kx.Nugget(1322) + kx.Spherical(2134, 309.5)
    step = kx.fit(*data, model, method="gls", covariates=covariates, fixed=["nugget", "spherical"])
    np.testing.assert_allclose(step.residual, table.gls_residual, atol=0.13)


@pytest.mark.slow
def test_regression_kriging_settles_on_its_own_residuals(field):
    coords, values = field
    fit = kx.fit(
        coords, values, kx.Nugget(1) + kx.Exponential(1, scale=30), method="gls", covariates=coords[:, 1]
    )
    again = kx.fit_variogram(kx.variogram(coords, fit.residual), fit.model)
    assert fit.converged
    assert again.model.variogram([5, 40]) == pytest.approx(fit.model.variogram([5, 40]), rel=1e-3)
    assert abs(fit.coefficients["covariate_0"] - 0.02) < 2.5 * fit.coefficient_errors["covariate_0"]


def test_constant_data_give_a_model_that_returns_the_constant():
    with pytest.warns(kx.KrigaxWarning, match="do not vary"):
        model = kx.fit(X, np.full(28, 7.0), MODEL).model
    result = kx.krige(X, np.full(28, 7.0), [[1, 2]], model)
    assert result.estimate[0] == 7
    assert result.variance[0] < 1e-100


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kx.fit(X[:1], Z[:1], MODEL), "one point"),
        (lambda: kx.fit(X, Z, kx.Intrinsic(select="ratio")), "Thesing"),
        (lambda: kx.fit(X, Z, kx.Linear(1), method="ml"), "sill"),
        (lambda: kx.fit(X, Z, MODEL, method="best"), "method"),
        (lambda: kx.log_likelihood(X, Z, MODEL, neighbors=kx.Search(8, radius=5)), "count"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
