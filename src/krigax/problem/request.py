"""The door: a call's arguments, whatever objects they came in, as arrays in one coordinate system."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from krigax.base.arrays import namespace, precision
from krigax.base.labels import is_geometries
from krigax.base.messages import Message, Option
from krigax.base.typing import Array, ArrayLike, Columns
from krigax.geometry.grid import Grid
from krigax.io.crs import crs_name, is_geographic
from krigax.models.intrinsic import Intrinsic
from krigax.problem.alignment import shape_of
from krigax.problem.frames import Frame
from krigax.problem.matching import matched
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
from krigax.problem.targets import Places, check_targets, refuse_oversize
from krigax.runtime.blas import one_blas_thread
from krigax.runtime.targets import Targets

_Layer = TypeVar("_Layer", bound=Columns | None)


@dataclass(frozen=True, eq=False)
class Request:
    variables: tuple[Variable, ...]
    model: AnyModel
    options: Options
    frame: Frame
    places: Places | None = None
    covariates: Columns | None = None
    mask: ArrayLike | None = None

    @classmethod
    def of(
        cls,
        variables: Sequence[Variable],
        model: AnyModel | None,
        options: Options,
        places: Places | None = None,
        covariates: Columns | None = None,
        mask: ArrayLike | None = None,
    ) -> "Request":
        variables, places, frame = _located(variables, places, options.predict)
        options = _in_frame(options, frame.data_crs)
        if is_geometries(mask) and places is not None:
            refuse_oversize(places, None)
            points = places.points() if isinstance(places, Grid) else np.asarray(places, float)
            mask = inside(mask, points.reshape(len(points), -1), frame.crs)
        if isinstance(places, Grid):
            if isinstance(covariates, dict):
                covariates = {name: _along_grid(own, places, frame) for name, own in covariates.items()}
            else:
                covariates = _along_grid(covariates, places, frame)
            mask = _along_grid(mask, places, frame)
        variables, places, covariates = matched(variables, places, covariates, options)
        model = Intrinsic() if model is None else model
        return cls(tuple(variables), model, options, frame, places, covariates, mask)

    @property
    def leaves(self) -> tuple[object, ...]:
        """Whatever may be traced."""
        return self.variables, self.model, self.options.leaves, self.places, self.covariates

    @contextmanager
    def posed(self, *others: Array | None) -> Iterator[Problem]:
        """The problem, within the precision that it runs in."""
        with precision(self.options.dtype, self.leaves, others):
            problem = replace(pose(self.variables, self.model, self.options), frame=self.frame)
            with one_blas_thread(problem.has_small_systems):
                yield problem

    def targets(self, problem: Problem) -> tuple[Targets, Targets]:
        """The checked targets: as they are kriged, and as the result states them."""
        if self.places is None:
            raise ValueError("targets must be a Grid or an array of positions, not None")
        stated = check_targets(problem, self.places, self.covariates, self.mask)
        return self.frame.for_kriging(stated), stated


def plain_positions(
    variables: Sequence[Variable], options: Options, *others: Places | None
) -> tuple[list[Variable], Options, list[Places | None]]:
    """For a call whose result has no frame: every position as an array in the system of the data."""
    variables, _, frame = _located(variables, None, options.predict)
    crs, size = frame.data_crs, shape_of(variables[0].coords)[1:]

    def plain(places: Places | None) -> Places | None:
        if is_xarray(places) and (gridded := grid_of(places, crs)):
            if gridded[1].crs != gridded[1].data_crs:
                raise ValueError("the grid and the sites are in different systems: reproject one of them")
            return gridded[0]
        return positions("positions", places, max(size, default=2), crs) if is_geometries(places) else places

    return variables, _in_frame(options, crs), [plain(own) for own in others]


def _located(
    variables: Sequence[Variable], places: Places | None, predict: int
) -> tuple[list[Variable], Places | None, Frame]:
    """The system of the data is the predicted variable's, or else that of the first object with one."""
    layers = [own.coords for own in (variables[predict], *variables) if is_geometries(own.coords)]
    crs = next(filter(None, map(crs_of, layers)), None)
    frame = Frame(crs, crs)
    if is_xarray(places) and (gridded := grid_of(places, crs)):
        places, frame = gridded
    elif is_geometries(places):
        frame = Frame(crs or crs_of(places), crs_of(places) or crs, index=places.index)
    elif not layers:
        return list(variables), places, frame
    plain = [own for own in (places, *(own.coords for own in variables)) if not is_geometries(own)]
    sizes = [own.ndim if isinstance(own, Grid) else shape_of(own)[-1] for own in plain if own is not None]
    ndim = sizes[0] if sizes else 2 + any(map(has_stacked_points, layers))
    located = [
        replace(own, coords=positions("coords", own.coords, ndim, frame.data_crs))
        if is_geometries(own.coords)
        else own
        for own in variables
    ]
    return located, positions("targets", places, ndim, None) if is_geometries(places) else places, frame


def _in_frame(options: Options, crs: str | None) -> Options:
    """With lines in the system of the data, which says whether distances are on the sphere."""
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
    """A bare array that is laid out like the user's xarray grid, with the axes of `grid`."""
    if frame.labels is None or layer is None or hasattr(layer, "dims") or hasattr(layer, "iloc"):
        return layer
    array = np.asanyarray(layer) if namespace(layer) is np else namespace(layer).asarray(layer)
    shape = frame.shape_of(grid)
    if array.shape[0] == grid.size > max(shape):
        array = array.reshape(shape + array.shape[1:])
    return frame.labels.as_grid(array, flipped=False) if array.shape[: grid.ndim] == shape else array
