"""Rain at 40 gauges, mapped with the help of the terrain, which is known everywhere."""

import matplotlib.pyplot as plt
import numpy as np

import krigax as kx

# Made-up hills, and rain that rises by 0.8 mm a metre and varies a little besides.
random, grid = np.random.default_rng(1), kx.Grid(np.arange(60), np.arange(60))
x, y = np.meshgrid(grid.x, grid.y)
height = 400 + 200 * np.sin(x / 4 + np.sin(y / 7)) * np.cos(y / 5) + 3 * x
truth = 600 + 0.8 * height + 60 * np.sin((x + y) / 15)
at = random.choice(grid.size, 40, replace=False)
gauges, rain, gauge_height = grid.points(at), truth.flat[at] + 10 * random.normal(size=40), height.flat[at]

model = kx.Nugget(100) + kx.Spherical(2000, 40)
fit = kx.fit(gauges, rain, model, covariates=gauge_height)
helped = kx.krige(gauges, rain, grid, fit.model, covariates=gauge_height, target_covariates=height)
alone = kx.krige(gauges, rain, grid, kx.fit(gauges, rain, model).model)
print(f"rain rises by {fit.coefficients['covariate_0']:.2f} mm a metre")

figure, axes = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
for ax, result, title in zip(axes, (alone, helped), ("Gauges alone", "With the terrain"), strict=True):
    result.plot("estimate", ax).set_title(f"{title}: off by {np.std(result.estimate - truth):.0f} mm")
figure.savefig("regression_kriging.png")
