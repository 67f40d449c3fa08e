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
from jax import lax
from jaxtyping import Float, Int, Key, UInt32

from krigax.base.arrays import cast, is_traced, namespace, safe_sqrt
from krigax.base.typing import Array, Tree
from krigax.engine.observations import Sites
from krigax.engine.sequential import predicted
from krigax.models.forecast import Forecast
from krigax.runtime.buckets import pad_rows
from krigax.runtime.execution import devices_of, on_cpu, threads_of
from krigax.runtime.job import Job
from krigax.runtime.kernels import call_tuned, compiled
from krigax.runtime.run import run
from krigax.runtime.targets import Targets
from krigax.uncertainty.prior import MOST_EXACT, Prior, fold, normals, prior_of
from krigax.uncertainty.weights import Weights, can_keep_weights, run_for_weights

MAX_NODES = 10_000_000
_NOISE_STREAM = 2**20
_VALUES_IN_CACHE, _TARGETS_A_BLOCK = 2**16, 128
# Realizations that follow a path together on a CPU. With more, a field of a usual size outgrows the cache.
_SIDE_BY_SIDE = 16


class _Layout(eqx.Module):
    """The nodes that stand for the data, and for the points of each target; targets come in blocks."""

    data: Int[Array, " n"]
    noise: Float[Array, " n"] | None
    targets: Int[Array, "blocks t q"]
    weights: Weights | None  # if they are kept


@dataclass(frozen=True)
class Sampler:
    """Draws one field at targets that have no mask. With no data, `job` gives only the model and setting."""

    job: Job
    targets: Targets
    prior: Prior
    layout: _Layout
    rescaled: bool  # the errors' size is not the forecast's, but that of the job's own kriging
    variance: Float[Array, "t 1"] | None  # of that kriging, if it has been run

    @classmethod
    def of(
        cls,
        job: Job,
        targets: Targets,
        variables: int,
        conditional: bool,
        rescaled: bool,
        weights: Weights | None = None,
    ) -> "Sampler":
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
        variance = None
        if conditional and weights is None and can_keep_weights(job, targets):
            outcome, weights = run_for_weights(_kriging_of(job, np.zeros((job.size, 1), job.dtype)), targets)
            variance = outcome["variance"]
        threaded = _is_threaded(job, prior)
        parts = own + count + setting.predict * own.size, weights
        blocks = _in_blocks(parts, _TARGETS_A_BLOCK if threaded else targets.size)
        layout = _Layout(np.arange(count, dtype=np.int32), data.noise, *blocks)
        if threaded and not is_traced(layout):
            layout = jax.device_put(layout, devices_of(job.execution)[0])
        return cls(job, targets, prior, layout, rescaled, variance)

    @property
    def nodes(self) -> int:
        return len(self.prior.site)

    def draw(
        self, forecast: Forecast, key: UInt32[Array, " 2"], field: int, numbers: Int[np.ndarray, " r"]
    ) -> Float[Array, "t r"]:
        """The realizations with these numbers, of a forecast whose arrays are (t, 1)."""
        job, count = self.job, len(numbers)
        at_data, at_targets = cast(self._fields(key, np.uint32(field), numbers.astype(np.uint32)), job.dtype)
        variance, kriged = self.variance, None
        if len(at_data) and self.layout.weights is None:
            outcome = run(_kriging_of(job, at_data), self.targets)
            kriged, variance = outcome["estimate"], outcome["variance"][:, :1]
        deviation = safe_sqrt(variance) if self.rescaled and variance is not None else forecast.deviation
        xp = namespace(forecast, deviation, at_targets)
        scale = xp.where(deviation > 0, 1 / xp.where(deviation > 0, deviation, 1), 0)
        if xp is not np:
            return forecast.at_score(scale * (at_targets if kriged is None else at_targets - kriged))
        values = np.require(at_targets, requirements="W")

        def finish(rows: slice) -> None:
            scores = values[rows]
            if kriged is not None:
                scores -= kriged[rows]
            scores *= scale[rows]
            values[rows] = forecast.picked(rows).at_score(scores)

        _in_slices(finish, len(values), max(1, _VALUES_IN_CACHE // count), threads_of(job.execution))
        return values

    def _fields(
        self, key: UInt32[Array, " 2"], field: np.uint32, numbers: UInt32[np.ndarray, " r"]
    ) -> tuple[Float[Array, "n r"], Float[Array, "t r"]]:
        """From the model alone, at the data and at the targets; there, less its kriging by kept weights."""
        execution, arguments = self.job.execution, (self.prior, self.layout, key, field)
        if not _is_threaded(self.job, self.prior) or is_traced(arguments):
            at_data, at_targets = call_tuned(_draw, *arguments, numbers)
            return at_data, at_targets[: self.targets.size]
        kernel = compiled(_draw, devices_of(execution)[:1], True)
        at_data, at_targets = (
            np.empty((size, len(numbers))) for size in (len(self.layout.data), self.targets.size)
        )

        def draw(columns: slice) -> None:
            drawn = kernel(*arguments, np.resize(numbers[columns], _SIDE_BY_SIDE))
            for whole, own in zip((at_data, at_targets), drawn, strict=True):
                whole[:, columns] = own[: len(whole), : len(numbers[columns])]

        _in_slices(draw, len(numbers), _SIDE_BY_SIDE, threads_of(execution))
        return at_data, at_targets


def _is_threaded(job: Job, prior: Prior) -> bool:
    """Whether host threads share the realizations, each following the path for a few at a time."""
    return len(prior.site) > MOST_EXACT and on_cpu(job.execution) and not is_traced(prior)


def _in_blocks(tree: Tree, size: int) -> Tree:
    def split(array: np.ndarray) -> np.ndarray:
        return pad_rows(array, len(array) + -len(array) % size).reshape(-1, size, array.shape[1])

    return jax.tree.map(split, tree)


def _kriging_of(job: Job, fields: Float[Array, "n r"]) -> Job:
    # The values would only pin a target on a datum, where nothing is in doubt, so zeros will do.
    table = replace(job.table, residuals=fields, values=np.zeros(fields.shape, job.dtype))
    centre = np.zeros(fields.shape[1], job.dtype)
    setting = replace(job.predictor.setting, centre=centre, spread=centre + np.inf)
    return replace(job, table=table, predictor=replace(job.predictor, setting=setting), fields=None)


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
    at = prior.draw(keys)
    at_data = at(layout.data)
    if layout.noise is not None:
        at_data += safe_sqrt(layout.noise)[:, None] * normals(fold(keys, _NOISE_STREAM), layout.data)

    def of_block(block: tuple[Int[Array, "t q"], Weights | None]) -> Float[Array, "t r"]:
        nodes, weights = block
        drawn = at(nodes.ravel()).reshape(*nodes.shape, -1).mean(axis=1)
        return drawn if weights is None else drawn - predicted(at_data, *weights)

    return at_data, lax.map(of_block, (layout.targets, layout.weights)).reshape(-1, len(numbers))


def _in_slices(work: Callable[[slice], None], size: int, step: int, threads: int) -> None:
    def share(first: int) -> None:
        for start in range(first * step, size, threads * step):
            work(slice(start, start + step))

    with ThreadPoolExecutor(threads) as workers:
        list(workers.map(share, range(threads)))
