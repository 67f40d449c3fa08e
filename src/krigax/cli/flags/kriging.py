"""Flags about the model, the search and the run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, TypeAlias, get_args

from krigax.cli.flags.declarations import flag, switch

FitMethod: TypeAlias = Literal["variogram", "reml", "ml", "cv", "gls"]
METHODS: tuple[FitMethod, ...] = get_args(FitMethod)

Model = Annotated[
    str | None, flag("TEXT|FILE", "A model file, or text such as 'nugget(0.5) + spherical(7, 300)'.")
]
Drift = Annotated[
    list[str] | None,
    flag("DEGREE|TERMS", "The trend: 0, 1, 2, or monomials such as x,xy. Default: the model file's."),
]
Neighbors = Annotated[list[str] | None, flag("N|all", "The most data for one target.")]
Noise = Annotated[
    list[str] | None, flag("VARIANCE|COLUMN", "The variance of measurement error, to filter out.")
]
Fixed = Annotated[
    list[str] | None,
    flag("NAME", "Hold this at --model's value in a fit: nugget, spherical.range, ... Repeatable."),
]
Barriers = Annotated[
    list[Path] | None,
    flag(
        "FILE", "Faults, across which the map may step. With --model, they hide the data behind. Repeatable."
    ),
]
Seed = Annotated[int, flag("N", "For whatever is random. Default: 0.")]
Progress = Annotated[
    bool | None, switch("Show a bar. Default: on long runs in a terminal.", "--progress/--no-progress")
]


@dataclass(frozen=True)
class Modelling:
    """The covariance model, the trend and the measurement error."""

    model: Model = None
    fit: Annotated[
        str | None, flag("METHOD", f"Fit the model first, from any --model: {', '.join(METHODS)}.")
    ] = None
    fixed: Fixed = None
    drift: Drift = None
    mean: Annotated[list[float] | None, flag("NUMBER", "The known mean: simple kriging.")] = None
    noise: Noise = None


@dataclass(frozen=True)
class Searching:
    """Which data each target is estimated from."""

    neighbors: Neighbors = None
    min_neighbors: Annotated[list[int] | None, flag("N", "With fewer data, a target gets no estimate.")] = (
        None
    )
    radius: Annotated[list[float] | None, flag("DISTANCE", "The farthest datum to use; km for lon/lat.")] = (
        None
    )
    expand_search: Annotated[bool, switch("Reach past --radius where it holds under --min-neighbors.")] = (
        False
    )
    sectors: Annotated[int, flag("N", "Share the neighbours among this many directions.")] = 1
    per_sector: Annotated[int | None, flag("N", "The most data from one sector.")] = None
    search_ellipse: Annotated[
        str | None, flag("AZIMUTH,RATIO", "The search's anisotropy; in 3-D add ,DIP,RAKE,VERTICAL_RATIO.")
    ] = None


@dataclass(frozen=True)
class Lines:
    """Boundaries, barriers, wells and measured gradients. The settings serve every line that states none."""

    boundaries: Annotated[
        list[Path] | None, flag("FILE", "Fixed-head, no-flow and flux lines. Repeatable.")
    ] = None
    barriers: Barriers = None
    wells: Annotated[
        Path | None, flag("FILE", "Pumping wells: points with a rate, positive out, and perhaps a radius.")
    ] = None
    measured_gradients: Annotated[
        Path | None, flag("FILE", "Points with the columns gradient_x and gradient_y.")
    ] = None
    transmissivity: Annotated[
        float | None, flag("NUMBER", "For flux lines that state none, and the Darcy flux.")
    ] = None
    line_spacing: Annotated[
        float | None, flag("DISTANCE", "Between the points that stand for a boundary.")
    ] = None
    line_step: Annotated[float | None, flag("DISTANCE", "To either side, where heads are differenced.")] = (
        None
    )
    perpendicular_flux: Annotated[bool, switch("Make the flow cross flux lines squarely.")] = False


@dataclass(frozen=True)
class Solving:
    """Variants of the estimate and its variance, and how they are computed."""

    bounds: Annotated[
        str | None,
        flag(
            "LEAST,GREATEST",
            "Limits of the quantity: 0,100 or 0,none. With no --model, amounts are kept at or above 0; "
            "'none' lifts that.",
        ),
    ] = None
    local_variance: Annotated[bool, switch("Take the variance from each neighbourhood, not the model.")] = (
        False
    )
    smoothing: Annotated[float | None, flag("NUMBER", "From 0, kriging, to 1, the local mean.")] = None
    dtype: Annotated[str, flag("TYPE", "float64, the default, or float32.")] = "float64"
    progress: Progress = None


@dataclass(frozen=True)
class Folding:
    """Which data a cross-validation leaves out together."""

    folds: Annotated[
        str | None,
        flag(
            "N|spatial|COLUMN",
            "Random folds; blocks as far from the other data as a map's nodes are, for lines, holes and "
            "clusters; or a column of labels. Default: one site at a time.",
        ),
    ] = None
    seed: Seed = 0


@dataclass(frozen=True)
class Cluster:
    """How a map in a Zarr store is divided into tiles, and where they are computed."""

    scheduler: Annotated[str | None, flag("ADDRESS", "A Dask scheduler to compute a .zarr output on.")] = None
    workers: Annotated[int | None, flag("N", "Start a local Dask cluster for a .zarr output.")] = None
    tile: Annotated[str | None, flag("N", "Nodes on each side of a .zarr output's tiles.")] = None
