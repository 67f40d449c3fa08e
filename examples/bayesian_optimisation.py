"""Find the highest point of a costly function, by measuring where the expected improvement is greatest."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from jax.scipy.stats import norm

import krigax as kx

jax.config.update("jax_enable_x64", True)
model, random = kx.Matern(0.3, 0.2, 2.5), np.random.default_rng(0)


def measure(points):
    """A made-up function, with a broad low hill and a narrow high one."""
    hills = ((0.7, (0.25, 0.3), 0.25), (1.0, (0.75, 0.7), 0.15))
    return sum(top * np.exp(-((points - at) ** 2).sum(axis=-1) / width**2) for top, at, width in hills)


def improvement(point, site, best):
    result = site.predict(point[None])
    gain, deviation = result.estimate[0] - best, jnp.sqrt(result.variance[0] + 1e-12)
    return gain * norm.cdf(gain / deviation) + deviation * norm.pdf(gain / deviation)


@jax.jit
def propose(coords, values, starts):
    """Condition once, climb the expected improvement from every start, and return the best end."""
    given = kx.condition(coords, values, model), jnp.nanmax(values)

    def climb(points, length):
        heights, slopes = jax.vmap(lambda point: jax.value_and_grad(improvement)(point, *given))(points)
        step = length * slopes / (jnp.linalg.norm(slopes, axis=1, keepdims=True) + 1e-30)
        return jnp.clip(points + step, 0, 1), (points, heights)

    points, heights = jax.lax.scan(climb, starts, jnp.geomspace(0.05, 0.002, 20))[1]
    return points.reshape(-1, 2)[heights.argmax()]


# NaN marks the rows that are still to be measured, so that every round runs the same compiled program.
coords, values = np.full((30, 2), np.nan), np.full(30, np.nan)
for row in range(30):
    coords[row] = random.random(2) if row < 5 else propose(coords, values, random.random((32, 2)))
    values[row] = measure(coords[row])

grid = kx.Grid(*[np.linspace(0, 1, 60)] * 2)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
figure.colorbar(left.contourf(grid.x, grid.y, measure(grid.points()).reshape(grid.shape)), label="true value")
left.scatter(*coords.T, c="white", edgecolors="black")
left.scatter(*coords[values.argmax()], c="red", marker="*", s=150)
left.set(xlabel="x", ylabel="y", aspect=1, title="Measured points, and the best")
right.plot(np.arange(1, 31), values, "o", label="measured")
right.step(np.arange(1, 31), np.maximum.accumulate(values), where="post", label="best so far")
right.set(xlabel="measurement", ylabel="value")
right.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
figure.savefig("bayesian_optimisation.png")
