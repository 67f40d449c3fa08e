"""One call of each kind, for the tests of conditioned sites."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import krigax as kx

X = np.random.default_rng(0).uniform(0, [100, 85], (1100, 2))
Z = np.sin(X[:, 0] / 15) + np.cos(X[:, 1] / 20) + np.random.default_rng(1).normal(0, 0.2, len(X))
TARGETS = np.concatenate([X[:1], np.random.default_rng(2).uniform(0, [100, 85], (11, 2))])
MODEL = kx.Nugget(0.1) + kx.Spherical(2, 60)
FIELDS = np.column_stack([Z[:60], Z[:60] ** 2, Z[60:120]])
GAPPY = np.where(np.random.default_rng(3).random(FIELDS.shape) < [[0.1, 0.2, 0]], np.nan, FIELDS)
LINES = [kx.FixedHead([[0, 0], [0, 100]], [0.5, 1], name="river"), kx.Flux([[100, 0], [100, 100]], 0.1, 5)]
SEARCH = kx.Search(12, radius=70, sectors=4, anisotropy=kx.Anisotropy(30, 0.5))


def height(points):
    return np.sqrt(points[:, 0] + 10)


COVARIATES = {"covariates": height(X[:60]), "target_covariates": height(TARGETS)}
CASES = {
    "dense": {},
    "nearest": {"neighbors": 12},
    "patches": {"coords": X, "values": Z},
    "default": {"model": None},
    "default of patches": {"coords": X[:200], "values": Z[:200], "model": None},
    "default with a search": {"model": None, "neighbors": 12},
    "default in blocks": {"values": np.exp(Z[:60]), "model": None, "block": 8},
    "default on a sphere": {"model": None, "geographic": True},
    "thesing": {"model": kx.Intrinsic(select="ratio"), "neighbors": 12, "mask": np.arange(12) > 0},
    "blocks and gradients": {"block": [5, 8], "gradient": True, "drift": ["x", (0, 1)]},
    "gradients of patches": {"coords": X, "values": Z, "gradient": True},
    "a search": {"neighbors": SEARCH, "mean": 0.5, "noise": 0.01},
    "normal scores": {"transform": "normal_score", "weights": np.linspace(1, 2, 60), "bounds": (-5, None)},
    "local variance": {"local_variance": True, "smoothing": 0.2, "neighbors": 12},
    "covariates": COVARIATES | {"covariance": True},
    "boundaries": {"boundaries": LINES, **COVARIATES},
    "a function along boundaries": {"boundaries": LINES, "boundary_covariates": height, **COVARIATES},
    "barriers": {"barriers": [[[50, 0], [50, 60]]]},
    "fields": {"values": FIELDS},
    "dense with gaps": {"values": GAPPY},
    "nearest with gaps": {"values": GAPPY, "neighbors": 12},
    "default with gaps": {"values": GAPPY, "model": None},
    "a model each": {"values": GAPPY, "model": [MODEL, kx.Linear(0.1), kx.Nugget(0.2) + kx.Spherical(1, 30)]},
    "cokriging": {"second": kx.Variable(X[60:140], 2 * Z[60:140]), "predict": 1},
}
_AT_TARGETS = ("target_covariates", "block", "gradient", "covariance", "mask")


def arguments(name):
    """The data, the model, the options of `condition`, and those of `predict`."""
    options = {"coords": X[:60], "values": Z[:60], "model": MODEL} | CASES[name]
    data, model = (options.pop("coords"), options.pop("values")), options.pop("model")
    if "second" in options:
        data = ([kx.Variable(*data), options.pop("second")],)
        model = kx.Coregionalization([(kx.Spherical(1, 60), [[2, 1], [1, 4]])])
    at_targets = {name: options.pop(name) for name in _AT_TARGETS if name in options}
    return data, model, options, at_targets


def assert_same(found, expected, tolerance=1e-9):
    assert_array_equal(found.status, expected.status)
    for name in ("estimate", "variance", "gradient", "covariance", "local_mean"):
        if getattr(expected, name) is not None:
            assert_allclose(getattr(found, name), getattr(expected, name), atol=tolerance, err_msg=name)
    assert_allclose(found.quantile(0.9), expected.quantile(0.9), atol=max(tolerance, 1e-7))
