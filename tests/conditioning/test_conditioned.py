"""A conditioned site gives what the verbs give, without doing their shared work again."""

import pickle
import threading
import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import reference
from conditioning.surveys import CASES, MODEL, TARGETS, X, Z, arguments, assert_same
from numpy.testing import assert_allclose, assert_array_equal

import krigax as kx
from krigax.base.notices import collected_notices
from krigax.fitting.automatic import fit

pytestmark = pytest.mark.filterwarnings("ignore::krigax.KrigaxWarning")


def by_the_verb(data, model, options, at_targets):
    verb = kx.krige if len(data) == 2 else kx.cokrige
    return verb(*data, TARGETS, model, **options, **at_targets)


@pytest.mark.exhaustive("default on a sphere", "default in blocks", "gradients of patches")
@pytest.mark.slow_except("dense", "nearest", "patches", "default", "cokriging", "dense with gaps")
@pytest.mark.parametrize("name", CASES)
def test_predict_is_krige(name):
    data, model, options, at_targets = arguments(name)
    site = kx.condition(*data, model, **options)
    assert_same(site.predict(TARGETS, **at_targets), by_the_verb(data, model, options, at_targets))


def test_a_traced_site_needs_a_function_for_the_covariates_along_lines(x64):
    data, model, options, at_targets = arguments("boundaries")
    with pytest.raises(ValueError, match="give boundary_covariates= to condition"):
        jax.jit(lambda site: site.predict(TARGETS, **at_targets))(kx.condition(*data, model, **options))


@pytest.mark.exhaustive(
    "default of patches",
    "local variance",
    "a search",
    "a model each",
    "thesing",
    "default with gaps",
    "default in blocks",
    "default with a search",
    "gradients of patches",
    "default on a sphere",
)
@pytest.mark.slow_except("dense", "nearest", "patches", "default", "cokriging")
@pytest.mark.parametrize("name", [name for name in CASES if name != "boundaries"])
def test_a_site_is_an_argument_of_jit(name, x64):
    data, model, options, at_targets = arguments(name)
    site = kx.condition(*data, model, **options)
    traced = jax.jit(lambda site, targets: site.predict(targets, **at_targets))(site, TARGETS)
    assert_same(traced, site.predict(TARGETS, **at_targets), 1e-7)


@pytest.mark.exhaustive("default", "default with gaps", "patches")
@pytest.mark.slow_except("dense")
@pytest.mark.parametrize(
    "name", ["dense", "nearest", "patches", "default", "dense with gaps", "default with gaps"]
)
def test_a_site_is_a_result_of_jit_and_of_vmap(name, x64):
    (coords, values), model, options, _ = arguments(name)
    batch = np.stack([values, 2 * values[::-1]])
    batch[1, 3] = np.nan
    sites = jax.jit(jax.vmap(lambda values: kx.condition(coords, values, model, **options)))(batch)
    expected = kx.krige(coords, batch[1], TARGETS, model, **options)
    assert_same(jax.tree.map(lambda leaf: leaf[1], sites).predict(TARGETS), expected, 1e-7)
    mapped = jax.jit(jax.vmap(lambda site: site.predict(TARGETS).estimate))(sites)
    assert_allclose(mapped[1], expected.estimate, atol=1e-7)
    with pytest.raises(ValueError, match="batch of conditioned sites"):
        sites.predict(TARGETS)


@pytest.mark.exhaustive("default of patches")
@pytest.mark.slow_except("dense")
@pytest.mark.parametrize("name", ["dense", "nearest", "patches", "default", "default of patches"])
def test_derivatives_at_targets_against_differences(name, x64):
    data, model, options, _ = arguments(name)
    site, points, step = kx.condition(*data, model, **options), TARGETS[1:6], 1e-5

    def upper(point):
        result = site.predict(point[None])
        return result.estimate[0] + result.variance[0]

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(upper)))(points)
    assert_allclose(values, list(map(upper, points)), atol=1e-8)
    differences = [[upper(point + h) - upper(point - h) for h in step * np.eye(2)] for point in points]
    assert_allclose(slopes, np.array(differences) / (2 * step), atol=1e-6)


@pytest.mark.exhaustive
def test_second_derivatives_of_patches(x64):
    site = kx.condition(X[:200], Z[:200])
    slope = jax.jit(jax.grad(lambda point: site.predict(point[None]).estimate[0]))
    differences = [slope(TARGETS[1] + h) - slope(TARGETS[1] - h) for h in 1e-4 * np.eye(2)]
    assert_allclose(jax.jit(jax.jacfwd(slope))(TARGETS[1]), np.array(differences) / 2e-4, atol=1e-6)


def test_a_gradient_through_conditioning_is_the_kriging_weights(x64):
    weights = jax.grad(lambda values: kx.condition(X[:40], values, MODEL).predict(TARGETS[1:2]).estimate[0])
    expected = [
        reference.krige(X[:40], unit, TARGETS[1:2], reference.spherical(2, 60), nugget=0.1)[0][0]
        for unit in np.eye(40)
    ]
    assert_allclose(weights(Z[:40]), expected, atol=1e-10)


@pytest.mark.slow
def test_a_gradient_with_respect_to_the_site_itself(x64):
    site = kx.condition(X[:40], Z[:40], MODEL, neighbors=8)
    slopes = eqx.filter_grad(lambda site: site.predict(TARGETS).variance.sum())(site)
    assert any(np.any(leaf) for leaf in jax.tree.leaves(slopes))


@pytest.mark.slow
def test_sites_of_one_shape_share_a_traced_program(x64):
    traces = []

    @jax.jit
    def estimate(site):
        traces.append(1)
        return site.predict(TARGETS).estimate

    for rows in (slice(40), slice(40, 80)):
        found = estimate(kx.condition(X[rows], Z[rows], MODEL, drift=["x"], barriers=[[[50, 0], [50, 60]]]))
        expected = kx.krige(X[rows], Z[rows], TARGETS, MODEL, drift=["x"], barriers=[[[50, 0], [50, 60]]])
        assert_allclose(found, expected.estimate, atol=1e-9)
    assert len(traces) == 1


def test_nothing_is_fitted_or_inverted_again(monkeypatch, x64):
    default, dense = kx.condition(X[:200], Z[:200]), kx.condition(X[:200], Z[:200], MODEL)
    monkeypatch.setattr(fit, "_fit_alone", None)
    default.predict(TARGETS), default.sample(TARGETS, 2), default.log_likelihood()
    with pytest.raises(TypeError, match="not callable"):
        kx.krige(X[:200], Z[:200], TARGETS)
    assert "cholesky" not in str(jax.make_jaxpr(lambda at: dense.predict(at).variance)(TARGETS))
    assert "cholesky" in str(
        jax.make_jaxpr(lambda at: kx.krige(X[:200], Z[:200], at, MODEL).variance)(TARGETS)
    )


@pytest.mark.exhaustive("default", "cokriging")
@pytest.mark.slow_except("dense")
@pytest.mark.parametrize("name", ["dense", "nearest", "default", "dense with gaps", "cokriging"])
def test_the_other_verbs(name):
    data, model, options, _ = arguments(name)
    site = kx.condition(*data, model, **options)
    for folds in (None, 4):
        expected = kx.cross_validate(*data, model, folds=folds, **options)
        assert_allclose(site.cross_validate(folds).estimate, expected.estimate, atol=1e-9)
    drawn = kx.simulate(*data, TARGETS, model, size=3, seed=5, **options)
    assert_allclose(site.sample(TARGETS, size=3, seed=5).realizations, drawn.realizations, atol=1e-9)
    options.pop("predict", None)
    assert_allclose(site.log_likelihood(), kx.log_likelihood(*data, site.model, **options), rtol=1e-10)


def test_normals_give_the_errors_their_covariance(x64):
    site = kx.condition(X[:40], Z[:40], MODEL)
    result, count = site.predict(TARGETS, covariance=True), len(TARGETS)
    errors = site.sample(TARGETS, normals=np.eye(count)).realizations - result.estimate[:, None]
    assert_allclose(errors @ errors.T, result.covariance, atol=1e-9)
    assert not errors[0].any()  # it lies on a datum
    moved = jax.jit(jax.jacfwd(lambda normals: site.sample(TARGETS, normals=normals).realizations[:, 0]))
    assert_allclose(moved(jnp.zeros(count)), errors, atol=1e-9)


def test_normals_follow_a_skewed_forecast_on_a_masked_grid():
    grid, site = kx.Grid([10, 40, 70], [20, 80]), kx.condition(X[:60], np.exp(Z[:60]))
    mask = np.arange(6).reshape(2, 3) != 4
    drawn = site.sample(grid, normals=np.zeros((2, 3, 2)), mask=mask)
    assert_allclose(drawn.realizations[..., 1], site.predict(grid, mask=mask).quantile(0.5))
    with pytest.raises(ValueError, match=r"must be \(2, 3\)"):
        site.sample(grid, normals=np.zeros(6))
    with pytest.raises(ValueError, match="no size="):
        site.sample(grid, size=2, normals=np.zeros((2, 3)))


def test_later_targets_are_matched_by_name():
    soil = np.array(["clay", "sand", "loam"])[np.arange(50) % 3]
    covariates = pd.DataFrame({"height": X[:50, 0] ** 0.5, "soil": soil})
    site = kx.condition(pd.DataFrame(X[:50, ::-1], columns=["y", "x"]), Z[:50], MODEL, covariates=covariates)
    layers = {"soil": soil[1 : 1 + len(TARGETS)], "height": TARGETS[:, 0] ** 0.5}
    expected = kx.krige(X[:50], Z[:50], TARGETS, MODEL, covariates=covariates, target_covariates=layers)
    assert_same(site.predict(pd.DataFrame(TARGETS, columns=["x", "y"]), target_covariates=layers), expected)
    with pytest.warns(kx.KrigaxWarning, match="taken in the order given"):
        assert_same(site.predict(TARGETS[:, ::-1], target_covariates=layers), expected)


def test_later_targets_are_reprojected():
    geopandas = pytest.importorskip("geopandas")

    def points(xy):
        return geopandas.GeoSeries.from_xy(*(xy * 100 + [[5e5, 5e6]]).T, crs=32632)

    model, lonlat = kx.Spherical(2, 6000), points(TARGETS).to_crs(4326)
    result = kx.condition(points(X[:40]), Z[:40], model).predict(lonlat)
    assert result.crs == "EPSG:4326"
    assert_allclose(result.estimate, kx.krige(100 * X[:40], Z[:40], 100 * TARGETS, model).estimate, atol=1e-6)
    with pytest.raises(ValueError, match="geographic=True"):
        kx.condition(X[:40] / 10, Z[:40], model).predict(lonlat)


def test_a_site_cannot_be_changed():
    coords, values = X[:40].copy(), Z[:40].copy()
    site = kx.condition(coords, values, MODEL)
    before = site.cross_validate(3).residual
    coords[:], values[:] = 0, 0
    assert_array_equal(site.cross_validate(3).residual, before)
    assert_array_equal(pickle.loads(pickle.dumps(site)).cross_validate(3).residual, before)
    with pytest.raises(AttributeError, match="cannot be changed"):
        site.model = MODEL
    with pytest.raises(TypeError, match="give it to predict"):
        kx.condition(X, Z, block=10)
    with pytest.raises(ValueError, match="block= does not combine with lognormal"):
        kx.condition(X[:40], np.exp(Z[:40]), MODEL, lognormal=True).predict(TARGETS, block=5)


@pytest.mark.slow
def test_the_data_are_warned_of_once():
    values = np.column_stack([Z[:41], Z[:41]])
    values[5, 0] = values[6, 1] = np.nan
    with pytest.warns(kx.KrigaxWarning) as caught:
        site = kx.condition(np.concatenate([X[:40], X[:1]]), values, MODEL)
        site.predict(TARGETS), site.cross_validate(3), site.log_likelihood(), site.sample(TARGETS, 2)
    assert [str(warning.message)[:13] for warning in caught] == ["merged 2 rows"]


def test_one_threads_inner_steps_do_not_silence_another():
    with warnings.catch_warnings(record=True, action="always") as caught, collected_notices() as notices:
        other = threading.Thread(target=kx.condition, args=([0, 0, 1], [1, 2, 3], kx.Linear(1)))
        other.start()
        other.join()
    assert len(caught) == 1 and not notices


@pytest.mark.parametrize(
    ("name", "strategy", "reason", "systems", "size"),
    [
        ("dense", "dense", "up to 1,000 observations", 1, 60),
        ("nearest", "nearest", "a search was asked for", None, 12),
        ("barriers", "nearest", "barriers", None, 60),
        ("default", "patches", "no seams", 1, 60),
        ("a model each", "dense", "up to 1,000", 3, 60),
    ],
)
def test_the_plan(name, strategy, reason, systems, size):
    data, model, options, _ = arguments(name)
    plan = kx.condition(*data, model, **options).plan
    assert (plan.strategy, plan.systems, plan.size, plan.observations) == (strategy, systems, size, 60)
    assert reason in plan.reason
    assert all(word in str(plan) for word in (strategy, reason, "cpu", "MB"))


@pytest.mark.slow
def test_the_plans_memory_follows_the_square_of_a_dense_system():
    small, large = (kx.condition(X[:count], Z[:count], MODEL).plan.memory for count in (100, 1000))
    assert 8 * 1000**2 < large < 100 * 1000**2 and small < large / 10
