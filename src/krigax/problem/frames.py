"""How the user's own objects are laid out and placed, so that a result can line up with them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Shaped

from krigax.base.arrays import namespace, take
from krigax.base.times import TimeKind, as_dates
from krigax.base.typing import Array
from krigax.geometry.grid import Grid
from krigax.io.crs import reproject
from krigax.runtime.targets import Targets

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True)
class GridLabels:
    """An xarray grid's dimensions."""

    dims: tuple[Hashable, ...]  # in its own order
    by_axis: tuple[Hashable, ...]  # the same, in a `Grid`'s order: z, y, x
    descending: tuple[bool, ...]  # of `by_axis`

    def as_given(self, array: Shaped[Array, "..."]) -> Shaped[Array, "..."]:
        """Return an array whose leading axes are in a `Grid`'s layout in that of the user's grid."""
        moved = [self.dims.index(dim) for dim in self.by_axis]
        return namespace(array).moveaxis(array[self._flips], list(range(len(moved))), moved)

    def as_grid(
        self, array: Shaped[Array, "..."], skipped: int = 0, flipped: bool = True
    ) -> Shaped[Array, "..."]:
        """Return the array with the axes past the `skipped` ones in a `Grid`'s layout."""
        moved = [skipped + self.dims.index(dim) for dim in self.by_axis]
        array = namespace(array).moveaxis(array, moved, list(range(skipped, skipped + len(moved))))
        return array[(slice(None),) * skipped + self._flips] if flipped else array

    @property
    def _flips(self) -> tuple[slice, ...]:
        return tuple(slice(None, None, -1 if descending else 1) for descending in self.descending)


@dataclass(frozen=True)
class MeshLabels:
    """The dimensions of an xarray object whose nodes are kriged as points, as on a curvilinear grid."""

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]

    def as_given(self, array: Shaped[Array, "..."]) -> Shaped[Array, "..."]:
        """Return an array that begins with an axis of points with the user's axes in its place."""
        return array.reshape(*self.shape, *array.shape[1:])

    def as_grid(self, array: Shaped[Array, "..."], skipped: int = 0) -> Shaped[Array, "..."]:
        """Return the array with one axis of points for the user's axes, past the `skipped` ones."""
        return array.reshape(*array.shape[:skipped], -1, *array.shape[skipped + len(self.shape) :])

    def unflattened(self, dataset: "xr.Dataset") -> "xr.Dataset":
        """Return a dataset of points on the user's dimensions, without its coordinates of position."""
        import xarray as xr

        sizes, dataset = dict(zip(self.dims, self.shape, strict=True)), dataset.drop_vars(["x", "y"])
        parts = {
            name: part.unstack(point=sizes) if "point" in part.dims else part
            for name, part in dataset.variables.items()
        }
        return xr.Dataset(parts, attrs=dataset.attrs).set_coords(list(dataset.coords))


@dataclass(frozen=True)
class ShapedPoints(Targets):
    """Targets as a list of points, whose result has another shape."""

    given_shape: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.given_shape


@dataclass(frozen=True, eq=False)
class Frame:
    """The coordinate systems and labels of the user's data and targets.

    Kriging is done in the system of the data, which a model's ranges are in. Results are in that of the
    targets.
    """

    data_crs: str | None = None
    crs: str | None = None
    labels: GridLabels | MeshLabels | None = None
    coordinates: "xr.Dataset | None" = None  # of an xarray grid
    index: "pd.Index | None" = None  # of a GeoDataFrame of targets
    attributes: "pd.DataFrame | None" = None  # its other columns
    times: Float[np.ndarray, "*k"] | None = None  # of the targets: one, one a point, or one a map of a grid
    time_kind: TimeKind | None = None

    def __hash__(self) -> int:
        return hash((self.data_crs, self.crs, self.labels, id(self.coordinates), id(self.index)))

    def __eq__(self, other: object) -> bool:
        """Compare labels by identity, which is enough to tell whether a traced program can be reused."""
        if (
            not isinstance(other, Frame)
            or self.coordinates is not other.coordinates
            or self.index is not other.index
            or self.times is not other.times
        ):
            return False
        return (self.data_crs, self.crs, self.labels) == (other.data_crs, other.crs, other.labels)

    @property
    def stated_times(self) -> np.ndarray:
        """The targets' times, as dates if they were given so."""
        assert self.times is not None
        return as_dates(self.times) if self.time_kind == "dates" else self.times

    def for_kriging(self, targets: Targets) -> Targets:
        """Return checked targets in the system of the data, and in the order that they were given."""
        if self.labels is None and self.crs == self.data_crs:
            return targets
        order = np.arange(targets.size).reshape(targets.shape)
        order = order if self.labels is None else np.asarray(self.labels.as_given(order))
        rows = order.ravel()
        points = self.in_data_system(np.asarray(targets.coords(rows)))
        covariates = None if targets.covariates is None else take(targets.covariates, rows)
        wanted = None if targets.wanted is None else targets.wanted[rows]
        return ShapedPoints(points, covariates, wanted, given_shape=order.shape)

    def in_data_system(self, points: Float[np.ndarray, "t d"]) -> Float[np.ndarray, "t d"]:
        return moved("targets", points, self.crs, self.data_crs)

    def shape_of(self, places: Grid | Float[Array, "t d"]) -> tuple[int, ...]:
        """Return the shape of a result at these places, with a grid's axes in the user's order."""
        if not isinstance(places, Grid):
            return self.labels.shape if isinstance(self.labels, MeshLabels) else (len(places),)
        labels, shape = self.labels, places.shape
        if isinstance(labels, GridLabels):
            shape = tuple(shape[labels.by_axis.index(dim)] for dim in labels.dims)
        return shape if self.times is None else shape + self.times.shape

    def labelled(self, dataset: "xr.Dataset") -> "xr.Dataset":
        """Return a result on a `Grid` with the dimensions and coordinates of the user's xarray grid."""
        if self.labels is None or self.coordinates is None:
            return dataset
        if isinstance(self.labels, MeshLabels):
            dataset = self.labels.unflattened(dataset)
        else:
            axes = "zyx"[-len(self.labels.dims) :]
            dataset = dataset.isel(dict(zip(axes, self.labels._flips, strict=True))).drop_vars(list(axes))
            dataset = dataset.rename_dims(
                {a: dim for a, dim in zip(axes, self.labels.by_axis, strict=True) if a != dim}
            )
        batch = [dim for dim in dataset.dims if str(dim).startswith("batch")]
        return dataset.assign_coords(self.coordinates.coords).transpose(*batch, *self.labels.dims, ...)


def moved(
    name: str, points: Float[np.ndarray, "n d"], source: str | None, target: str | None
) -> Float[np.ndarray, "n d"]:
    """Return the points in the system `target`, and refuse any that have no place in it."""
    placed = reproject(points, source, target)
    if (lost := np.isinf(placed).any(axis=1) & np.isfinite(points).all(axis=1)).any():
        raise ValueError(f"{name}: row {lost.argmax()} has no place in the system of the data; check its crs")
    return placed
