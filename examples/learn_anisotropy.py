"""Learn an anisotropy with optax, by differentiating the error of kriging on held-out points."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import krigax as kx

jax.config.update("jax_enable_x64", True)
random = np.random.default_rng(0)
coords = random.uniform(0, 100, (400, 2))
east, north = (coords[:, None] - coords[None]).T
truth = kx.Exponential(1, scale=40, anisotropy=kx.Anisotropy(azimuth=60, ratio=0.25))
covariance = truth.covariance(np.hypot(east, north), azimuth=np.degrees(np.arctan2(east, north)))
values = np.linalg.cholesky(covariance) @ random.normal(size=400)


def ellipse(parameters):
    return kx.Anisotropy(azimuth=jnp.degrees(parameters[0]), ratio=jax.nn.sigmoid(parameters[1]))


def loss(parameters):
    model = kx.Exponential(1, scale=40, anisotropy=ellipse(parameters))
    return jnp.mean((kx.krige(coords[:200], values[:200], coords[200:], model).estimate - values[200:]) ** 2)


optimizer = optax.adam(0.1)


@jax.jit
def step(parameters, state):
    updates, state = optimizer.update(jax.grad(loss)(parameters), state)
    return optax.apply_updates(parameters, updates), state


parameters = jnp.array([0.3, 1.0])
state = optimizer.init(parameters)
for _ in range(150):
    parameters, state = step(parameters, state)
learnt = ellipse(parameters)
print(f"azimuth {learnt.azimuth:.0f} (true 60), ratio {learnt.ratio:.2f} (true 0.25)")
