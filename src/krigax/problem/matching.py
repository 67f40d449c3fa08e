"""The data and the targets matched by their labels, before either becomes a plain array."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from krigax.base.arrays import namespace
from krigax.base.checks import as_floats, side_by_side
from krigax.base.classes import classes_of, split_columns, warn_of_unseen
from krigax.base.labels import (
    axis_order,
    by_site,
    has_named_axes,
    in_axis_order,
    is_data_array,
    is_frame,
    is_lazy,
    named_columns,
    unpacked,
)
from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.base.typing import Array, ArrayLike, Columns
from krigax.geometry.grid import Grid, to_ascending
from krigax.problem.line_covariates import CovariateFunction
from krigax.problem.neighborhoods import barrier_lines
from krigax.problem.options import Options
from krigax.problem.samples import Variable
from krigax.problem.targets import Places, arranged

if TYPE_CHECKING:
    import pandas as pd


_Place = TypeVar("_Place", bound=Places | None)


@dataclass(frozen=True)
class Labels:
    """The names that the predicted variable came with, by which the columns of later targets are matched."""

    axes: tuple[Hashable, ...] | None = None  # of the coordinates, in the order given
    reordered: bool = False  # whether those were then put in the order of x, y and z
    covariates: tuple[Hashable, ...] | None = None
    classes: tuple[tuple[Hashable, ...] | None, ...] = ()  # of each covariate that holds some

    @classmethod
    def of_covariates(cls, covariates: Columns | None) -> Labels:
        if covariates is None:
            return cls()
        names, classes = named_columns(covariates), map(classes_of, split_columns(covariates))
        listed = tuple(None if column is None else tuple(column.tolist()) for column in classes)
        return cls(covariates=None if names is None else tuple(names), classes=listed)

    def like_coords(self, targets: Places, options: Options) -> Places:
        """Return the targets with their columns in the order of the data's."""
        if self.axes is None or isinstance(targets, Grid):
            return targets
        import pandas as pd

        given = pd.DataFrame(columns=list(self.axes))
        if is_frame(targets) and named_columns(targets):
            alike = _like(given, targets)
            return in_axis_order(alike) if self.reordered else as_floats("targets", alike)
        if self.reordered and (order := axis_order(given)) is not None:
            _report_ambiguous_order(given, options)
            return as_floats("targets", targets)[..., order]
        return targets


def matched(
    variables: Sequence[Variable], targets: Places | None, options: Options
) -> tuple[list[Variable], Places | None, Labels]:
    """Return the variables, the targets and the labels, with columns in one order and classes as numbers."""
    given = variables[options.predict]
    variables, (targets,) = matched_variables(variables, options, targets)
    primary, labels = variables[options.predict], Labels.of_covariates(given.covariates)
    if is_frame(given.coords) and named_columns(given.coords):
        labels = replace(labels, axes=tuple(given.coords.columns), reordered=is_frame(primary.coords))
    if given.covariates is not None and (labels.covariates is not None or any(labels.classes)):
        numbers = side_by_side("covariates", split_columns(given.covariates), _as_arrays(labels.classes))
        variables[options.predict] = replace(primary, covariates=numbers)
    return variables, targets, labels


def matched_variables(
    variables: Sequence[Variable], options: Options, *others: _Place
) -> tuple[list[Variable], list[_Place | ArrayLike]]:
    """Return the variables and any other positions, with their columns in one order."""
    variables = [_by_site(variable) for variable in variables]
    for variable in variables:
        warn_of_other_order(
            {
                name: getattr(variable, name)
                for name in ("coords", "values", "covariates", "noise", "censored", "times")
            }
        )
    reorder = _column_order([*(variable.coords for variable in variables), *others], options)
    variables = [
        replace(
            variable,
            coords=reorder(variable.coords) if is_frame(variable.coords) else variable.coords,
            boundary_covariates=_matched_function(variable, bool(options.lines) and not number),
        )
        for number, variable in enumerate(variables)
    ]
    return variables, [reorder(places) if is_frame(places) else places for places in others]


def _by_site(variable: Variable) -> Variable:
    """Return the variable with its xarray objects unpacked, and with a row for each site in its tables."""
    names = "values", "covariates", "censored", "weights"
    return replace(
        variable, **{name: by_site(unpacked(getattr(variable, name)), variable.coords) for name in names}
    )


def _matched_function(variable: Variable, has_boundaries: bool) -> CovariateFunction | None:
    """Return `boundary_covariates`, wrapped so that its columns match the data's covariates."""
    function, at_data = variable.boundary_covariates, variable.covariates
    if function is None:
        return None
    if not callable(function) or at_data is None or not has_boundaries:
        raise ValueError(
            Message(
                "boundary_covariates must be a function of positions (m, d), and needs ",
                Option("covariates"),
                " and ",
                Option("boundaries"),
                ", which concern the first variable",
            )
        )
    labels = Labels.of_covariates(at_data)
    return lambda places: matched_covariates(labels, function(places), places)


def warn_of_other_order(parts: Mapping[str, object]) -> None:
    """Warn if pandas objects hold the same rows in different orders."""
    indexes = [
        (name, part.index) for name, part in parts.items() if hasattr(part, "iloc") and hasattr(part, "index")
    ]
    for name, index in indexes[1:]:
        first, first_index = indexes[0]
        if not index.equals(first_index) and len(index) == len(first_index) and index.isin(first_index).all():
            warn(
                f"{name} has the rows of {first} in another order, and rows are paired by position: pass "
                f"{name}.loc[{first}.index] to pair them by label"
            )


def _column_order(places: list[Places | None], options: Options) -> "Callable[[pd.DataFrame], ArrayLike]":
    """Return a function that puts the columns of each DataFrame among these positions in one order."""
    named = [place for place in places if is_frame(place) and named_columns(place)]

    def like_first(frame: "pd.DataFrame") -> "pd.DataFrame":
        return _like(named[0], frame) if named_columns(frame) else frame

    misordered = next((ordered for ordered in map(like_first, named) if axis_order(ordered)), None)
    if misordered is None:
        return like_first
    has_unnamed = len(named) < sum(place is not None and not isinstance(place, Grid) for place in places)
    has_unnamed |= not all(line._named for line in options.lines)
    if not has_unnamed and all(map(has_named_axes, barrier_lines(options.barriers))):
        return lambda frame: in_axis_order(like_first(frame))
    _report_ambiguous_order(misordered, options)
    return lambda frame: as_floats("coords", like_first(frame))


def _report_ambiguous_order(frame: "pd.DataFrame", options: Options) -> None:
    """Warn that the order of the axes is unclear, or refuse it for longitudes and latitudes."""
    problem = (
        f"the columns {list(frame.columns)} do not begin with x and y, and other positions have no names"
    )
    fix = f"give the columns as {list(in_axis_order(frame).columns)}, and the others in that order too"
    if options.geographic:
        raise ValueError(f"{problem}; {fix}")
    warn(f"{problem}, so all are taken in the order given; {fix}")


def _like(first: "pd.DataFrame", frame: "pd.DataFrame") -> "pd.DataFrame":
    """Return `frame` with its columns in the order of those of `first`."""
    names, columns = list(first.columns), list(frame.columns)
    if set(names) <= set(columns):
        return frame[names]
    if len(names) != len(columns):
        return frame
    frame = in_axis_order(frame).iloc[:, np.argsort(axis_order(first) or range(len(names)))]
    if any(name in names and name != other for name, other in zip(frame.columns, names, strict=True)):
        raise ValueError(f"the coordinates {names} and {columns} cannot be matched by name; name them alike")
    return frame


def matched_covariates(labels: Labels, at_targets: Columns, targets: Places) -> Columns:
    """Return the targets' covariates as numbers, in the order of the data's.

    They are returned as given if the data have no covariates.
    """
    names, classes, layers = labels.covariates, _as_arrays(labels.classes), named_columns(at_targets)
    numeric = not any(labels.classes)
    if not classes:
        return at_targets
    if layers is None and numeric:
        if any(classes_of(layer) is not None for layer in split_columns(at_targets)):
            raise ValueError("target_covariates holds classes, and covariates numbers; give both alike")
        return at_targets
    if layers is None:
        found = [at_targets] if len(classes) == 1 and not is_frame(at_targets) else _unstacked(at_targets)
    else:
        found = list(layers.values()) if names is None else _by_name(list(names), layers)
    if names is None and numeric:
        classes = [None] * len(found)
    elif len(found) != len(classes):
        raise ValueError(f"covariates has {len(classes)} columns, but target_covariates has {len(found)}")
    laid = [_laid_out(layer, targets) for layer in found]
    for layer, known in zip(laid, classes, strict=True):
        if known is not None and not is_lazy(layer):
            warn_of_unseen(np.asanyarray(layer), known)
    return side_by_side("target_covariates", laid, classes)


def _as_arrays(classes: Sequence[tuple[Hashable, ...] | None]) -> list[np.ndarray | None]:
    return [None if labels is None else np.array(labels) for labels in classes]


def _by_name(names: list[Hashable], layers: Mapping[Hashable, Columns]) -> list[Columns]:
    """Return the layers in the order of `names`. A single layer needs no matching name."""
    if len(names) == len(layers) == 1:
        return list(layers.values())
    if lacking := [name for name in names if name not in layers]:
        raise ValueError(
            f"target_covariates lacks {lacking[0]!r}: it has {list(layers)}, and covariates has {names}; "
            "name them alike"
        )
    return [layers[name] for name in names]


def _unstacked(layers: Columns) -> list[Columns]:
    """Return one layer for each column, or for each index of the last axis."""
    if is_frame(layers):
        return list(split_columns(layers))
    stack = layers if is_data_array(layers) else _as_array(layers, object)
    return [stack[..., number] for number in range(stack.shape[-1])]


def _laid_out(layer: Columns, targets: Places) -> Array:
    """Return one covariate shaped like the targets, along the axes of a grid as they were given."""
    array = layer if is_data_array(layer) else _as_array(layer, None)
    if not isinstance(targets, Grid):
        return getattr(array, "values", array).reshape(-1)
    array = arranged("target_covariates", targets, array, 1)
    return to_ascending(
        targets, (array.data if is_data_array(array) else _as_array(array, None)).reshape(targets.shape)
    )


def _as_array(layer: Columns, list_dtype: type | None) -> Array:
    """Return the layer as an array, leaving text as text and a Dask array unread."""
    if is_lazy(layer):
        return layer
    if namespace(layer) is not np:
        return namespace(layer).asarray(layer)
    return np.asanyarray(layer, dtype=None if hasattr(layer, "shape") else list_dtype)
