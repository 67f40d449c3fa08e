"""Time krigax and every installed peer: python benchmarks/run.py [--device gpu] [WORKLOAD ...]

Each contestant runs alone in a fresh process with an empty compilation cache. "Cold" is from the start of
that process to its first answer; "warm" is the fastest of the calls after it.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from workloads import BASELINES, WORKLOADS

WARM_SECONDS = 4
GLOBAL_FLOPS = 2000**2 * 40_000


def peak_megabytes():
    # On Linux, getrusage would report the parent's peak if that were higher.
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def measure(workload, name, device, started, folder):
    warnings.simplefilter("ignore")
    try:
        call = WORKLOADS[workload][name](device)
    except (ImportError, FileNotFoundError, subprocess.CalledProcessError):
        return
    answer = call()
    cold, peak = time.time() - started, peak_megabytes()
    np.save(Path(folder, name), np.ravel(answer))
    del answer
    times = []
    while sum(times) < WARM_SECONDS:
        start = time.perf_counter()
        call()
        times.append(getattr(call, "seconds", time.perf_counter() - start))
    megabytes = None if name == "gstat" else peak
    Path(folder, f"{name}.json").write_text(
        json.dumps({"cold": cold, "warm": min(times), "memory": megabytes})
    )


def contest(workload, device, skipped):
    """Each installed contestant's figures and answer."""
    figures, environment = (
        {},
        os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "KRIGAX_CACHE_DIR": "off"},
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in (name for name in WORKLOADS[workload] if name not in skipped):
            task = json.dumps([workload, name, device, time.time(), folder])
            subprocess.run([sys.executable, __file__, "--worker", task], check=True, env=environment)
            if (report := Path(folder, f"{name}.json")).exists():
                figures[name] = json.loads(report.read_text()) | {
                    "answer": np.load(Path(folder, f"{name}.npy"))
                }
    return figures


def dgemm_rate():
    """The better of NumPy's and XLA's float64 matrix product, in flops a second."""
    import jax

    matrix, times = np.random.default_rng(0).normal(size=(3000, 3000)), []
    with jax.enable_x64(True):
        for operand in (matrix, jax.numpy.asarray(matrix)) * 4:
            start = time.perf_counter()
            jax.block_until_ready(operand @ operand)
            times.append(time.perf_counter() - start)
    return 2 * 3000**3 / min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help=f"any of {', '.join(WORKLOADS)}; all by default")
    parser.add_argument("--device", help="a JAX platform: cpu, gpu or tpu")
    parser.add_argument("--skip", nargs="*", default=[], help="peers to leave out")
    parser.add_argument("--worker", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.worker:
        return measure(*json.loads(arguments.worker))
    if unknown := set(arguments.workloads) - set(WORKLOADS):
        parser.error(f"unknown workload {', '.join(unknown)}")
    print(
        "| workload | package | warm s | cold s | peak MB | warm over ours | difference: greatest, median |"
    )
    print("|---|---|---|---|---|---|---|")
    ours, notes = {}, []
    for workload in arguments.workloads or WORKLOADS:
        figures = contest(workload, arguments.device, arguments.skip)
        ours[workload] = figures["krigax"]["warm"]
        for name, own in figures.items():
            gap = np.abs(own["answer"][: figures["krigax"]["answer"].size] - figures["krigax"]["answer"])
            agreement = "" if workload == "simulation" else f"{gap.max():.0e}, {np.median(gap):.0e}"
            versus = " | " if name == "krigax" else f"{own['warm'] / ours[workload]:.1f} | {agreement}"
            memory = "" if own["memory"] is None else f"{own['memory']:.0f}"
            print(
                f"| {workload} | {name} | {own['warm']:.2f} | {own['cold']:.1f} | {memory} | {versus} |",
                flush=True,
            )
        if (baseline := BASELINES.get(workload)) in ours:
            notes.append(f"{workload} costs {ours[workload] / ours[baseline]:.1f} times {baseline}")
        if workload == "global-exponential":
            rate = dgemm_rate()
            share = GLOBAL_FLOPS / ours[workload] / rate
            notes.append(f"{workload} runs at {share:.0%} of dgemm's {rate / 1e9:.0f} Gflop/s")
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
