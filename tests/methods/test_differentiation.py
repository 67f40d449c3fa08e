import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import krigax as kx

RANDOM = np.random.default_rng(0)
X, T = RANDOM.uniform(0, 100, (40, 2)), RANDOM.uniform(10, 90, (7, 2))
del RANDOM
Z = reference.simulate(X, reference.cubic(2, 90), 0.02, 1)
MODEL = kx.Nugget(0.1) + kx.Spherical(2, 60)


def assert_gradient_is_right(loss, count):
    """Against central differences of the plain, untraced call."""
    value, gradient = jax.jit(jax.value_and_grad(loss))(np.zeros(count))
    assert_allclose(value, loss(np.zeros(count)), rtol=1e-8)
    steps = [(loss(step) - loss(-step)) / 2e-5 for step in 1e-5 * np.eye(count)]
    assert_allclose(gradient, steps, rtol=1e-5)


def score(result):
    return (result.estimate**2).sum() + result.variance.sum()


@pytest.mark.exhaustive("global")
@pytest.mark.slow
@pytest.mark.parametrize("neighbors", ["all", kx.Search(12, sectors=4)], ids=["global", "moving"])
def test_gradient_with_respect_to_everything(x64, neighbors):
    def loss(t):
        model = kx.Nugget(0.1 + t[0]) + kx.Matern(2, 20 + t[1], 1.5, kx.Anisotropy(30 + t[2], 0.6))
        covariates = {"covariates": np.sin(X[:, 0]) + t[3] * Z, "target_covariates": T[:, 0] / 99 + t[4]}
        data = X + t[5] * np.cos(X), Z + t[6] * X[:, 0] / 50, T + t[7] * np.cos(T)
        return score(kx.krige(*data, model, drift=1, neighbors=neighbors, **covariates))

    assert_gradient_is_right(loss, 8)


@pytest.mark.exhaustive
@pytest.mark.parametrize("rule", ["blend", "cv"])
def test_gradient_through_intrinsic(x64, rule):
    def loss(t):
        data = X + t[0] * np.cos(X), Z + t[1] * np.sin(X[:, 0]), T[:4] + t[2] * np.cos(T[:4])
        return score(kx.krige(*data, kx.Intrinsic(select=rule), neighbors=32 if rule == "blend" else 13))

    assert_gradient_is_right(loss, 3)


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", ["all", 12])
def test_gradient_where_a_target_meets_a_datum(x64, neighbors):
    def first(values, targets):
        return kx.krige(X, values, targets, MODEL, neighbors=neighbors).estimate[0]

    by_value, by_place = jax.jit(jax.grad(first, (0, 1)))(Z, X[:2])
    assert_allclose(by_value, np.eye(40)[0], atol=1e-10)
    assert np.isfinite(by_place).all()


@pytest.mark.slow
def test_vmap_and_jvp_with_gaps_a_mask_and_an_empty_neighbourhood(x64):
    options = {"neighbors": kx.Search(40, radius=500), "mask": np.arange(8) != 1}
    targets, fields = np.vstack([T, [5000, 0]]), np.stack([Z, np.where(np.arange(40) == 3, np.nan, Z**2)])

    def run(values, sill):
        return jax.jvp(
            lambda s: kx.krige(X, values, targets, kx.Spherical(s, 60), **options), (sill,), (1.0,)
        )

    def variance_and_change(values, sill):
        result, change = run(values, sill)
        return result, change.variance

    batch, change = jax.jit(jax.vmap(variance_and_change))(fields, np.array([1.0, 3.0]))
    with pytest.warns(kx.KrigaxWarning):
        plain = kx.krige(X, fields[1], targets, kx.Spherical(3, 60), **options)
    assert_allclose(batch.estimate[1], plain.estimate, rtol=1e-9)
    assert_allclose(batch.status[1], plain.status)
    assert_allclose(change[1], np.nan_to_num(plain.variance) / 3, rtol=1e-9)


@pytest.mark.exhaustive
def test_traced_repeats_and_gaps_give_the_plain_answer_and_a_finite_gradient(x64):
    coords, targets, covariates = X.copy(), T.copy(), T[:, 0] / 99
    coords[[1, 7]], coords[5], targets[0], covariates[1] = X[0], np.nan, np.nan, np.nan
    options = {"covariates": np.sin(X[:, 0]), "neighbors": 12}

    def loss(coords, targets, covariates):
        result = kx.krige(coords, Z, targets, MODEL, target_covariates=covariates, **options)
        parts = result.estimate[2:].sum(), kx.log_likelihood(coords, Z, MODEL)
        return sum(parts), (parts, result.status)

    gradient, (parts, status) = jax.jit(jax.grad(loss, (0, 1, 2), has_aux=True))(coords, targets, covariates)
    rows = np.arange(40) != 5
    options["covariates"] = options["covariates"][rows]
    with pytest.warns(kx.KrigaxWarning, match="merged 3 rows"):
        plain = kx.krige(coords[rows], Z[rows], T[2:], MODEL, target_covariates=covariates[2:], **options)
        likelihood = kx.log_likelihood(coords[rows], Z[rows], MODEL)
    assert_allclose(parts, [plain.estimate.sum(), likelihood], rtol=1e-9)
    assert status.tolist() == [kx.Status.MASKED] * 2 + [0] * 5
    assert all(np.isfinite(part).all() for part in gradient)
    assert_allclose(gradient[0][1], gradient[0][0])
    assert 0 < np.abs(gradient[0][0]).max() < 10


@pytest.mark.slow
def test_the_variance_keeps_its_curvature_on_a_datum(x64):
    def variance(x):
        return kx.krige([0, 1, 3], [1, 2, 0], x[None], kx.Matern(1, 2, 2.5)).variance[0]

    curvature = jax.jit(jax.jacfwd(jax.jacfwd(variance)))(1.0)
    assert_allclose(curvature, (variance(np.array(1.001)) + variance(np.array(0.999))) / 1e-6, rtol=1e-3)


def test_results_on_equal_targets_stack_and_a_batch_has_a_score_for_each_member():
    members = [kx.cross_validate(X.copy(), values, MODEL) for values in (Z, Z**2)]
    batch = jax.tree.map(lambda *parts: np.stack(parts), *members)
    for name in ("rmse", "mae", "bias", "r2", "coverage"):
        assert_allclose(getattr(batch, name), [getattr(member, name) for member in members])
    second = jax.tree.map(lambda part: part[1], batch)
    assert second.to_frame().equals(members[1].to_frame())
    assert jax.tree.structure(kx.cross_validate(X + 1, Z, MODEL)) != jax.tree.structure(second)


@pytest.mark.slow
def test_without_x64_tracing_needs_float32():
    with pytest.raises(ValueError, match="jax_enable_x64"):
        jax.jit(lambda z: kx.krige(X, z, T, MODEL).estimate)(Z)
    run = jax.jit(jax.grad(lambda z: kx.krige(X, z, T, MODEL, neighbors=12, dtype="float32").estimate[0]))
    weights = run(Z)
    assert weights.dtype == jnp.float32
    assert_allclose(weights @ Z, kx.krige(X, Z, T, MODEL, neighbors=12).estimate[0], atol=1e-4)
    assert not jax.config.read("jax_enable_x64")
