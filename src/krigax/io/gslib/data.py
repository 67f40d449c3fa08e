"""The data that a job names, and its output, both as GSLIB lays them out."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from krigax.base.typing import FilePath
from krigax.io.atomic import atomic_write
from krigax.io.gslib.jobs import DataFile, Job, Kt3dJob
from krigax.io.gslib.records import read_records
from krigax.io.output.tables import GSLIB_GAP, grid_definition, write_geo_eas
from krigax.io.source import counted, naming
from krigax.io.tables.cells.numbers import Rules, read_numbers
from krigax.io.tables.positions import read_positions
from krigax.io.tables.table import Table


@dataclass(frozen=True, eq=False)
class JobData:
    """The numbers of a job. Whatever it does not use is None.

    Attributes
    ----------
    coords, values : (n, d), and (n,) for kt3d or (n, k) for cokb3d, where NaN marks a trimmed value.
    secondary : the local mean or external drift at the data.
    holes, target_holes : the drill holes; cross-validation leaves out a whole hole at a time.
    targets, true_values : the points (m, d) and their values (m,), unless the targets are the job's grid.
    target_secondary : `secondary` at the targets, in their shape. NaN marks one that gets no estimate.
    inputs : the files read, the parameter file among them.
    """

    coords: np.ndarray
    values: np.ndarray
    inputs: list[Path]
    notes: list[str]
    secondary: np.ndarray | None = None
    holes: np.ndarray | None = None
    target_holes: np.ndarray | None = None
    targets: np.ndarray | None = None
    true_values: np.ndarray | None = None
    target_secondary: np.ndarray | None = None


def load_data(job: Job) -> JobData:
    """Read the job's files, and leave out the values beyond its trimming limits."""
    inputs = [job.path]
    file = _File(job, job.data, inputs)
    values = np.column_stack([file.trimmed(column) for column in job.data.values])
    if np.isnan(values[:, 0]).all():
        raise ValueError(f"{file.path}: no value lies within the trimming limits {job.trimming}; widen them")
    kept = ~np.isnan(values).all(axis=1)
    file.table.cells = file.table.cells[kept]
    note = f"Read {counted(kept.sum(), 'point')} from {file.path}; {(~kept).sum():,} more were trimmed."
    data = JobData(file.coords(), values[kept], inputs, [note, *job.notes])
    return _for_kt3d(job, file, data) if isinstance(job, Kt3dJob) else data


def _for_kt3d(job: Kt3dJob, file: "_File", data: JobData) -> JobData:
    """The data with what kt3d adds: the secondary variable, and any points to validate at."""
    uses_secondary = job.kind in ("local_mean", "external_drift")
    secondary = file.trimmed(job.data.secondary) if uses_secondary else None
    if secondary is not None and np.isnan(secondary).any():
        line = file.table.cells.index[np.isnan(secondary)][0]
        raise ValueError(f"{file.path}: line {line} has a value but no secondary variable; give it one")
    data = replace(data, values=data.values[:, 0], secondary=secondary)
    if job.mode == "grid":
        gridded = _File(job, job.secondary_grid, data.inputs).gridded() if job.secondary_grid else None
        return replace(data, target_secondary=gridded)
    # kt3d estimates at every row of the file, trimmed or not.
    tested = _File(job, job.jackknife or job.data, data.inputs)
    column = tested.source.values[0]
    true_values = tested.numbers(column) if column else np.full(len(tested.table.cells), np.nan)
    return replace(
        data,
        holes=file.numbers(job.data.holes) if job.data.holes else None,
        target_holes=tested.numbers(job.data.holes) if job.data.holes else None,
        targets=tested.coords(),
        true_values=np.where(true_values == GSLIB_GAP, np.nan, true_values),
        target_secondary=tested.trimmed(tested.source.secondary) if uses_secondary else None,
    )


def write_results(
    job: Job, data: JobData, estimate: np.ndarray, variance: np.ndarray, path: FilePath | None = None
) -> Path:
    """Write the columns that the job's program writes, to its output file or to `path`."""
    if isinstance(job, Kt3dJob):
        program = "KT3D"
        columns = {"Estimate": np.ravel(estimate), "EstimationVariance": np.ravel(variance)}
    else:
        program = "COKB3D"
        columns = {"estimate": np.ravel(estimate), "estimation variance": np.ravel(variance)}
    count = job.grid.size if data.targets is None else len(data.targets)
    if any(len(column) != count for column in columns.values()):
        raise ValueError(f"the job has {count} targets, so it needs as many estimates and variances")
    if data.targets is not None and data.true_values is not None:
        places = dict(zip("XYZ", [*data.targets.T, np.full(count, job.level)], strict=False))
        error = columns["Estimate"] - data.true_values
        columns = places | {"True": data.true_values} | columns | {"Error: est-true": error}
    definition = grid_definition(job.grid, job.cell, job.level) if data.targets is None else ""
    path = Path(path or job.output)
    with atomic_write(path, data.inputs) as scratch:
        write_geo_eas(scratch, f"{program} estimates by krigax, with: {job.data.name}", columns, definition)
    return path


class _File:
    """One of a job's data files. Opening it adds its path to `inputs`."""

    def __init__(self, job: Job, source: DataFile, inputs: list[Path]) -> None:
        self.job, self.source, self.path = job, source, _find(source.name, job.path)
        inputs.append(self.path)
        with naming(self.path):
            self.table: Table = read_records(self.path)

    def numbers(self, column: int) -> np.ndarray:
        with naming(self.path):
            return read_numbers(self.table, self.table.find(column), Rules(decimal=".")).values

    def trimmed(self, column: int) -> np.ndarray:
        """The column, with NaN for values beyond the job's trimming limits."""
        values, (low, high) = self.numbers(column), self.job.trimming
        return np.where((low <= values) & (values < high), values, np.nan)

    def coords(self) -> np.ndarray:
        """The positions (n, d). A coordinate that has no column takes the value of the grid's first node."""
        coords = np.tile(self.job.grid.points([0]), (len(self.table.cells), 1))
        given = [axis for axis in range(coords.shape[1]) if self.source.axes[axis]]
        with naming(self.path):
            if not given:
                raise ValueError("the parameter file gives no column for any coordinate")
            columns = [self.table.find(self.source.axes[axis]) for axis in given]
            coords[:, given] = read_positions(self.table, columns, Rules(codes=(), decimal="."))[0]
        return coords

    def gridded(self) -> np.ndarray:
        values, grid = self.trimmed(self.source.values[0]), self.job.grid
        if len(values) != grid.size:
            raise ValueError(f"{self.path} has {len(values):,} rows, but the grid has {grid.size:,} nodes")
        return values.reshape(grid.shape)


def _find(name: str, parameter_file: Path) -> Path:
    """The path of a data file: from the current folder, as in GSLIB, or else beside the parameter file."""
    for path in (Path(name), parameter_file.parent / name, parameter_file.parent / Path(name).name):
        if os.path.isfile(path):
            return path
    raise ValueError(f"{parameter_file} names {name}, which is neither there nor beside it; mend the name")
