"""The cost of a user's jit, and of a gradient with respect to the model and the values."""

import time
import timeit
from functools import partial

import jax
from workloads import nodes, survey

import krigax as kx

jax.config.update("jax_enable_x64", True)
MODEL = kx.Nugget(0.1) + kx.Spherical(0.9, 100)


def kriged(coords, targets, automatic, model, values, **options):
    result = kx.krige(coords, values, targets, None if automatic else model, **options)
    return (result.estimate**2 + result.variance).sum()


def cases():
    (many, values), (few, fewer) = survey(10_000), survey(1000)
    yield (
        "moving, 16 neighbours, 40,000 targets",
        partial(kriged, many, nodes(200), False, neighbors=16),
        values,
    )
    yield (
        "moving, 16 neighbours, 250,000 targets",
        partial(kriged, many, nodes(500), False, neighbors=16),
        values,
    )
    yield "global, 1,000 data, 10,000 targets", partial(kriged, few, nodes(100), False), fewer
    yield "the default, 10,000 targets", partial(kriged, many, nodes(100), True), values
    yield "cross-validation, 10,000 data", lambda m, z: kx.cross_validate(many, z, m).rmse, values
    yield "exact likelihood, 1,000 data", lambda m, z: kx.log_likelihood(few, z, m), fewer
    yield "Vecchia likelihood, 10,000 data", lambda m, z: kx.log_likelihood(many, z, m), values


def measure(function, values):
    program, times = jax.jit(function).lower(MODEL, values).compile(), []
    for _ in range(4):
        start = time.perf_counter()
        jax.block_until_ready(program(MODEL, values))
        times.append(time.perf_counter() - start)
    return min(times), program.memory_analysis().temp_size_in_bytes / 2**20


def plain(function, values):
    def call():
        return jax.block_until_ready(function(MODEL, values))

    return min(timeit.repeat(call, number=1, repeat=4))


print("| case | under jit s | over the plain call | with gradient, over jit | gradient's working memory MB |")
print("|---|---|---|---|---|")
for name, loss, values in cases():
    (forward, _), (both, memory) = measure(loss, values), measure(jax.value_and_grad(loss, (0, 1)), values)
    ratios = f"{forward / plain(loss, values):.1f} | {both / forward:.1f}"
    print(f"| {name} | {forward:.3f} | {ratios} | {memory:.0f} |", flush=True)
