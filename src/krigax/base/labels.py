"""The names on data frames, dictionaries and xarray objects. Neither package is imported for it."""

from collections.abc import Hashable, Mapping
from typing import Any

from krigax.base.names import axis_hints


def is_frame(data: object) -> bool:
    return hasattr(data, "columns") and hasattr(data, "iloc")


def named_columns(data: Any) -> dict[Hashable, Any] | None:
    """The columns of a frame, dictionary or Dataset, or a DataArray's along a last axis of names."""
    if isinstance(data, Mapping):
        return dict(data)
    if is_frame(data):
        is_named = data.columns.is_unique and any(isinstance(name, str) for name in data.columns)
        return dict(data.items()) if is_named else None
    if len(getattr(data, "dims", ())) > 1:
        for dim in data.dims[::-1] if data.ndim > 2 else data.dims[-1:]:
            if dim in getattr(data, "coords", ()) and data[dim].dtype.kind in "UOT":
                return {name: data.isel({dim: i}) for i, name in enumerate(data[dim].values.tolist())}
    return None


def axis_order(coords: Any) -> list[int] | None:
    """The positions of a frame's x, y and any third column, where their names put them out of order."""
    order = _named_order(coords)
    return None if order is None or order[:2] == [0, 1] else order


def has_named_axes(coords: Any) -> bool:
    return _named_order(coords) is not None


def _named_order(coords: Any) -> list[int] | None:
    if not is_frame(coords) or len(coords.columns) > 3:
        return None
    hints = axis_hints(list(coords.columns))
    east, north = ([c for c, hint in enumerate(hints) if hint in own] for own in (("x", "lon"), ("y", "lat")))
    if len(east) != 1 or len(north) != 1:
        return None
    return east + north + [column for column in range(len(hints)) if column not in east + north]


def in_axis_order(coords: Any) -> Any:
    order = axis_order(coords)
    return coords if order is None else coords.iloc[:, order]
