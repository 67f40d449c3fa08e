"""What a sheet shows, as plain arrays and text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

Vertices = Float[np.ndarray, "k 2"]


class Post(NamedTuple):
    """A site on the sheet. `censoring` is -1 for a non-detect, +1 for a value above its limit, and else 0."""

    place: tuple[float, float]
    name: str = ""
    value: str = ""
    censoring: int = 0
    exceeds: bool = False
    unvisited: bool = False  # at the sheet's time


class Pump(NamedTuple):
    """A well that extracts water, or injects it if its rate is negative."""

    place: tuple[float, float]
    rate: float
    name: str = ""


class Trace(NamedTuple):
    """A line on the sheet. `kind` is "fixed head", "no flow", "flux", "barrier" or "hole"."""

    kind: str
    vertices: Vertices
    name: str | None = None


@dataclass(frozen=True)
class Surface:
    """A layer at the nodes of a grid, with NaN where it has no value."""

    x: Float[np.ndarray, " nx"]
    y: Float[np.ndarray, " ny"]
    values: Float[np.ndarray, "ny nx"]

    @property
    def nodes(self) -> Float[np.ndarray, "ny nx 2"]:
        return np.stack(np.meshgrid(self.x, self.y), axis=-1)


@dataclass(frozen=True)
class Locator:
    """The small map that shows where a section runs."""

    line: Vertices
    sites: Vertices
    shown: Bool[np.ndarray, " k"]  # the sites that are posted on the section
    outline: Sequence[Vertices]


@dataclass(frozen=True)
class View:
    """The part of a site that one sheet shows: a map, or a section if it has a `locator`."""

    surface: Surface
    posts: Sequence[Post]
    traces: Sequence[Trace] = ()
    outline: Sequence[Vertices] = ()
    outline_words: str = "Site outline"
    pumps: Sequence[Pump] = ()
    remoteness: Surface | None = None  # above 1 where the ground is faded
    remote_words: str = ""
    geographic: bool = False
    distance_unit: str | None = None
    locator: Locator | None = None
    words: str = ""  # which level or section it is


@dataclass(frozen=True)
class Sheet:
    """A view with its colours and its words."""

    view: View
    levels: Float[np.ndarray, " l"]
    logarithmic: bool
    palette: str
    key_title: str
    standards: dict[float, str]  # the legend's words for each level that gets a heavy contour
    exceeding_words: str = ""
    arrows: bool = False
    title: str = ""
    subtitle: str = ""
    notes: Sequence[str] = ()
