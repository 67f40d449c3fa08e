"""A result Dataset as flat layers over its targets, for the formats that know no further dimension."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import xarray as xr

from krigax import __version__
from krigax.geometry.grid import Grid
from krigax.io.tables.groups import group_labels

FORMAT_VERSION = 1
LEADING = ("estimate", "mean", "variance", "status")


@dataclass(frozen=True)
class Layers:
    """`values` are arrays over the targets, by name; `grid` is None for scattered `points`.

    `labels` name scattered points, in the formats that hold text.
    """

    values: dict[str, np.ndarray]
    grid: Grid | None
    points: dict[str, np.ndarray]
    about: dict[str, str]
    crs: str | None
    labels: dict[str, np.ndarray]

    def columns(self) -> dict[str, np.ndarray]:
        """The coordinates and then the layers, each with one entry a target, x fastest."""
        coordinates = dict(zip("xyz", self.grid.points().T, strict=False)) if self.grid else self.points
        return coordinates | {name: layer.ravel() for name, layer in self.values.items()}


def space_dims(dataset: xr.Dataset) -> list[str]:
    """The dimensions that run over the targets: "point", or those of z, y and x that the dataset has."""
    dims = ["point"] if "point" in dataset.dims else [axis for axis in "zyx" if axis in dataset.dims]
    if not dims or "x" not in dataset.coords:
        raise ValueError("the dataset needs the coordinates x, y and z as its dimensions, or along 'point'")
    return dims


def provenance() -> dict[str, str]:
    return {"source": f"krigax {__version__}", "krigax_format_version": str(FORMAT_VERSION)}


def flatten(dataset: xr.Dataset, crs: str | None) -> Layers:
    """The dataset as layers: one for each variable and each label on its further dimensions.

    A variable that does not run over the targets goes into the metadata, `about`.
    """
    dims = space_dims(dataset)
    axes = {axis: dataset[axis].to_numpy() for axis in "xyz" if axis in dataset.coords}
    about = provenance() | {str(key): str(value) for key, value in dataset.attrs.items()}
    values: dict[str, np.ndarray] = {}
    taken: set[str] = set()
    for name in sorted(
        dataset.data_vars, key=lambda n: LEADING.index(str(n)) if n in LEADING else len(LEADING)
    ):
        variable = dataset[name]
        if not set(dims) <= set(variable.dims):
            about[str(name)] = str(variable.to_numpy().tolist())
            continue
        if "class_names" in variable.attrs:
            about["class_names"] = variable.attrs["class_names"]
        others = [dim for dim in variable.dims if dim not in dims]
        stack = variable.transpose(*others, *dims).to_numpy()
        labels = product(*(group_labels(variable[dim].to_numpy()) for dim in others))
        for index, suffixes in zip(np.ndindex(stack.shape[: len(others)]), labels, strict=True):
            # The name has to be safe in file names and headers.
            safe = re.sub(r"[^\w.^-]+", "_", "_".join([str(name), *suffixes]))
            values[distinct_name(safe, taken)] = stack[index]
    if not values:
        raise ValueError("the dataset has no variable over its targets")
    grid = None if dims == ["point"] else Grid(*axes.values())
    sites = {
        str(n): coordinate.to_numpy()
        for n, coordinate in dataset.coords.items()
        if coordinate.dims == ("point",) and n not in axes
    }
    return Layers(values, grid, axes, about, crs, sites)


def cell_sizes(grid: Grid) -> list[float] | None:
    """The spacing of each axis, or None if one is uneven. An axis of one node takes another's spacing."""
    steps = [np.ptp(axis) / (len(axis) - 1) if len(axis) > 1 else 0.0 for axis in grid.axes]
    for axis, step in zip(grid.axes, steps, strict=True):
        if np.abs(axis - axis[0] - step * np.arange(len(axis))).max() > 1e-3 * step:
            return None
    return [float(step or max(steps) or 1) for step in steps]


def legend_attributes(names: Sequence[str], dtype: np.dtype) -> dict[str, str | np.ndarray]:
    """The attributes of a layer whose numbers count these classes: CF's, and the names as they are."""
    meanings = " ".join(re.sub(r"[^\w.+@-]+", "_", name) for name in names)
    values = np.arange(len(names), dtype=dtype)
    return {"flag_values": values, "flag_meanings": meanings, "class_names": json.dumps(list(names))}


def with_class_names(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with words for the numbers of each layer that has a legend, and "" for -1."""
    return dataset.assign(
        {
            name: (
                layer.dims,
                np.array([*json.loads(layer.attrs["class_names"]), ""], object)[layer.to_numpy()],
            )
            for name, layer in dataset.data_vars.items()
            if "class_names" in layer.attrs
        }
    )


def distinct_name(name: str, taken: set[str]) -> str:
    """A form of `name` that differs from those `taken` in any letter case. It is added to `taken`."""
    while name.lower() in taken:
        name += "_"
    taken.add(name.lower())
    return name


def attribute_names(names: Iterable[object], reserved: Iterable[object]) -> list[str]:
    """The names under which a target's attributes are written: "input_area" where "area" is `reserved`."""
    taken = {str(name).lower() for name in reserved}
    return [
        distinct_name(f"input_{name}" if str(name).lower() in taken else str(name), taken) for name in names
    ]
