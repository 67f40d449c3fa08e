"""A year of daily temperatures at 150 stations, each missing a tenth of its days, mapped in one call."""

import matplotlib.pyplot as plt
import numpy as np

import krigax as kx

random = np.random.default_rng(0)
stations, days = random.uniform(0, 200, (150, 2)), np.arange(365)
fronts = random.normal(size=(2, 365)) / 40


def temperature(places):
    """The seasons, a gradient from south to north, and a front each day: (places, days)."""
    return 12 - 9 * np.cos(2 * np.pi * days / 365)[None] - places[:, 1:] / 80 + 2 * np.sin(places @ fronts)


readings = temperature(stations) + 0.3 * random.normal(size=(150, 365))
readings[random.random(readings.shape) < 0.1] = np.nan

# One model for all the days. With per_field=True, each day would get its own.
model = kx.fit(stations, readings, kx.Nugget(0.1) + kx.Matern(2, 40, 2.5)).model
grid = kx.Grid(np.linspace(0, 200, 51), np.linspace(0, 200, 51))
maps = kx.krige(stations, readings, grid, model)

cube = (
    maps.to_xarray()
    .rename(field="time")
    .assign_coords(time=np.datetime64("2025-01-01", "ns") + days * np.timedelta64(1, "D"))
)
error = maps.estimate.reshape(-1, 365) - temperature(grid.points())
print(model)
print(f"error of the maps: {np.sqrt(np.mean(error**2)):.2f} °C")
print(f"cross-validation: {kx.cross_validate(stations, readings, model).rmse.mean():.2f} °C, noise included")
print("monthly means:", cube.estimate.groupby("time.month").mean(...).round(1).to_numpy())
cube.estimate.isel(time=slice(180, 184)).plot(col="time")
plt.savefig("daily_maps.png")
