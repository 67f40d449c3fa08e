"""What conditioning once saves: `python benchmarks/conditioned.py`.

Each time is the median of many warm calls, on the data of the other benchmarks.
"""

import time
from functools import partial

import jax
import numpy as np

import krigax as kx
from krigax.sklearn import KrigingRegressor

jax.config.update("jax_enable_x64", True)
RANDOM = np.random.default_rng(0)
TARGETS = RANDOM.uniform(0, 1000, (200, 2))
ROUNDS = 9


def survey(count):
    coords = RANDOM.uniform(0, 1000, (count, 2))
    return coords, np.sin(coords[:, 0] / 60) * np.cos(coords[:, 1] / 90) + 0.2 * RANDOM.normal(size=count)


def seconds(call, arguments):
    times = []
    for argument in [arguments[0], *arguments]:
        start = time.perf_counter()
        jax.block_until_ready(call(argument))
        times.append(time.perf_counter() - start)
    return np.median(times[1:])


def in_turns(*trials):
    """The median seconds of each call on its arguments. They take turns, as a machine's speed drifts."""
    return np.median([[seconds(*trial) for trial in trials] for _ in range(ROUNDS)], axis=0)


def at_one_target(site):
    """Trials of a jitted value and gradient, with the site as an argument and as a constant."""

    def upper(site, point):
        result = site.predict(point[None])
        return result.estimate[0] + result.variance[0] ** 0.5

    passed = partial(jax.jit(jax.value_and_grad(upper, 1)), site)
    return [(call, TARGETS) for call in (passed, jax.jit(jax.value_and_grad(partial(upper, site))))]


def main():
    data = survey(10_000)
    small, large = (at_one_target(kx.condition(*given)) for given in (data, survey(100_000)))
    kriging = lambda point: kx.krige(*data, point[None]).estimate, TARGETS[:2]
    whole, *jitted = in_turns(kriging, *small, *large)
    print(f"krige at one target, from 10,000 data: {whole:.3f} s")
    for way, few, many in zip(("an argument", "a constant"), jitted[:2], jitted[2:], strict=True):
        print(
            f"value and gradient, with the site as {way}: {1e3 * few:.2f} ms, 1/{whole / few:.0f} of that; "
            f"{many / few:.2f} times as long with 100,000 data"
        )
    for count in (200, 1000, 10_000):
        regressor = KrigingRegressor()
        fitting = lambda pair, regressor=regressor: regressor.fit(*pair).findings_, [survey(count)]
        fit, predict = in_turns(fitting, (regressor.predict, TARGETS.reshape(-1, 10, 2)))
        print(f"estimator on {count:,} data: fit {fit:.3f} s, predict at 10 1/{fit / predict:.0f} of that")


if __name__ == "__main__":
    main()
