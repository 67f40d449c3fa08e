"""Each of many fields gets the answer of a call with that field alone, whatever its gaps and its model."""

import warnings
from dataclasses import fields as attributes

import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

import krigax as kx
from krigax.problem.options import Options
from krigax.problem.pose import pose
from krigax.strategies.fields import jobs_of

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(0, 100, (50, 2))
T = np.vstack([RANDOM.uniform(0, 100, (30, 2)), X[:10]])
WHOLE = np.column_stack(
    [10 + reference.simulate(X, reference.spherical(2, 60), 0.1, seed) for seed in range(6)]
)
V = np.where(RANDOM.random(WHOLE.shape) < [[0.1, 0.1, 0, 0.1, 0.7, 0.1]], np.nan, WHOLE)
del RANDOM
MODEL = kx.Nugget(0.1) + kx.Spherical(2, 60)
MODELS = [kx.Nugget(0.1 + 0.05 * k) + kx.Spherical(1 + k, 40 + 5 * k) for k in range(5)] + [kx.Linear(0.1)]
COVARIATES = {"covariates": np.sin(X[:, 0] / 9) + 5, "target_covariates": np.sin(T[:, 0] / 9) + 5}
pytestmark = pytest.mark.filterwarnings("ignore::krigax.KrigaxWarning")


def arrays_of(result):
    found = {own.name: getattr(result, own.name) for own in attributes(result) if own.name[0] != "_"}
    found |= found.pop("coefficients", None) or {}
    return {name: array for name, array in found.items() if isinstance(array, np.ndarray | np.floating)}


def assert_each_is_alone(call, values, model, atol=1e-8):
    """`call(values, model)` with all the fields, against one call for each."""
    together = arrays_of(call(values, model))
    models = model if isinstance(model, list) else [model] * values.shape[1]
    alone = [arrays_of(call(column, own)) for column, own in zip(values.T, models, strict=True)]
    assert_array_equal(together.pop("status"), np.bitwise_or.reduce([own["status"] for own in alone]))
    assert together.keys() == alone[0].keys() - {"status"}
    for name, array in together.items():
        expected = np.stack([own[name] for own in alone], axis=min(1, alone[0][name].ndim))
        assert_allclose(array, expected, rtol=0, atol=atol, err_msg=name)


@pytest.mark.parametrize("count", [None, 12])
def test_against_a_direct_solve(count):
    result = kx.krige(X, V, T[:30], MODEL, neighbors=count)
    for field, column in enumerate(V.T):
        held = ~np.isnan(column)
        expected = reference.krige(
            X[held], column[held], T[:30], reference.spherical(2, 60), nugget=0.1, count=count
        )
        assert_allclose([result.estimate[:, field], result.variance[:, field]], expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (MODEL, {"drift": 1, "lognormal": True, "local_variance": True, "smoothing": 0.3, **COVARIATES}),
        (kx.Polynomial(0.1, 1e-6), {"drift": 1, "gradient": True, "noise": 0.05}),
        (MODEL, {"neighbors": kx.Search(12, 4, radius=20)}),
        (MODELS, {}),
        (MODELS, {"neighbors": 12}),
        (kx.Intrinsic(select="ratio"), {"neighbors": 12}),
    ],
    ids=["options", "generalized", "radius", "models", "models-moving", "thesing"],
)
def test_kriging(model, options):
    assert_each_is_alone(lambda values, own: kx.krige(X, values, T, own, **options), V, model)


def jobs(values, model, **options):
    with jax.enable_x64(True):
        return jobs_of(pose([kx.Variable(X, values, **options)], model, Options()))


def test_fields_share_the_work():
    assert [(list(job.fields), job.has_gaps) for job in jobs(V, MODEL)] == [
        ([0, 1, 2, 3, 5], True),
        ([4], False),
    ]
    assert [list(job.fields) for job in jobs(WHOLE, MODELS)] == [[0, 1, 2, 3, 4], [5]]
    assert len(jobs(V, MODEL, neighbors=8)) == 1


@pytest.mark.slow
def test_a_nearly_singular_system_and_a_lost_drift_are_not_corrected():
    assert not any(job.has_gaps for job in jobs(V, kx.Gaussian(1, scale=200)))
    indicator = np.isin(np.arange(50), np.flatnonzero(np.isnan(V[:, 0]))) * 1.0
    assert [list(job.fields) for job in jobs(V, MODEL, covariates=indicator)] == [[1, 2, 3, 5], [0], [4]]


def test_repeated_sites_are_merged_within_each_field():
    coords, values = np.vstack([X, X[:20]]), np.vstack([V, V[20:40]])
    assert_each_is_alone(lambda own, model: kx.krige(coords, own, T, model), values, MODEL)


def test_an_empty_field_is_blank_and_named():
    values = np.column_stack([V, np.full(50, np.nan)])
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = kx.krige(X, values, T, MODEL, mask=np.arange(40) > 0)
    assert "1 of 7 fields (column 6)" in str(caught[0].message)
    assert np.isnan(result.estimate[:, 6]).all()
    assert result.status.tolist() == [kx.Status.MASKED] + [kx.Status.NO_DATA] * 39
    assert_allclose(result.estimate[1:, :6], kx.krige(X, V, T, MODEL).estimate[1:])


@pytest.mark.slow
def test_cokriging():
    model = kx.Coregionalization([(kx.Nugget(1), 0.1 * np.eye(2)), (kx.Spherical(1, 60), [[2, 1], [1, 2]])])

    def call(values, own):
        return kx.cokrige([kx.Variable(X[:25], values[:25]), kx.Variable(X[25:], values[25:])], T, own)

    assert_each_is_alone(call, V, model)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"), [(MODEL, {}), (MODELS, {}), (MODEL, {"folds": 3}), (MODEL, {"neighbors": 12})]
)
def test_cross_validation(model, options):
    assert_each_is_alone(lambda values, own: kx.cross_validate(X, values, own, **options), V, model)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "neighbors"), [(MODEL, None), (MODELS, 12)], ids=["global", "models-moving"]
)
def test_tiles(model, neighbors, tmp_path):
    grid = kx.Grid(np.linspace(0, 100, 12), np.linspace(0, 100, 6))
    stored = kx.krige_to_zarr(X, V, grid, model, neighbors=neighbors, path=tmp_path / "map.zarr", tile=3)
    whole = kx.krige(X, V, grid, model, neighbors=neighbors)
    assert_allclose([stored.estimate, stored.variance], [whole.estimate, whole.variance], atol=1e-9)


def test_a_variogram_is_the_mean_of_the_fields():
    edges = [0, 30, 50, 70]
    alone = [kx.variogram(X, column, edges, drift=1).gamma for column in V.T]
    with_a_blank = np.column_stack([V, np.full(50, np.nan)])
    assert_allclose(kx.variogram(X, with_a_blank, edges, drift=1).gamma, np.mean(alone, axis=0))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (MODELS[:2], "2 models for 6 field"),
        ([kx.Intrinsic()] * 6, "not Intrinsic"),
        ([kx.Nugget(0)] * 6, "no variance"),
    ],
)
def test_a_wrong_list_of_models_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        kx.krige(X, V, T, model)
