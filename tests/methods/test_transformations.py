"""Every verb under JAX's transformations, and under those that place it in a larger program."""

from contextlib import nullcontext

import jax
import numpy as np
import pytest
from jax import export
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from numpy.testing import assert_allclose
from pipelines import VERBS, T, X, Z, both, model

import krigax as kx

SPLIT = PartitionSpec("devices")
BATCH = np.array([[0, 0, 0], [5, 0.3, 2]])
MODEL = model([0])


def mesh_of(kind):
    return jax.make_mesh((2,), ("devices",), axis_types=(kind,), devices=jax.devices()[:2])


def squares(function):
    return lambda argument: (function(argument) ** 2).sum()


def in_shard_map(function):
    return jax.shard_map(function, mesh=mesh_of(AxisType.Auto), in_specs=SPLIT, out_specs=SPLIT)


def split_explicitly(function):
    return lambda batch: function(jax.reshard(batch, NamedSharding(mesh_of(AxisType.Explicit), SPLIT)))


# Each turns a verb, and the same under jit, into the gradient of its sum of squares for each of a batch.
COMPOSITIONS = {
    "vmap_grad": lambda _, jitted: jax.vmap(jax.grad(squares(jitted))),
    "grad_vmap": lambda _, jitted: jax.grad(squares(jax.vmap(jitted))),
    "vmap_jacfwd": lambda _, jitted: jax.vmap(jax.jacfwd(squares(jitted))),
    "grad_shard_map": lambda verb, _: jax.grad(squares(in_shard_map(jax.vmap(verb)))),
    "explicit_mesh": lambda verb, _: jax.grad(squares(split_explicitly(jax.vmap(verb)))),
}
JITTED = {name: jax.jit(verb) for name, verb in VERBS.items()}
# The default takes many times as long to trace, and other tests hold its gradient to finite differences.
CHEAP = [name for name in VERBS if name != "default"]
RANDOM = np.random.default_rng(3)
ORDER = RANDOM.permutation(CHEAP).tolist()
# Three of the verbs that compile quickly are run, and held to finite differences of plain calls.
QUICK = [name for name in ORDER if name not in ("nearest", "patches", "polygons", "site.predict")]
RUN = set(
    zip(
        QUICK[:3],
        ["vmap_grad", "grad_shard_map", "explicit_mesh"],
        strict=True,
    )
)
# Both nestings of grad and vmap are traced for each verb, and the other compositions go round.
TRACED = {(name, composition) for name in CHEAP for composition in ("vmap_grad", "grad_vmap")}
TRACED |= {(name, [*COMPOSITIONS][2 + place % 3]) for place, name in enumerate(ORDER)}
TRACED |= {("default", "grad_vmap")}
del RANDOM


@pytest.mark.slow
@pytest.mark.parametrize(("name", "composition"), sorted(TRACED | RUN))
def test_each_verb_under_each_composition(x64, name, composition):
    gradients = jax.jit(COMPOSITIONS[composition](VERBS[name], JITTED[name]))
    with jax.set_mesh(mesh_of(AxisType.Explicit)) if composition == "explicit_mesh" else nullcontext():
        if (name, composition) not in RUN:
            assert jax.eval_shape(gradients, BATCH).shape == BATCH.shape
            return
        found = gradients(BATCH)
    plain, steps = squares(VERBS[name]), 1e-4 * np.eye(3)
    expected = [[(plain(x + step) - plain(x - step)) / 2e-4 for step in steps] for x in BATCH]
    assert_allclose(found, expected, rtol=1e-5, atol=1e-8)


def test_devices_share_explicitly_split_targets(x64):
    def estimate(at):
        """The site is concrete, so krigax compiles and runs programs of its own during the trace."""
        return kx.condition(X, Z, MODEL, drift=["x"]).predict(at).estimate

    with jax.set_mesh(mesh_of(AxisType.Explicit)):
        targets = jax.device_put(T, SPLIT)
        compiled = jax.jit(estimate).lower(targets).compile()
        found, plain = compiled(targets), estimate(targets)
    assert_allclose([found, plain], [estimate(T)] * 2, atol=1e-10)
    assert found.sharding.spec == SPLIT and "all-gather" not in compiled.as_text()


@pytest.mark.slow
def test_one_export_serves_any_number_of_targets(x64, rng):
    def run(values, targets):
        return both(kx.krige(X, values, targets, MODEL))

    anywhere = jax.ShapeDtypeStruct(export.symbolic_shape("t, 2"), float)
    exported = export.export(jax.jit(run))(Z, anywhere)
    for count in (1, 300):
        targets = rng.uniform(0, 100, (count, 2))
        assert_allclose(exported.call(Z, targets), run(Z, targets), atol=1e-9)
    moving = jax.jit(lambda at: kx.krige(X, Z, at, MODEL, neighbors=8, transform="normal_score").estimate)
    assert export.export(moving)(anywhere).out_avals[0].shape == anywhere.shape[:1]
    for refused in (lambda at: kx.simulate(X, Z, at, MODEL), lambda at: kx.krige(at, at[:, 0], T, MODEL)):
        with pytest.raises(ValueError, match="cannot be symbolic"):
            export.export(jax.jit(refused))(anywhere)


@pytest.mark.slow
def test_an_empty_member_leaves_the_gradient_of_the_others(x64):
    def member(x, coords, values):
        result = kx.krige(coords, values + x[1], T, model(x), lognormal=True, covariance=True)
        return result.estimate.sum() + result.covariance.sum()

    gradient = jax.jit(jax.value_and_grad(lambda *given: jax.vmap(member, (None, 0, 0))(*given)[0]))
    coords, values = np.stack([X, X]), np.stack([Z, Z]) + 3
    expected = gradient(BATCH[0], coords, values)
    coords[1], values[1] = np.nan, np.nan
    assert np.isfinite(expected[1]).all()
    assert_allclose(np.hstack(gradient(BATCH[0], coords, values)), np.hstack(expected), rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("composition", ["vmap_grad", "grad_vmap"])
def test_the_memory_of_gradients_does_not_grow_with_the_batch(x64, rng, composition):
    coords, values, count = rng.uniform(0, 100, (200, 2)), rng.normal(size=200), 64
    verb = jax.jit(lambda x: kx.krige(coords, values, T, model(x)).estimate)
    compiled = jax.jit(COMPOSITIONS[composition](verb, verb)).lower(np.zeros((count, 1))).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < count * 200**2 * 8 / 2  # half a matrix a member


@pytest.mark.exhaustive("simulate")
@pytest.mark.parametrize("name", ["dense", "nearest", "simulate"])
@pytest.mark.slow_except("dense")
def test_float32_derivatives_that_are_traced_late_keep_full_precision(name):
    loss = jax.jit(squares(lambda x: VERBS[name](x, dtype="float32")))
    text = jax.jit(jax.grad(loss)).lower(np.zeros(3, np.float32)).as_text()
    products = [line for line in text.splitlines() if "dot_general" in line]
    assert [line for line in products if "HIGHEST" not in line] == []
    assert products or name == "nearest"
