"""Nothing waits for ever: not under transformations, not from threads, and not after a fork."""

import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose

import krigax as kx
from krigax.engine.solvers import plain

RANDOM = np.random.default_rng(0)
X, Z, T = RANDOM.uniform(0, 100, (30, 2)), RANDOM.normal(size=30), RANDOM.uniform(0, 100, (5, 2))
del RANDOM
PLAIN = kx.Execution(solver="plain")

BATCHES = """
import os, sys
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
from concurrent.futures import ThreadPoolExecutor
import jax, numpy as np, krigax as kx
jax.config.update("jax_enable_x64", True)
random = np.random.default_rng(0)
X, T, z = random.uniform(0, 100, (30, 2)), random.uniform(0, 100, (10, 2)), random.normal(size=30)

def two_calls(scale):
    first, second = (kx.Nugget(0.1) + kx.Exponential(1, scale=s) for s in (scale, 2 * scale))
    return kx.krige(X, z, T, first).variance.sum() + kx.cross_validate(X, z, second).rmse

scales = random.uniform(10, 30, 365)
program = jax.jit(jax.vmap(two_calls)).lower(scales).compile()
with ThreadPoolExecutor(4) as pool:
    results = list(pool.map(lambda _: np.asarray(program(scales)), range(24)))
assert np.isfinite(results).all() and not np.ptp(results, axis=0).any()
"""

FORK = """
import multiprocessing, krigax as kx

def estimate(shift):
    return kx.krige([0, 2], [shift, shift + 2], [1], kx.Linear(1)).estimate[0]

def in_a_fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(estimate, [1]).get(60)

kx.krige
assert abs(in_a_fork() - 2) < 1e-9
estimate(0)
try:
    in_a_fork()
except RuntimeError as error:
    print(error)
"""


def finished(script, *arguments):
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, timeout=150
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.exhaustive("1")
@pytest.mark.slow
@pytest.mark.parametrize("cores", [1, 2])
def test_batched_calls_from_threads_finish(cores):
    finished(BATCHES, str(cores))


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_a_fork_answers_until_jax_has_started_and_then_names_spawn():
    assert "spawn" in finished(FORK)


def model(scale):
    return kx.Nugget(0.1) + kx.Exponential(1, scale=scale)


CALLS = {
    "global": lambda s: kx.krige(X, Z, T, model(s), drift=1).variance.sum(),
    "moving": lambda s: kx.krige(X, Z, T, model(s), neighbors=8, execution=PLAIN).variance.sum(),
    "vecchia": lambda s: kx.log_likelihood(X, Z, model(s), drift=1, neighbors=8, execution=PLAIN),
}


@pytest.mark.exhaustive("global-hessian")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "derivative"), [("global", jax.hessian), ("moving", jax.grad), ("vecchia", jax.grad)]
)
def test_lapack_never_gets_a_batch(x64, name, derivative):
    """So no number of cores, threads or calls in one program can exhaust XLA's thread pool."""
    text = jax.jit(jax.vmap(derivative(CALLS[name]))).lower(np.array([10.0, 20.0, 30.0])).as_text()
    operands = re.findall(r"custom_call @lapack_\w+.* : \(tensor<([\dx]+)xf64>", text)
    assert len(operands) == text.count("custom_call @lapack_") > 0
    assert {shape.count("x") for shape in operands} == {1}


def test_an_accelerator_gets_the_whole_batch(x64):
    text = jax.export.export(jax.jit(plain.factor), platforms=["cuda"])(np.zeros((6, 6, 50))).mlir_module()
    assert "stablehlo.while" not in text
    assert re.search(r"(potrf|cholesky).*tensor<50x6x6xf64>", text)


@pytest.mark.slow
def test_the_guarded_routines_and_their_derivatives(x64, rng):
    roots, columns = rng.normal(size=(2, 3, 4, 8)), rng.normal(size=(3, 4, 2))

    def whiten(root, columns):
        return plain.solve_lower(plain.cholesky(root @ root.T), columns)

    nested = jax.jit(jax.vmap(jax.vmap(whiten), in_axes=(0, None)))
    lower = np.linalg.cholesky(roots @ np.swapaxes(roots, -1, -2))
    assert_allclose(nested(roots, columns), np.linalg.solve(lower, columns[None]))
    assert_allclose(jax.vmap(whiten, (None, 0))(roots[0, 0], columns), np.linalg.solve(lower[0, 0], columns))
    check_grads(jax.jit(whiten), (jnp.asarray(roots[0, 0]), jnp.asarray(columns[0])), order=2)
