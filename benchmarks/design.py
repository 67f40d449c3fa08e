"""Choose 50 sites from 1,000 candidates for 2,500 targets. The aim is under a minute and 2 GB."""

import argparse
import resource
import sys
import time

import numpy as np

import krigax as kx


def peak_gigabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--criterion", choices=["max", "mean"], default="max")
    parser.add_argument("--neighbors", type=int, help="a moving search of this many; all sites if left out")
    options = parser.parse_args()

    candidates = np.random.default_rng(0).uniform(0, 1000, (1000, 2))
    grid = kx.Grid(np.linspace(10, 990, 50), np.linspace(10, 990, 50))
    model = kx.Nugget(0.05) + kx.Spherical(1, 400)
    start, cpu = time.perf_counter(), time.process_time()
    plan = kx.design_sampling(candidates, grid, model, 50, **vars(options))
    print(
        f"{time.perf_counter() - start:.1f} s ({time.process_time() - cpu:.1f} s of CPU), compiling included"
    )
    print(f"peak memory {peak_gigabytes():.2f} GB")
    print(
        f"{options.criterion} standard error: {plan.history[0]:.4f} at the start, then {plan.history[-1]:.4f}"
    )


if __name__ == "__main__":
    main()
