"""How much of the Maricopa field is wetter than 23 %, and how sure is that?"""

import matplotlib.pyplot as plt
import numpy as np

import krigax as kx

soil = kx.read_points(kx.sample_path("maricopa_moisture"))
model = kx.fit_variogram(kx.variogram(soil.coords, soil.values)).model
grid = kx.Grid(np.arange(5, 1500, 10), np.arange(25, 270, 10))

drawn = kx.simulate(soil.coords, soil.values, grid, model, size=500, seed=1)
low, middle, high = np.quantile(drawn.area_above(23), [0.025, 0.5, 0.975]) / 10_000
print(f"{middle:.1f} ha are wetter than 23 %; the 95 % interval is {low:.1f} to {high:.1f} ha")
# A kriged map is smoother than the truth, so its area above a high limit is too small.
print(f"the mean map has only {(drawn.mean > 23).sum() / 100:.1f} ha")

figure = plt.figure(figsize=(11, 5), layout="constrained")
axes = figure.subplot_mosaic("ad;bd;cd", width_ratios=[2, 1])
drawn.plot(3, [axes[name] for name in "abc"])
drawn.plot_total(axes["d"], above=23)
figure.savefig("area_above.png")
