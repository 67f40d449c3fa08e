"""Solvers, devices, chunks and precision change nothing but rounding."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import krigax as kx
from krigax.engine.solvers import plain
from krigax.engine.solvers.solver import Solver

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(0, 100, (200, 2))
del RANDOM
Z = reference.simulate(X, reference.spherical(2, 60), 0.1, 1)
GRID = kx.Grid(np.linspace(0, 100, 41), np.linspace(0, 100, 30))
MODEL = kx.Nugget(0.1) + kx.Spherical(2, 60)
moving = partial(kx.krige, X, Z, GRID, MODEL, neighbors=12)


def assert_same(a, b):
    assert_allclose([a.estimate, a.variance], [b.estimate, b.variance], rtol=0, atol=1e-9)


@pytest.mark.parametrize("size", [3, 13, 32])
def test_the_blocked_solver_against_lapack(x64, size, rng):
    roots, columns = rng.normal(size=(5, size, 2 * size)), rng.normal(size=(5, size, 3))
    matrices = roots @ roots.transpose(0, 2, 1)
    factored = jax.jit(Solver("tuned").factor)(np.moveaxis(matrices, 0, -1))
    solved, inverses = factored.solve(np.moveaxis(columns, 0, -1)), np.linalg.inv(matrices)
    assert_allclose(np.moveaxis(solved, -1, 0), np.linalg.solve(matrices, columns), atol=1e-12)
    assert_allclose(factored.log_determinant, np.linalg.slogdet(matrices)[1])
    assert_allclose(factored.inverse_diagonal().T, np.diagonal(inverses, axis1=1, axis2=2))
    variances = np.diagonal(matrices, axis1=1, axis2=2)
    pivots = np.diagonal(np.linalg.cholesky(matrices), axis1=1, axis2=2) ** 2
    assert_allclose(factored.diagonal.T, variances)
    assert_allclose(factored.least_pivot, (pivots / variances).min(axis=1))


@pytest.mark.parametrize("by_product", [False, True])
def test_whitened_forms_and_their_two_derivatives_against_the_explicit_inverse(
    x64, rng, monkeypatch, by_product
):
    monkeypatch.setattr(plain, "_has_avx512", lambda: by_product)
    start, along = rng.normal(size=(2, 6, 17, 2))

    def parts(step):
        roots, others, columns = jnp.split(start + step * along, [12, 14], axis=1)
        return jnp.einsum("iks,jks->ijs", roots, roots), others, columns

    def ours(step):
        matrix, others, columns = parts(step)
        factored = Solver("plain").factor(matrix)
        return jnp.append(factored.inverse_diagonal(), factored.quadratic_form(others)(columns))

    def explicit(step):
        matrix, others, columns = parts(step)
        inverse = jnp.stack([jnp.linalg.inv(matrix[..., member]) for member in range(2)])
        squares = jnp.einsum("iqs,sij,jqs->qs", columns, inverse, columns)
        products = jnp.einsum("mrs,mqs->rqs", others, columns)
        return jnp.append(jnp.einsum("sii->is", inverse), jnp.concatenate([squares[None], products]))

    def with_derivatives(function):
        return jax.jit(lambda at: [function(at), jax.jacrev(function)(at), jax.hessian(function)(at)])(0.1)

    assert_allclose(with_derivatives(ours), with_derivatives(explicit), rtol=1e-9, atol=1e-11)


def test_the_tuned_path_against_the_dense_reference():
    result = moving()
    expected = reference.krige(X, Z, GRID.points()[::13], reference.spherical(2, 60), nugget=0.1, count=12)
    assert_allclose([result.estimate.ravel()[::13], result.variance.ravel()[::13]], expected, atol=1e-9)


@pytest.mark.parametrize(
    "execution",
    [{"solver": "plain"}, {"search": "device"}, {"chunk_size": 77, "threads": 3}, {"devices": 4}],
    ids=lambda execution: next(iter(execution)),
)
def test_execution_changes_nothing(execution):
    execution = {"devices": jax.devices()[:4]} if "devices" in execution else execution
    assert len(jax.devices()) == 4
    assert_same(moving(execution=kx.Execution(**execution)), moving())


@pytest.mark.slow
def test_shards_all_get_work():
    grid, sharded = kx.Grid(*[np.linspace(0, 100, 250)] * 2), kx.Execution(devices=jax.devices(), threads=1)
    for neighbors in ("all", 12):
        options = {"model": MODEL, "neighbors": neighbors}
        assert_same(kx.krige(X, Z, grid, **options, execution=sharded), kx.krige(X, Z, grid, **options))


@pytest.mark.slow
@pytest.mark.parametrize("model", [None, kx.Intrinsic(select="ratio")], ids=["default", "thesing"])
def test_the_plain_path_equals_the_tuned_one_for_intrinsic(model):
    """With a moving search, because patches have one solver only."""
    plain, tuned = (
        kx.krige(X, Z, GRID.points()[::13], model, neighbors=12, execution=kx.Execution(solver=solver))
        for solver in ("plain", "tuned")
    )
    assert_same(plain, tuned)
    np.testing.assert_array_equal(plain.structure.order, tuned.structure.order)
    assert (plain.estimate != tuned.estimate).any(), "two solvers round differently, so only one of them ran"


def test_the_plain_path_is_safe_from_threads():
    with ThreadPoolExecutor(4) as pool:
        results = list(
            pool.map(lambda _: moving(execution=kx.Execution(solver="plain")), range(8), timeout=120)
        )
    for result in results:
        assert_same(result, moving())


@pytest.mark.exhaustive("intrinsic")
@pytest.mark.slow_except("global")
@pytest.mark.parametrize(
    "options",
    [{"model": MODEL, "neighbors": 12, "drift": 1}, {"model": MODEL}, {}],
    ids=["moving", "global", "intrinsic"],
)
def test_float32_at_utm_coordinates(options):
    coords, targets = X + np.array([500_000, 5_400_000]), GRID.points()[::7] + np.array([500_000, 5_400_000])
    single, double = (
        kx.krige(coords, Z, targets, dtype=dtype, **options) for dtype in ("float32", "float64")
    )
    assert single.estimate.dtype == single.variance.dtype == np.float32
    assert_allclose(
        [single.estimate, single.variance], [double.estimate, double.variance], atol=1e-4 if options else 5e-3
    )


@pytest.mark.parametrize(
    "options",
    [{"neighbors": 12}, {"neighbors": "all"}, {"model": None}],
    ids=["moving", "global", "intrinsic"],
)
def test_similar_data_compile_nothing(options, compiles_nothing):
    kx.krige(X, Z, GRID, **{"model": MODEL} | options)
    other = {"model": kx.Nugget(0.3) + kx.Spherical(1, 45)} | options
    with compiles_nothing():
        kx.krige(X[:190] * 3, Z[:190] + 1, kx.Grid(np.linspace(0, 300, 39), np.linspace(0, 300, 30)), **other)


@pytest.mark.exhaustive("blend")
@pytest.mark.slow_except("global")
@pytest.mark.parametrize(
    "options",
    [
        {"model": MODEL, "neighbors": 12},
        {"model": MODEL},
        {},
        {"model": kx.Intrinsic(select="ratio"), "neighbors": 12},
    ],
    ids=["moving", "global", "blend", "ratio"],
)
def test_kernels_lower_for_cuda_without_callbacks(x64, options):
    def run(coords, values):
        result = kx.krige(coords, values, X[:9] + 1, execution=kx.Execution(solver="plain"), **options)
        return result.estimate, result.variance

    text = jax.export.export(jax.jit(run), platforms=["cuda"])(X, Z).mlir_module()
    assert "cholesky" in text or "potrf" in text
    assert not any("callback" in target for target in re.findall(r"custom_call @(\w+)", text))


def test_a_progress_bar_goes_to_standard_error(capsys):
    moving(progress=True, execution=kx.Execution(chunk_size=300))
    captured = capsys.readouterr()
    assert "100%" in captured.err
    assert not captured.out
