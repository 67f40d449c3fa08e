"""Realizations at targets."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, UInt32

from krigax.base.arrays import (
    cast,
    certainly,
    is_traced,
    namespace,
    precision,
    refuse_symbolic,
    refuse_traced,
    whole_number,
)
from krigax.base.checks import as_floats, refuse_rows
from krigax.base.messages import Message, Option, with_flag
from krigax.base.typing import Array, ArrayLike, DTypeName
from krigax.conditioning.estimates import kriged, result_of
from krigax.conditioning.site import Site
from krigax.engine.staging import InTurn, stage
from krigax.engine.status import Status
from krigax.geometry.grid import Grid
from krigax.models.forecast import Forecast
from krigax.models.joint import Correlated
from krigax.problem.pose import Problem
from krigax.problem.request import Query
from krigax.problem.targets import MAX_ESTIMATES, Places
from krigax.results.provenance import Provenance, record
from krigax.results.simulation import Replay, Simulation
from krigax.runtime.execution import members_at_once
from krigax.runtime.memory import reduced
from krigax.runtime.progress import tracked
from krigax.runtime.targets import Targets
from krigax.runtime.verbs import run_with
from krigax.uncertainty.covariance import check_request, correlated, error_correlations
from krigax.uncertainty.errors import MAX_NODES, Sampler, refuse_too_many
from krigax.uncertainty.linear import are_alike, is_rescaled, linear_jobs, refuse_disjoint, unmasked
from krigax.uncertainty.prior import MOST_EXACT
from krigax.uncertainty.weights import can_keep_weights, run_for_weights

MAX_SIZE = 1_000_000
# A batch of realizations holds about this many values, and no more than this many realizations.
_BATCH_VALUES, _BATCH_SIZE = 2**25, 256


def sample(
    site: Site,
    query: Query,
    size: int,
    seed: int | Array,
    keep: bool,
    progress: bool | None,
    mean: Float[Array, ""] | None = None,
) -> Simulation:
    """Return `size` realizations at the query's targets.

    With a `mean`, the site's data are only placeholders, and the realizations are unconditional.
    """
    key, size, problem = key_of(seed), check_size(size, keep), replace(site.problem, frame=query.frame)
    refuse_disjoint("simulate", problem.model, problem.options)
    if isinstance(problem.model, Correlated) and problem.options.block is not None:
        raise ValueError(
            Message(
                "simulate does not combine Correlated with ", Option("block"), ": use a Coregionalization"
            )
        )
    if not keep:
        message = "keep=False does not combine with jit, vmap or grad: map over seeds instead"
        refuse_traced(message, problem, query.leaves, mean, key)
    _refuse_large_grid(query.places)
    with site.working(query.leaves, mean):
        targets, stated = query.targets(problem)
        _refuse_oversize(problem, targets, size if keep else 1)

    def draw(key: UInt32[Array, " 2"]) -> Simulation:
        with site.working(query.leaves, mean):
            if mean is None:
                source, status = _conditional(site, problem, targets, stated)
            else:
                source, status = _unconditional(problem, targets, stated, mean)
        provenance = replace(source.provenance, options=f"{source.provenance.options}, size={size}")
        if isinstance(seed, int | np.integer):
            provenance = replace(provenance, options=f"{provenance.options}, seed={seed}")
        batches = partial(source.batches, key, size, progress)
        kept, replay = (_joined(batches(), size), None) if keep else (None, Replay(batches, source.forecast))
        return Simulation(status=status, size=size, _kept=kept, _replay=replay, _provenance=provenance)

    if not is_traced(problem, query.leaves, mean):
        return draw(key)
    # Under `vmap`, members that differ in more than their seed each factor a prior, so they take turns.
    nodes = problem.job.size + targets.size
    group = members_at_once(problem.job.execution, min(nodes, MOST_EXACT) ** 2 + nodes * size)
    return stage(draw, [jnp.asarray(key)], InTurn(group, (False,), only_if_large=True))


def sample_from_normals(site: Site, query: Query, normals: ArrayLike) -> Simulation:
    """Return the realizations that these independent standard normal numbers give.

    Each target's forecast is read at normal scores that are correlated as the errors of kriging are.
    """
    problem, given = replace(site.problem, frame=query.frame), as_floats("normals", normals)
    with site.working(query.leaves):
        targets, stated = query.targets(problem)
        check_request(problem, targets, Option("normals"))
        shape, fields = (
            targets.shape + problem.primary.given.values.shape[1:],
            problem.primary.values.shape[1],
        )
        if shape not in (given.shape, given.shape[:-1]) or not given.size:
            raise ValueError(
                f"normals has shape {given.shape}; for these targets it must be {shape}, with a last axis "
                "for several realizations"
            )
        result = kriged(site, problem, targets, stated, False)
        correlations = list(error_correlations(problem, site.solution.groups, targets))
    # Only this part is traced if the normals alone are.
    with site.working(query.leaves, given):
        refuse_rows("normals", ~namespace(given).isfinite(given), "is NaN or infinite")
        given = cast(given, problem.job.dtype).reshape(targets.size, fields, -1)
        forecast, every = result._distribution(), np.arange(targets.size)[:, None]
        drawn = [
            forecast.of_field(field, fields).picked(every).at_score(correlated(correlation, given[:, field]))
            for field, correlation in enumerate(correlations)
        ]
        kept, size = namespace(drawn).stack(drawn, axis=1).reshape(*shape, -1), given.shape[-1]
    provenance = replace(result._provenance, options=f"{result._provenance.options}, size={size}")
    return Simulation(status=result.status, size=size, _kept=kept, _replay=None, _provenance=provenance)


@dataclass(frozen=True)
class _Source:
    """What all the realizations share, computed once. A field with too few data has no sampler."""

    samplers: Sequence[Sampler | None]
    forecast: Forecast
    index: Int[np.ndarray, " t"]  # of the targets that are drawn
    provenance: Provenance
    dtype: DTypeName

    def batches(
        self, key: UInt32[Array, " 2"], size: int, progress: bool | None
    ) -> Iterator[Float[Array, "*shape batch"]]:
        """Yield `size` realizations, in batches of bounded memory."""
        nodes = max(sampler.nodes for sampler in self.samplers if sampler) * len(self.samplers)
        traced = is_traced(key, self.forecast, [sampler.prior for sampler in self.samplers if sampler])
        count = 1 if traced else -(-size // min(_BATCH_SIZE, max(1, _BATCH_VALUES // nodes)))
        each = -(-size // count)
        starts = range(0, size, each)
        for start in tracked(starts, len(starts), progress):
            with precision(self.dtype, key, self.forecast):
                batch = self._draw_within_memory(key, np.arange(start, start + each))
            yield batch[..., : size - start]

    def _draw_within_memory(
        self, key: UInt32[Array, " 2"], numbers: Int[np.ndarray, " r"]
    ) -> Float[Array, "*shape r"]:
        """Return what `_draw` does, on the run's device. Summaries draw long after the verb has returned."""

        def in_parts() -> Float[Array, "*shape r"]:
            step = reduced(len(numbers))
            starts = range(0, len(numbers), step)
            parts = [self._draw(key, np.resize(numbers[start:], step)) for start in starts]
            return (
                parts[0] if len(parts) == 1 else namespace(parts).concatenate(parts, -1)[..., : len(numbers)]
            )

        return run_with(next(filter(None, self.samplers)).job.execution, in_parts)

    def _draw(self, key: UInt32[Array, " 2"], numbers: Int[np.ndarray, " r"]) -> Float[Array, "*shape r"]:
        """Return the realizations with these numbers, with NaN at the targets that are masked."""
        fields, total = len(self.samplers), self.forecast.mean.size // len(self.samplers)
        drawn = [
            np.full((len(self.index), len(numbers)), np.nan, self.dtype)
            if sampler is None
            else sampler.draw(
                self.forecast.of_field(field, fields).picked(self.index[:, None]), key, field, numbers
            )
            for field, sampler in enumerate(self.samplers)
        ]
        xp = namespace(drawn)
        values = drawn[0][:, None] if fields == 1 else xp.stack(drawn, axis=1)
        if len(self.index) < total:
            source = np.full(total, len(self.index))
            source[self.index] = np.arange(len(self.index))
            values = xp.concatenate([values, xp.full_like(values[:1], np.nan)]).take(source, axis=0)
        return values.reshape(*self.forecast.mean.shape, len(numbers))


def _conditional(site: Site, problem: Problem, targets: Targets, stated: Targets) -> tuple[_Source, Array]:
    """Return the source of realizations that honour the data, and the status of each target."""
    (drawn, index), rescaled, weights = unmasked(targets), is_rescaled(problem), None
    # One search and one solve then serve both the forecast and its errors.
    if not rescaled and are_alike(problem) and can_keep_weights(problem.job, targets) and targets.index.size:
        outcome, weights = run_for_weights(problem.job, targets)
        result = result_of(site, problem, outcome, targets, stated)
    else:
        result = kriged(site, problem, targets, stated, False)
    jobs = linear_jobs(problem, site.solution.groups)
    made = {
        number: Sampler.of(job, drawn, len(problem.samples), True, rescaled, weights)
        for number, job in {id(job): job for job in jobs if job}.items()
    }
    samplers = [made.get(id(job)) for job in jobs]
    return _Source(
        samplers, result._distribution(), index, result._provenance, problem.job.dtype
    ), result.status


def _unconditional(
    problem: Problem, targets: Targets, stated: Targets, mean: Float[Array, ""]
) -> tuple[_Source, Array]:
    """Return the source of unconditional realizations, and the status of each target.

    With no data, the forecast is the same everywhere. Its deviation is only a unit, which cancels.
    """
    job, (drawn, index) = problem.job, unmasked(targets)
    if mean.ndim or certainly(~namespace(mean).isfinite(mean)):
        raise ValueError(f"mean must be one finite number, not {mean}")
    wanted = np.ones(targets.shape, bool) if targets.wanted is None else targets.wanted.reshape(targets.shape)
    latent = namespace(mean).where(wanted, mean, np.nan).astype(job.dtype)
    unit, limits = np.ones(targets.shape, job.dtype), problem.options.limits
    forecast = Forecast(latent, unit, limits=limits, transform=problem.primary.transform)
    provenance = replace(
        record(problem, stated.places), coords=None, values=None, options=f"no data, dtype={job.dtype}"
    )
    sampler = Sampler.of(job, drawn, len(problem.samples), False, False)
    return _Source([sampler], forecast, index, provenance, job.dtype), np.uint8(Status.MASKED) * ~wanted


def key_of(seed: int | Array) -> UInt32[Array, " 2"]:
    """Return a seed, which is a whole number or a JAX key, as two 32-bit words."""
    if isinstance(seed, jax.Array) and jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    elif is_traced(seed) and np.shape(seed) == () and np.issubdtype(np.result_type(seed), np.integer):
        seed = jax.random.key_data(jax.random.key(seed, impl="threefry2x32"))
    if isinstance(seed, jax.Array | np.ndarray) and seed.dtype == np.uint32 and seed.shape in ((2,), (4,)):
        words = namespace(seed).asarray(seed)
        return words if len(words) == 2 else words[:2] ^ words[:1:-1]
    number = seed.item() if isinstance(seed, jax.Array | np.ndarray) and not seed.ndim else seed
    if isinstance(number, bool) or not isinstance(number, int | np.integer) or not 0 <= number < 2**64:
        raise ValueError(f"seed must be a whole number from 0 to 2**64 - 1, or one JAX key, not {seed!r}")
    return np.array(divmod(int(number), 2**32), np.uint32)


def check_size(size: int, keep: bool) -> int:
    if not isinstance(keep, bool | np.bool_):
        raise ValueError(f"keep must be True or False, not {keep!r}")
    if whole_number("size", size, 1) > MAX_SIZE:
        raise ValueError(
            Message(
                Option("size", size, ","),
                f" is past the limit of {MAX_SIZE:,} realizations: use several seeds",
            )
        )
    return int(size)


def _refuse_large_grid(targets: Places | None) -> None:
    if isinstance(targets, Grid) and targets.size > 5 * MAX_NODES:
        raise ValueError(
            f"a grid of {targets.size:,} nodes is past the limit of {MAX_NODES:,} for a simulation: use a "
            "larger cell"
        )


def _refuse_oversize(problem: Problem, targets: Targets, realizations: int) -> None:
    refuse_symbolic("the number of targets of a simulation", targets.size)
    wanted = targets.size if targets.wanted is None else int(targets.wanted.sum())
    refuse_too_many(problem.job, wanted, len(problem.samples))
    values = targets.size * problem.primary.values.shape[1] * realizations
    if values > MAX_ESTIMATES:
        raise ValueError(
            Message(
                f"{realizations:,} realizations of {values // realizations:,} values each are past the "
                f"limit of {MAX_ESTIMATES:,} values in memory: use a smaller size, or ",
                with_flag("keep=False", "--summary"),
                ", which streams the summaries",
            )
        )


def _joined(batches: Iterator[Array], size: int) -> Array:
    """Return the batches as one array of `size` realizations."""
    first = next(batches)
    if first.shape[-1] == size:
        return next(batches, first)
    whole, each = np.empty((*first.shape[:-1], size), first.dtype), first.shape[-1]
    whole[..., :each] = first
    for number, batch in enumerate(batches, 1):
        whole[..., number * each : (number + 1) * each] = batch
    return whole
