"""A result that is already in memory, such as a cube of maps in time, as a Zarr store."""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

import xarray as xr

from krigax.base.notices import require
from krigax.io.crs import cf_attributes
from krigax.io.output.layers import provenance, space_dims
from krigax.io.output.netcdf import axis_attributes

_MARK = "krigax_cube"


def check_cube(path: Path) -> None:
    """Raise unless a cube can be written here. Only an earlier cube, or an empty folder, is replaced."""
    require("zarr", "dask")
    path = path.expanduser()
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    try:
        is_ours = _MARK in json.loads((path / "zarr.json").read_text(encoding="utf-8"))["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        is_ours = False
    if not is_ours:
        raise ValueError(f"{path} exists, and is not a cube that krigax wrote: choose another name")


def write_cube(dataset: xr.Dataset, path: Path, crs: str | None) -> Path:
    """Write the dataset with CF attributes and a chunk for each time, and return the path."""
    check_cube(path)
    cube = dataset.transpose(..., *space_dims(dataset)).copy()
    cube.attrs = {"Conventions": "CF-1.8", _MARK: 1} | provenance() | cube.attrs
    for axis in {*"xyz"} & {*cube.coords}:
        cube[axis].attrs = axis_attributes(str(axis), crs)
    for layer in cube.data_vars.values():
        layer.attrs |= {"grid_mapping": "crs"} if crs else {}
        layer.encoding["chunks"] = tuple(1 if dim == "time" else size for dim, size in layer.sizes.items())
    if crs:
        cube["crs"] = xr.Variable((), 0, cf_attributes(crs))
    place = path.expanduser()
    with tempfile.TemporaryDirectory(dir=place.parent) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        cube.to_zarr(Path(scratch) / "new", zarr_format=3)
        if place.exists():
            shutil.move(place, Path(scratch) / "old")
        shutil.move(Path(scratch) / "new", place)
    return path
