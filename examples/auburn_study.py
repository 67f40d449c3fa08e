"""The soil water study of Clarke and Dane (1991): sweep, validate, krige, cokrige, design.

Water and clay were measured at 60 sites of a field in Alabama. Figures go to the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np

import krigax as kx

LOCAL = {"drift": 1, "neighbors": 20}


def save(axes, name):
    figure = np.ravel(axes)[0].figure
    figure.savefig(f"auburn_{name}.png", dpi=110)
    plt.close(figure)


soil = np.genfromtxt(kx.sample_path("auburn_soil"), delimiter=",", names=True)
sites = np.column_stack([soil["x"], soil["y"]])
water, clay = (
    kx.Variable(sites[~np.isnan(soil[name])], soil[name][~np.isnan(soil[name])], **LOCAL)
    for name in ("water", "clay")
)

# 1. Sweep. Only correlations matter here, so the sill is 1.
for name, variable in (("water", water), ("clay", clay)):
    table = kx.sweep(
        variable.coords, variable.values, kx.Spherical(1, 1), np.arange(4, 13.5, 0.5), neighbors=20
    )
    best = table.best("interquartile")
    print(f"{name}: the interquartile range is least at range {best.range:g} m, with drift {best.drift}")
    save(table.plot(criterion="interquartile"), f"sweep_{name}")

# 2. Validate the paper's choice, a compromise among the criteria.
water_model, clay_model = kx.Spherical(1, 6), kx.Spherical(1, 9)
alone = kx.cross_validate(water.coords, water.values, water_model, local_variance=True, **LOCAL)
print(f"kriging: RMSE {alone.rmse:.4f}, {alone.outliers.sum()} outlier(s)")
save(alone.plot(), "validation")

# 3. Krige, with the variance taken from each neighbourhood.
grid = kx.Grid(np.linspace(0, 37.5, 25), np.linspace(0, 75, 49))
kriged = kx.krige(water.coords, water.values, grid, water_model, local_variance=True, **LOCAL)
print(f"share of the field likely to hold over 0.28 of water: {(kriged.exceedance(0.28) > 0.5).mean():.0%}")
save(kriged.plot(), "kriging")

# 4. Cokrige with clay.
joint = kx.fit_correlated([water, clay], water_model, clay_model).model
helped = kx.cross_validate([water, clay], joint, local_variance=True)
print(f"{joint}\ncokriging: RMSE {helped.rmse:.4f}")
save(kx.cokrige([water, clay], grid, joint, local_variance=True).plot(), "cokriging")

# 5. Design. Clay hardly changes, so later surveys need water at only 16 of the sites.
targets = kx.Grid(np.arange(6.25, 37.5, 12.5), np.arange(6.25, 75, 12.5))
plan = kx.design_sampling(sites, targets, joint, 16, helpers=[clay], drift=1, neighbors=12)
print(f"design: greatest standard error {plan.max_se:.4f}, mean {plan.mean_se:.4f}")
save(plan.plot(), "design")
