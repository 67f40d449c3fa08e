"""Fill the cloud gaps of Heaton et al. (2019) with the default: python benchmarks/heaton.py FILE

FILE is a CSV with the columns lon, lat, temp and train. The test rows are only scored.
"""

import sys
import time

import numpy as np
import pandas as pd

import krigax as kx

table = pd.read_csv(sys.argv[1]).dropna()
train, test = table[table.train == 1], table[table.train == 0]

start = time.perf_counter()
result = kx.krige(train[["lon", "lat"]], train.temp, test[["lon", "lat"]], geographic=True)
seconds = time.perf_counter() - start

truth, (low, high) = test.temp.to_numpy(), result.interval(0.95)
print(f"{len(train):,} training and {len(test):,} test points, in {seconds:.0f} s\n{result.findings}")
print(f"RMSE {np.sqrt(np.mean((result.estimate - truth) ** 2)):.3f} (published: SPDE 1.53, NNGP 1.64)")
print(f"95 % intervals cover {np.mean((low <= truth) & (truth <= high)):.1%}")
