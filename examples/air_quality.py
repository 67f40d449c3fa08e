"""Six days of fine dust over Germany, from a month of readings at rural stations."""

import matplotlib.pyplot as plt
import pandas as pd

import krigax as kx

# The European Environment Agency's AirBase, by way of the R package spacetime.
table = pd.read_csv(kx.sample_path("german_pm10"), parse_dates=["date"])
places = table[["lon", "lat"]]
site = kx.condition(places, table.pm10, times=table.date, geographic=True)
print(site.findings)

days = pd.date_range("2005-02-05", "2005-02-10")
maps = site.predict(kx.Grid.covering(places, cell=0.2), target_times=days)
maps.plot()
plt.savefig("air_quality.png")
