"""Train a network through kriging on batches of surveys, which the devices share.

With no card, XLA_FLAGS=--xla_force_host_platform_device_count=4 gives four CPU devices to try it on.
"""

import equinox as eqx
import jax
import matplotlib.pyplot as plt
import numpy as np
import optax
from jax.sharding import Mesh, PartitionSpec

import krigax as kx

jax.config.update("jax_enable_x64", True)
mesh, random = Mesh(np.array(jax.devices()), ("surveys",)), np.random.default_rng(0)
model, optimizer = kx.Nugget(0.01) + kx.Matern(1, 0.3, 1.5), optax.adam(0.02)


def surveys(count):
    """Made-up surveys of 48 points. Each is a field of its own, which is smooth but for a step at x = 0.2."""
    coords, waves = random.uniform(-1, 1, (count, 48, 2)), random.normal(size=(count, 2, 8))
    smooth = np.cos(1.5 * coords @ waves + random.uniform(0, 7, (count, 1, 8))).sum(axis=2) / 3
    return coords, smooth + random.choice([-3, 3], (count, 1)) * (coords[..., 0] > 0.2)


def survey_error(network, coords, values):
    """Krige 16 points from the other 32, with a third coordinate that the network gives them."""
    lifted = jax.numpy.hstack([coords, jax.vmap(network)(4 * coords)])
    estimate = kx.krige(lifted[16:], values[16:], lifted[:16], model).estimate
    return ((estimate - values[:16]) ** 2).mean()


@jax.shard_map(mesh=mesh, in_specs=(PartitionSpec(), PartitionSpec("surveys")), out_specs=PartitionSpec())
def loss(weights, batch):
    errors = jax.vmap(survey_error, (None, 0, 0))(eqx.combine(weights, layers), *batch)
    return jax.lax.pmean(errors.mean(), "surveys")


@jax.jit
def step(weights, state, batch):
    error, gradient = jax.value_and_grad(loss)(weights, batch)
    updates, state = optimizer.update(gradient, state)
    return optax.apply_updates(weights, updates), state, error


network = eqx.nn.MLP(2, 1, width_size=8, depth=1, activation=jax.nn.tanh, key=jax.random.key(0))
weights, layers = eqx.partition(network, eqx.is_array)
weights, state = jax.device_put((weights, optimizer.init(weights)), jax.NamedSharding(mesh, PartitionSpec()))
errors = np.zeros(120)
for number in range(120):
    weights, state, errors[number] = step(weights, state, surveys(-(-16 // mesh.size) * mesh.size))

grid = kx.Grid(*[np.linspace(-1, 1, 80)] * 2)
learnt = jax.vmap(eqx.combine(weights, layers))(4 * grid.points()).reshape(grid.shape)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(np.sqrt(errors))
left.set(xlabel="step", ylabel="RMSE on new surveys", ylim=0)
figure.colorbar(right.pcolormesh(grid.x, grid.y, learnt), label="learnt third coordinate")
right.axvline(0.2, color="white", linestyle="--")
right.set(xlabel="x", ylabel="y", aspect=1, title="The true step is dashed")
figure.savefig("sharded_training.png")
