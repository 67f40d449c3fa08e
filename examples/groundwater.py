"""Heads at 12 wells in a basin with a river along its north side and three impermeable edges."""

import matplotlib.pyplot as plt
import numpy as np

import krigax as kx

wells = kx.read_points(kx.sample_path("basin_wells"))
along = np.linspace(0, 500, 11)
river = kx.FixedHead([[x, 500] for x in along], head=25 + 20 * np.cos(np.pi * along / 500), name="river")
edges = kx.NoFlow([[0, 500], [0, 0], [500, 0], [500, 500]])

grid, model = kx.Grid(np.arange(0, 501, 10), np.arange(0, 501, 10)), kx.Cubic(100, 710)
alone = kx.krige(wells.coords, wells.values, grid, model, drift=1, gradient=True)
bounded = kx.krige(wells.coords, wells.values, grid, model, drift=1, gradient=True, boundaries=[river, edges])

figure, axes = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained")
alone.plot("flow", axes[0]).set_title("Wells alone: water crosses the edges", pad=24)
bounded.plot("flow", axes[1]).set_title("With the river and the edges", pad=24)
figure.savefig("groundwater.png")
