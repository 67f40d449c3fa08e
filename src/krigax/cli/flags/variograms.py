"""Flags about the sample variogram."""

from dataclasses import dataclass
from typing import Annotated

from krigax.cli.flags.declarations import flag, switch

Cross = Annotated[bool, switch("Several values are different variables, not realizations of one.")]


@dataclass(frozen=True)
class Pairs:
    """Which pairs of data are taken, and their classes of distance."""

    bins: Annotated[str | None, flag("N|EDGES", "How many classes, or their edges: 0,10,30 or 0:500:25.")] = (
        None
    )
    cutoff: Annotated[
        float | None, flag("DISTANCE", "The greatest lag. Default: a third of the diagonal.")
    ] = None
    max_points: Annotated[
        int | None, flag("N", "Use a random sample past this many points. Default: 50,000.")
    ] = None


@dataclass(frozen=True)
class Classes:
    """The directions of the classes, and how the pairs in a class are summarized."""

    azimuth: Annotated[
        list[str] | None, flag("DEGREES", "A direction, clockwise from north. Repeatable, or 0:135:45.")
    ] = None
    dip: Annotated[list[str] | None, flag("DEGREES", "The dip of a direction, in 3-D. Repeatable.")] = None
    tolerance: Annotated[
        float | None, flag("DEGREES", "The half-angle around a direction. Default: 22.5.")
    ] = None
    estimator: Annotated[
        str | None, flag("NAME", "classical, the default, or cressie, which resists outliers.")
    ] = None
    cloud: Annotated[bool, switch("Every pair, not classes.")] = False
