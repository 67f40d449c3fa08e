"""Many fields in one call, against a warm loop of single calls: python benchmarks/batches.py [CASE ...]

Each case runs in a fresh process, so that its peak memory is its own. 140 stations have 10 % gaps;
the default has 150, so that most of its fields are past one patch.
The call and the loop take turns, as a machine's speed drifts, and each figure is the median of the rounds.
"""

import subprocess
import sys
import time
import warnings

import jax
import numpy as np
from run import peak_megabytes
from workloads import days, nodes

import krigax as kx

MODEL = kx.Nugget(0.1) + kx.Spherical(0.9, 100)
ROUNDS = 5


def kriging(own_models=False, **options):
    coords, values = days(140, 300)
    targets = nodes(55)
    models = [kx.Nugget(0.1) + kx.Spherical(0.9, 100 + own_models * day) for day in range(300)]

    def one_call():
        return kx.krige(coords, values, targets, models if own_models else MODEL, **options).estimate.T

    return one_call, lambda: [
        kx.krige(coords, column, targets, model, **options).estimate
        for column, model in zip(values.T, models, strict=True)
    ]


def default():
    coords, values = days(150, 365)
    targets = nodes(55)
    return (
        lambda: kx.krige(coords, values, targets).estimate.T,
        lambda: [kx.krige(coords, column, targets).estimate for column in values.T],
    )


def validation():
    coords, values = days(140, 300)
    return (
        lambda: kx.cross_validate(coords, values, MODEL).estimate.T,
        lambda: [kx.cross_validate(coords, column, MODEL).estimate for column in values.T],
    )


def fits():
    coords, values = days(140, 48)
    return (
        lambda: [fit.loss for fit in kx.fit(coords, values, MODEL, per_field=True)],
        lambda: [kx.fit(coords, column, MODEL).loss for column in values.T],
    )


def mapped(gaps):
    """`jax.vmap` over the days, against `jax.lax.map`."""
    jax.config.update("jax_enable_x64", True)
    coords, values = days(140, 300, gaps)

    def day(column):
        return kx.krige(coords, column, nodes(55), MODEL).estimate

    programs = jax.jit(jax.vmap(day)), jax.jit(lambda columns: jax.lax.map(day, columns))
    return [lambda program=program: np.asarray(program(values.T)) for program in programs]


CASES = {
    "gaps": kriging,
    "gaps-moving": lambda: kriging(neighbors=16),
    "models": lambda: kriging(own_models=True),
    "models-moving": lambda: kriging(own_models=True, neighbors=16),
    "default": default,
    "validation": validation,
    "fits": fits,
    "vmap": lambda: mapped(0),
    "vmap-gaps": lambda: mapped(0.1),
}


def timed(call):
    """The wall and CPU seconds."""
    start = np.array([time.perf_counter(), time.process_time()])
    call()
    return [time.perf_counter(), time.process_time()] - start


def measure(case):
    warnings.simplefilter("ignore", kx.KrigaxWarning)
    one_call, loop = CASES[case]()
    ours, peak = one_call(), peak_megabytes()
    gap = np.nanmax(np.abs(np.subtract(ours, loop())))
    spent, looped = np.swapaxes([[timed(one_call), timed(loop)] for _ in range(ROUNDS)], 0, 1)
    seconds, (wall, cpu) = np.median(spent[:, 0]), np.median(looped / spent, axis=0)
    print(f"| {case} | {seconds:.2f} | {wall:.1f} | {cpu:.1f} | {peak:.0f} | {gap:.0e} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--worker"]:
        measure(sys.argv[2])
    else:
        print("| case | warm s | times as fast as the loop | in CPU time | peak MB | greatest difference |")
        print("|---|---|---|---|---|---|", flush=True)
        for name in sys.argv[1:] or CASES:
            subprocess.run([sys.executable, __file__, "--worker", name], check=True)
