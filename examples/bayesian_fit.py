"""The posterior of a variogram model, sampled by NumPyro through the likelihood."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro
from numpyro.distributions import LogNormal
from numpyro.infer import MCMC, NUTS

import krigax as kx

jax.config.update("jax_enable_x64", True)
soil = kx.read_points(kx.sample_path("maricopa_moisture"))


def covariance(nugget, sill, reach):
    return kx.Nugget(nugget) + kx.Exponential(sill, range=reach)


def posterior():
    medians = {"nugget": 1, "sill": 6, "reach": 300}
    drawn = {name: numpyro.sample(name, LogNormal(np.log(median), 1)) for name, median in medians.items()}
    numpyro.factor("data", kx.log_likelihood(soil.coords, soil.values, covariance(**drawn)))


chain = MCMC(NUTS(posterior, dense_mass=True), num_warmup=200, num_samples=300, progress_bar=False)
chain.run(jax.random.key(0))
draws, lags = chain.get_samples(), np.arange(1.0, 500)
curves = jax.vmap(lambda own: covariance(**own).variogram(lags))(draws)

ax = kx.variogram(soil.coords, soil.values).plot()
ax.fill_between(lags, *np.quantile(curves, [0.05, 0.95], axis=0), alpha=0.2, label="posterior, 90 %")
ax.plot(lags, np.median(curves, axis=0), label="posterior median")
ax.set_ylim(0, 1.05 * np.quantile(curves, 0.95, axis=0).max())
ax.legend()
plt.savefig("bayesian_fit.png")
