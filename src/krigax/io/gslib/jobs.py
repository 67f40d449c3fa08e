"""What a parameter file asks for, in krigax's terms."""

from dataclasses import dataclass
from pathlib import Path

from krigax.geometry.anisotropy import Anisotropy
from krigax.geometry.grid import Grid
from krigax.models.joint import Coregionalization
from krigax.models.model import Model


@dataclass(frozen=True)
class DataFile:
    """A Geo-EAS file and its columns, counted from 1. A 0 marks a column that is not there."""

    name: str
    axes: tuple[int, ...]
    values: tuple[int, ...]
    secondary: int = 0
    holes: int = 0


@dataclass(frozen=True)
class SearchLimits:
    """`radius` lies along the major axis of `anisotropy`. A `per_octant` of 0 sets no limit."""

    min_count: int
    max_count: int
    radius: float
    anisotropy: Anisotropy | None
    per_octant: int = 0


@dataclass(frozen=True, kw_only=True)
class Job:
    """`cell` and `discretization` have an entry for each axis of `grid`, which is 2-D or 3-D.

    `level` is the z of its first node, which a 2-D grid does not hold.
    A datum is kept if trimming[0] <= value < trimming[1]. `output` is relative to the current folder.
    """

    path: Path
    data: DataFile
    trimming: tuple[float, float]
    output: Path
    grid: Grid
    level: float
    cell: tuple[float, ...]
    discretization: tuple[int, ...]
    search: SearchLimits
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Kt3dJob(Job):
    """A run of kt3d.

    Attributes
    ----------
    mode : "grid", "cross" or "jackknife".
    kind : "simple", "ordinary", "local_mean" or "external_drift".
    mean : for "simple", else None.
    drift : the monomials beside the constant, each as its powers of x, y and, in 3-D, z.
    trend : whether to estimate the trend in place of the variable.
    jackknife, secondary_grid : the further files, where the run needs them.
    """

    model: Model
    mode: str
    kind: str
    mean: float | None
    drift: tuple[tuple[int, ...], ...]
    trend: bool
    jackknife: DataFile | None
    secondary_grid: DataFile | None


@dataclass(frozen=True, kw_only=True)
class Cokb3dJob(Job):
    """A run of cokb3d, which estimates the first variable.

    Attributes
    ----------
    kind : "simple"; "standardized", where the others are shifted to the first variable's mean and all
        weights sum to 1; or "ordinary", with one constraint for each variable.
    secondary_search : its `max_count` holds for all the other variables together.
    """

    model: Coregionalization
    kind: str
    means: tuple[float, ...]
    secondary_search: SearchLimits
