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
# On every pixel, the likelihood would attend to adjacent ones alone, and the gaps are up to 100 km wide.
some = np.random.default_rng(0).permutation(np.flatnonzero(train))[:20_000]
form = sum(kx.Matern(2, scale, 1.5, kx.Anisotropy(60, 0.6)) for scale in (1.5, 8, 50))
fit = kx.fit(coords[some], values[some], form, drift=1, neighbors=16)
fitted = time.perf_counter()
# Regression kriging: one plane for the whole image, and its residuals kriged from all sides of a gap.
trend = fit.coefficients["constant"] + coords @ [fit.coefficients["x"], fit.coefficients["y"]]
search = kx.Search(96, sectors=8)
result = kx.krige(coords[train], (values - trend)[train], coords[~train], fit.model, mean=0, neighbors=search)
done = time.perf_counter()

truth, (low, high) = (values - trend)[~train], result.interval(0.95)
print(f"{train.sum():,} training and {(~train).sum():,} test points\n{fit.model}")
print(f"RMSE {np.sqrt(np.mean((result.estimate - truth) ** 2)):.3f} (published: SPDE 1.53, NNGP 1.64)")
print(f"95 % intervals cover {np.mean((low <= truth) & (truth <= high)):.1%}")
print(f"fit {fitted - start:.0f} s, prediction {done - fitted:.0f} s")
