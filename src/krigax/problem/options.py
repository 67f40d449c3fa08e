"""The options that every kriging method shares, and the pairs of them that are refused."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import product
from typing import Any, TypeAlias, TypedDict, get_args

import numpy as np

from krigax.base.arrays import certainly, namespace, parameter, refuse_traced, whole_number
from krigax.base.checks import as_floats, check_choice
from krigax.base.labels import is_geometries
from krigax.base.messages import Message, Option
from krigax.base.pytrees import register_by_attributes
from krigax.base.times import TimeKind, TimesLike
from krigax.base.typing import Array, ArrayLike, Bounds, Columns, Drift, DTypeLike, ScalarLike
from krigax.engine.setting import Block
from krigax.geometry.lines import Barriers, Boundaries, Boundary, Line, MeasuredGradient
from krigax.geometry.search import Neighbors
from krigax.geometry.wells import Well, Wells, checked_wells
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance, Model
from krigax.models.transforms import TransformName
from krigax.problem.censored import CENSORED
from krigax.problem.line_covariates import CovariateFunction
from krigax.runtime.execution import Execution

AnyModel: TypeAlias = Covariance | Intrinsic | Sequence[Model]

MAX_BLOCK_POINTS = 1000

_MEAN, _COVARIATES, _BLOCK, _BOUNDARIES, _TRANSFORM = map(
    Option, ("mean", "covariates", "block", "boundaries", "transform")
)
_LOCAL_VARIANCE, _LOGNORMAL, _GRADIENT = (
    Option("local_variance"),
    Option("lognormal", True),
    Option("gradient", True),
)
_REFUSED: dict[tuple[str, str], str] = {
    (_MEAN, Option("drift")): "a known mean leaves no drift to estimate",
    (_MEAN, _COVARIATES): "a known mean leaves no coefficients to estimate",
    ("Intrinsic", _MEAN): "it estimates the mean with the covariance; give a model",
    ("Intrinsic", _LOCAL_VARIANCE): "Intrinsic already fits the variance in each neighbourhood",
    ("Intrinsic", Option("smoothing")): "it has no local mean; give a model",
    (_LOCAL_VARIANCE, Option("noise")): "the model then gives correlations only; put the error in its nugget",
    (_LOCAL_VARIANCE, CENSORED): "a bound is weighed by the model's own variance",
    (_BLOCK, _LOGNORMAL): "the mean of logarithms is not the logarithm of a mean",
    (_BOUNDARIES, _LOGNORMAL): "heads and fluxes are conditions on the field, not on its logarithm",
    (_BLOCK, _TRANSFORM): "a mean does not transform back; krige_polygons allows for that",
    (_BOUNDARIES, _TRANSFORM): "heads and fluxes are conditions on the field, not on its transform",
    (Option("times"), _BOUNDARIES): "a boundary's condition has no date",
    (Option("times"), Option("wells")): "their drawdown is that of a steady state",
    (_MEAN, Option("wells")): "a known mean leaves no coefficients to estimate",
    (Option("wells"), _LOGNORMAL): "their drawdown is that of the heads, not of their logarithm",
    (Option("wells"), _TRANSFORM): "their drawdown is that of the heads, not of their transform",
    (_GRADIENT, _TRANSFORM): "krige the transformed values themselves for their gradient",
    (_LOGNORMAL, _TRANSFORM): "give one transform",
    (_GRADIENT, Option("bounds") + " and a model"): "only the default's gradient knows of limits",
    (_GRADIENT, _COVARIATES): "the gradient of the covariates is unknown",
    (_GRADIENT, _LOGNORMAL): "krige the logarithms themselves for their gradient",
}


class RunKeywords(TypedDict, total=False):
    """The keywords of `krige` that concern neither one variable nor the targets."""

    lognormal: bool
    transform: TransformName | None
    bounds: Bounds | None
    local_variance: bool
    smoothing: ScalarLike | None
    boundaries: Boundaries | ArrayLike | None
    barriers: Barriers | None
    wells: Wells | None
    geographic: bool
    dtype: DTypeLike
    execution: Execution | None


class SupportKeywords(TypedDict, total=False):
    block: ScalarLike | ArrayLike | None
    block_points: int | Sequence[int]
    gradient: bool


class VariableKeywords(TypedDict, total=False):
    drift: Drift | None
    neighbors: Neighbors | None
    mean: ScalarLike | ArrayLike | None
    covariates: Columns | None
    noise: ScalarLike | ArrayLike | None
    censored: ArrayLike | None
    weights: ArrayLike | None
    boundary_covariates: CovariateFunction | None
    times: TimesLike | None


class JointKeywords(TypedDict, total=False):
    predict: int
    shared_mean: bool


class LayerKeywords(TypedDict, total=False):
    target_covariates: Columns | None
    mask: ArrayLike | None


@dataclass(frozen=True, kw_only=True)
class Options:
    predict: int = 0
    shared_mean: bool = False
    block: ScalarLike | ArrayLike | None = None
    block_points: int | Sequence[int] = 4
    lognormal: bool = False
    transform: TransformName | None = None
    bounds: Bounds | None = None
    local_variance: bool = False
    smoothing: ScalarLike | None = None
    boundaries: Boundaries | ArrayLike | None = None
    barriers: Barriers | None = None
    wells: Wells | None = None
    gradient: bool = False
    geographic: bool = False
    dtype: DTypeLike = "float64"
    execution: Execution | None = None
    # Set where the last coordinate is time. It is no keyword of the user's.
    time_kind: TimeKind | None = None
    lines: tuple[Boundary, ...] = field(init=False)

    @classmethod
    def from_keywords(
        cls, function: str, keywords: Mapping[str, Any], refused: Sequence[str] = ()
    ) -> "Options":
        known = {option.name for option in fields(cls) if option.init} - {"time_kind", *refused}
        for name in keywords.keys() - known:
            hint = ": give it to each Variable" if name in VariableKeywords.__annotations__ else ""
            raise TypeError(f"{function}() does not take {name}={hint}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        check_choice("transform", self.transform, (None, *get_args(TransformName)))
        given = [] if self.boundaries is None or is_geometries(self.boundaries) else self.boundaries
        lines = tuple(given) if isinstance(given, list | tuple) else (given,)
        for number, line in enumerate(lines):
            if not isinstance(line, Line | MeasuredGradient):
                raise ValueError(
                    f"boundaries[{number}] must be a FixedHead, NoFlow, Flux or MeasuredGradient; "
                    "read_lines reads them from a file"
                )
        object.__setattr__(self, "lines", lines)
        if lines:
            object.__setattr__(self, "boundaries", lines)
        object.__setattr__(self, "wells", checked_wells(self.wells))
        if not isinstance(self.execution, Execution | None):
            raise ValueError(f"execution must be a krigax.Execution, not {self.execution!r}")
        for name in ("shared_mean", "lognormal", "local_variance", "gradient", "geographic"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False, not {getattr(self, name)!r}")
        object.__setattr__(self, "lognormal", self.lognormal or self.transform == "log")

    @property
    def transform_name(self) -> TransformName | None:
        return self.transform or ("log" if self.lognormal else None)

    @property
    def timed(self) -> bool:
        return self.time_kind is not None

    @property
    def pumped(self) -> tuple[Well, ...]:
        """The pumping wells, if any."""
        return self.wells if isinstance(self.wells, tuple) else ()

    @property
    def in_use(self) -> set[str]:
        """The options that are set, spelt as they are in messages."""
        flags = {
            "block=": self.block is not None,
            "lognormal=True": self.lognormal,
            "transform=": self.transform not in (None, "log"),
            "bounds=": np.isfinite(self.limits or np.inf).any(),
            "local_variance=": self.local_variance,
            "smoothing=": self.smoothing is not None,
            "boundaries=": bool(self.lines),
            "wells=": bool(self.wells),
            "times=": self.timed,
            "gradient=True": self.gradient,
        }
        return {name for name, used in flags.items() if used}

    @property
    def limits(self) -> tuple[float, float] | None:
        """`bounds`, infinite where there is none; None if they were left out."""
        if self.bounds is None:
            return None
        message = f"bounds must be two plain numbers or None, such as (0, None), not {self.bounds!r}"
        refuse_traced(message, self.bounds)
        if not isinstance(self.bounds, list | tuple | np.ndarray) or len(self.bounds) != 2:
            raise ValueError(message)
        least, greatest = (
            absent if end is None or end == absent else float(parameter("each of bounds", end))
            for end, absent in zip(self.bounds, (-np.inf, np.inf), strict=True)
        )
        if not least < greatest:
            raise ValueError(f"bounds must be (least, greatest), and {least:g} is not below {greatest:g}")
        return least, greatest

    def at_targets(
        self, block: ScalarLike | ArrayLike | None, block_points: int | Sequence[int], gradient: bool
    ) -> "Options":
        """Return the options with this block support and gradient."""
        return replace(self, block=block, block_points=block_points, gradient=gradient)


register_by_attributes(Options, ("block", "smoothing", "boundaries", "lines", "wells"))


def refuse_pairs(in_use: set[str], predict: int) -> None:
    """Refuse any two options in use that do not combine."""
    for (first, second), reason in _REFUSED.items():
        # Boundaries and wells concern variable 0, and a transform the predicted variable.
        apart = predict > 0 and first in ("boundaries=", "wells=")
        if {first, second} <= in_use and not apart:
            raise ValueError(Message(first, " does not combine with ", second, f": {reason}"))


def check_smoothing(smoothing: ScalarLike | None) -> Array | None:
    share = None if smoothing is None else parameter("smoothing", smoothing)
    if share is not None and certainly((share < 0) | (share > 1)):
        raise ValueError(f"smoothing must lie between 0 (kriging) and 1 (the local mean), not {smoothing}")
    return share


def block_support(options: Options, ndim: int) -> Block | None:
    """Return the block as the cell centres of a regular division, or None for point support.

    A block has no length in time unless it is given one, after its sizes in space.
    """
    if options.block is None:
        return None
    size = as_floats("block", options.block)
    if options.timed and size.shape != (ndim,):
        block = block_support(replace(options, time_kind=None), ndim - 1)
        assert block is not None
        offsets, lags = (namespace(part).pad(part, ((0, 0), (0, 1))) for part in (block.offsets, block.lags))
        return Block(offsets, lags, block.shares)
    if size.shape not in ((), (ndim,)) or certainly(~((size > 0) & namespace(size).isfinite(size))):
        raise ValueError(f"block must be one positive size, or one for each of the {ndim} axes")
    given = np.broadcast_to(options.block_points, np.shape(options.block_points) or ndim).tolist()
    counts = [whole_number("block_points", count, 1) for count in given]
    if len(counts) != ndim or np.prod(counts, dtype=float) > MAX_BLOCK_POINTS:
        raise ValueError(
            f"block_points must be one count or {ndim}, with at most {MAX_BLOCK_POINTS} points in all"
        )
    cell = (size / np.array(counts, dtype=float) * np.ones(ndim))[None]
    offsets = np.array(list(product(*(np.arange(count) - (count - 1) / 2 for count in counts))))
    lags = np.array(list(product(*(np.arange(1.0 - count, count) for count in counts))))
    return Block(offsets * cell, lags * cell, np.prod((counts - np.abs(lags)) / np.square(counts), axis=1))
