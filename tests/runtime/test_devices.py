"""Each verb runs on the devices that were asked for, and within their memory."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pipelines import SQUARE, T, X, Z, both, model

import krigax as kx
from krigax.runtime import execution

MODEL = model([0])
WIDE = kx.Execution(schedule="gpu", threads=1)
PLACES = np.random.default_rng(1).uniform(0, 100, (3200, 2))
GAPS = np.where(np.eye(20, 3), np.nan, Z[:, None] ** np.arange(1, 4))
SQUARES = [np.add(SQUARE, shift) for shift in range(3)]
# Each of these has a program of its own on the accelerator's schedule.
WIDE_VERBS = {
    "gaps": lambda **o: both(kx.krige(X, GAPS, PLACES, MODEL, **o)),
    "folds": lambda **o: both(kx.cross_validate(X, Z, MODEL, folds=5, **o)),
    "likelihood": lambda **o: kx.log_likelihood(X, Z, MODEL, neighbors=8, **o),
    "simulate": lambda **o: kx.simulate(X, Z, PLACES, MODEL, size=3, **o).realizations,
    "polygons": lambda **o: kx.krige_polygons(X, Z, SQUARES, MODEL, **o).mean_se,
    "moving_polygons": lambda **o: (
        kx.krige_polygons(X, Z + 3, SQUARES, MODEL, neighbors=8, lognormal=True, **o).mean_se
    ),
    "design": lambda **o: kx.design_sampling(PLACES[:90], X, MODEL, 2, criterion="mean", **o).standard_error,
    "variogram": lambda **o: kx.variogram(PLACES[:2100], np.sin(PLACES[:2100, 0]), **o).gamma,
}
VERBS = {
    "krige": lambda **o: both(kx.krige(X, Z, PLACES, MODEL, **o)),
    "site": lambda **o: kx.condition(X, Z, MODEL, **o).log_likelihood(),
    "summary": lambda **o: kx.simulate(X, Z, T, MODEL, size=3, keep=False, **o).mean,
    "variogram": WIDE_VERBS["variogram"],
}


def before_each_program(monkeypatch, look):
    call = jax.stages.Compiled.__call__
    monkeypatch.setattr(
        jax.stages.Compiled, "__call__", lambda self, *given: look(self) or call(self, *given)
    )


def devices_used(monkeypatch):
    used = set()
    before_each_program(
        monkeypatch, lambda program: used.update(program.runtime_executable().local_devices())
    )
    return used


@pytest.mark.slow_except("krige")
@pytest.mark.parametrize("name", VERBS)
def test_every_program_runs_on_the_device_that_was_asked_for(monkeypatch, name):
    used, second = devices_used(monkeypatch), jax.devices()[1]
    VERBS[name](execution=kx.Execution(devices=[second], threads=2))
    assert used == {second}


def test_the_default_device_of_jax_is_heeded(monkeypatch):
    used, second = devices_used(monkeypatch), jax.devices()[1]
    with jax.default_device(second):
        VERBS["krige"]()
    assert used == {second}


@pytest.mark.exhaustive("simulate", "moving_polygons", "likelihood", "design")
@pytest.mark.slow
@pytest.mark.parametrize("name", WIDE_VERBS)
def test_two_devices_share_the_wide_programs_and_give_the_cpus_answer(monkeypatch, name):
    expected, used = WIDE_VERBS[name](), devices_used(monkeypatch)
    found = WIDE_VERBS[name](execution=kx.Execution(schedule="gpu", devices=jax.devices()[:2]))
    # A simulation's normal scores are in single precision.
    assert_allclose(found, expected, rtol=0, atol=1e-5 if name == "simulate" else 1e-9)
    assert used == set(jax.devices()[: 1 if name in ("folds", "likelihood") else 2])


def test_a_full_device_gets_smaller_chunks_and_then_a_clear_error(monkeypatch):
    monkeypatch.setattr(execution, "_NOMINAL_CARD", 2**28)
    sizes, room = [], np.inf

    def allocate(program):
        memory = program.memory_analysis()
        sizes.append(memory.temp_size_in_bytes + memory.output_size_in_bytes)
        if sizes[-1] > room:
            raise jax.errors.JaxRuntimeError(
                f"RESOURCE_EXHAUSTED: Out of memory allocating {sizes[-1]} bytes"
            )

    before_each_program(monkeypatch, allocate)
    expected = VERBS["krige"](execution=WIDE)
    room = max(sizes) / 2
    assert_allclose(VERBS["krige"](execution=WIDE), expected, rtol=0, atol=1e-10)
    monkeypatch.setattr("krigax.runtime.memory._RETRIES", 1)
    room = 0
    with pytest.raises(MemoryError, match=r"out of memory, even for the smallest chunks.*neighbors=32"):
        VERBS["krige"](execution=WIDE)


def test_another_error_of_the_device_is_not_retried(monkeypatch):
    calls = []

    def fail(program):
        calls.append(program)
        raise jax.errors.JaxRuntimeError("INTERNAL: the driver is gone")

    before_each_program(monkeypatch, fail)
    with pytest.raises(jax.errors.JaxRuntimeError, match="the driver is gone"):
        VERBS["krige"]()
    assert len(calls) == 1
