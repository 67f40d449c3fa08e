"""Train a small network as the drift, end to end through cross-validation."""

import equinox as eqx
import jax
import numpy as np
import optax

import krigax as kx

jax.config.update("jax_enable_x64", True)
random = np.random.default_rng(0)
coords, features = random.uniform(0, 100, (400, 2)), random.uniform(-1, 1, (400, 2))
# A smooth field, plus an effect of two features that no linear drift can follow.
values = np.sin(coords[:, 0] / 15) + np.cos(coords[:, 1] / 20) + 3 * features.prod(axis=1)
train, test = slice(250), slice(250, None)
model = kx.Nugget(0.02) + kx.Matern(1, 30, 1.5)
optimizer = optax.adam(0.02)


def loss(network):
    return kx.cross_validate(
        coords[train], values[train], model, covariates=jax.vmap(network)(features[train])
    ).rmse


@eqx.filter_jit
def step(network, state):
    updates, state = optimizer.update(eqx.filter_grad(loss)(network), state)
    return eqx.apply_updates(network, updates), state


def held_out_error(drift):
    options = {"covariates": drift[train], "target_covariates": drift[test]}
    result = kx.krige(coords[train], values[train], coords[test], model, **options)
    return np.sqrt(np.mean((result.estimate - values[test]) ** 2))


network = eqx.nn.MLP(2, 1, width_size=16, depth=1, activation=jax.nn.tanh, key=jax.random.key(0))
state = optimizer.init(eqx.filter(network, eqx.is_array))
for _ in range(300):
    network, state = step(network, state)
linear, learnt = held_out_error(features), held_out_error(jax.vmap(network)(features))
print(f"test RMSE {linear:.3f} with the features as a linear drift, {learnt:.3f} with the network")
