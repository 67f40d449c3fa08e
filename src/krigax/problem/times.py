"""Times as one more axis: the last column of the data's positions, and of the targets'."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from krigax.base.arrays import is_traced, namespace
from krigax.base.checks import MAX_AXES, as_floats, check_coords
from krigax.base.labels import in_axis_order, is_data_array
from krigax.base.messages import Message, Option
from krigax.base.times import TimeKind, TimesLike, read_times
from krigax.base.typing import Array, ArrayLike, Columns
from krigax.geometry.grid import Grid
from krigax.problem.alignment import shape_of
from krigax.problem.frames import Frame, ShapedPoints
from krigax.problem.options import Options
from krigax.problem.samples import Variable
from krigax.runtime.targets import Targets

TIMES, TARGET_TIMES = Option("times"), Option("target_times")


def with_time_axis(variables: Sequence[Variable], options: Options) -> tuple[list[Variable], Options]:
    """Return the variables with their times as a last column of the coordinates, and options that say so."""
    if all(variable.times is None for variable in variables):
        return list(variables), options
    joined, kinds = [], set[TimeKind]()
    for variable in variables:
        if variable.times is None:
            raise ValueError(Message(TIMES, " must be given for every variable, or for none"))
        coords = check_coords(in_axis_order(variable.coords), "coords", options.geographic, MAX_AXES)
        times, kind = read_times("times", variable.times)
        if times.shape != coords.shape[:1]:
            raise ValueError(f"times has shape {times.shape}; give one for each of the {len(coords)} data")
        kinds.add(kind)
        joined.append(replace(variable, coords=_beside(coords, times), times=None))
    if len(kinds) > 1:
        raise ValueError(Message(TIMES, " must be dates for every variable, or numbers for every one"))
    return joined, replace(options, time_kind=kinds.pop())


def checked_target_times(given: TimesLike | None, kind: TimeKind | None) -> Float[Array, "*k"] | None:
    """Return the targets' times as numbers, if they are of the data's `kind`."""
    if given is None:
        return None
    if kind is None:
        raise ValueError(Message(TARGET_TIMES, " needs the times of the data: give ", TIMES))
    times = read_times("target_times", given)
    if times.kind != kind and not is_traced(given):
        raise ValueError(Message(TARGET_TIMES, f" holds {times.kind}, and the data's times are {kind}"))
    return times.values


def targets_in_time(
    check: Callable[[Columns | None], Targets],
    places: Grid | ArrayLike,
    frame: Frame,
    times: Float[Array, "*k"] | None,
    covariates: Columns | None,
    count: int,
) -> tuple[Targets, Targets]:
    """Return the targets in space and time as they are kriged, and their places as the result states them.

    `check` returns the places with a layer of covariates, of which there are `count`.
    """
    if times is None:
        raise ValueError(Message("the data have times, so the targets need theirs: give ", TARGET_TIMES))
    layers = _layers_by_time(covariates, places, times, count)
    stated = [check(layer) for layer in layers]
    first, xp = frame.for_kriging(stated[0]), namespace(times, [part.covariates for part in stated])
    if not times.ndim or not isinstance(stated[0].places, Grid):
        if times.shape not in ((), (first.size,)):
            raise ValueError(
                Message(
                    TARGET_TIMES,
                    f" has {len(times):,} times; give one, or one for each of the "
                    f"{first.size:,} points. A Grid gets a map for each time",
                )
            )
        points = _beside(first.points, xp.broadcast_to(times, (first.size,)))
        return ShapedPoints(points, first.covariates, first.wanted, given_shape=first.shape), stated[0]
    each, size = [first, *map(frame.for_kriging, stated[1:])], first.size * len(times)
    each *= len(times) // len(each)
    wanted = np.stack([np.ones(first.size, bool) if t.wanted is None else t.wanted for t in each], 1).ravel()
    points = _beside(np.repeat(first.points, len(times), axis=0), xp.tile(times, first.size))
    columns = xp.stack([part.covariates for part in each], axis=1).reshape(size, count) if count else None
    shape = (*first.shape, len(times))
    return ShapedPoints(points, columns, None if wanted.all() else wanted, given_shape=shape), stated[0]


def _layers_by_time(
    covariates: Columns | None, places: Grid | ArrayLike, times: Array, count: int
) -> list[Columns | None]:
    """Return a grid's covariates at each time if they have an axis of time, and otherwise as they are."""
    if covariates is None or not times.ndim or not isinstance(places, Grid):
        return [covariates]
    if is_data_array(covariates) and "time" in covariates.dims:
        if (given := covariates.sizes["time"]) != len(times):
            raise ValueError(f"target_covariates has {given} times, and there are {len(times)}")
        return [covariates.isel(time=step, drop=True) for step in range(given)]
    if shape_of(covariates)[places.ndim :] not in [(len(times), count), *[(len(times),)] * (count == 1)]:
        return [covariates]
    layers = as_floats("target_covariates", covariates)
    return list(namespace(layers).moveaxis(layers, places.ndim, 0))


def _beside(points: ArrayLike, times: Float[Array, " n"]) -> Float[Array, "n d"]:
    return namespace(points, times).column_stack([as_floats("coords", points), times])
