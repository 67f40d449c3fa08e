"""The data and the targets matched by their labels, before either becomes a plain array."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from krigax.base.arrays import is_traced
from krigax.base.checks import as_floats, side_by_side
from krigax.base.classes import classes_of, split_columns, warn_of_unseen
from krigax.base.labels import axis_order, has_named_axes, in_axis_order, is_frame, named_columns
from krigax.base.notices import warn
from krigax.geometry.grid import Grid, to_ascending
from krigax.problem.line_covariates import CovariateFunction
from krigax.problem.neighborhoods import barrier_lines
from krigax.problem.options import Options
from krigax.problem.samples import Variable
from krigax.problem.targets import TargetCovariates, arranged


def matched(
    variables: Sequence[Variable], targets: Any, covariates: Any, options: Options
) -> tuple[list[Variable], Any, Any]:
    """The variables, the targets and their covariates, with columns in one order and classes as numbers."""
    variables, (targets,) = matched_variables(variables, options, targets)
    primary = variables[options.predict]
    if primary.covariates is not None and covariates is not None:
        at_data, covariates = _matched_covariates(primary.covariates, covariates, targets)
        primary = replace(primary, covariates=at_data)
        if options.lines and options.predict == 0 and primary.boundary_covariates is None:
            mapped = TargetCovariates(targets, covariates, options.geographic)
            primary = replace(primary, boundary_covariates=mapped)
        variables[options.predict] = primary
    return variables, targets, covariates


def matched_variables(
    variables: Sequence[Variable], options: Options, *others: Any
) -> tuple[list[Variable], list[Any]]:
    """The variables, and any other positions, with their columns in one order."""
    for variable in variables:
        warn_of_other_order(
            {name: getattr(variable, name) for name in ("coords", "values", "covariates", "noise")}
        )
    places = _matched_coords([*(variable.coords for variable in variables), *others], options)
    variables = [
        replace(
            own, coords=coords, boundary_covariates=_matched_function(own, bool(options.lines) and not number)
        )
        for number, (own, coords) in enumerate(zip(variables, places, strict=False))
    ]
    return variables, places[len(variables) :]


def _matched_function(variable: Variable, has_boundaries: bool) -> CovariateFunction | None:
    function = variable.boundary_covariates
    if function is None:
        return None
    if not callable(function) or variable.covariates is None or not has_boundaries:
        raise ValueError(
            "boundary_covariates must be a function of positions (m, d), and needs covariates= and "
            "boundaries=, which concern the first variable"
        )
    return lambda places: _matched_covariates(variable.covariates, function(places), places)[1]


def warn_of_other_order(parts: Mapping[str, Any]) -> None:
    indexes = [(name, part.index) for name, part in parts.items() if hasattr(part, "iloc")]
    for name, index in indexes[1:]:
        first, own = indexes[0]
        if not index.equals(own) and len(index) == len(own) and index.isin(own).all():
            warn(
                f"{name} has the rows of {first} in another order, and rows are paired by position: pass "
                f"{name}.loc[{first}.index] to pair them by label"
            )


def _matched_coords(places: list[Any], options: Options) -> list[Any]:
    named = [place for place in places if is_frame(place) and named_columns(place)]
    if not named:
        return places
    ordered = [_like(named[0], place) if any(place is one for one in named) else place for place in places]
    turned = next((place for place in ordered if axis_order(place)), None)
    if turned is None:
        return ordered
    bare = len(named) < sum(place is not None and not isinstance(place, Grid) for place in places)
    bare |= not all(line._named for line in options.lines)
    if not bare and all(map(has_named_axes, barrier_lines(options.barriers))):
        return [in_axis_order(place) for place in ordered]
    doubt = f"the columns {list(turned.columns)} do not begin with x and y, and other positions have no names"
    fix = f"give the columns as {list(in_axis_order(turned).columns)}, and the others in that order too"
    if options.geographic:
        raise ValueError(f"{doubt}; {fix}")
    warn(f"{doubt}, so all are taken in the order given; {fix}")
    return [as_floats("coords", place) if is_frame(place) else place for place in ordered]


def _like(first: Any, frame: Any) -> Any:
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


def _matched_covariates(at_data: Any, at_targets: Any, targets: Any) -> tuple[Any, Any]:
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
    found = [_laid_out(layer, targets) for layer in found]
    for layer, own in zip(found, classes, strict=True):
        if own is not None and not hasattr(layer, "dask"):
            warn_of_unseen(layer, own)
    return at_data, side_by_side("target_covariates", found, classes)


def _by_name(names: list[Hashable], layers: dict[Hashable, Any]) -> list[Any]:
    if len(names) == len(layers) == 1:
        return list(layers.values())
    if lacking := [name for name in names if name not in layers]:
        raise ValueError(
            f"target_covariates lacks {lacking[0]!r}: it has {list(layers)}, and covariates has {names}; "
            "name them alike"
        )
    return [layers[name] for name in names]


def _unstacked(layers: Any) -> list[Any]:
    if is_frame(layers):
        return split_columns(layers)
    layers = layers if hasattr(layers, "shape") else np.array(layers, dtype=object)
    return [layers[..., number] for number in range(layers.shape[-1])]


def _laid_out(layer: Any, targets: Any) -> Any:
    """One covariate, shaped like the targets, along the axes of a grid as they were given."""
    if not (hasattr(layer, "dims") or hasattr(layer, "dask") or is_traced(layer)):
        layer = np.asanyarray(layer)
    if not isinstance(targets, Grid):
        return getattr(layer, "values", layer).reshape(-1)
    layer = arranged("target_covariates", targets, layer, 1)
    layer = layer.data if hasattr(layer, "dims") else layer
    return to_ascending(targets, layer.reshape(targets.shape))
