"""Measure `krige_to_zarr`, and work out from its rates what a billion nodes would take."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from dask.system import CPU_COUNT

import krigax as kx
from krigax.cluster.client import connect

BILLION = 10**9
NODES_A_DATUM = 25
MODELS = {"fixed": kx.Nugget(0.1) + kx.Spherical(0.9, 100), "intrinsic": kx.Intrinsic()}


def survey(side):
    """Uniform data at the density of the moving-16 workload, with a grid over them."""
    random = np.random.default_rng(0)
    coords = random.uniform(0, 2 * side, (side**2 // NODES_A_DATUM, 2))
    values = np.sin(coords / 40).sum(axis=1) + random.normal(0, 0.3, len(coords))
    return coords, values, kx.Grid(*[2.0 * np.arange(side)] * 2)


def measure(inputs, **options):
    """The seconds of one run, and the bytes of its store."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        kx.krige_to_zarr(*inputs, path=Path(folder) / "map.zarr", progress=False, **options)
        seconds = time.perf_counter() - start
        return seconds, sum(file.stat().st_size for file in Path(folder).rglob("*") if file.is_file())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=2048, help="nodes along each axis")
    parser.add_argument("--model", choices=MODELS, default="fixed")
    parser.add_argument("--neighbors", type=int, default=16)
    parser.add_argument("--workers", type=int, help="processes; the default is Dask's threads")
    given = parser.parse_args()
    inputs, nodes = (*survey(given.side), MODELS[given.model]), given.side**2
    cores = min(given.workers or CPU_COUNT, CPU_COUNT)
    with connect(workers=given.workers) as client:
        (cold, _), (warm, size) = (measure(inputs, client=client, neighbors=given.neighbors) for _ in "12")
    rate = nodes / warm
    print(f"{nodes:,} nodes, {len(inputs[0]):,} data, {given.model} model, {given.neighbors} neighbours")
    print(f"first run {cold:.1f} s, second {warm:.1f} s, on {cores} cores")
    print(f"{rate:,.0f} nodes a second, {size / nodes:.1f} bytes a node")
    print(f"a billion nodes: 1e9 x {size / nodes:.1f} B = {size / nodes:.1f} GB")
    print(f"  on these {cores} cores: 1e9 / {rate:,.0f} = {BILLION / rate / 60:,.1f} minutes")
    print(f"  on 64 such cores, if it scaled evenly (not measured): {BILLION / rate * cores / 64:,.0f} s")


if __name__ == "__main__":
    main()
