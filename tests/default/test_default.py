"""What the default map promises on any survey."""

import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import krigax as kx
from krigax.fitting.automatic import fit
from krigax.fitting.automatic.evidence import readings
from krigax.geometry.patches.host import Layout

RANDOM = np.random.default_rng(0)
X, T = RANDOM.uniform(0, 1000, (400, 2)), RANDOM.uniform(0, 1000, (500, 2))
del RANDOM


def truth(points, noise=0.05):
    waves = np.sin(points[:, 0] / 170) * np.cos(points[:, 1] / 210) + points[:, 2:].sum(axis=1) / 100
    return waves + noise * np.random.default_rng(len(points)).normal(size=len(points))


def layout(name):
    """Sites, the step that thins them, and targets among them."""
    random, along = np.random.default_rng(1), np.linspace(0, 1, 3000)
    if name == "lines":
        return np.array([(x, y) for y in range(0, 1001, 125) for x in range(0, 1000, 3)], float), 12, T
    if name == "track":
        return np.column_stack([500 + 500 * np.sin(28 * along), 1000 * along]), 12, T
    if name == "clusters":
        return np.repeat(X[:100], 30, axis=0) + random.normal(size=(3000, 2)), 30, T
    collars, leans = np.column_stack([X[:50], np.zeros(50)]), random.uniform(-0.7, 0.7, (50, 3))
    leans[:, 2] = -1
    holes = collars[:, None] + np.arange(60)[None, :, None] * leans[:, None]
    return holes.reshape(-1, 3), 15, np.column_stack([T, random.uniform(-60, 0, len(T))])


@pytest.mark.exhaustive("inclined holes", "track", "lines")
@pytest.mark.slow
@pytest.mark.parametrize("name", ["lines", "track", "clusters", "inclined holes"])
def test_more_data_never_hurt(name):
    coords, step, targets = layout(name)
    values, actual = truth(coords), truth(targets)
    every, thinned = (kx.krige(coords[::n], values[::n], targets) for n in (1, step))
    low, high = every.interval()
    assert np.mean((every.estimate - actual) ** 2) < 1.15**2 * np.mean((thinned.estimate - actual) ** 2)
    assert np.mean((low <= actual) & (actual <= high)) > 0.88


def dense_kriging(coords, values, targets, structure):
    """Return estimates and variances from all the data, with the spline reported at each target."""

    def at(row):
        c = {name: column[row] for name, column in structure.coefficients.items()}

        def spline(h):
            return -c["c0"] * h + c["c1"] * h**3 + c["c2"] * h**2 * np.log(np.where(h > 0, h, 1))

        options = {"degree": structure.order[row], "metric": reference.elliptic(c["azimuth"], c["ratio"])}
        return reference.krige(coords, values, targets[row : row + 1], spline, **options)[:, 0]

    return np.transpose([at(row) for row in range(len(targets))])


@pytest.mark.slow_except("one patch")
@pytest.mark.parametrize(
    ("count", "tolerance"), [(120, 1e-4), (150, 0.05), (400, 0.05)], ids=["one patch", "halves", "cells"]
)
def test_patches_agree_with_dense_kriging_by_the_reported_structure(count, tolerance):
    """One patch holds all the data, and differs only by its jitter. Several each leave out distant data.

    A spline's coefficients are all reported. With no nugget no datum is discounted, and `noise=0` turns the
    warp off, so what remains is universal kriging.
    """
    coords, values, targets = X[:count], truth(X[:count]), T[:25]
    result = kx.krige(coords, values, targets, kx.Intrinsic("spline", nugget=False), noise=0)
    estimate, variance = dense_kriging(coords, values, targets, result.structure)
    assert_allclose((result.estimate - estimate) / np.sqrt(variance), 0, atol=tolerance)
    # The amplitude is estimated, which widens the error as in Student's t.
    assert_allclose(result.variance, variance * (count - 1) / (count - 4), rtol=tolerance)


@pytest.mark.slow
def test_a_given_model_gets_the_same_care():
    coords, step, _ = layout("lines")
    values, model = truth(coords), kx.Nugget(0.0025) + kx.Matern(0.3, 200)
    every, thinned = (kx.krige(coords[::n], values[::n], T, model).estimate - truth(T) for n in (1, step))
    assert every.std() < thinned.std()


@pytest.mark.slow
@pytest.mark.parametrize("coords", [X, X[:150]], ids=["cells", "halves"])
def test_there_are_no_seams(coords):
    values, transect = truth(coords, 0.2), np.linspace([-200, 13], [1200, 950], 20_000)
    result = kx.krige(coords, values, transect)
    for layer in (result.estimate, np.sqrt(result.variance)):
        assert abs(np.diff(layer, 2)).max() < 0.001 * values.std()
    assert_allclose(kx.krige(coords, values, transect[::997]).estimate, result.estimate[::997], atol=1e-10)


@pytest.mark.slow
def test_one_extreme_amount_raises_no_false_peak_and_nothing_is_negative():
    amounts = np.exp(3 * truth(X, 0.3)) * (X[:, 0] > 200)
    amounts[7] = 20 * amounts.max()
    result = kx.krige(X, amounts, T)
    assert result.estimate.max() < amounts.max() and result.interval(0.999)[0].min() == 0
    assert np.median(result.estimate[T[:, 0] < 150]) < 0.001 * amounts.max()
    wet = result.quantile(0.8) > 0
    assert wet.mean() > 0.5
    assert_allclose(result.exceedance(result.quantile(0.8))[wet], 0.2, atol=1e-7)


@pytest.mark.parametrize("count", [129, 145, 160, 165, 210, 330, 400])
def test_the_fit_reads_every_close_pair_of_a_small_survey(count):
    points = np.concatenate([X[: count - 12], X[:12] + 0.1]) / 1000 - 0.5
    rows, weight = readings(Layout(points, [count]), np.ones(count, bool), count)
    held = np.array([np.isin(np.arange(count), own) for own in rows[weight > 0]])
    assert held.any(axis=0).all()
    assert (held[:, :12] & held[:, -12:]).any(axis=0).all()


@pytest.mark.exhaustive("16")
@pytest.mark.slow
@pytest.mark.parametrize("neighbors", [None, 16])
def test_a_blunder_that_the_fit_misses_is_not_magnified(neighbors, monkeypatch):
    coords, blunder, evidence = np.concatenate([X, X[:1] + 0.1]), 5, fit.evidence_of
    blinded = []

    def blind(table, read, *others):
        rows = np.where(table.values[read.rows, 0] == blunder, -1, read.rows)
        blinded.append((rows != read.rows).any())
        return evidence(table, read._replace(rows=rows), *others)

    monkeypatch.setattr(fit, "evidence_of", blind)
    amounts, actual = (np.exp(2 * truth(2.5 * points, 0)) for points in (X, T))
    result = kx.krige(coords, np.append(amounts, blunder), T, neighbors=neighbors)
    assert blinded and all(blinded)  # the trial that compiles ahead reads the data too
    near = np.linalg.norm(T - X[0], axis=1) < 200
    assert abs(result.estimate - actual)[near].max() < blunder - amounts[0]


@pytest.mark.slow
def test_units_origin_and_row_order_change_nothing(rng):
    values, order = truth(X, 0.2), rng.permutation(len(X))
    plain, moved = kx.krige(X, values, T), kx.krige(X[order] * 3 + 1e5, values[order] * 7 - 40, T * 3 + 1e5)
    assert_allclose(moved.estimate, plain.estimate * 7 - 40, atol=1e-6)
    assert_allclose(moved.variance, plain.variance * 49, rtol=1e-6)


@pytest.mark.exhaustive
def test_each_of_many_fields_is_its_own_run(rng):
    days = truth(X, 0.2)[:, None] + 0.1 * rng.normal(size=(len(X), 9))
    days[rng.random(days.shape) < 0.1] = np.nan
    together, held = kx.krige(X, days, T), ~np.isnan(days[:, 8])
    assert_allclose(together.estimate[:, 8], kx.krige(X[held], days[held, 8], T).estimate, atol=1e-8)


@pytest.mark.exhaustive
def test_tracing_does_not_change_a_map_of_patches_with_gaps(x64):
    days = np.tile(truth(X[:200], 0.2), (4, 1))
    days[1, ::9] = days[2, ::4] = days[3, ::2] = np.nan
    mapped = jax.jit(jax.vmap(lambda day: kx.krige(X[:200], day, T[:20]).estimate))(days)
    assert_allclose(mapped.T, kx.krige(X[:200], days.T, T[:20]).estimate, atol=1e-8)
