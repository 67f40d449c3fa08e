"""The groups of a long table in a result: an axis of a cube, or a column of a table."""

import re

import numpy as np
import xarray as xr

from krigax.base.names import plain
from krigax.io.output.layers import space_dims
from krigax.io.tables.groups import group_labels

_COLUMN = "group_column"


def with_group_axis(dataset: xr.Dataset, column: str, groups: np.ndarray) -> xr.Dataset:
    """The dataset with its `field` axis labelled by the groups, and named "time" or after their column."""
    is_time = groups.dtype.kind == "M"
    name = "time" if is_time else re.sub(r"\W+", "_", plain(column), flags=re.ASCII).strip("_")
    if not name[:1].isalpha() or name in (*dataset.variables, *"xyz", "point", "crs", "name", "file_row"):
        name = "group"
    about = {"long_name": column} | ({"standard_name": "time", "axis": "T"} if is_time else {})
    named = dataset.drop_vars("field", errors="ignore").rename_dims(field=name)
    return named.assign_coords({name: (name, groups, about)}).assign_attrs(
        {_COLUMN: column, "group_axis": name}
    )


def as_rows(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset as scattered points, one for each target in each group; unchanged if it has no groups."""
    if (axis := dataset.attrs.get("group_axis")) not in dataset.dims:
        return dataset
    dims = [axis, *space_dims(dataset)]
    dataset = dataset.assign_coords({axis: group_labels(dataset[axis].to_numpy())})
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    flat = {}
    for name, part in dataset.variables.items():
        further = {dim: size for dim, size in part.sizes.items() if dim not in sizes}
        if name not in further:
            flat[name] = (
                ("point", *further),
                part.set_dims(sizes | further).values.reshape(-1, *further.values()),
            )
    rows = xr.Dataset(flat, attrs=dataset.attrs).set_coords([name for name in dataset.coords if name in flat])
    column = dataset.attrs[_COLUMN]
    return rows if column in rows.variables or column in "xyz" else rows.rename({axis: column})
