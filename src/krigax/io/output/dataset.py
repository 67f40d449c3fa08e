"""A result Dataset to a file of any format."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import xarray as xr

from krigax.base.notices import warn
from krigax.base.typing import FilePath
from krigax.io.atomic import atomic_write, listed
from krigax.io.crs import CrsLike, system_of, to_wkt
from krigax.io.output.features import warn_if_unplaced
from krigax.io.output.formats import check_capacity, check_targets, check_variable, find_format, output_paths
from krigax.io.output.groups import as_rows
from krigax.io.output.layers import flatten, space_dims, with_class_names
from krigax.io.output.netcdf import write_netcdf


def write_dataset(
    dataset: xr.Dataset,
    path: FilePath,
    *,
    format: str | None = None,
    crs: CrsLike | None = None,
    inputs: Iterable[FilePath] = (),
    layers: str | Sequence[str] | None = None,
) -> list[Path]:
    """Write gridded or scattered results, and return every path written.

    The ending picks the format unless `format` names it. Where a file holds one layer, the others go to
    siblings such as map_variance.asc. No file is put in place until all are complete, and none of
    `inputs` is ever replaced. `layers` names the variables to write; left out, all are.
    """
    kind = find_format(path, format)
    path, inputs = Path(path), listed(inputs)
    crs = system_of(dataset.attrs, crs)
    dataset = _ascending(dataset if layers is None else _only(dataset, layers))
    if kind.write is None:
        for name, variable in dataset.data_vars.items():
            check_variable(name, variable.nbytes)
        with atomic_write(path, inputs) as scratch:
            write_netcdf(dataset, crs, scratch)
        return [path]
    flat = flatten(as_rows(with_class_names(dataset)) if kind.holds_text else dataset, crs)
    check_targets(kind, flat.grid, len(flat.points))
    check_capacity(kind, next(iter(flat.values.values())).size, len(flat.values) + len(flat.labels))
    paths = output_paths(path, kind, list(flat.values), with_crs=crs is not None)
    parts = [replace(flat, values={n: v}) for n, v in flat.values.items()] if kind.one_layer else [flat]
    with ExitStack() as stack:
        for part, output in zip(parts, paths, strict=False):
            kind.write(part, stack.enter_context(atomic_write(output, inputs)))
        for output in paths[len(parts) :]:
            stack.enter_context(atomic_write(output, inputs)).write_text(to_wkt(str(crs)), encoding="utf-8")
    if kind.one_layer and crs is None and path.with_suffix(".prj").exists():
        warn(f"{path.with_suffix('.prj')} is older, but a GIS will take it for the system of {path.name}")
    if kind.name in ("geotiff", "geojson", "gpkg"):
        warn_if_unplaced(path, crs)
    return paths


def _only(dataset: xr.Dataset, layers: str | Sequence[str]) -> xr.Dataset:
    names = [layers] if isinstance(layers, str) else list(layers)
    if not names or any(name not in dataset.data_vars for name in names):
        raise ValueError(f"layers must be some of {', '.join(map(str, dataset.data_vars))}, not {layers!r}")
    return dataset[names]


def _ascending(dataset: xr.Dataset) -> xr.Dataset:
    axes = [dim for dim in space_dims(dataset) if dim != "point"]
    unsorted = [axis for axis in axes if not dataset.indexes[axis].is_monotonic_increasing]
    return dataset.sortby(unsorted) if unsorted else dataset
