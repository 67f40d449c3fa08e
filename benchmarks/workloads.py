"""The benchmark workloads, for krigax and for each peer.

A workload maps each contestant's name to a function that prepares, outside the timing, a call that returns
arrays to compare. Packages are imported inside, so that a process loads only its own.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

SILLS, NUGGETS = np.array([[0.9, 0.6], [0.6, 0.9]]), np.array([[0.1, 0.02], [0.02, 0.1]])


def survey(count, seed=0, fields=(), side=1000):
    random = np.random.default_rng(seed)
    coords = random.uniform(0, side, (count, 2))
    waves = np.sin(coords[:, 0] / 40) * np.cos(coords[:, 1] / 55)
    return coords, (waves + 0.3 * random.normal(size=(*fields, count))).T


def days(stations, count, gaps=0.1):
    coords, values = survey(stations, fields=(count,))
    return coords, np.where(np.random.default_rng(1).random(values.shape) < gaps, np.nan, values)


def nodes(side):
    axis = np.linspace(0, 1000, side)
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def execution(device):
    import jax

    import krigax as kx

    return kx.Execution(devices=None if device is None else jax.devices(device))


def krigax_kriging(count, side, neighbors, device, fields=(), form="spherical"):
    import krigax as kx

    data, grid = survey(count, fields=fields), kx.Grid(*[np.linspace(0, 1000, side)] * 2)
    model = form and kx.Nugget(0.1) + getattr(kx, form.title())(0.9, range=100)
    neighbors = (neighbors or "all") if form else None

    def call():
        result = kx.krige(*data, grid, model, neighbors=neighbors, execution=execution(device))
        return result.estimate, result.variance

    return call


def boitata_kriging(count, side, neighbors, device):
    import boitata

    data, targets = survey(count), nodes(side)
    model, search = (
        boitata.Variogram([("spherical", 0.9, 100.0)], nugget=0.1),
        boitata.Search(1e4, max_samples=neighbors),
    )
    return lambda: boitata.OrdinaryKriging(model, search).fit(*data).predict(targets, return_variance=True)


def krigekit_kriging(count, side, neighbors, device):
    import krigekit

    model = {"vtype": "sph", "nugget": 0.1, "sill": 0.9, "a_major": 100.0}
    return partial(krigekit.ordinary_kriging, *survey(count), nodes(side), model, nmax=neighbors)


def pykrige_kriging(count, side, neighbors, device, form="spherical"):
    from pykrige import OrdinaryKriging

    (coords, values), targets = survey(count), nodes(side)
    model = {"psill": 0.9, "range": 100.0, "nugget": 0.1}
    search = {"backend": "C", "n_closest_points": neighbors} if neighbors else {"backend": "vectorized"}
    return lambda: OrdinaryKriging(*coords.T, values, form, model).execute("points", *targets.T, **search)


def in_r(tables, expression):
    """A call that runs in R. It returns the time that R measured too, which leaves out the files."""
    subprocess.run(["Rscript", "-e", "library(gstat)"], check=True, capture_output=True)

    def call():
        with tempfile.TemporaryDirectory() as folder:
            script = "library(gstat); model <- function(n, s) vgm(s, 'Sph', 100, n);"
            for name, table in tables.items():
                np.ascontiguousarray(table).tofile(Path(folder, name))
                matrix = f"matrix(readBin('{name}', 'double', {table.size}), {len(table)}, byrow=TRUE)"
                script += f"{name} <- setNames(data.frame({matrix}), c('x', 'y', 'z')[1:{table.shape[1]}]);"
            script += f"spent <- system.time(out <- {{{expression}}})[[3]];"
            script += "writeBin(c(spent, unlist(out), use.names=FALSE), 'out')"
            subprocess.run(["Rscript", "-e", script], check=True, capture_output=True, cwd=folder)
            numbers = np.fromfile(Path(folder, "out"))
        call.seconds = numbers[0]
        return numbers[1:]

    return call


def gstat_kriging(count, side, neighbors, device):
    tables = {"a": np.column_stack(survey(count)), "at": nodes(side)}
    return in_r(tables, f"krige(z~1, ~x+y, a, at, model(0.1, 0.9), nmax={neighbors}, debug.level=0)[3:4]")


def krigax_cokriging(device):
    import krigax as kx

    variables = [kx.Variable(*survey(count, seed), neighbors=16) for seed, count in enumerate((2500, 10_000))]
    model = kx.Coregionalization([(kx.Nugget(1), NUGGETS), (kx.Spherical(1, 100), SILLS)])

    def call():
        result = kx.cokrige(
            variables, kx.Grid(*[np.linspace(0, 1000, 500)] * 2), model, execution=execution(device)
        )
        return result.estimate, result.variance

    return call


def krigekit_cokriging(device):
    import krigekit

    coords, values = zip(survey(2500, 0), survey(10_000, 1), strict=True)
    model = {
        (i + 1, j + 1): {"vtype": "sph", "nugget": NUGGETS[i, j], "sill": SILLS[i, j], "a_major": 100.0}
        for i, j in ((0, 0), (0, 1), (1, 1))
    }
    targets = nodes(500)

    def call():
        estimate, variance = krigekit.cokriging(
            list(coords), list(values), targets, model, nmax=16, std_ck=True
        )
        return estimate[:, 0], variance[:, 0, 0]

    return call


def gstat_cokriging(device):
    tables = {
        "a": np.column_stack(survey(2500, 0)),
        "b": np.column_stack(survey(10_000, 1)),
        "at": nodes(500),
    }
    steps = (
        "g <- gstat(NULL, 'a', z~1, ~x+y, a, model(0.1, 0.9), nmax=16);"
        "g <- gstat(g, 'b', z~1, ~x+y, b, model(0.1, 0.9), nmax=16);"
        "predict(gstat(g, c('a', 'b'), model=model(0.02, 0.6)), at, debug.level=0)[3:4]"
    )
    return in_r(tables, steps)


def krigax_variogram(device):
    import jax

    import krigax as kx

    data = survey(20_000)

    def call():
        with jax.default_device(device and jax.devices(device)[0]):
            return kx.variogram(*data, bins=15, cutoff=500).gamma

    return call


def boitata_variogram(device):
    import boitata

    data = survey(20_000)
    return lambda: boitata.experimental_variogram(*data, 500 / 15, 500).gammas


def gstat_variogram(device):
    return in_r(
        {"a": np.column_stack(survey(20_000))}, "variogram(z~1, ~x+y, a, cutoff=500, width=500/15)$gamma"
    )


def krigax_year(device):
    import krigax as kx

    data, targets, model = days(140, 365), nodes(55), kx.Nugget(0.1) + kx.Spherical(0.9, 100)

    def call():
        result = kx.krige(*data, targets, model, execution=execution(device))
        return result.estimate, result.variance

    return call


def day_by_day(krige_one):
    """A peer's loop over the days, each with the stations that it has."""
    coords, values = days(140, 365)
    held = ~np.isnan(values.T)
    return lambda: np.stack(
        [krige_one(coords[own], day[own]) for day, own in zip(values.T, held, strict=True)], -1
    )


def pykrige_year(device):
    from pykrige import OrdinaryKriging

    model, targets = {"psill": 0.9, "range": 100.0, "nugget": 0.1}, nodes(55)
    return day_by_day(
        lambda coords, values: OrdinaryKriging(*coords.T, values, "spherical", model).execute(
            "points", *targets.T
        )
    )


def krigax_simulation(device):
    import krigax as kx

    data, grid = survey(10_000), kx.Grid(*[np.linspace(0, 1000, 500)] * 2)
    model = kx.Nugget(0.1) + kx.Spherical(0.9, 100)
    return lambda: kx.simulate(*data, grid, model, neighbors=16, execution=execution(device)).realizations


def boitata_simulation(device):
    import boitata

    data, step = survey(10_000), 1000 / 499
    blocks = boitata.BlockModel([-step / 2] * 2, [step] * 2, [500] * 2)
    model, search = boitata.Variogram([("spherical", 0.9, 100.0)], nugget=0.1), boitata.Search(1e4)
    return lambda: (
        boitata.SGS(model, search).fit(*data).simulate(blocks, n=100, keep=True, path="shared").realizations
    )


def thesing_grid():
    """His grid, nudged off the data's lattice so that no neighbours tie."""
    table = np.loadtxt(
        Path(__file__).parents[1] / "src/krigax/samples/maricopa_moisture.csv", delimiter=",", skiprows=1
    )
    targets = np.stack(np.meshgrid(np.arange(0, 1501, 10), np.arange(20, 271, 10)), axis=-1).reshape(-1, 2)
    return table[:, :2], table[:, 2], targets + np.array([1e-3, 1.7e-3])


def krigax_intrinsic(device):
    import krigax as kx

    data, rule = thesing_grid(), kx.Intrinsic("polynomial", "ratio")
    return lambda: kx.krige(*data, rule, neighbors=13, execution=execution(device)).estimate


def numpy_intrinsic(device):
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from thesing import identify_and_krige

    coords, values, targets = thesing_grid()
    return lambda: np.array([identify_and_krige(coords, values, target, 13)[0] for target in targets])


def kriging(count, side, neighbors, peers=("boitata", "krigekit", "pykrige", "gstat"), **options):
    return {
        name: partial(globals()[f"{name}_kriging"], count, side, neighbors, **options)
        for name in ("krigax", *peers)
    }


WORKLOADS = {
    "moving-16": kriging(10_000, 500, 16),
    "moving-32": kriging(10_000, 500, 32),
    "global": kriging(2000, 200, None, ["pykrige"]),
    "global-exponential": kriging(2000, 200, None, ["pykrige"], form="exponential"),
    "simulation": {"krigax": krigax_simulation, "boitata": boitata_simulation},
    "cokriging": {"krigax": krigax_cokriging, "krigekit": krigekit_cokriging, "gstat": gstat_cokriging},
    "variogram": {"krigax": krigax_variogram, "boitata": boitata_variogram, "gstat": gstat_variogram},
    "year": {"krigax": krigax_year, "pykrige": pykrige_year},
    "intrinsic": {"krigax": krigax_intrinsic, "numpy": numpy_intrinsic},
    "million-32": kriging(10_000, 1000, 32, ["boitata", "krigekit"]),
    "default": kriging(10_000, 500, None, [], form=None),
    "100-fields": {"krigax": partial(krigax_kriging, 10_000, 500, 16, fields=(100,))},
    "nodes-x10": kriging(10_000, 1581, 16, []),
    "data-x10": kriging(100_000, 500, 16, []),
    "million-data": kriging(1_000_000, 2000, 16, []),
}
# Workloads with no peer are measured against another of ours.
BASELINES = {
    "default": "moving-32",
    "100-fields": "moving-16",
    "nodes-x10": "moving-16",
    "data-x10": "moving-16",
}
