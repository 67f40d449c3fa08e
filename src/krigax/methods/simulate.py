"""Conditional and unconditional simulation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Unpack

import jax
import numpy as np
from jaxtyping import Float, Int, UInt32

from krigax.base.arrays import certainly, is_traced, namespace, precision, refuse_traced, whole_number
from krigax.base.checks import as_floats
from krigax.base.labels import in_axis_order
from krigax.base.messages import Message, Option, with_flag
from krigax.base.typing import Array, ArrayLike, Columns, DTypeName
from krigax.engine.status import Status
from krigax.geometry.grid import Grid
from krigax.methods.predict import kriged, kriged_with_weights
from krigax.models.forecast import Forecast
from krigax.models.joint import Correlated
from krigax.models.model import Covariance
from krigax.problem.options import (
    AnyModel,
    JointKeywords,
    Options,
    RunKeywords,
    SupportKeywords,
    VariableKeywords,
)
from krigax.problem.pose import Problem
from krigax.problem.request import Request
from krigax.problem.samples import Variable, in_order, split_arguments
from krigax.problem.targets import MAX_ESTIMATES, Places
from krigax.results.provenance import Provenance, record
from krigax.results.simulation import Replay, Simulation
from krigax.runtime.progress import tracked
from krigax.runtime.targets import Targets
from krigax.uncertainty.errors import MAX_NODES, Sampler, refuse_too_many
from krigax.uncertainty.linear import are_alike, is_rescaled, linear_jobs, refuse_disjoint, unmasked
from krigax.uncertainty.weights import can_keep_weights

MAX_SIZE = 1_000_000
# A batch of realizations holds about this many values, and no more than this many realizations.
_BATCH_VALUES, _BATCH_SIZE = 2**25, 256


class SimulationKeywords(RunKeywords, SupportKeywords, VariableKeywords, JointKeywords, total=False):
    pass


def simulate(
    coords: ArrayLike | Sequence[Variable] | None,
    values: ArrayLike | Grid | None,
    targets: Places | Covariance | None = None,
    model: AnyModel | None = None,
    *,
    size: int = 100,
    seed: int | Array = 0,
    keep: bool = True,
    target_covariates: Columns | None = None,
    mask: ArrayLike | None = None,
    progress: bool | None = None,
    **options: Unpack[SimulationKeywords],
) -> Simulation:
    """Draw equally likely maps that honour the data. At each target they follow the forecast of `krige`.

    With no data, call it as ``simulate(None, None, targets, model, mean=0)``. For several variables, call it
    as ``simulate(variables, targets, joint_model, predict=0)``: one seed gives one joint draw of them all,
    whichever is asked for.

    Parameters
    ----------
    coords, values, targets, model, target_covariates, mask : as for `krige`. The model may be left out.
    size : the number of realizations. A larger size adds to those of a smaller one.
    seed : a whole number, or a JAX key.
    keep : hold the realizations in memory. If False, each summary draws them anew, a batch at a time.
    progress : show a bar; by default, on long runs in a terminal.
    **options : those of `krige` or `cokrige`, but for `smoothing`, `gradient` and `covariance`.

    Examples
    --------
    >>> from krigax import Spherical
    >>> drawn = simulate([0, 10], [1, 3], [[0], [5]], Spherical(1, 20), size=50, seed=1)
    >>> drawn.realizations.shape, drawn.exceedance(0.5)[0].item()
    ((2, 50), 1.0)
    """
    key, size = _key_of(seed), _check_size(size, keep)
    measured, places, model = in_order(coords, values, targets, model)
    if places is None:
        raise TypeError("simulate() needs targets: a Grid, or an array of positions")
    keywords = dict(options)
    for name in ("gradient", "covariance"):
        if keywords.pop(name, False):
            raise ValueError(
                Message(
                    "simulate does not combine with ", Option(name, True), ": take it from the realizations"
                )
            )
    conditional = coords is not None or measured is not None
    mean = None
    if not conditional:
        mean = as_floats("mean", 0 if keywords.pop("mean", None) is None else options["mean"])
    variables, model = split_arguments("simulate", coords, measured, model, keywords)
    settings = Options.from_keywords("simulate", keywords)
    refuse_disjoint("simulate", model, settings)
    if isinstance(model, Correlated) and settings.block is not None:
        raise ValueError(
            Message(
                "simulate does not combine Correlated with ", Option("block"), ": use a Coregionalization"
            )
        )
    request = Request.of(variables, model, settings, places, target_covariates, mask)
    if not keep:
        message = "keep=False does not combine with jit, vmap or grad: map over seeds instead"
        refuse_traced(message, request.leaves, mean, key)
    _refuse_large_grid(request.places)
    with (request if conditional else _with_stand_ins(request)).posed(mean) as problem:
        where, stated = request.targets(problem)
        _refuse_oversize(problem, where, size if keep else 1)
        source, status = (
            _conditioned(problem, where, stated) if mean is None else _free(problem, where, stated, mean)
        )
    about = replace(source.about, options=f"{source.about.options}, size={size}")
    if isinstance(seed, int | np.integer):
        about = replace(about, options=f"{about.options}, seed={seed}")
    batches = partial(source.batches, key, size, progress)
    kept, replay = (_joined(batches(), size), None) if keep else (None, Replay(batches, source.forecast))
    return Simulation(status=status, size=size, _kept=kept, _replay=replay, _provenance=about)


@dataclass(frozen=True)
class _Source:
    """Everything that is worked out once. A field with no sampler has too few data."""

    samplers: Sequence[Sampler | None]
    forecast: Forecast
    index: Int[np.ndarray, " t"]  # of the targets that are drawn
    about: Provenance
    dtype: DTypeName

    def batches(
        self, key: UInt32[Array, " 2"], size: int, progress: bool | None
    ) -> Iterator[Float[Array, "*shape batch"]]:
        nodes = max(sampler.nodes for sampler in self.samplers if sampler) * len(self.samplers)
        traced = is_traced(key, self.forecast, [sampler.prior for sampler in self.samplers if sampler])
        count = 1 if traced else -(-size // min(_BATCH_SIZE, max(1, _BATCH_VALUES // nodes)))
        each = -(-size // count)
        starts = range(0, size, each)
        for start in tracked(starts, len(starts), progress):
            with precision(self.dtype, key, self.forecast):
                batch = self._draw(key, np.arange(start, start + each))
            yield batch[..., : size - start]

    def _draw(self, key: UInt32[Array, " 2"], numbers: Int[np.ndarray, " r"]) -> Float[Array, "*shape r"]:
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


def _conditioned(problem: Problem, where: Targets, stated: Targets) -> tuple[_Source, Array]:
    (drawn, index), rescaled, weights = unmasked(where), is_rescaled(problem), None
    # One search and one solve then serve both the forecast and its errors.
    if not rescaled and are_alike(problem) and can_keep_weights(problem.job, where) and where.index.size:
        (result, weights), answered = kriged_with_weights(problem, where, stated), [problem.job]
    else:
        result, answered = kriged(problem, where, False, stated)
    jobs = linear_jobs(problem, answered)
    made = {
        number: Sampler.of(job, drawn, len(problem.samples), True, rescaled, weights)
        for number, job in {id(job): job for job in jobs if job}.items()
    }
    samplers = [made.get(id(job)) for job in jobs]
    return _Source(
        samplers, result._distribution(), index, result._provenance, problem.job.dtype
    ), result.status


def _free(problem: Problem, where: Targets, stated: Targets, mean: Float[Array, ""]) -> tuple[_Source, Array]:
    """With no data, the forecast is the same everywhere. Its deviation is only a unit, which cancels."""
    job, (drawn, index) = problem.job, unmasked(where)
    if mean.ndim or certainly(~namespace(mean).isfinite(mean)):
        raise ValueError(f"mean must be one finite number, not {mean}")
    wanted = np.ones(where.shape, bool) if where.wanted is None else where.wanted.reshape(where.shape)
    latent = namespace(mean).where(wanted, mean, np.nan).astype(job.dtype)
    unit, limits = np.ones(where.shape, job.dtype), problem.options.limits
    forecast = Forecast(latent, unit, limits=limits, transform=problem.primary.transform)
    about = replace(
        record(problem, stated.places), coords=None, values=None, options=f"no data, dtype={job.dtype}"
    )
    sampler = Sampler.of(job, drawn, len(problem.samples), False, False)
    return _Source([sampler], forecast, index, about, job.dtype), np.uint8(Status.MASKED) * ~wanted


def _with_stand_ins(request: Request) -> Request:
    """A datum at the first target, so that a problem with none is posed and checked like any other."""
    model, options, targets = request.model, request.options, request.places
    if not isinstance(model, Covariance):
        raise ValueError("with no data, simulate needs one model, such as kx.Spherical(1, 100)")
    given = vars(request.variables[0]) | {"barriers": options.barriers}
    used = [
        Option(n) for n in ("drift", "neighbors", "covariates", "noise", "barriers") if given[n] is not None
    ]
    used += [Option(name) for name in ("boundaries", "local_variance") if f"{name}=" in options.in_use]
    used += [Option("transform", options.transform)] * (options.transform in ("boxcox", "normal_score"))
    if used:
        raise ValueError(
            Message(used[0], " concerns data, and there are none: leave it out, or give coords and values")
        )
    if isinstance(targets, Grid):
        points: Array = targets.points(np.arange(1))
    else:
        points = as_floats("targets", in_axis_order(targets))
    if not points.ndim or not len(points):
        raise ValueError("there are no targets: targets is empty")
    value = np.clip([1.0], *(options.limits or (-np.inf, np.inf)))
    return replace(
        request, variables=tuple(Variable(points[:1], value, drift=max(o, 0)) for o in model._orders)
    )


def _key_of(seed: int | Array) -> UInt32[Array, " 2"]:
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


def _check_size(size: int, keep: bool) -> int:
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


def _refuse_oversize(problem: Problem, where: Targets, held: int) -> None:
    wanted = where.size if where.wanted is None else int(where.wanted.sum())
    refuse_too_many(problem.job, wanted, len(problem.samples))
    values = where.size * problem.primary.values.shape[1] * held
    if values > MAX_ESTIMATES:
        raise ValueError(
            Message(
                f"{held:,} realizations of {values // held:,} values each are past the limit of "
                f"{MAX_ESTIMATES:,} values in memory: use a smaller size, or ",
                with_flag("keep=False", "--summary"),
                ", which streams the summaries",
            )
        )


def _joined(batches: Iterator[Array], size: int) -> Array:
    first = next(batches)
    if first.shape[-1] == size:
        return next(batches, first)
    whole, each = np.empty((*first.shape[:-1], size), first.dtype), first.shape[-1]
    whole[..., :each] = first
    for number, batch in enumerate(batches, 1):
        whole[..., number * each : (number + 1) * each] = batch
    return whole
