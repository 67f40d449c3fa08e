"""The default on many fields gives each the answer of a call of its own."""

import copy
import dataclasses
import pickle
import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import krigax as kx
from krigax.conditioning import site
from krigax.fitting.identify import identify_each
from krigax.models.automatic import Automatic

RANDOM = np.random.default_rng(0)
X, T = RANDOM.uniform(0, 100, (170, 2)), RANDOM.uniform(-10, 110, (300, 2))
T[:20] = X[:20]
SIGNAL = np.sin(X[:, :1] / 15 + np.arange(33)) + np.cos(X[:, 1:] / 20) + 0.2 * RANDOM.normal(size=(170, 33))
SIGNAL[:, 1], SIGNAL[:, 2], SIGNAL[:, 3] = np.exp(2 * SIGNAL[:, 1]), X @ [1, 0.3] + SIGNAL[:, 2], 7
# Fields of several patches, two and one; skewed, sloping and constant; and the last in a call by itself.
VALUES = np.where(RANDOM.random(SIGNAL.shape) < [0, 0.15, 0.4, 0.5, 0.98, *[0.5] * 28], np.nan, SIGNAL)
del RANDOM
CHECKED = [0, 1, 2, 3, 4, 32]
pytestmark = pytest.mark.filterwarnings("ignore::krigax.KrigaxWarning")


def assert_each_is_alone(coords, values, targets, checked=CHECKED, **options):
    result = kx.krige(coords, values, targets, **options)
    for field in checked:
        alone = kx.krige(coords, values[:, field], targets, **options)
        for own, expected in [
            (result.estimate, alone.estimate),
            (result.variance, alone.variance),
            (result.quantile(0.9), alone.quantile(0.9)),
            (result.structure.order, alone.structure.order),
            (result.structure.coefficients["nugget"], alone.structure.coefficients["nugget"]),
        ]:
            assert_allclose(own[..., field], expected, rtol=1e-8, atol=1e-8)
        assert f"Field {field}:\n{alone.findings}" in result.findings
        assert_array_equal(result.status | alone.status, result.status)


def test_fields_with_gaps():
    assert_each_is_alone(X, VALUES, T)


def test_the_findings_of_many_fields_survive_pickling():
    result = kx.krige(X, VALUES[:, 1:4], T)
    assert pickle.loads(pickle.dumps(result)).findings == result.findings
    assert "Field 2:\nThe values are all the same." in result.findings


@pytest.mark.parametrize(
    "passed",
    [
        lambda structure: pickle.loads(pickle.dumps(structure)),
        lambda structure: jax.tree.map(np.copy, structure),
        copy.deepcopy,
        dataclasses.replace,
    ],
)
def test_a_structure_that_was_never_read_is_passed_on_whole(passed):
    read, unread = (kx.krige(X, VALUES[:, 1:4], T).structure for _ in range(2))
    expected, found = read.coefficients, passed(unread).coefficients
    assert read.coefficients is expected and not hasattr(read, "sill")
    assert (expected["sill"][20:, 0] > 0).all() and found.keys() == expected.keys()
    for name, coefficient in expected.items():
        assert_array_equal(found[name], coefficient, strict=True)


@pytest.mark.slow
def test_a_masked_grid(rng):
    grid = kx.Grid(np.linspace(0, 100, 12), np.linspace(0, 100, 7))
    assert_each_is_alone(X, VALUES, grid, mask=rng.random(grid.shape) < 0.7)


@pytest.mark.slow
def test_a_fine_grid():
    values = np.where(np.arange(33) < 3, VALUES, np.nan)
    grid = kx.Grid(np.linspace(0, 100, 149), np.linspace(0, 100, 147))
    assert_each_is_alone(X, values, grid, checked=range(3))


def test_maps_past_the_memory_are_warned_of_before_any_work(monkeypatch):
    monkeypatch.setattr("krigax.problem.targets.host_memory", lambda: 10**6)
    monkeypatch.setattr(site, "identify_each", None)
    with warnings.catch_warnings(action="error", category=kx.KrigaxWarning):
        with pytest.raises(kx.KrigaxWarning, match=r"9,900 estimates .* 0.00174 GB.* has 0.001 GB.*zarr"):
            kx.krige(X, SIGNAL, T)
        monkeypatch.setattr(site, "identify_each", identify_each)
        kx.krige(X, SIGNAL[:, 0], T)


@pytest.mark.exhaustive
def test_options():
    covariates = {"covariates": np.sin(X[:, 0] / 9) + 5, "target_covariates": np.sin(T[:, 0] / 9) + 5}
    options = {"geographic": True, "noise": np.linspace(0, 0.1, 170), "transform": "normal_score"}
    east = np.array([175, 40])
    assert_each_is_alone(
        X / 10 + east, VALUES * (VALUES != 7) + X[:, :1] / 1e3, T / 10 + east, **covariates, **options
    )


@pytest.mark.slow
def test_fields_with_too_few_data_are_blank_and_named():
    values = VALUES.copy()
    values[:, 5], values[1:, 6] = np.nan, np.nan
    with pytest.warns(kx.KrigaxWarning) as caught:
        result = kx.krige(X, values, T)
    assert sum("2 of 33 fields (columns 5, 6)" in str(own.message) for own in caught) == 1
    assert np.isnan(result.estimate[:, 5:7]).all()
    assert (result.status & kx.Status.NO_DATA).all()
    assert_array_equal(result.estimate[:, 7:], kx.krige(X, VALUES, T).estimate[:, 7:])


@pytest.mark.parametrize("options", [{}, {"lognormal": True}, {"bounds": (0, 40)}], ids=str)
def test_a_masked_target_has_no_structure_and_no_forecast(rng, options):
    coords, targets, wanted = rng.uniform(0, 100, (40, 2)), rng.uniform(0, 100, (9, 2)), np.arange(9) % 3 > 0
    values = np.exp(np.sin(coords / 20) + 0.1 * rng.normal(size=(40, 2)))

    def layers(result):
        forecasts = result.exceedance(-1), result.exceedance(50), result.quantile(0.1)
        return np.array([*forecasts, *result.structure.coefficients.values()])

    masked, whole = (kx.krige(coords, values, targets, mask=mask, **options) for mask in (wanted, None))
    assert np.isnan(layers(masked)[:, ~wanted]).all() and (masked.structure.order[~wanted] == -1).all()
    assert_allclose(layers(masked)[:, wanted], layers(whole)[:, wanted], rtol=1e-9, equal_nan=False)


@pytest.mark.slow
def test_a_masked_target_does_not_spoil_the_derivatives_of_the_others(x64, rng):
    coords, targets, wanted = rng.uniform(0, 100, (30, 2)), rng.uniform(0, 100, (6, 2)), np.arange(6) > 1
    values = np.sin(coords[:, 0] / 20) + 0.1 * rng.normal(size=30)

    def total(nugget):
        model = Automatic(kx.Nugget(nugget) + kx.Exponential(1, range=60), warp=nugget, centre=nugget - 1)
        result = kx.krige(coords, values, targets, model, mask=wanted)
        layers = result.structure.coefficients["nugget"], result.quantile(0.9), result.exceedance(0.2)
        return sum(layer[wanted].sum() for layer in layers)

    by_differences = (total(0.1 + 1e-6) - total(0.1 - 1e-6)) / 2e-6
    assert_allclose(jax.jit(jax.grad(total))(0.1), by_differences, rtol=1e-5)
