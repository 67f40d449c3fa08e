"""Draws of kriging's errors: a field from the model, less its own kriging from the places of the data."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Key, UInt32

from krigax.base.arrays import cast, namespace, safe_sqrt
from krigax.base.typing import Array
from krigax.engine.observations import Sites
from krigax.models.forecast import Forecast
from krigax.runtime.execution import devices_of, on_cpu, threads_of
from krigax.runtime.job import Job
from krigax.runtime.kernels import call_tuned, compiled
from krigax.runtime.run import run
from krigax.runtime.targets import Targets
from krigax.uncertainty.prior import MOST_EXACT, Prior, fold, normals, prior_of

MAX_NODES = 10_000_000
_NOISE_STREAM = 2**20
_VALUES_IN_CACHE = 2**15
# Realizations that follow a path together on a CPU: a node's values then fill one line of the cache.
_SIDE_BY_SIDE = 8


class _Layout(eqx.Module):
    """The nodes that stand for the data, and for the points of each target."""

    data: Int[Array, " n"]
    noise: Float[Array, " n"] | None
    targets: Int[Array, "t q"]


@dataclass(frozen=True)
class Sampler:
    """Draws one field at targets that have no mask. With no data, `job` gives only the model and setting."""

    job: Job
    targets: Targets
    prior: Prior
    layout: _Layout
    rescaled: bool

    @classmethod
    def of(cls, job: Job, targets: Targets, variables: int, conditional: bool, rescaled: bool) -> "Sampler":
        """Every variable gets nodes at the targets, so that one seed gives one joint draw of them all."""
        setting, data = job.predictor.setting, job.table.sites[: job.size if conditional else 0]
        points = job.placement.probe(targets.coords(np.arange(targets.size))).points
        xp, count = namespace(points, setting, data), len(data.position[0])
        if setting.block is not None:
            points = (points[:, None] + setting.block.offsets[None]).reshape(-1, points.shape[1])
        own = np.arange(len(points), dtype=np.int32).reshape(targets.size, -1)

        def joined(first: Array, rest: Array) -> Array:
            return xp.concatenate([first, *[rest.astype(first.dtype)] * variables])

        tags = np.repeat(np.arange(variables, dtype=np.int32), len(points))
        nodes = Sites(
            tuple(map(joined, data.position, points.T)),
            None if data.variable is None else np.concatenate([data.variable, tags]),
            data.direction and tuple(joined(step, np.zeros(len(points))) for step in data.direction),
        )
        with_nugget = len(nodes.position[0]) if setting.block is None else count
        prior = prior_of(job.kriging, nodes, variables, with_nugget, job.execution)
        layout = _Layout(
            np.arange(count, dtype=np.int32), data.noise, own + count + setting.predict * own.size
        )
        return cls(job, targets, prior, layout, rescaled)

    @property
    def nodes(self) -> int:
        return len(self.prior.site)

    def draw(
        self, forecast: Forecast, key: UInt32[Array, " 2"], field: int, numbers: Int[np.ndarray, " r"]
    ) -> Float[Array, "t r"]:
        """The realizations with these numbers, of a forecast whose arrays are (t, 1)."""
        job, count = self.job, len(numbers)
        at_data, at_targets = cast(self._fields(key, np.uint32(field), numbers.astype(np.uint32)), job.dtype)
        deviation, kriged = forecast.deviation, None
        if len(at_data):
            # The values would only pin a target on a datum, where nothing is in doubt, so zeros will do.
            table = replace(job.table, residuals=at_data, values=np.zeros(at_data.shape, job.dtype))
            centre = np.zeros(count, job.dtype)
            setting = replace(job.predictor.setting, centre=centre, spread=centre + np.inf)
            fields = replace(job, table=table, predictor=replace(job.predictor, setting=setting), fields=None)
            outcome = run(fields, self.targets)
            kriged = outcome["estimate"]
            deviation = safe_sqrt(outcome["variance"][:, :1]) if self.rescaled else deviation
        xp = namespace(forecast, deviation, at_targets)
        scale = xp.where(deviation > 0, 1 / xp.where(deviation > 0, deviation, 1), 0)
        if xp is not np:
            return forecast.at_score(scale * (at_targets if kriged is None else at_targets - kriged))
        values = np.zeros_like(at_targets) if kriged is None else kriged

        def finish(rows: slice) -> None:
            values[rows] = forecast.picked(rows).at_score(scale[rows] * (at_targets[rows] - values[rows]))

        _in_slices(finish, len(values), max(1, _VALUES_IN_CACHE // count), threads_of(job.execution))
        return values

    def _fields(
        self, key: UInt32[Array, " 2"], field: np.uint32, numbers: UInt32[np.ndarray, " r"]
    ) -> tuple[Float[Array, "n r"], Float[Array, "t r"]]:
        """From the model alone, at the data and at the targets."""
        execution, arguments = self.job.execution, (self.prior, self.layout, key, field)
        if self.nodes <= MOST_EXACT or namespace(arguments) is not np or not on_cpu(execution):
            return call_tuned(_draw, *arguments, numbers)
        kernel = compiled(_draw, devices_of(execution)[:1], True)
        at_data, at_targets = (
            np.empty((len(own), len(numbers))) for own in (self.layout.data, self.layout.targets)
        )

        def draw(columns: slice) -> None:
            drawn = kernel(*arguments, np.resize(numbers[columns], _SIDE_BY_SIDE))
            at_data[:, columns], at_targets[:, columns] = (own[:, : len(numbers[columns])] for own in drawn)

        _in_slices(draw, len(numbers), _SIDE_BY_SIDE, threads_of(execution))
        return at_data, at_targets


def refuse_too_many(job: Job, targets: int, variables: int) -> None:
    block = job.predictor.setting.block
    nodes = job.size + targets * variables * (1 if block is None else len(block.offsets))
    if nodes > MAX_NODES:
        raise ValueError(
            f"a simulation of {nodes:,} points, counting the data and each target of each variable, is past "
            f"the limit of {MAX_NODES:,}: use a larger cell, a mask or fewer block_points"
        )


@jax.jit
def _draw(
    prior: Prior,
    layout: _Layout,
    key: UInt32[Array, " 2"],
    field: UInt32[Array, ""],
    numbers: UInt32[Array, " r"],
) -> tuple[Float[Array, "n r"], Float[Array, "t r"]]:
    root: Key[Array, ""] = jax.random.fold_in(
        jax.random.wrap_key_data(jnp.asarray(key), impl="philox4x32"), field
    )
    keys = jax.vmap(partial(jax.random.fold_in, root))(numbers)
    at_data, at_points = map(jnp.asarray, prior.draw(keys, layout.data, layout.targets.ravel()))
    if layout.noise is not None:
        at_data += safe_sqrt(layout.noise)[:, None] * normals(fold(keys, _NOISE_STREAM), layout.data)
    return at_data, at_points.reshape(*layout.targets.shape, -1).mean(axis=1)


def _in_slices(work: Callable[[slice], None], size: int, step: int, threads: int) -> None:
    def share(first: int) -> None:
        for start in range(first * step, size, threads * step):
            work(slice(start, start + step))

    with ThreadPoolExecutor(threads) as workers:
        list(workers.map(share, range(threads)))
