"""Fit and predict the satellite temperatures of Heaton et al. (2019): python benchmarks/heaton.py FILE

FILE is a CSV with the columns lon, lat, temp and train. Every choice is fixed here or fitted to the
training rows; the test rows are only scored.
"""

import sys
import time

import numpy as np
import pandas as pd

import krigax as kx

table = pd.read_csv(sys.argv[1]).dropna()
# Kilometres on a local plane, where a model can be anisotropic.
coords = 111.195 * np.column_stack([table.lon * np.cos(np.radians(table.lat.mean())), table.lat])
values, train = table.temp.to_numpy(), table.train.to_numpy() == 1

start = time.perf_counter()
# A bounded second structure has no range that the training rows fix, so its linear limit stands in.
form = kx.Matern(1, 1, 1.5, kx.Anisotropy(90, 0.8)) + kx.Linear(0.1)
fit = kx.fit(coords[train], values[train], form, neighbors=16)
fitted = time.perf_counter()
# The test rows lie in wide gaps, so the neighbours are drawn from all sides.
result = kx.krige(coords[train], values[train], coords[~train], fit.model, neighbors=kx.Search(96, sectors=8))
done = time.perf_counter()

low, high = result.interval(0.95)
print(f"{train.sum():,} training and {(~train).sum():,} test points\n{fit.model}")
print(
    f"RMSE {np.sqrt(np.mean((result.estimate - values[~train]) ** 2)):.3f} (published: SPDE 1.53, NNGP 1.64)"
)
print(f"95 % intervals cover {np.mean((low <= values[~train]) & (values[~train] <= high)):.1%}")
print(f"fit {fitted - start:.0f} s, prediction {done - fitted:.0f} s")
