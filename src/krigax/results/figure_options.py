"""The choices that a user makes for a figure or a report, checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from krigax.base.checks import as_floats, check_choice
from krigax.base.messages import Message, Option
from krigax.base.times import TimesLike
from krigax.base.typing import ArrayLike
from krigax.geometry.grid import Grid
from krigax.results.background import InputFile
from krigax.results.outlines import OutlineLike

MOST_LEVELS = 100


@dataclass(frozen=True, kw_only=True)
class FigureOptions:
    """The keywords of `KrigingResult.figure` but for the page, with some words that its callers choose."""

    title: str | None = None
    quantity: str | None = None
    occasion: str | None = None  # the date, or other group, of the field
    unit: str | None = None
    site_names: Sequence[object] | np.ndarray | None = None
    standards: Sequence[float] = ()
    standard_word: str = "Standard"
    contours: int | Sequence[float] | None = None
    variable: str | None = None
    scale: str | None = None
    outline: OutlineLike | None = None
    distance_unit: str | None = None
    fade: float | bool = True
    notes: Sequence[str] = ()
    field: int = 0
    time: TimesLike | None = None
    z: float | None = None
    section: ArrayLike | None = None
    reach: float | None = None

    def __post_init__(self) -> None:
        if self.scale is not None:
            check_choice("scale", self.scale, ("linear", "log"))
        for name, length in (("fade", self.fade), ("reach", self.reach)):
            if not isinstance(length, bool | None) and not 0 < as_floats(name, length) < np.inf:
                raise ValueError(Message(Option(name), f" must be a positive distance, not {length}"))
        if isinstance(self.contours, int | np.integer):
            valid = 1 <= self.contours <= MOST_LEVELS
        else:
            valid = self.levels is None or (
                1 <= len(self.levels) <= MOST_LEVELS and np.isfinite(self.levels).all()
            )
        if not valid:
            raise ValueError(
                Message(
                    Option("contours"), f" must be a count from 1 to {MOST_LEVELS}, or so many finite levels"
                )
            )
        if (line := self.line) is not None and not (
            line.ndim == 2 and line.shape[1] == 2 and np.isfinite(line).all() and np.ptp(line, axis=0).any()
        ):
            raise ValueError(Message(Option("section"), " needs the x and y of two or more distinct places"))

    @property
    def levels(self) -> np.ndarray | None:
        """The contours in ascending order, if their levels were given."""
        return (
            None
            if isinstance(self.contours, int | np.integer | None)
            else np.unique(as_floats("contours", self.contours))
        )

    @property
    def line(self) -> np.ndarray | None:
        """The vertices of the section."""
        return None if self.section is None else np.asarray(as_floats("section", self.section))

    def check_targets(self, places: Grid | np.ndarray | None) -> None:
        """Raise if a result at these targets cannot be drawn so."""
        if not can_be_contoured(places):
            raise ValueError(
                "a figure is a contour map, and needs a 2-D or 3-D grid with at least two nodes a side"
            )
        assert isinstance(places, Grid)
        if places.ndim == 2 and any(given is not None for given in (self.z, self.section, self.reach)):
            raise ValueError("a level, a section and their reach are for a 3-D grid, and this one is 2-D")
        if self.section is not None and (self.z is not None or places.shape[0] < 2):
            raise ValueError(
                Message(Option("section"), " needs a grid of two or more levels, and no ", Option("z"))
            )
        if self.z is not None:
            heights = places.axes[2]
            half = np.diff(heights).max(initial=0) / 2
            if not heights[0] - half <= self.z <= heights[-1] + half:
                raise ValueError(
                    f"the level {self.z:g} is outside the grid, whose z runs from "
                    f"{heights[0]:g} to {heights[-1]:g}"
                )


@dataclass(frozen=True, kw_only=True)
class ReportOptions:
    """The keywords of `KrigingResult.report`. `figure` has those that its maps share."""

    figure: FigureOptions
    notes: Sequence[str]
    command: str | None
    names: Sequence[str] | str | None
    inputs: Sequence[InputFile]
    heights: Sequence[float]
    sections: Sequence[ArrayLike]
    field_dates: np.ndarray | None = None  # if each field is the survey of one date


def can_be_contoured(places: Grid | np.ndarray | None) -> bool:
    """Return whether the targets are a 2-D or 3-D grid that has cells when seen from above."""
    return isinstance(places, Grid) and places.ndim > 1 and min(places.shape[-2:]) > 1


def check_reportable(places: Grid | np.ndarray | None, ndim: int, in_time: bool) -> None:
    """Raise if a report cannot describe a result at these targets."""
    if ndim > 3:
        raise ValueError("a report is of up to three dimensions: use plot or save")
    if in_time and not (ndim == 2 and can_be_contoured(places)):
        raise ValueError("a report in time needs a 2-D grid as its targets")
