"""The error variances of the means over areas, each of which is represented by points."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from krigax.base.arrays import is_traced, namespace
from krigax.base.typing import Array
from krigax.engine.batching import over
from krigax.engine.dense.inverse import Inverse
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Observations, Sites
from krigax.models.forecast import Forecast
from krigax.models.per_field import stack
from krigax.problem.job import Job
from krigax.runtime.buckets import system_bucket
from krigax.runtime.execution import devices_of, members_at_once, on_cpu, solver_for
from krigax.runtime.kernels import compiled, replicate
from krigax.runtime.progress import tracked
from krigax.runtime.targets import Targets
from krigax.uncertainty.covariance import (
    ErrorCovariance,
    covariance_of_errors,
    global_weights,
    moving_weights,
    seen_data,
    variance_of_mean,
)

# The areas that are laid out on the host before any of them is sent.
_AREAS_AT_ONCE = 256


class _Area(NamedTuple):
    """One area's points, padded, with their forecasts stacked by field."""

    sites: Sites
    shares: Float[Array, " t"]  # of the area; 0 for padding
    seen: tuple[Observations, Int[Array, "t k"]] | None  # under a moving search
    forecasts: tuple[Forecast, Float[Array, "r t"]]


def variances_of_means(
    jobs: Sequence[Job | None],
    targets: Targets,
    spans: Sequence[slice],
    forecast: Forecast,
    variance: Float[Array, "t r"],
    progress: bool | None,
) -> Float[Array, "areas r"]:
    """Return the error variance of the mean over each span of the targets, for each field's linear job."""
    xp, columns = namespace(variance), dict[int, Array]()
    covariates = None if targets.covariates is None else xp.nan_to_num(targets.covariates)
    points, distinct = Targets(targets.places, covariates), {id(job): job for job in jobs if job}
    shown = progress if len(distinct) == 1 else False
    for job in tracked(distinct.values(), len(distinct), len(distinct) > 1 and progress):
        fields = [field for field, other in enumerate(jobs) if other is job]
        forecasts = [(forecast.of_field(field, len(jobs)), variance[:, field]) for field in fields]
        in_turn = on_cpu(job.execution) or is_traced(variance, job)
        found = (_in_turn if in_turn else _side_by_side)(
            ErrorCovariance(job), points, spans, forecasts, shown
        )
        columns.update(zip(fields, found.T, strict=True))
    return xp.stack([columns.get(field, np.full(len(spans), np.nan)) for field in range(len(jobs))], axis=1)


def _in_turn(
    errors: ErrorCovariance,
    points: Targets,
    spans: Sequence[slice],
    forecasts: list[tuple[Forecast, Float[Array, " t"]]],
    progress: bool | None,
) -> Float[Array, "areas r"]:
    def of_area(span: slice) -> Float[Array, " r"]:
        count, linear = span.stop - span.start, errors(points.picked(np.arange(span.start, span.stop)))
        shares = np.full(count, 1 / count, linear[0].dtype)
        found = [
            variance_of_mean(*linear, part.picked(span), spread[span], shares) for part, spread in forecasts
        ]
        return namespace(found).stack(found)

    found = list(tracked(map(of_area, spans), len(spans), progress))
    return namespace(found).stack(found)


def _side_by_side(
    errors: ErrorCovariance,
    points: Targets,
    spans: Sequence[slice],
    forecasts: list[tuple[Forecast, Float[Array, " t"]]],
    progress: bool | None,
) -> Float[Array, "areas r"]:
    """Return what `_in_turn` does, from calls that each take many areas and return only their variances."""
    job, devices = errors.job, devices_of(errors.job.execution)
    found = np.empty((len(spans), len(forecasts)), job.dtype)
    dense = None if errors.factored is None else (errors.table.sites, errors.factored)
    kriging = job.predictor if dense else job.solved_by(solver_for(job.execution, job.width))
    shared = replicate((kriging, dense), devices)
    starts = range(0, len(spans), _AREAS_AT_ONCE)
    for start in tracked(starts, len(starts), progress):
        alike = dict[Hashable, dict[int, _Area]]()
        for number, span in enumerate(spans[start : start + _AREAS_AT_ONCE], start):
            area = _area(job, points, span, forecasts)
            alike.setdefault(tuple(map(np.shape, jax.tree.leaves(area))), {})[number] = area
        for areas in alike.values():
            numbers, first = list(areas), next(iter(areas.values()))
            size = len(first.shares)
            data = job.size if first.seen is None else len(first.seen[0].values) + first.seen[1].shape[1] ** 2
            room = members_at_once(job.execution, size * (size + data))
            share = min(1 << (room.bit_length() - 1), 1 << (-(-len(areas) // len(devices)) - 1).bit_length())
            kernel = compiled(_OfAreas(min(len(forecasts), room // share)), devices, "large", 1)
            for place in range(0, len(numbers), share * len(devices)):
                some = np.resize(numbers[place:], share * len(devices))
                found[some] = kernel(shared, stack([areas[number] for number in some]))
    return found


def _area(
    job: Job, points: Targets, span: slice, forecasts: list[tuple[Forecast, Float[Array, " t"]]]
) -> _Area:
    count = span.stop - span.start
    places = np.arange(system_bucket(count))
    index = span.start + np.minimum(places, count - 1)
    probe, sites = job.located(points.picked(index))
    return _Area(
        sites,
        ((places < count) / count).astype(job.dtype),
        None if job.is_dense else seen_data(job, job.neighbors(probe)),
        stack([(forecast.picked(index), variance[index]) for forecast, variance in forecasts]),
    )


@dataclass(frozen=True)
class _OfAreas:
    """A function that gives the variances of stacked areas, with this many `fields` at a time."""

    fields: int

    def __call__(
        self, shared: tuple[Kriging, tuple[Sites, Inverse] | None], areas: _Area
    ) -> Float[Array, "areas r"]:
        kriging, dense = shared

        def of_area(area: _Area) -> Float[Array, " r"]:
            if dense is not None:
                data, weights = dense[0], global_weights(kriging, dense[1], area.sites)
            else:
                assert area.seen is not None
                data, weights = (
                    area.seen[0].sites,
                    moving_weights(kriging, *area.seen, area.sites, len(area.shares)),
                )
            linear, nugget = covariance_of_errors(kriging, data, area.sites, weights)
            return over(
                lambda field: variance_of_mean(linear, nugget, field[0], field[1], area.shares),
                area.forecasts,
                self.fields,
            )

        return jax.vmap(of_area)(areas)
