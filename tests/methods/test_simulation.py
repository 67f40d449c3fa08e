"""Realizations and joint covariances, against kriging and a dense NumPy solution."""

import jax
import numpy as np
import pytest
import reference
from scipy import stats
from support import survey

import krigax as kx
from krigax.engine.sequential import Waves, follow_path
from krigax.geometry.path import plan_path
from krigax.uncertainty.normals import Keys

X, Z = survey("maricopa_moisture", "moisture")
MODEL = kx.Nugget(0.5) + kx.Spherical(7, 300)
AT = np.array([[400.0, 100], [420, 110], [803, 151], [1210, 260], X[7]])


def error_covariance(coords, targets, profile, nugget):
    """Of ordinary kriging, from the bordered system."""

    def between(a, b):
        return profile(h := reference.euclidean(a, b)) + nugget * (h == 0)

    system = np.pad(between(coords, coords), (0, 1), constant_values=1)
    system[-1, -1] = 0
    right = np.pad(between(coords, targets), ((0, 1), (0, 0)), constant_values=1)
    return between(targets, targets) - right.T @ np.linalg.solve(system, right)


def assert_follows(drawn, kriged):
    """Within 4.5 standard errors at every target."""
    deviation = np.sqrt(kriged.variance)
    assert (abs(drawn.mean - kriged.estimate) <= 4.5 * deviation / drawn.size**0.5 + 1e-9).all()
    np.testing.assert_allclose(
        drawn.variance, kriged.variance, rtol=4.5 * (2 / drawn.size) ** 0.5, atol=1e-12
    )


def test_the_joint_covariance():
    result = kx.krige(X, Z, AT, MODEL, covariance=True)
    expected = error_covariance(X, AT, reference.spherical(7, 300), 0.5)
    np.testing.assert_allclose(result.covariance, expected, atol=1e-8)
    np.testing.assert_allclose(
        np.cov(kx.simulate(X, Z, AT, MODEL, size=4000).realizations), expected, atol=0.3
    )
    with pytest.raises(ValueError, match="past the limit of 5,000"):
        kx.krige(X, Z, kx.Grid(range(100), range(100)), MODEL, covariance=True)


@pytest.mark.slow_except("noise")
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (kx.Linear(0.02), {"drift": 1}),
        (MODEL, {"noise": 0.4, "neighbors": 12}),
        (
            MODEL,
            {"boundaries": [kx.FixedHead([[380, 0], [380, 40]], 15), kx.NoFlow([[0, 300], [1500, 300]])]},
        ),
        (None, {}),
    ],
    ids=["no sill", "noise", "boundaries", "default"],
)
def test_realizations_follow_kriging(model, options):
    drawn = kx.simulate(X, Z, AT, model, size=1000, **options)
    assert_follows(drawn, kx.krige(X, Z, AT, model, **options))
    assert "noise" in options or (drawn.realizations[-1] == Z[7]).all()


@pytest.mark.slow
@pytest.mark.tuned
def test_the_large_path_keeps_the_mean_of_a_patch_and_the_variogram():
    grid, model = kx.Grid(range(64), range(64)), kx.Nugget(0.1) + kx.Spherical(0.9, 25)
    coords = np.random.default_rng(0).uniform(0, 63, (40, 2))
    values = reference.simulate(coords, reference.spherical(0.9, 25), 0.1, 1)
    drawn = kx.simulate(coords, values, grid, model, size=4000)
    assert_follows(drawn, kx.krige(coords, values, grid, model))
    patch = kx.Grid(range(10, 40), range(10, 40)).points()
    exact = error_covariance(coords, patch, reference.spherical(0.9, 25), 0.1).mean()
    assert drawn.realizations[10:40, 10:40].mean(axis=(0, 1)).var() == pytest.approx(exact, rel=0.15)
    free = kx.simulate(None, None, grid, model, size=1000).realizations
    for lag in (1, 5, 20, 50):
        assert np.mean((free[lag:] - free[:-lag]) ** 2) / 2 == pytest.approx(model.variogram(lag), rel=0.04)


@pytest.mark.slow
def test_a_seed_gives_one_result_however_it_is_run():
    kept = kx.simulate(X, Z, AT, MODEL, size=300, seed=3)
    execution = kx.Execution(threads=1, chunk_size=2, devices=jax.devices()[:2])
    streamed = kx.simulate(X, Z, AT, MODEL, size=300, seed=jax.random.key(3), keep=False, execution=execution)
    np.testing.assert_allclose(np.stack(list(streamed), -1), kept.realizations, atol=1e-9)
    np.testing.assert_allclose(streamed.variance, kept.variance, atol=1e-9)
    np.testing.assert_allclose(streamed.quantile(0.9), kept.quantile(0.9), atol=0.15)
    assert not np.allclose(kx.simulate(X, Z, AT, MODEL, size=300, seed=4).realizations, kept.realizations)


@pytest.mark.exhaustive
def test_kept_weights_and_threads_change_no_realization(monkeypatch, x64):
    grid = kx.Grid(np.linspace(0, 1500, 331), np.linspace(0, 300, 61))
    mask = np.random.default_rng(0).random(grid.shape) < 0.9

    def draw(seed, size, **options):
        return kx.simulate(X, Z, grid, MODEL, neighbors=10, mask=mask, seed=seed, size=size, **options)

    tuned = draw(3, 53).realizations
    alone = draw(3, 20, execution=kx.Execution(threads=1)).realizations
    np.testing.assert_allclose(alone, tuned[..., :20], atol=1e-11)
    monkeypatch.setattr("krigax.uncertainty.weights._MOST_WEIGHTS", 0)
    plain = jax.jit(lambda seed: draw(seed, 53).realizations)(3)
    np.testing.assert_allclose(plain, tuned, atol=1e-8)


@pytest.mark.parametrize("wide", [False, True])
def test_the_hash_is_the_philox_of_jax(wide, rng):
    words, numbers = (
        rng.integers(2**32, size=(50, 2), dtype=np.uint32),
        rng.integers(2**32, size=50, dtype=np.uint32),
    )
    keys = jax.vmap(jax.random.fold_in)(jax.random.wrap_key_data(words, impl="philox4x32"), numbers)
    with jax.enable_x64(wide):
        np.testing.assert_array_equal(Keys(*words.T).fold(numbers), jax.random.key_data(keys).T)


def test_normal_scores_are_normal_and_independent():
    keys = Keys(*np.uint32([[0], [1]])).fold(np.arange(16))
    scores = np.asarray(jax.jit(keys.normals)(np.arange(2**16)), float)
    assert stats.kstest(scores.ravel(), "norm").pvalue > 0.01
    assert stats.binomtest(int((abs(scores) > 3.5).sum()), scores.size, 2 * stats.norm.sf(3.5)).pvalue > 0.01
    pairs = np.hstack([scores[1:], scores[:-1]])
    for power in (1, 2):
        assert abs(np.corrcoef(pairs.T**power) - np.eye(32)).max() < 4.5 / len(pairs) ** 0.5


def test_whole_waves_give_the_field_and_the_derivative_of_small_blocks(x64, rng):
    path = plan_path(rng.normal(size=(600, 2)), np.zeros(600, int), np.arange(600), 1, 8, 100, 1)
    weights, steps = rng.random((600, 8)) * (path.neighbors >= 0) / 8, rng.normal(size=(600, 2))

    @jax.jit
    def follow(waves):
        field, back = jax.vjp(lambda *given: follow_path(path, *given, waves), weights, steps)
        return field, *back(steps)

    for found, expected in zip(follow(Waves.of(path.wave_end, 100, 4)), follow(None), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_each_node_of_a_path_sees_its_nearest_earlier_ones():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(1500, 2)) * rng.choice([0.01, 1], (1500, 1))
    path = plan_path(points, np.zeros(1500, int), np.arange(1500), 1, 20, 100, 2)
    distances = reference.euclidean(*[points[path.order]] * 2)
    for node, seen in enumerate(path.neighbors[100:], 100):
        earlier, seen = distances[node, path.wave_end < path.wave_end[node]], seen[seen >= 0]
        assert len(seen) >= 15
        np.testing.assert_allclose(distances[node, seen], np.sort(earlier)[: len(seen)])


@pytest.mark.slow
def test_a_gradient_of_realizations(x64):
    def spread(reach):
        return kx.simulate(X, Z, AT, kx.Nugget(0.5) + kx.Spherical(7, reach), size=300).variance.sum()

    value, slope = jax.jit(jax.value_and_grad(spread))(300.0)
    assert value == pytest.approx(spread(300.0), rel=1e-7)
    assert slope == pytest.approx((spread(300.01) - spread(299.99)) / 0.02, rel=1e-4)


@pytest.mark.slow
def test_two_variables_are_drawn_jointly():
    variables = [kx.Variable(X[::3], Z[::3]), kx.Variable(X, Z**2 / 40)]
    model = kx.Coregionalization([(kx.Spherical(1, 300), [[7, 6], [6, 7]])])
    drawn = [kx.simulate(variables, AT[:4] + 1e4, model, predict=own, size=1000) for own in (0, 1)]
    assert_follows(drawn[0], kx.cokrige(variables, AT[:4] + 1e4, model))
    assert np.corrcoef(*(own.realizations[0] for own in drawn))[0, 1] == pytest.approx(6 / 7, abs=0.04)


@pytest.mark.parametrize(
    ("targets", "options", "message"),
    [
        (kx.Grid(range(3000), range(3000)), {}, "keep=False"),
        (AT, {"smoothing": 0.5}, "does not combine with smoothing="),
        (AT, {"gradient": True}, "does not combine with gradient=True"),
        (AT, {"seed": -1}, "seed must be"),
    ],
)
def test_refusals(targets, options, message):
    with pytest.raises(ValueError, match=message):
        kx.simulate(X, Z, targets, MODEL, **options)
