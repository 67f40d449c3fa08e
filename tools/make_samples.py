"""Write the made-up sites of the manual to src/krigax/samples: `python tools/make_samples.py`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.path import Path as Ring
from scipy import sparse, special
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import spsolve

from krigax.geometry.neighbors.screens import hidden

SAMPLES = Path(__file__).parents[1] / "src" / "krigax" / "samples"
ORIGIN = np.array([41_000, 87_000])
Field = Callable[[np.ndarray], np.ndarray]


def write(name: str, points: np.ndarray, before: dict | None = None, after: dict | None = None) -> None:
    east, north = (points + ORIGIN).round().astype(int).T
    (SAMPLES / name).parent.mkdir(exist_ok=True)
    columns = (before or {}) | {"easting (m)": east, "northing (m)": north} | (after or {})
    pd.DataFrame(columns).to_csv(SAMPLES / name, index=False, lineterminator="\n")


def smooth_noise(random: np.random.Generator, length: float) -> Field:
    """Return a Gaussian field of variance 1, as a function of points."""
    waves, phases = random.normal(size=(2, 200)) / length, random.uniform(0, 2 * np.pi, 200)
    return lambda points: np.cos(points @ waves + phases).sum(axis=1) / 10


def spaced(candidates: np.ndarray, gap: float, count: int) -> np.ndarray:
    """Return the first `count` candidates that are at least `gap` from those before them."""
    kept = candidates[:1]
    for point in candidates:
        if len(kept) < count and np.linalg.norm(kept - point, axis=1).min() >= gap:
            kept = np.vstack([kept, point])
    return kept.round()


def within(outline: np.ndarray, random: np.random.Generator) -> np.ndarray:
    points = random.uniform(outline.min(axis=0), outline.max(axis=0), (2000, 2))
    return points[Ring(outline).contains_points(points)]


def valley() -> None:
    """Steady flow toward a river, past a sealing fault and a pumping well, with a T of about 150 m²/day."""
    random, x, y = np.random.default_rng(3), np.arange(-295, 1400, 10.0), np.arange(-195, 1100, 10.0)
    nodes = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    fault, pump = np.array([[330.0, 300], [390, 520], [410, 760]]), np.array([[705.0, 335]])

    def bank(north: np.ndarray) -> np.ndarray:
        return 1120 + 60 * np.sin(north / 140)

    def stage(north: np.ndarray) -> np.ndarray:
        return 100 + north / 600

    index = np.arange(len(nodes)).reshape(len(x), len(y))
    a, b = np.r_[index[:-1].ravel(), index[:, :-1].ravel()], np.r_[index[1:].ravel(), index[:, 1:].ravel()]
    ease = 150 * np.exp(0.3 * smooth_noise(random, 150)(nodes))
    sealed = hidden(np.stack([fault[:-1], fault[1:]], axis=1), nodes[a], nodes[b, None], 1e-6)[:, 0]
    flow = sparse.coo_matrix((2 / (1 / ease[a] + 1 / ease[b]) * ~sealed, (a, b)), shape=(len(nodes),) * 2)
    in_river, upstream = nodes[:, 0] >= bank(nodes[:, 1]), nodes[:, 0] == x[0]
    held = 1e6 * (in_river | upstream)
    sources = held * np.where(in_river, stage(nodes[:, 1]), 112) - 900 * (nodes == pump).all(axis=1)
    system = sparse.diags(np.ravel((flow + flow.T).sum(axis=1)) + held) - flow - flow.T
    head = RegularGridInterpolator((x, y), spsolve(system.tocsc(), sources).reshape(index.shape))

    north = np.arange(0, 901, 30.0)
    river = np.column_stack([bank(north), north])
    outline = np.vstack([[[60, 860], [0, 480], [90, 40], [620, 0]], river])
    planned = np.vstack([pump + np.array([[45, 25], [-60, -45]]), [[345, 500], [430, 480], [365, 660]]])
    inland = [point for point in within(outline, random) if 170 < point[0] + point[1] < 1900]
    wells = spaced(np.vstack([planned, [p for p in inland if p[0] < bank(p[1]) - 40]]), 85, 34)
    wells = wells[np.argsort(wells[:, 0])]
    heads = (head(wells) + 0.02 * random.normal(size=len(wells))).round(2)
    write("valley/heads.csv", wells, {"well": [f"MW-{n + 1}" for n in range(34)]}, {"head (m)": heads})
    gauged = np.where(north % 450 == 0, stage(north), np.nan)
    write("valley/river.csv", river, {"name": "river"}, {"stage": gauged})
    write("valley/pumps.csv", pump, {"well": "PW-1"}, {"rate": 900})
    write("valley/fault.csv", fault)
    write("valley/site.csv", outline)


def plume() -> None:
    """A plume that spreads and decays from one spill, with wells clustered along it."""
    random, source = np.random.default_rng(5), np.array([130, 290])
    along, across, texture = np.array([0.93, -0.37]), np.array([0.37, 0.93]), smooth_noise(random, 45)

    def benzene(points: np.ndarray) -> np.ndarray:
        x, y = (points - source) @ along, (points - source) @ across
        y, down = y - 18 * np.sin(x / 70), np.maximum(x, 0)
        spread = 2 * np.sqrt(1.6 * (down + 25))
        share = (special.erf((y + 24) / spread) - special.erf((y - 24) / spread)) / 2
        return 2500 * share * np.exp(-down / 62 - (np.minimum(x, 0) / 20) ** 2 + 0.3 * texture(points))

    outline = np.array([[0, 400], [20, 110], [230, 0], [640, 0], [640, 300], [450, 400]])
    inside = within(outline * [0.82, 0.9] + [20, 20], random)
    near = spaced(np.vstack([source + 15 * along, inside[benzene(inside) > 0.05]]), 30, 28)
    wells = spaced(np.vstack([near, spaced(inside[benzene(inside) < 0.05], 70, 30)]), 30, 46)
    read = benzene(wells) * np.exp(0.15 * random.normal(size=len(wells)))
    limits = random.choice([0.5, 0.5, 1], len(wells))
    cells = [
        f"<{low:g}" if z < low else f"{float(f'{z:.2g}'):g}" for z, low in zip(read, limits, strict=True)
    ]
    names = [f"MW-{n + 1}" for n in range(len(wells))]
    write("plume/benzene.csv", wells, {"well": names}, {"benzene (µg/L)": cells})
    write("plume/site.csv", outline)


def hills() -> None:
    """Rain that rises with the terrain, and varies a little besides."""
    random, x, y = np.random.default_rng(1), np.arange(250, 40_000, 500), np.arange(250, 28_000, 500)
    nodes = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    height = 420 + 130 * smooth_noise(random, 5000)(nodes) + 35 * smooth_noise(random, 1800)(nodes)
    height = (height + nodes[:, 0] / 200).round()
    truth = 600 + 0.8 * height + 45 * smooth_noise(random, 9000)(nodes)
    gauges = spaced(random.permutation(nodes), 2500, 45)
    at = [np.flatnonzero((nodes == gauge).all(axis=1))[0] for gauge in gauges]
    rain = (truth[at] + 12 * random.normal(size=45)).round().astype(int)
    write("hills/gauges.csv", gauges, {"station": [f"G{n + 1}" for n in range(45)]}, {"rain (mm)": rain})
    header = f"ncols {len(x)}\nnrows {len(y)}\nxllcorner {ORIGIN[0]}\nyllcorner {ORIGIN[1]}\ncellsize 500"
    rows = height.reshape(len(y), len(x))[::-1]
    np.savetxt(SAMPLES / "hills" / "elevation.asc", rows, "%d", header=header, comments="")


def network() -> None:
    """Nitrate that rises downstream of a farm and falls elsewhere, at wells that miss some visits."""
    random = np.random.default_rng(2)
    wells = spaced(random.uniform([0, 0], [3000, 2000], (500, 2)), 480, 16)
    dates = pd.date_range("2021-03-15", periods=8, freq=pd.DateOffset(months=6))
    well, visit = np.nonzero(random.random((len(wells), len(dates))) > 0.15)
    years, places = visit / 2, wells[well]
    farm = np.exp(-(((places - [2100, 1100]) / [900, 650]) ** 2).sum(axis=1))
    nitrate = 34 + 3 * smooth_noise(random, 900)(places) + 14 * farm + (7 * farm - 1.2) * years
    before = {"well": [f"W-{n + 1}" for n in well], "date": dates[visit].strftime("%Y-%m-%d")}
    read = (nitrate + 0.8 * random.normal(size=len(well))).round(1)
    write("network/nitrate.csv", places, before, {"nitrate (mg/L)": read})


if __name__ == "__main__":
    valley()
    plume()
    hills()
    network()
