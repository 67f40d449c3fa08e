"""Train a small network as the drift, end to end through cross-validation."""

import equinox as eqx
import jax
import matplotlib.pyplot as plt
import numpy as np
import optax

import krigax as kx

jax.config.update("jax_enable_x64", True)
# A smooth field, plus an effect of two features that no linear drift can follow.
random = np.random.default_rng(0)
coords, features = random.uniform(0, 100, (250, 2)), random.uniform(-1, 1, (250, 2))
values = np.sin(coords[:, 0] / 15) + np.cos(coords[:, 1] / 20) + 3 * features.prod(axis=1)
model, optimizer = kx.Nugget(0.02) + kx.Matern(1, 30, 1.5), optax.adam(0.02)


def loss(network):
    return kx.cross_validate(coords, values, model, covariates=jax.vmap(network)(features)).rmse


@eqx.filter_jit
def step(network, state):
    error, gradient = eqx.filter_value_and_grad(loss)(network)
    updates, state = optimizer.update(gradient, state)
    return eqx.apply_updates(network, updates), state, error


network = eqx.nn.MLP(2, 1, width_size=16, depth=1, activation=jax.nn.tanh, key=jax.random.key(0))
state, errors = optimizer.init(eqx.filter(network, eqx.is_array)), np.zeros(200)
for number in range(200):
    network, state, errors[number] = step(network, state)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
left.plot(errors)
left.set(xlabel="step", ylabel="leave-one-out RMSE", ylim=0)
right.scatter(3 * features.prod(axis=1), jax.vmap(network)(features), s=10)
right.set(xlabel="true effect of the features", ylabel="learnt drift")
figure.savefig("neural_drift.png")
