"""Where to add 8 wells to a basin's 12, so that no part of it is left poorly known."""

import matplotlib.pyplot as plt
import numpy as np

import krigax as kx

wells, model = kx.read_points(kx.sample_path("basin_wells")), kx.Matern(25, 150, 1.5)
basin = kx.Grid(np.arange(0, 501, 20), np.arange(0, 501, 20))
candidates = kx.Grid(np.arange(25, 500, 50), np.arange(25, 500, 50)).points()

before = kx.krige(wells.coords, wells.values, basin, model)
plan = kx.design_sampling(candidates, basin, model, 8, existing=wells.coords)
print(f"the greatest standard error falls from {np.sqrt(before.variance.max()):.2f} to {plan.max_se:.2f}")

plan.save("new_wells.csv")
plan.plot()
plt.savefig("sampling_design.png")
