"""The error of dtype="float32" against float64, at UTM coordinates, for values of unit scale."""

import numpy as np
from workloads import nodes, survey

import krigax as kx

(coords, values), utm = survey(2000), np.array([500_000, 5_400_000])
model = kx.Nugget(0.1) + kx.Spherical(0.9, 100)
CASES = {
    "16 neighbours": {"model": model, "neighbors": 16},
    "32 neighbours, linear drift": {"model": model, "neighbors": 32, "drift": 1},
    "all 2,000 data": {"model": model, "neighbors": "all"},
    "the default": {},
}
print("| case | greatest error of the estimate | of the variance |\n|---|---|---|")
for name, options in CASES.items():
    single, double = (
        kx.krige(coords + utm, values, nodes(100) + utm, dtype=t, **options) for t in ("float32", "float64")
    )
    errors = abs(single.estimate - double.estimate).max(), abs(single.variance - double.variance).max()
    print(f"| {name} | {errors[0]:.0e} | {errors[1]:.0e} |")
