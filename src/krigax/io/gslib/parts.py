"""The groups of lines that kt3d and cokb3d have in common."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

import numpy as np

from krigax.geometry.anisotropy import Anisotropy
from krigax.geometry.grid import MAX_AXIS_NODES, Grid
from krigax.io import limits
from krigax.io.gslib.lines import ParameterLines
from krigax.models.bounded import Exponential, Gaussian, Spherical
from krigax.models.model import Model
from krigax.models.unbounded import Power

_MAX_BLOCK_POINTS = 10_000
_WITH_RANGE: dict[int, Callable[..., Model]] = {1: Spherical, 2: Exponential, 3: Gaussian}


class JobFields(TypedDict):
    output: Path
    grid: Grid
    level: float
    cell: tuple[float, ...]
    discretization: tuple[int, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Ellipsoid:
    """Three angles and three radii, as GSLIB lists them."""

    angles: tuple[float, ...]
    radii: tuple[float, ...]

    @property
    def tilted(self) -> bool:
        return any(self.angles[1:]) and len(set(self.radii)) > 1

    def anisotropy(self, ndim: int) -> Anisotropy | None:
        """The ellipsoid as an Anisotropy in `ndim` dimensions; None if it is a circle or a sphere."""
        major, minor, vertical = self.radii
        if min(self.radii[:ndim]) <= 0:
            raise ValueError(f"ranges and search radii must be positive, not {self.radii[:ndim]}")
        if len(set(self.radii[:ndim])) == 1:
            return None
        azimuth, dip, rake = self.angles
        three_d = {"dip": dip, "rake": rake, "vertical_ratio": vertical / major} if ndim == 3 else {}
        return Anisotropy(azimuth, minor / major, **three_d)


@dataclass(frozen=True)
class Shape:
    """A nested structure without its sill."""

    code: int
    ellipsoid: Ellipsoid

    def model(self, sill: float, ndim: int) -> Model:
        reach, ellipse = self.ellipsoid.radii[0], self.ellipsoid.anisotropy(ndim)
        if self.code == 4:
            return Power(sill, reach, ellipse)
        return _WITH_RANGE[self.code](sill, range=reach, anisotropy=ellipse)


@dataclass(frozen=True)
class Frame:
    """The output file, the grid and the blocks, always with three axes."""

    output: str
    axes: list[np.ndarray]
    cell: list[float]
    discretization: list[int]
    notes: list[str]

    def dimensions(self, z_column: int, ellipsoids: list[Ellipsoid]) -> int:
        """The job's number of dimensions: 2 if nothing in it depends on z, else 3."""
        uses_z = z_column or len(self.axes[2]) > 1 or self.discretization[2] > 1
        return 3 if uses_z or any(ellipsoid.tilted for ellipsoid in ellipsoids) else 2

    def fields(self, ndim: int) -> JobFields:
        return {
            "output": Path(self.output),
            "grid": Grid(*self.axes[:ndim]),
            "level": float(self.axes[2][0]),
            "cell": tuple(self.cell[:ndim]),
            "discretization": tuple(self.discretization[:ndim]),
            "notes": tuple(self.notes),
        }


def read_trimming(lines: ParameterLines) -> tuple[float, float]:
    low, high = lines.numbers(2, "the trimming limits")
    if low >= high:
        raise lines.error("the lower trimming limit must be below the upper")
    return low, high


def read_frame(lines: ParameterLines) -> Frame:
    """Read the lines from the debugging level to the block discretization."""
    (level,) = lines.integers(1, "the debugging level")
    if len(lines.peek(1)) == len(lines.peek(2)) == 1:
        raise lines.error(
            "the lines for a locally varying mean belong to newcokb3d, which krigax does not run"
        )
    debugging, output = lines.file_name("the debugging file"), lines.file_name("the output file")
    axes, cell = [], []
    for axis in "xyz":
        count, first, step = lines.numbers(3, f"n{axis}, {axis}mn and {axis}siz")
        count = lines.whole(count, f"n{axis}", 1)
        if step <= 0 or count > MAX_AXIS_NODES or not math.isfinite(first + step * count):
            raise lines.error(f"{axis}siz must be positive, and n{axis} at most {MAX_AXIS_NODES:,}")
        axes.append(first + step * np.arange(count))
        cell.append(step)
    limits.check_limit("the grid", math.prod(map(len, axes)), limits.MAX_CELLS, "nodes", "use larger cells")
    points = [max(count, 1) for count in lines.integers(3, "the block discretization")]
    limits.check_limit("a block", math.prod(points), _MAX_BLOCK_POINTS, "points", "discretize it less finely")
    notes = [f"Debugging level {level} is not offered: {debugging} is not written."] if level else []
    return Frame(output, axes, cell, points, notes)


def read_variogram(lines: ParameterLines) -> tuple[float, list[tuple[Shape, float]]]:
    """The nugget, and each structure with its sill."""
    count, nugget = lines.numbers(2, "the number of structures and the nugget")
    structures = []
    for _ in range(lines.whole(count, "the number of structures")):
        code, sill, *angles = lines.numbers(5, "a structure's type, sill and three angles")
        if code not in (1, 2, 3, 4):
            problem = (
                "the hole effect (type 5) is valid in 1-D only" if code == 5 else f"there is no type {code:g}"
            )
            raise lines.error(f"{problem}; use 1 (spherical), 2 (exponential), 3 (Gaussian) or 4 (power)")
        radii = lines.numbers(3, "a structure's three ranges")
        if sill:
            structures.append((Shape(int(code), Ellipsoid(tuple(angles), tuple(radii))), sill))
    return nugget, structures
