"""The cache of compiled programs: it is used, and never changes an answer."""

import io
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial, partialmethod, wraps
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import reference
from numpy.testing import assert_allclose

import krigax as kx
from krigax.conditioning import estimates
from krigax.models.model import Model, Structure
from krigax.runtime import kernels
from krigax.runtime.programs import ahead, executables, keys, notice, program, store, user_code
from krigax.runtime.programs.program import MOST_IN_MEMORY, QUICK, Program

LAGS = np.array([1.0, 2.0, 5.0])
posix = pytest.mark.skipif(os.name != "posix", reason="the modes are those of POSIX")
pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("KRIGAX_CACHE_DIR", str(tmp_path))
    return tmp_path / "compiled"


@pytest.fixture
def work(monkeypatch):
    """The steps that were not spared."""
    steps = []

    def counted(name, step):
        return lambda *arguments: steps.append(name) or step(*arguments)

    for name, step in (("traced", "_trace"), ("compiled", "_compile")):
        monkeypatch.setattr(executables, step, counted(name, getattr(executables, step)))
    return steps


def anew(model, lags=LAGS):
    """The covariances, by a program that has nothing in memory."""
    return np.asarray(Program(Model.covariance, options=QUICK)(model, lags))


def weighted(weights):
    class Weighted(Structure):
        def _profile(self, r):
            return jnp.exp(-r) * weights.sum()

        def _rules(self, ndim):
            return {}

    return Weighted()


def test_our_own_program_is_found_without_tracing(work):
    assert_allclose(anew(kx.Linear(2)), -2 * LAGS)
    assert_allclose(anew(kx.Linear(3)), -3 * LAGS)
    assert work == ["traced", "compiled"]
    assert_allclose(anew(kx.Exponential(1, scale=1)), np.exp(-LAGS))
    assert anew(kx.Linear(3), LAGS[:2]).shape == (2,)
    assert work.count("compiled") == 3


def test_a_users_model_is_known_by_all_that_it_closes_over(work):
    weights = np.ones(5000)
    for middle in (1, 7, 1):
        weights[2500] = middle
        assert_allclose(anew(weighted(jnp.array(weights))), np.exp(-LAGS) * weights.sum())
    assert work == ["traced", "compiled", "traced", "compiled", "traced"]


def test_constants_inside_a_loop_or_a_random_key_are_told_apart():
    def looped(table):
        inner = jax.jit(lambda x: x + jnp.sum(table))
        return lambda x: jax.lax.fori_loop(0, 2, lambda _, total: inner(total), x)

    assert [Program(looped(np.full(5000, each)))(0.0) for each in (1.0, 2.0)] == [10_000, 20_000]
    for seed in (0, 1):
        many = jax.random.split(jax.random.key(seed), 500)
        drawn = Program(lambda index, many=many: jax.random.normal(many[index]))(3)
        assert_allclose(drawn, jax.random.normal(many[3]))


def bell(self, r):
    return jnp.exp(-r * r)


@pytest.mark.parametrize(
    ("name", "member"),
    [
        ("_profile", bell),
        ("_profile", wraps(kx.Exponential._profile)(lambda self, r: bell(self, r))),
        ("_profile", partialmethod(bell)),
        ("_profile", kx.Gaussian._profile),
        ("_of_squared", lambda self, squared, nugget: jnp.exp(-squared)),
    ],
    ids=["function", "wrapper", "partial", "another of ours", "not the formula"],
)
def test_a_replaced_method_is_not_taken_for_ours(monkeypatch, name, member):
    """Neither in the store, nor in memory, nor by a `jit` inside the program."""
    model, program = kx.Exponential(1, scale=1), Program(jax.jit(Model.covariance), options=QUICK)
    assert_allclose([program(model, LAGS), anew(model)], [np.exp(-LAGS)] * 2)
    with monkeypatch.context() as patch:
        patch.setattr(kx.Exponential, name, member, raising=False)
        assert_allclose([program(model, LAGS), anew(model)], [np.exp(-(LAGS**2))] * 2, atol=1e-16)
    assert_allclose([program(model, LAGS), anew(model)], [np.exp(-LAGS)] * 2)


@pytest.mark.parametrize("module", [__name__, "krigax.models.bounded", "equinox"])
def test_a_redefined_class_gets_its_own_program_whatever_module_it_claims(module):
    for height in (2.0, 3.0):
        members = {"_profile": lambda self, r, k=height: k + 0 * r, "_rules": lambda self, ndim: {}}
        redefined = type(Structure)("Spherical", (Structure,), members | {"__module__": module})
        assert_allclose(anew(redefined()), height)


POWER = 1.0


class Cauchy(Structure):
    scale: jax.Array

    def _profile(self, r):
        return (1 + (r / self.scale) ** 2) ** -POWER

    def _rules(self, ndim):
        return {}


@pytest.mark.slow
@pytest.mark.parametrize("count", [None, 8], ids=["global", "moving"])
def test_kriging_follows_a_global_that_a_users_formula_reads(monkeypatch, rng, work, count):
    coords, values, targets = rng.uniform(0, 100, (20, 2)), rng.normal(size=20), rng.uniform(0, 100, (3, 2))
    for power, is_new in ((1.0, True), (3.0, True), (1.0, False)):
        monkeypatch.setitem(globals(), "POWER", power)
        work.clear()
        result = kx.krige(coords, values, targets, kx.Nugget(0.1) + Cauchy(20.0), neighbors=count)
        expected = reference.krige(
            coords, values, targets, lambda h: (1 + (h / 20) ** 2) ** -POWER, nugget=0.1, count=count
        )
        assert_allclose([result.estimate, result.variance], expected, atol=1e-9)
        assert bool(work) == is_new


def test_a_function_follows_a_global_and_an_array_that_it_reads(monkeypatch, work):
    table = np.ones(5000)
    inner = jax.jit(lambda x: POWER * x)
    program = Program(lambda x: inner(x) + jnp.sum(table.copy()), options=QUICK)
    assert [program(2.0), program(2.0)] == [5002, 5002]
    monkeypatch.setitem(globals(), "POWER", 3.0)
    assert program(2.0) == 5006
    table[2500] = 2
    assert program(2.0) == 5007
    assert work.count("compiled") == 3


@pytest.fixture
def traced_again(monkeypatch):
    """The names of what was traced to see whether it had changed."""
    names, trace = [], user_code._trace_digest

    def counted(function, *arguments):
        names.append("call" if isinstance(function, partial) else "formula")
        return trace(function, *arguments)

    monkeypatch.setattr(user_code, "_trace_digest", counted)
    return names


@pytest.mark.exhaustive
def test_only_a_users_code_is_traced_again_and_no_more_than_it_must_be(rng, traced_again):
    coords, values = rng.uniform(0, 100, (20, 2)), rng.normal(size=20)
    fit = partial(kx.fit, coords, values, kx.Linear(1))
    kx.krige(coords, values, coords + 1, kx.Linear(1))
    fit(optimizer=optax.adam(0.1))
    assert traced_again == []
    kx.krige(coords, values, coords + 1, kx.Nugget(0.1) + Cauchy(20.0))
    assert set(traced_again) == {"formula"}
    traced_again.clear()
    fit(optimizer=optax.adam(lambda step: 0.1))
    assert 0 < len(traced_again) < 10, "the optimiser takes hundreds of steps, which are checked once"


def test_two_of_our_lambdas_on_one_line_are_kept_apart(work):
    ours = eval("lambda x: x + x, lambda x: x * x", {"__name__": "krigax.example"})
    assert [Program(function)(3.0) for function in ours * 2] == [6, 9, 6, 9]
    assert work == ["traced", "compiled"] * 2


def test_programs_that_read_different_arguments_are_kept_apart():
    assert [Program(pick)(1.0, 2.0) for pick in (lambda a, b: -a, lambda a, b: -b)] == [-1, -2]


def test_a_callback_is_never_kept(folder):
    for factor in (2, 3):
        call = Program(lambda x, k=factor: jax.pure_callback(lambda y: np.float32(k) * y, x, x))
        assert call(np.float32(1)) == factor
    assert not any(folder.iterdir())


@pytest.mark.parametrize(
    ("change", "steps"),
    [
        (lambda patch: patch.setattr(keys, "_source_digest", lambda: "edited"), ["traced"]),
        (lambda patch: patch.setattr(kx, "_IMPORTED", 0), ["traced"]),
        (lambda patch: patch.setattr(keys, "_processor", lambda: "another"), ["traced", "compiled"]),
        (lambda patch: patch.setattr(keys.jaxlib, "__version__", "9"), ["traced", "compiled"]),
    ],
    ids=["source", "source since import", "processor", "jaxlib"],
)
def test_a_stale_entry_is_not_used(work, monkeypatch, change, steps):
    anew(kx.Linear(2))
    work.clear()
    change(monkeypatch)
    assert_allclose(anew(kx.Linear(2)), -2 * LAGS)
    assert work == steps


def flip_a_bit(path, other):
    content = bytearray(path.read_bytes())
    content[-9] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path, other: path.write_bytes(path.read_bytes()[:-20]),
        lambda path, other: path.write_bytes(b""),
        flip_a_bit,
        lambda path, other: shutil.copy(other, path),
        pytest.param(lambda path, other: path.chmod(0o666), marks=posix),
    ],
    ids=["truncated", "empty", "flipped", "another program", "open to others"],
)
def test_a_damaged_entry_is_replaced(folder, work, damage):
    anew(kx.Nugget(1))
    others = sorted(folder.iterdir(), key=os.path.getsize)
    anew(kx.Linear(2))
    for path, other in zip(sorted({*folder.iterdir()} - {*others}, key=os.path.getsize), others, strict=True):
        damage(path, other)
    work.clear()
    assert_allclose([anew(kx.Linear(2)), anew(kx.Linear(2))], [-2 * LAGS] * 2)
    assert work == ["traced", "compiled"]


def test_threads_compile_once(work):
    program = Program(Model.covariance, options=QUICK)

    def call(slope):
        with jax.enable_x64(True):
            return program(kx.Linear(slope), LAGS)[0]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(call, [1, 2, 3, 4])) == [-1, -2, -3, -4]
    assert work == ["traced", "compiled"]


@pytest.mark.slow
def test_a_long_process_lets_go_of_old_programs(work, monkeypatch):
    monkeypatch.setenv("KRIGAX_CACHE_DIR", "off")
    program = Program(jnp.negative, options=QUICK)
    for size in [*range(1, MOST_IN_MEMORY + 2), MOST_IN_MEMORY]:
        program(np.ones(size))
    assert work.count("traced") == MOST_IN_MEMORY + 1
    assert program(np.ones(1)) == -1
    assert work.count("traced") == MOST_IN_MEMORY + 2


def test_the_size_is_capped_and_only_our_files_go(folder, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 35_000)
    kept, names = store.user_store(), [letter * 64 for letter in "abcd"]
    (folder / "notes.txt").write_bytes(bytes(50_000))
    for age, name in enumerate(names[:3]):
        kept.write(name, bytes(10_000))
        os.utime(folder / f"{name}.bin", (age, age))
    kept.read(names[0])
    kept.write(names[3], bytes(10_000))
    assert sorted(path.name[0] for path in folder.iterdir()) == ["a", "c", "d", "n"]


@posix
def test_the_folder_is_private_or_unused(tmp_path, monkeypatch):
    monkeypatch.delenv("KRIGAX_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    folder = store.user_store().folder
    assert folder == tmp_path / "krigax" / "compiled" and folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)
    assert store.user_store() is None


@pytest.mark.parametrize("name", ["off", "file/cache"])
def test_all_works_without_a_folder(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KRIGAX_CACHE_DIR", name)
    Path("file").touch()
    assert_allclose(anew(kx.Linear(2)), -2 * LAGS)
    assert os.listdir() == ["file"]


def test_a_full_disk_leaves_nothing(folder, monkeypatch):
    def fail(*_):
        raise OSError("no space")

    monkeypatch.setattr(store.os, "replace", fail)
    assert_allclose(anew(kx.Linear(2)), -2 * LAGS)
    assert not any(folder.iterdir())


def test_an_option_that_xla_does_not_know_is_left_out():
    assert Program(jnp.negative, options={**QUICK, "xla_cpu_no_such_option": True})(2.0) == -2


@pytest.mark.parametrize(("terminal", "lines"), [(True, 1), (False, 0)])
def test_a_terminal_is_told_once(monkeypatch, terminal, lines):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(sys, "stderr", Stream())
    monkeypatch.setattr(notice, "DELAY_SECONDS", 0)
    told = notice.CompileNotice()
    for _ in range(2):
        with told.compiling(will_be_stored=True):
            time.sleep(0.2)
    assert sys.stderr.getvalue().count("happens once") == lines


SCRIPT = """
import sys, jax, numpy as np, krigax as kx
from krigax.runtime.programs import executables
from krigax.runtime.programs.program import Program
cubed_sine, traced = lambda x, _: jax.numpy.sin(x) ** 3 + 1, executables._trace
if sys.argv[1] == "warm":
    executables._trace = None
before = dict(jax.config.values)
print(kx.krige([0, 10, 30], [1, 3, 9], [5], kx.Linear(1)).estimate.round(9))
executables._trace = traced
# These lower alike, so JAX's own cache could serve the second.
for unread in (1, 2):
    assert Program(cubed_sine)(np.zeros(3), np.ones(unread)).tolist() == [1, 1, 1]
assert before.items() <= jax.config.values.items()
"""


@pytest.mark.slow
def test_processes_fill_it_at_once_and_a_later_one_traces_nothing(tmp_path):
    """With JAX's own cache on and filled, whose executables cannot be stored again."""
    own = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def start(state, **settings):
        command = [sys.executable, "-c", SCRIPT, state]
        return subprocess.Popen(command, env=os.environ | own | settings, stdout=subprocess.PIPE, text=True)

    for stage in [("cold", {"KRIGAX_CACHE_DIR": "off"})], [("cold", {})] * 2, [("warm", {})]:
        for process in [start(state, **settings) for state, settings in stage]:
            assert process.communicate(timeout=300)[0] == "[2.]\n" and process.returncode == 0


@pytest.mark.parametrize("fields", [1, 9])
def test_the_defaults_predictor_is_compiled_beside_its_fit_and_only_once(monkeypatch, rng, fields):
    compile_, provisional, calls, trials = program.executable_for, estimates.provisional, [], []

    def as_if_none_were_stored(call):
        ahead.start_ahead()
        calls.append(call)
        return compile_(call)

    monkeypatch.setattr(program, "executable_for", as_if_none_were_stored)
    monkeypatch.setattr(
        estimates, "provisional", lambda *given: trials.append(provisional(*given)) or trials[0]
    )
    program.cache_entry.cache_clear()
    coords = rng.uniform(0, 100, (60, 2))
    values = np.sin(coords[:, :1] / 20 + np.arange(fields)).squeeze()
    targets = rng.uniform(0, 100, (5000, 2))  # one thread needs a larger program for these than two do
    kx.krige(coords, values, targets, execution=kx.Execution(threads=2))
    assert (len(trials), len(calls)) == (1, 2)


def test_threads_that_ask_for_a_program_together_get_the_same_one(monkeypatch):
    def slowly(*arguments, **keywords):
        time.sleep(0.05)
        return Program(*arguments, **keywords)

    monkeypatch.setattr(kernels, "Program", slowly)
    function, devices = lambda x: -x, tuple(jax.devices()[:1])
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda _: kernels.compiled(function, devices, "small"), range(3)))
    assert found[0] is found[1] is found[2]


def test_a_compiled_program_holds_no_source_locations(monkeypatch):
    texts, compile_ = [], executables._compile

    def recording(*arguments):
        texts.append((compiled := compile_(*arguments)).as_text())
        return compiled

    monkeypatch.setattr(executables, "_compile", recording)
    Program(lambda x: jnp.sin(x))(LAGS)
    assert "sin" in texts[0] and "jit(" not in texts[0]
