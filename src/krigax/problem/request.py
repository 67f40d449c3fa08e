"""A call's arguments, whatever objects they came in, as arrays in one coordinate system."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar, cast

import numpy as np
from jaxtyping import Float, PyTree

from krigax.base.arrays import concrete, is_traced, namespace, precision
from krigax.base.labels import is_data_array, is_frame, is_geometries, named_columns, unpacked
from krigax.base.messages import Message, Option
from krigax.base.times import TimeKind, TimesLike
from krigax.base.typing import Array, ArrayLike, Columns
from krigax.geometry.grid import Grid
from krigax.io.crs import crs_name, is_geographic
from krigax.models.intrinsic import Intrinsic
from krigax.problem.alignment import shape_of
from krigax.problem.cf import nodes_in
from krigax.problem.frames import Frame, GridLabels, MeshLabels
from krigax.problem.matching import Labels, matched, matched_covariates
from krigax.problem.options import AnyModel, Options
from krigax.problem.pose import Problem, pose
from krigax.problem.samples import Variable
from krigax.problem.spatial_objects import (
    crs_of,
    grid_of,
    has_stacked_points,
    inside,
    is_xarray,
    polylines,
    positions,
)
from krigax.problem.targets import Places, TargetCovariates, check_targets, refuse_oversize
from krigax.problem.times import checked_target_times, targets_in_time, with_time_axis
from krigax.runtime.targets import Targets

_Layer = TypeVar("_Layer", bound=Columns | None)


@dataclass(frozen=True, eq=False)
class Query:
    """What a call asks about its targets."""

    places: Places | None
    frame: Frame
    covariates: Columns | None = None
    mask: ArrayLike | None = None
    times: Float[Array, "*k"] | None = None

    @classmethod
    def of(
        cls,
        places: Places | None,
        frame: Frame,
        labels: Labels,
        covariates: Columns | None,
        mask: ArrayLike | None,
    ) -> Query:
        """Return a query with its layers laid out like these plain `places` and matched to `labels`."""
        covariates, mask = unpacked(covariates), unpacked(mask)
        if isinstance(frame.labels, MeshLabels):
            covariates, mask = _along_mesh(covariates, frame.labels), _along_mesh(mask, frame.labels)
        if is_geometries(mask) and places is not None:
            refuse_oversize(places, None)
            points = places.points() if isinstance(places, Grid) else np.asarray(places, float)
            mask = inside(mask, points.reshape(len(points), -1), frame.crs)
        if isinstance(places, Grid):
            if isinstance(covariates, dict):
                covariates = {name: _along_grid(layer, places, frame) for name, layer in covariates.items()}
            else:
                covariates = _along_grid(covariates, places, frame)
            mask = _along_grid(mask, places, frame)
        if covariates is not None and places is not None:
            covariates = matched_covariates(labels, covariates, places)
        return cls(places, frame, covariates, mask)

    def at_times(self, given: TimesLike | None, kind: TimeKind | None) -> Query:
        """Return the query with the targets' times, which must be of the data's `kind`."""
        times = checked_target_times(given, kind)
        return replace(self, times=times, frame=replace(self.frame, times=concrete(times), time_kind=kind))

    @classmethod
    def later(
        cls,
        problem: Problem,
        labels: Labels,
        places: Places,
        covariates: Columns | None,
        mask: ArrayLike | None,
    ) -> Query:
        """Return the query for targets that are given after the problem was posed."""
        located, frame = _located_targets(places, problem.frame.data_crs, problem.options.geographic)
        if (
            frame.data_crs is not None
            and _in_frame(problem.options, frame.data_crs).geographic != problem.options.geographic
        ):
            raise ValueError(
                f"the targets are in {crs_name(frame.data_crs)}, and the data were taken to be on a plane: "
                "condition on them with geographic=True, or give them their coordinate system"
            )
        if is_geometries(located):
            located = positions("targets", located, problem.space_axes, None)
        else:
            located = labels.like_coords(places if located is None else located, problem.options)
        return cls.of(located, frame, labels, covariates, mask)

    @property
    def leaves(self) -> tuple[object, ...]:
        """The parts that may be traced."""
        return self.places, self.covariates, self.times

    def targets(self, problem: Problem) -> tuple[Targets, Targets]:
        """Return the checked targets twice: as they are kriged, and as the result states them."""
        if self.places is None:
            raise ValueError("targets must be a Grid or an array of positions, not None")
        check = partial(check_targets, replace(problem, frame=self.frame), self.places, mask=self.mask)
        if problem.options.timed:
            count = problem.primary.covariates.shape[1]
            return targets_in_time(check, self.places, self.frame, self.times, self.covariates, count)
        stated = check(self.covariates)
        return self.frame.for_kriging(stated), stated

    def along_lines(self, variables: Sequence[Variable], options: Options) -> list[Variable] | None:
        """Return the variables with the targets' covariates to interpolate along the boundaries.

        Return None if that is not needed.
        """
        first = variables[0]
        given = self.places is not None and self.covariates is not None and first.covariates is not None
        if not (given and options.lines and options.predict == 0 and first.boundary_covariates is None):
            return None
        assert self.places is not None and self.covariates is not None
        nearby = TargetCovariates(self.places, self.covariates, options.geographic)
        return [replace(first, boundary_covariates=nearby), *variables[1:]]


@dataclass(frozen=True, eq=False)
class Request:
    """The data, the model and the options of a call, and any targets."""

    variables: tuple[Variable, ...]
    model: AnyModel
    options: Options
    labels: Labels
    query: Query

    @classmethod
    def of(
        cls,
        variables: Sequence[Variable],
        model: AnyModel | None,
        options: Options,
        places: Places | None = None,
        covariates: Columns | None = None,
        mask: ArrayLike | None = None,
        times: TimesLike | None = None,
        takes_times: bool = True,
    ) -> Request:
        """Return the request for a user's arguments, with positions in one system and columns matched.

        `times` are those of the targets. Unless the verb `takes_times`, the data's are refused when posed.
        """
        sites = variables[options.predict].coords
        variables, places, frame = _located(variables, places, options)
        if places is None and is_geometries(sites):  # the results of cross-validation are at the data
            frame = replace(frame, index=sites.index)
        options = _in_frame(options, frame.data_crs)
        variables, places, labels = matched(variables, places, options)
        if takes_times:
            variables, options = with_time_axis(variables, options)
        query = Query.of(places, frame, labels, covariates, mask).at_times(times, options.time_kind)
        variables = query.along_lines(variables, options) or variables
        return cls(tuple(variables), Intrinsic() if model is None else model, options, labels, query)

    @classmethod
    def of_arrays(cls, variables: Sequence[Variable], model: AnyModel, options: Options) -> Request:
        """Return the request for variables that are plain arrays in one coordinate system already."""
        return cls(tuple(variables), model, options, Labels(), Query(None, Frame()))

    @property
    def leaves(self) -> tuple[object, ...]:
        """The parts that may be traced."""
        return self.variables, self.model, self.options, self.query.leaves

    def copied(self) -> Request:
        """Return the request with copies of its arrays, so that the user may go on changing theirs."""

        def copy(part: PyTree) -> PyTree:
            return part if part is None or is_traced(part) else deepcopy(part)

        names = "coords", "values", "mean", "covariates", "noise", "weights", "censored"
        variables = (
            replace(given, **{name: copy(getattr(given, name)) for name in names}) for given in self.variables
        )
        return replace(
            self,
            variables=tuple(variables),
            options=replace(self.options, barriers=deepcopy(self.options.barriers)),
        )

    def pose(self) -> Problem:
        with precision(self.options.dtype, self.leaves):
            return replace(pose(self.variables, self.model, self.options), frame=self.query.frame)


def plain_positions(
    variables: Sequence[Variable], options: Options, *others: Places | None
) -> tuple[list[Variable], Options, list[Places | None]]:
    """Return the variables, the options and the `others`, with positions as arrays in the data's system.

    This serves calls whose result has no frame.
    """
    variables, _, frame = _located(variables, None, options)
    crs, size = frame.data_crs, shape_of(variables[0].coords)[1:]

    def plain(places: Places | None) -> Places | None:
        if is_xarray(places) and (gridded := grid_of(places, crs, options.geographic)):
            if gridded[1].crs != gridded[1].data_crs:
                raise ValueError("the grid and the sites are in different systems: reproject one of them")
            return gridded[0]
        return positions("positions", places, max(size, default=2), crs) if is_geometries(places) else places

    return variables, _in_frame(options, crs), [plain(other) for other in others]


def _located(
    variables: Sequence[Variable], places: Places | None, options: Options
) -> tuple[list[Variable], Places | None, Frame]:
    """Return the variables and the targets with plain positions, and their frame.

    The system of the data is the predicted variable's, or else that of the first object that has one.
    """
    layers = [item.coords for item in (variables[options.predict], *variables) if is_geometries(item.coords)]
    crs = next(filter(None, map(crs_of, layers)), None)
    given, (places, frame) = places, _located_targets(places, crs, options.geographic)
    if places is given and not layers and not is_geometries(places):
        return list(variables), places, frame
    plain = [
        item for item in (places, *(variable.coords for variable in variables)) if not is_geometries(item)
    ]
    sizes = [
        item.ndim if isinstance(item, Grid) else shape_of(item)[-1] for item in plain if item is not None
    ]
    ndim = sizes[0] if sizes else 2 + any(map(has_stacked_points, layers))
    located = [
        replace(variable, coords=positions("coords", variable.coords, ndim, frame.data_crs))
        if is_geometries(variable.coords)
        else variable
        for variable in variables
    ]
    return located, positions("targets", places, ndim, None) if is_geometries(places) else places, frame


def _located_targets(places: Places | None, crs: str | None, geographic: bool) -> tuple[Places | None, Frame]:
    """Return the targets, with an xarray grid as a `Grid`, and their frame. `crs` is that of the data."""
    if is_xarray(places) and (gridded := grid_of(places, crs, geographic)):
        return gridded
    if is_geometries(places):
        attributes = places.select_dtypes(exclude="geometry") if is_frame(places) else None
        own = crs_of(places)
        return places, Frame(crs or own, own or crs, index=places.index, attributes=attributes)
    return places, Frame(crs, crs)


def _in_frame(options: Options, crs: str | None) -> Options:
    """Return the options with their lines in `crs`, and with `geographic` set if that is lon/lat."""
    if crs is not None and options.geographic and not is_geographic(crs):
        raise ValueError(
            Message(
                Option("geographic", True), f", but the positions are in {crs_name(crs)}, which is projected"
            )
        )
    if is_geometries(options.barriers):
        options = replace(options, barriers=list(polylines(options.barriers, crs)))
    if is_geometries(options.boundaries):
        from krigax.io.lines.conditions import conditions_of

        options = replace(options, boundaries=conditions_of(options.boundaries, crs))
    return replace(options, geographic=True) if crs is not None and is_geographic(crs) else options


def _along_grid(layer: _Layer, grid: Grid, frame: Frame) -> _Layer | Array:
    """Return a bare array that is laid out like the user's xarray grid with the axes of `grid`."""
    if not isinstance(frame.labels, GridLabels) or layer is None or hasattr(layer, "iloc"):
        return layer
    if is_xarray(layer):
        # The grid's nodes are in the unit of its system, which the labels may not be in.
        labelled = [dim for dim in frame.labels.by_axis[-2:] if dim in layer.coords]
        return cast(_Layer, layer.assign_coords({dim: nodes_in(layer[dim], frame.crs) for dim in labelled}))
    if hasattr(layer, "dims"):
        return layer
    array = np.asanyarray(layer) if namespace(layer) is np else namespace(layer).asarray(layer)
    shape = frame.shape_of(grid)
    if array.shape[0] == grid.size > max(shape):
        array = array.reshape(shape + array.shape[1:])
    return frame.labels.as_grid(array, flipped=False) if array.shape[: grid.ndim] == shape else array


def _along_mesh(layer: _Layer, labels: MeshLabels) -> _Layer:
    """Return a layer that is laid out like the user's curvilinear grid with one row for each node."""
    if isinstance(layer, Mapping):
        return cast(_Layer, {name: _along_mesh(part, labels) for name, part in layer.items()})
    array: ArrayLike | None = cast("ArrayLike | None", layer)
    if is_data_array(layer) and {*labels.dims} <= {*layer.dims}:
        if (named := named_columns(layer)) is not None and layer.ndim > len(labels.dims):
            return _along_mesh(cast(_Layer, named), labels)
        array = layer.transpose(*labels.dims, ...).data
    if array is None or hasattr(array, "iloc") or shape_of(array)[: len(labels.shape)] != labels.shape:
        return layer
    return cast(
        _Layer,
        labels.as_grid(np.asanyarray(array) if namespace(array) is np else namespace(array).asarray(array)),
    )
