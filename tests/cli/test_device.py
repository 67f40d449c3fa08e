"""The flag --device, the command check, and the message for a device that is out of memory."""

import jax
import pytest

from krigax.cli.steps import device_check
from krigax.runtime.execution import Execution, devices_of
from krigax.runtime.programs.program import Program
from krigax.runtime.threads import in_threads


def test_the_cpu_is_used_in_every_thread_where_another_device_is_the_default(run, stand_in):
    def stop(*_, **__):
        raise ValueError(in_threads(lambda _: devices_of(Execution())[0].id, range(2), 2, False))

    stand_in("krige", stop)
    jax.config.update("jax_default_device", jax.devices()[2])
    try:
        assert "[0, 0]" in run("krige m.csv -o m.nc --device cpu", 2).stderr
        assert "[2, 2]" in run("krige m.csv -o m.nc", 2).stderr
    finally:
        jax.config.update("jax_default_device", None)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--device gpu", "JAX finds no GPU"),
        ("--device card", "--device must be"),
        ("--device cpu --scheduler nowhere", "does not combine with --scheduler"),
    ],
)
def test_a_device_that_cannot_be_had_is_refused(run, flags, message):
    assert message in run(f"krige m.csv -o m.zarr {flags}", 2).stderr


def test_a_full_device_ends_with_advice(run, monkeypatch):
    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 8 bytes")

    monkeypatch.setattr(Program, "__call__", exhausted)
    error = run("krige m.csv -o m.nc --model 'spherical(7, 300)'", 2).stderr
    assert "is out of memory" in error and "--neighbors 32" in error and "--device cpu" in error


def test_check_names_the_device_and_passes(run, monkeypatch):
    monkeypatch.setattr(device_check, "JOBS", device_check.JOBS[:1])
    printed = run("check --device cpu").stdout
    assert all(
        part in printed for part in (str(jax.devices()[0]), "No GPU is in use", "beside NumPy", " ok\n")
    )


def test_check_fails_on_a_wrong_answer_a_nan_and_an_error(run, monkeypatch):
    def job(name, on_device):
        return device_check.Job(name, 1e-8, lambda how: [1.0 if how.schedule == "cpu" else on_device()])

    answers = {
        "right": lambda: 1.0,
        "wrong": lambda: 1.001,
        "blank": lambda: float("nan"),
        "broken": lambda: 1 / 0,
    }
    monkeypatch.setattr(device_check, "JOBS", [job(*pair) for pair in answers.items()])
    result = run("check", 1)
    assert [line.split()[-1] for line in result.stdout.splitlines()[-4:]] == [
        "ok",
        "MISMATCH",
        "MISMATCH",
        "FAILED",
    ]
    assert "3 of 4 jobs failed" in result.stderr and "ZeroDivisionError" in result.stderr
