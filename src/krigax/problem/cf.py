"""What the CF conventions say of an xarray object: its grid mapping, its units and its 2-D coordinates."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from krigax.base.labels import unpacked
from krigax.base.names import axis_hints
from krigax.base.notices import require
from krigax.io.crs import LON_LAT, check_crs, is_geographic, metres_per_unit

if TYPE_CHECKING:
    import xarray as xr

Labelled: TypeAlias = "xr.Dataset | xr.DataArray"

_METRES = {"m": 1, "meter": 1, "metre": 1, "km": 1000, "kilometer": 1000, "kilometre": 1000, "100km": 1e5}
_DEGREES = {"lon": r"degrees?_?(east|e)", "lat": r"degrees?_?(north|n)"}


def variables_of(data: Labelled) -> Mapping[Hashable, xr.Variable]:
    return data.variables if hasattr(data, "data_vars") else data.coords.variables


def is_grid_mapping(variable: xr.Variable | xr.DataArray) -> bool:
    return bool({"crs_wkt", "spatial_ref", "grid_mapping_name"} & variable.attrs.keys())


def mapped_crs(data: Labelled) -> str | None:
    """Return the coordinate system that the object's grid mapping or attributes state, or None."""
    variables = variables_of(data)
    mappings = [name for name, variable in variables.items() if is_grid_mapping(variable)]
    # The attribute may have the long form "name: x y other: lon lat", whose first name is the grid's.
    references = [
        part.attrs.get("grid_mapping") or part.encoding.get("grid_mapping")
        for part in (data, *variables.values())
    ]
    named = [str(reference).split(":")[0].strip() for reference in references if reference]
    chosen = next((name for name in (*named, *mappings) if name in mappings), None)
    if chosen is None:
        return check_crs(data.attrs.get("crs"))
    attributes = variables[chosen].attrs
    if text := attributes.get("crs_wkt") or attributes.get("spatial_ref"):
        return check_crs(text)
    if attributes["grid_mapping_name"] == "latitude_longitude":
        return LON_LAT
    pyproj = require("pyproj", "gis")
    try:
        return check_crs(pyproj.CRS.from_cf(dict(attributes)))
    except (pyproj.exceptions.CRSError, KeyError, ValueError) as error:
        raise ValueError(f"the grid mapping {chosen!r} cannot be read ({error}): give it a crs_wkt") from None


def lost_mapping(data: Labelled) -> str | None:
    """Return the name of a grid mapping that the object refers to and lacks, or None."""
    name = data.attrs.get("grid_mapping")
    return None if name is None or mapped_crs(data) else str(name)


def nodes_in(axis: xr.DataArray, crs: str | None) -> np.ndarray:
    """Return an axis's labels, unpacked, and in the unit of a projected system if they state their own."""
    nodes, metres = (
        unpacked(axis.variable).to_numpy(),
        _METRES.get(str(axis.attrs.get("units")).lower().rstrip("s")),
    )
    if crs is None or metres is None or is_geographic(crs) or metres == metres_per_unit(crs):
        return nodes
    return nodes.astype(float) * (metres / metres_per_unit(crs))


def auxiliary_positions(data: Labelled) -> tuple[xr.Variable, xr.Variable, bool] | None:
    """Return the east and north of each node where they are no axes, and whether they are degrees.

    That is so on a curvilinear grid and at stations. Return None if there are no such variables.
    """
    variables = {
        name: part for name, part in variables_of(data).items() if name not in data.dims and 0 < part.ndim < 3
    }
    hints = dict(zip(variables, axis_hints(list(variables)), strict=True))
    for name, variable in variables.items():
        units, standard = (str(variable.attrs.get(key, "")).lower() for key in ("units", "standard_name"))
        by_units = next((axis for axis, pattern in _DEGREES.items() if re.fullmatch(pattern, units)), None)
        is_bound = re.search(r"b(ou)?nds|vertices|corner", str(name).lower())
        # A wind has an x and a y too, so a mere layer needs units or a name in degrees.
        hint = hints[name] or axis_hints([standard])[0]
        hints[name] = (
            None if is_bound else by_units or (hint if name in data.coords or hint in _DEGREES else None)
        )
    for east, north in (("lon", "lat"), ("x", "y")):
        for x in (variables[name] for name in variables if hints[name] == east):
            for y in (variables[name] for name in variables if hints[name] == north):
                if {*x.dims} == {*y.dims}:
                    first, second = unpacked(x), unpacked(y)
                    return first, second.transpose(*first.dims), east == "lon"
    return None
