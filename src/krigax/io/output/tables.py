"""Writing tables as CSV, Excel and Geo-EAS."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from krigax.base.typing import FilePath
from krigax.geometry.grid import Grid
from krigax.io.atomic import atomic_write
from krigax.io.output.layers import FORMAT_VERSION, Layers, cell_sizes, flatten, with_class_names
from krigax.io.output.sheets import write_sheet
from krigax.io.tables.cell import readings

GSLIB_GAP = -999.0


def write_table(frame: pd.DataFrame, path: FilePath, inputs: Iterable[FilePath] = ()) -> Path:
    """Write a DataFrame as .csv or .xlsx, without its index. `inputs` must not be replaced."""
    write = {".csv": _to_csv, ".xlsx": write_sheet}.get(Path(path).suffix.lower())
    if write is None:
        raise ValueError(f"cannot write {path}: this is a table, so end its name in .csv or .xlsx")
    with atomic_write(path, inputs) as scratch:
        write(frame, scratch)
    return Path(path)


def to_frame(dataset: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame(flatten(with_class_names(dataset), None).columns())


def write_csv(layers: Layers, path: Path) -> None:
    _to_csv(pd.DataFrame(layers.columns() | layers.labels), path)


def write_xlsx(layers: Layers, path: Path) -> None:
    write_sheet(pd.DataFrame(layers.columns() | layers.labels), path)


def write_gslib(layers: Layers, path: Path) -> None:
    settings = "; ".join(layers.about[key] for key in ("model", "options") if key in layers.about)
    title = f"krigax format {FORMAT_VERSION}, {GSLIB_GAP:g} for no value. {settings}"
    cell = layers.grid and cell_sizes(layers.grid)
    write_geo_eas(
        path, title, layers.columns(), grid_definition(layers.grid, cell) if layers.grid and cell else ""
    )


def write_geo_eas(path: Path, title: str, columns: Mapping[str, np.ndarray], definition: str = "") -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        header = [" ".join(title.split()), f"{len(columns)} {definition}".strip(), *columns]
        file.writelines(f"{line}\n" for line in header)
        frame = pd.DataFrame({name: v.astype(int) if v.dtype == bool else v for name, v in columns.items()})
        frame.to_csv(file, sep=" ", na_rep=str(GSLIB_GAP), header=False, index=False, lineterminator="\n")


def grid_definition(grid: Grid, cell: Iterable[float], level: float = 0.5) -> str:
    """What GSLIB writes after the count of columns: nodes, first node and spacing in x, y and z."""
    axes = [(len(axis), axis[0], step) for axis, step in zip(grid.axes, cell, strict=False)]
    axes += [(1, level, 1.0)] * (3 - len(axes))
    return " ".join(str(axis[part]) for part in range(3) for axis in axes) + " 1"


def _to_csv(frame: pd.DataFrame, path: Path) -> None:
    frame, header = frame.copy(deep=False), [_as_text(str(name)) for name in frame.columns]
    is_ascii = str(header).isascii()
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "fiubM":
            cells = frame.iloc[:, position].astype(object)
            is_ascii = is_ascii and all(str(cell).isascii() for cell in cells)
            frame.isetitem(position, pd.Series([_as_text(cell) for cell in cells], frame.index, dtype=object))
    # Without a byte-order mark Excel misreads accents, and with one some programs misread the first name.
    encoding = "utf-8" if is_ascii else "utf-8-sig"
    frame.to_csv(path, index=False, header=header, lineterminator="\n", encoding=encoding)


def _as_text(cell: object) -> object:
    """The cell, after an apostrophe if a spreadsheet would otherwise run it as a formula."""
    if not isinstance(cell, str):
        return cell
    formula = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    cell = cell.replace("\r", " ")  # Left unquoted by the writer, it would begin a new row.
    return f"'{cell}" if formula and not readings(cell.lower()) else cell
