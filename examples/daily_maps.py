"""A year of daily temperatures at 150 stations, each missing a tenth of its days, mapped in one call."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import krigax as kx

# Made-up readings: the seasons, a front each day, and noise. One row a station, one column a day.
random, days = np.random.default_rng(0), pd.date_range("2025-01-01", "2025-12-31")
stations, fronts = random.uniform(0, 200, (150, 2)), random.normal(size=(2, 365)) / 40
readings = 12 - 9 * np.cos(np.arange(365) / 58) + 2 * np.sin(stations @ fronts)
readings += 0.3 * random.normal(size=(150, 365))
readings[random.random(readings.shape) < 0.1] = np.nan

# One model for all the days. With per_field=True, each day would get its own.
model = kx.fit(stations, readings, kx.Nugget(0.1) + kx.Matern(2, 40, 2.5)).model
maps = kx.krige(stations, readings, kx.Grid.covering(stations, cell=4), model)
error = kx.cross_validate(stations, readings, model).rmse.mean()
print(f"{model}\ncross-validation: {error:.2f} °C, of which 0.3 is noise")

cube = maps.to_xarray().rename(field="time").assign_coords(time=days)
cube.estimate.sel(time=slice("2025-07-01", "2025-07-04")).plot(col="time", cbar_kwargs={"label": "°C"})
plt.savefig("daily_maps.png")
