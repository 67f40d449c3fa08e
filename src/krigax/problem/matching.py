"""The data and the targets matched by their labels, before either becomes a plain array."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from krigax.base.arrays import namespace
from krigax.base.checks import as_floats, side_by_side
from krigax.base.classes import classes_of, split_columns, warn_of_unseen
from krigax.base.labels import (
    axis_order,
    has_named_axes,
    in_axis_order,
    is_data_array,
    is_frame,
    is_lazy,
    named_columns,
)
from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.base.typing import Array, ArrayLike, Columns
from krigax.geometry.grid import Grid, to_ascending
from krigax.problem.line_covariates import CovariateFunction
from krigax.problem.neighborhoods import barrier_lines
from krigax.problem.options import Options
from krigax.problem.samples import Variable
from krigax.problem.targets import Places, TargetCovariates, arranged

if TYPE_CHECKING:
    import pandas as pd


_Place = TypeVar("_Place", bound=Places | None)


def matched(
    variables: Sequence[Variable], targets: Places | None, covariates: Columns | None, options: Options
) -> tuple[list[Variable], Places | None, Columns | None]:
    """The variables, the targets and their covariates, with columns in one order and classes as numbers."""
    variables, (targets,) = matched_variables(variables, options, targets)
    primary = variables[options.predict]
    if primary.covariates is not None and covariates is not None and targets is not None:
        at_data, covariates = _matched_covariates(primary.covariates, covariates, targets)
        primary = replace(primary, covariates=at_data)
        if options.lines and options.predict == 0 and primary.boundary_covariates is None:
            mapped = TargetCovariates(targets, covariates, options.geographic)
            primary = replace(primary, boundary_covariates=mapped)
        variables[options.predict] = primary
    return variables, targets, covariates


def matched_variables(
    variables: Sequence[Variable], options: Options, *others: _Place
) -> tuple[list[Variable], list[_Place | ArrayLike]]:
    """The variables, and any other positions, with their columns in one order."""
    for variable in variables:
        warn_of_other_order(
            {name: getattr(variable, name) for name in ("coords", "values", "covariates", "noise")}
        )
    reorder = _column_order([*(variable.coords for variable in variables), *others], options)
    variables = [
        replace(
            own,
            coords=reorder(own.coords) if is_frame(own.coords) else own.coords,
            boundary_covariates=_matched_function(own, bool(options.lines) and not number),
        )
        for number, own in enumerate(variables)
    ]
    return variables, [reorder(own) if is_frame(own) else own for own in others]


def _matched_function(variable: Variable, has_boundaries: bool) -> CovariateFunction | None:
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
    return lambda places: _matched_covariates(at_data, function(places), places)[1]


def warn_of_other_order(parts: Mapping[str, object]) -> None:
    indexes = [
        (name, part.index) for name, part in parts.items() if hasattr(part, "iloc") and hasattr(part, "index")
    ]
    for name, index in indexes[1:]:
        first, own = indexes[0]
        if not index.equals(own) and len(index) == len(own) and index.isin(own).all():
            warn(
                f"{name} has the rows of {first} in another order, and rows are paired by position: pass "
                f"{name}.loc[{first}.index] to pair them by label"
            )


def _column_order(places: list[Places | None], options: Options) -> "Callable[[pd.DataFrame], ArrayLike]":
    """How to put the columns of each frame among these positions in one order."""
    named = [place for place in places if is_frame(place) and named_columns(place)]

    def like_first(frame: "pd.DataFrame") -> "pd.DataFrame":
        return _like(named[0], frame) if named_columns(frame) else frame

    turned = next((own for own in map(like_first, named) if axis_order(own)), None)
    if turned is None:
        return like_first
    bare = len(named) < sum(place is not None and not isinstance(place, Grid) for place in places)
    bare |= not all(line._named for line in options.lines)
    if not bare and all(map(has_named_axes, barrier_lines(options.barriers))):
        return lambda frame: in_axis_order(like_first(frame))
    doubt = f"the columns {list(turned.columns)} do not begin with x and y, and other positions have no names"
    fix = f"give the columns as {list(in_axis_order(turned).columns)}, and the others in that order too"
    if options.geographic:
        raise ValueError(f"{doubt}; {fix}")
    warn(f"{doubt}, so all are taken in the order given; {fix}")
    return lambda frame: as_floats("coords", like_first(frame))


def _like(first: "pd.DataFrame", frame: "pd.DataFrame") -> "pd.DataFrame":
    """The columns of `frame` in the order of those of `first`."""
    names, own = list(first.columns), list(frame.columns)
    if set(names) <= set(own):
        return frame[names]
    if len(names) != len(own):
        return frame
    frame = in_axis_order(frame).iloc[:, np.argsort(axis_order(first) or range(len(names)))]
    if any(name in names and name != other for name, other in zip(frame.columns, names, strict=True)):
        raise ValueError(f"the coordinates {names} and {own} cannot be matched by name; name them alike")
    return frame


def _matched_covariates(at_data: Columns, at_targets: Columns, targets: Places) -> tuple[Columns, Columns]:
    columns, names, layers = split_columns(at_data), named_columns(at_data), named_columns(at_targets)
    classes = [classes_of(column) for column in columns]
    if layers is None and all(own is None for own in classes):
        if any(classes_of(layer) is not None for layer in split_columns(at_targets)):
            raise ValueError("target_covariates holds classes, and covariates numbers; give both alike")
        return at_data if names is None else side_by_side("covariates", columns, classes), at_targets
    if layers is None:
        found = [at_targets] if len(columns) == 1 and not is_frame(at_targets) else _unstacked(at_targets)
    else:
        found = list(layers.values()) if names is None else _by_name(list(names), layers)
    if names is None and all(own is None for own in classes):
        classes = [None] * len(found)
    elif len(found) != len(columns):
        raise ValueError(f"covariates has {len(columns)} columns, but target_covariates has {len(found)}")
    else:
        at_data = side_by_side("covariates", columns, classes)
    laid = [_laid_out(layer, targets) for layer in found]
    for layer, own in zip(laid, classes, strict=True):
        if own is not None and not is_lazy(layer):
            warn_of_unseen(np.asanyarray(layer), own)
    return at_data, side_by_side("target_covariates", laid, classes)


def _by_name(names: list[Hashable], layers: Mapping[Hashable, Columns]) -> list[Columns]:
    if len(names) == len(layers) == 1:
        return list(layers.values())
    if lacking := [name for name in names if name not in layers]:
        raise ValueError(
            f"target_covariates lacks {lacking[0]!r}: it has {list(layers)}, and covariates has {names}; "
            "name them alike"
        )
    return [layers[name] for name in names]


def _unstacked(layers: Columns) -> list[Columns]:
    if is_frame(layers):
        return list(split_columns(layers))
    stack = layers if is_data_array(layers) else _as_array(layers, object)
    return [stack[..., number] for number in range(stack.shape[-1])]


def _laid_out(layer: Columns, targets: Places) -> Array:
    """One covariate, shaped like the targets, along the axes of a grid as they were given."""
    own = layer if is_data_array(layer) else _as_array(layer, None)
    if not isinstance(targets, Grid):
        return getattr(own, "values", own).reshape(-1)
    own = arranged("target_covariates", targets, own, 1)
    return to_ascending(
        targets, (own.data if is_data_array(own) else _as_array(own, None)).reshape(targets.shape)
    )


def _as_array(layer: Columns, of_lists: type | None) -> Array:
    """Text stays text, and Dask's arrays unread."""
    if is_lazy(layer):
        return layer
    if namespace(layer) is not np:
        return namespace(layer).asarray(layer)
    return np.asanyarray(layer, dtype=None if hasattr(layer, "shape") else of_lists)
