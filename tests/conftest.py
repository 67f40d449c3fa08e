import gc
import logging
import os
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest

# OpenBLAS's threads spin while they wait, which starves the other worker. SciPy's copy loads after this.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "Agg"
# Programs under the tests' own jit run once, on small data. Our kernels set their own options.
os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0"
if jax.__version_info__ < (0, 11):
    os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_num_cpu_devices", 4)
# Tracing makes millions of small objects, and lowering would record pytest's deep stack for each operation.
gc.set_threshold(200_000, 20, 100)
jax.config.update("jax_traceback_in_locations_limit", 0)
# Compiling is most of the suite's time; this shares programs between workers and between runs.
os.environ["KRIGAX_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache" / "krigax")


def pytest_addoption(parser):
    parser.addoption("--tuned", action="store_true", help="optimise krigax's programs, as for a user")


def pytest_configure(config):
    """Run a test that is named with `::` even if it is slow, unless the command has its own `-m`."""
    has_own_choice = any(str(argument).startswith("-m") for argument in config.invocation_params.args)
    if not has_own_choice and any("::" in argument for argument in config.args):
        config.option.markexpr = ""


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem():
    """Give each parameter its tier, where `slow_except` or `exhaustive` names some of them."""
    made = yield
    tests = made if isinstance(made, list) else []
    for name in ("slow_except", "exhaustive"):
        if not tests or (marker := tests[0].get_closest_marker(name)) is None:
            continue
        ids = [test.callspec.id if marker.args else None for test in tests]
        if unknown := set(marker.args) - set(ids):
            raise ValueError(f"{tests[0].originalname} has no parameters with the ids {sorted(unknown)}")
        for test, own in zip(tests, ids, strict=True):
            is_named = own is None or own in marker.args
            if is_named == (name == "exhaustive"):
                test.add_marker("slow")
            elif name == "exhaustive":
                test.own_markers.remove(marker)
    return made


@pytest.fixture(autouse=True, scope="session")
def quick_compiles(pytestconfig):
    """Most tests run a program once, so optimising its machine code costs more than it saves."""
    from krigax.runtime.programs import executables, program

    def quickly(call):
        options = {**call.options, **program.QUICK, "xla_cpu_parallel_codegen_split_count": 1}
        return executables.executable_for(call._replace(options=options))

    if not pytestconfig.getoption("tuned"):
        program.executable_for = quickly


@pytest.fixture(autouse=True)
def tuned_where_marked(request):
    from krigax.runtime.programs import executables, program

    if not request.node.get_closest_marker("tuned"):
        yield
        return
    # The two kinds of program round differently, so no test may get some of each.
    program.cache_entry.cache_clear()
    with mock.patch.object(program, "executable_for", executables.executable_for):
        yield
    program.cache_entry.cache_clear()


@pytest.fixture(autouse=True)
def few_memory_maps():
    """JAX keeps each program that a test has jitted, and Linux allows a process 65,530 maps."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 50_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def rng():
    """A generator for one test alone, so that its data do not depend on which tests ran before it.

    A module that draws constants deletes its generator afterwards. This seed differs from theirs, or a test's
    draws would repeat those constants.
    """
    return np.random.default_rng(1000)


@pytest.fixture
def compiles_nothing(caplog, monkeypatch):
    """A context that fails if XLA compiles inside it. The store is off there, as it would hide that."""

    @contextmanager
    def watch():
        caplog.clear()
        with monkeypatch.context() as patch, caplog.at_level(logging.DEBUG, "jax._src.dispatch"):
            patch.setenv("KRIGAX_CACHE_DIR", "off")
            yield
            assert "XLA compilation" not in caplog.text
            jax.jit(lambda a: a + 1).lower(1).compile()
            assert "XLA compilation" in caplog.text, "JAX no longer logs its compilations in these words"

    return watch


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
