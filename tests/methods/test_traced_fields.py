"""Gaps under `jit`, `vmap` and `grad` give the answer of a plain call."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import krigax as kx

RANDOM = np.random.default_rng(0)
X, T = RANDOM.uniform(0, 100, (50, 2)), RANDOM.uniform(0, 100, (30, 2))
WHOLE = np.sin(X[:, :1] / 15) + 0.2 * RANDOM.normal(size=(50, 3))
GAPS = np.column_stack([RANDOM.random(50) < 0.1, X[:, 0] < 30, np.zeros(50, bool)])
del RANDOM
V = np.where(GAPS, np.nan, WHOLE)
MODEL = kx.Nugget(0.1) + kx.Spherical(2, 60)
pytestmark = [pytest.mark.filterwarnings("ignore::krigax.KrigaxWarning"), pytest.mark.usefixtures("x64")]


def assert_same(traced, plain):
    assert_allclose([traced.estimate, traced.variance], [plain.estimate, plain.variance], rtol=0, atol=1e-9)
    assert_array_equal(traced.status, plain.status)


@pytest.mark.exhaustive("8")
@pytest.mark.slow_except("all")
@pytest.mark.parametrize("neighbors", ["all", 8, kx.Search(radius=15, min_count=3, expand=True)], ids=str)
def test_vmap_over_days_with_and_without_gaps(neighbors):
    def day(values):
        return kx.krige(X, values, T, MODEL, neighbors=neighbors)

    days = jax.jit(jax.vmap(day))
    for values in (V, WHOLE):
        batch = days(values.T)
        for number, column in enumerate(values.T):
            assert_same(jax.tree.map(lambda part, number=number: part[number], batch), day(column))


@pytest.mark.exhaustive
def test_traced_fields_keep_their_own_data_and_have_a_gradient(rng):
    def run(values):
        results = kx.krige(X, values, T, MODEL), kx.cross_validate(X, values, MODEL)
        likelihood = kx.log_likelihood(X, values, MODEL)
        return results[0].estimate.sum() + likelihood, (results, likelihood)

    gradient, (results, likelihood) = jax.jit(jax.grad(run, has_aux=True))(V)
    plain = run(V)[1]
    assert_same(results[0], plain[0][0])
    assert_same(results[1], plain[0][1])
    assert_allclose(likelihood, plain[1])
    step = 1e-5 * rng.normal(size=V.shape)
    assert_allclose((gradient * step).sum(), (run(V + step)[0] - run(V - step)[0]) / 2, rtol=1e-6)
    assert not gradient[GAPS].any()


@pytest.mark.slow
def test_a_batch_needs_little_more_memory_than_its_results_and_complete_days_share_a_factor(rng):
    targets, days = rng.uniform(0, 100, (1000, 2)), np.zeros((400, 50))
    lowered = jax.jit(jax.vmap(lambda values: kx.krige(X, values, targets, MODEL).estimate)).lower(days)
    assert lowered.compile().memory_analysis().temp_size_in_bytes < 12 * 400 * 1000 * 8
    assert re.search(r"tensor<(1x)?50x50", lowered.as_text())
    assert not re.search(r"tensor<400x(1x)?50x50", lowered.as_text())


@pytest.mark.slow
def test_a_batch_converts_to_xarray():
    grid = kx.Grid([10, 20, 30], [40, 50])
    members = [kx.krige(X, column, grid, MODEL, drift=1) for column in V.T]
    batch = jax.tree.map(lambda *parts: np.stack(parts), *members).to_xarray()
    assert batch.estimate.dims == ("batch", "y", "x")
    assert batch.isel(batch=1).equals(members[1].to_xarray())
