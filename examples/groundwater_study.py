"""After Le Cointe: a river, an inner wall, one point of low transmissivity, and the inverse problem."""

import matplotlib.pyplot as plt
import numpy as np

import krigax as kx

figure, axes = plt.subplots(2, 2, figsize=(12, 10), layout="constrained")
grid = kx.Grid(*[np.arange(5, 500, 10)] * 2)

# Water flows south, from 50 m to 20 m, between two impermeable sides.
wells = np.array([[70, 120], [420, 90], [110, 330], [400, 380], [260, 440], [90, 230], [430, 240]])
heads = 20 + 0.06 * wells[:, 1]
north, south = kx.FixedHead([[0, 500], [500, 500]], 50), kx.FixedHead([[0, 0], [500, 0]], 20)
basin = [north, south, kx.NoFlow([[0, 0], [0, 500]]), kx.NoFlow([[500, 0], [500, 500]])]
options = {"drift": 1, "gradient": True}

river = kx.FixedHead([[250, 250], [250, 0]], [26, 20], name="river")
drained = kx.krige(wells, heads, grid, kx.Cubic(1, 710), boundaries=[*basin, river], **options)
drained.plot("flow", axes[0, 0]).set_title("A river drains the aquifer", pad=24)

# A wall holds the water back; a well on each side shows by how much.
wall = kx.NoFlow([[150, 250], [350, 250]], name="wall")
beside, levels = np.vstack([wells, [250, 270], [250, 230]]), np.append(heads, [41, 29])
dammed = kx.krige(beside, levels, grid, kx.Cubic(1, 710), boundaries=[*basin, wall], **options)
dammed.plot("flow", axes[0, 1]).set_title("An inner wall", pad=24)

# One low value of ln T among ordinary ones raises the head upstream and lowers it downstream.
log_t = kx.Variable(np.vstack([wells, [250, 250]]), np.append(np.zeros(len(wells)), -5))
aquifer = kx.Aquifer(kx.Spherical(1.5, 150), gradient=0.06, flow_azimuth=180)
impeded = kx.cokrige([kx.Variable(wells, heads), log_t], grid, aquifer, boundaries=basin, gradient=True)
impeded.plot("flow", axes[1, 0]).set_title("Low transmissivity at the centre", pad=24)

# The inverse problem: heads tell of ln T where it was not measured.
tables = (kx.read_points(kx.sample_path(name)) for name in ("aquifer_heads", "aquifer_log_t"))
measured = [kx.Variable(table.coords, table.values) for table in tables]
fit = kx.fit(measured, kx.Aquifer(kx.Spherical(1, 200)))
inverse = kx.cokrige(measured, kx.Grid.covering(measured[0].coords, cell=5), fit.model, predict=1)
inverse.plot("estimate", axes[1, 1]).set_title("ln T from heads and ln T", pad=24)
print(fit.model)
figure.savefig("groundwater_study.png")
