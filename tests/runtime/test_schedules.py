"""The accelerator's schedule, run on a CPU, gives the answers of the CPU's own."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from released import calls

import krigax as kx
from krigax.runtime import execution
from krigax.strategies import wide


def assert_same(found, expected, tolerance=1e-8):
    assert found.keys() == expected.keys()
    for key, array in expected.items():
        assert (found[key].shape, found[key].dtype) == (array.shape, array.dtype), key
        allowed = tolerance * np.abs(array[np.isfinite(array)]).max() if array.dtype.kind == "f" else 0
        assert_allclose(found[key], array, rtol=0, atol=allowed, err_msg=key)


@pytest.mark.exhaustive("patches-smooth-grad_targets", "patches-gaps-plain")
@pytest.mark.slow_except("nearest-ordinary-plain")
@pytest.mark.parametrize(
    "name",
    [
        "nearest-ordinary-plain",
        "nearest-gaps-plain",
        "nearest-coregionalization-plain",
        "nearest-barriers-plain",
        "patches-gaps-plain",
        "patches-ordinary-folds-plain",
        "patches-smooth-grad_targets",
        "default600-grid+mask-plain",
        "default-gaps-plain",
    ],
)
def test_the_schedules_agree(name, monkeypatch):
    expected = calls.answer(name)
    monkeypatch.setenv("KRIGAX_SCHEDULE", "gpu")
    assert_same(calls.answer(name), expected, 1e-3 if "float32" in name else 1e-8)


@pytest.mark.slow
def test_a_small_card_works_in_steps_and_several_share_the_work(monkeypatch):
    """With room for three patches, they cannot be prepared in advance."""
    call = calls.STRATEGIES["patches"]() | {"targets": calls.scattered(3000, 2, 5)}
    expected = kx.krige(**call)
    monkeypatch.setattr(execution, "_NOMINAL_CARD", 2**26)
    found = kx.krige(**call, execution=kx.Execution(schedule="gpu", threads=1, devices=jax.devices()[:2]))
    assert_allclose([found.estimate, found.variance], [expected.estimate, expected.variance], atol=1e-9)


@pytest.mark.exhaustive
def test_fits_that_run_side_by_side_have_the_derivatives_of_single_ones(x64, rng):
    """The members need different numbers of steps."""
    call, on_a_card = calls.survey(60), kx.Execution(schedule="gpu")
    values, step = np.stack([call["values"], call["values"][::-1]]), 1e-6 * rng.normal(size=60)

    def sill(values, execution=None):
        return kx.condition(call["coords"], values, execution=execution).model.structures[1].sill

    found = jax.jit(jax.grad(lambda batch: jax.vmap(lambda own: sill(own, on_a_card))(batch).sum()))(values)
    assert_allclose(found @ step, [(sill(own + step) - sill(own - step)) / 2 for own in values], rtol=1e-3)


def test_only_targets_and_answers_cross_to_the_device(monkeypatch, rng):
    coords, values, crossed = rng.uniform(0, 100, (60, 2)), rng.normal(size=60), []

    def counting(*settings):
        def call(*arguments):
            outcome = compiled(*settings)(*arguments)
            on_host = [leaf for leaf in jax.tree.leaves((arguments, outcome)) if isinstance(leaf, np.ndarray)]
            crossed.append({len(leaf) for leaf in on_host})
            return outcome

        return call

    compiled = wide.compiled
    monkeypatch.setattr(wide, "compiled", counting)
    chunks = kx.Execution(schedule="gpu", chunk_size=64)
    kx.krige(coords, values, rng.uniform(0, 100, (128, 2)), calls.spherical(), neighbors=12, execution=chunks)
    assert crossed == [{64}, {64}]


def test_the_variable_names_a_schedule(monkeypatch):
    monkeypatch.setenv("KRIGAX_SCHEDULE", "gpu")
    assert (kx.Execution().schedule, kx.Execution(schedule="cpu").schedule) == ("gpu", "cpu")
    monkeypatch.setenv("KRIGAX_SCHEDULE", "tpu")
    with pytest.raises(ValueError, match="KRIGAX_SCHEDULE must be one of"):
        kx.Execution()
