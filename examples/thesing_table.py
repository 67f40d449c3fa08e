"""Thesing's Table 6 beside the paper's figures, and his maps of order and coefficients."""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import krigax as kx

# His rule often stops on a form that its damping has frozen; the last line counts those nodes.
warnings.filterwarnings("ignore", ".*NOT_CONVERGED")
soil = kx.read_points(kx.sample_path("maricopa_moisture"))
PAPER = {
    ("polynomial", True): {10: 0.568, 13: 0.454, 16: 0.417},
    ("spline", True): {10: 0.573, 13: 0.588, 16: 0.476},
    ("polyexponential", False): {10: 0.453, 13: 0.473, 16: 0.078},
    ("polynomial", False): {10: 0.622},
    ("spline", False): {13: 0.710},
}

print("| family | nugget | neighbours | paper's r² | `ratio` | `cv` |\n|---|---|---|---|---|---|")
for (family, nugget), figures in PAPER.items():
    for count, published in figures.items():
        rules = (kx.Intrinsic(family, select, nugget) for select in ("ratio", "cv"))
        ratio, cv = (kx.cross_validate(soil.coords, soil.values, rule, neighbors=count).r2 for rule in rules)
        print(
            f"| {family} | {'yes' if nugget else 'no'} | {count} | {published:.3f} | {ratio:.3f} | {cv:.3f} |"
        )

grid = kx.Grid(np.arange(0, 1501, 10), np.arange(20, 271, 10))
result = kx.krige(soil.coords, soil.values, grid, kx.Intrinsic("polynomial", "ratio"), neighbors=13)
figure, axes = plt.subplots(6, figsize=(10, 11), layout="constrained")
for name, ax in zip(("estimate", "order", "nugget", "c0", "c1", "c2"), axes, strict=True):
    result.plot(name, ax)
figure.savefig("thesing_maps.png")
print(f"\n{np.mean(result.status & kx.Status.NOT_CONVERGED > 0):.0%} of the nodes did not converge")
