"""Where a sampling design is made: its candidates, existing sites and targets."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from krigax.base.messages import Message
from krigax.base.typing import FilePath
from krigax.cli.messages import Notes
from krigax.cli.steps.area import Area
from krigax.cli.steps.labels import site_labels
from krigax.cli.steps.points import Sites, read_further_points
from krigax.cli.steps.targets import MapTargets, choose_targets
from krigax.geometry.grid import Grid
from krigax.io.source import counted, option
from krigax.io.tables.options import ReadOptions
from krigax.io.tables.points import PointTable
from krigax.methods.design.low_rank import MAX_PAIRS
from krigax.methods.design.result import SamplingDesign

_TARGET_OPTIONS = Message(option("cell"), ", ", option("grid"), " or ", option("at"))


@dataclass(frozen=True)
class DesignSites:
    """The sites to choose from, those that are sampled already, and the targets to serve."""

    first: Sites  # the first file of points, which sets the coordinate system and the hull
    candidate_table: PointTable | None  # the file of candidates, if there is one
    candidates: Float[np.ndarray, "n d"]
    existing: Float[np.ndarray, "k d"] | None
    targets: Float[np.ndarray, "t d"]
    area: Area

    def contains(self, points: Float[np.ndarray, "m d"]) -> Bool[np.ndarray, " m"]:
        """Return which of the points lie inside the masks."""
        # A mask that keeps no point is refused, so one target is tested too, and then dropped.
        return self.area.inside(np.concatenate([self.targets[:1], points]), [self.first])[1:]

    def table(self, plan: SamplingDesign, refined: bool, notes: Notes) -> pd.DataFrame:
        """Return the chosen sites, with their names and rows in the file of candidates.

        Refined sites have moved off their candidates, and so get neither.
        """
        frame = plan.to_frame().drop(columns="candidate")
        if self.candidate_table is None or refined:
            return frame
        labels = site_labels(self.candidate_table, notes)
        notes.add("file_row counts from 1 at the top of the file of candidates, any header included.")
        return frame.assign(**{name: column[plan.sites] for name, column in labels.items()})


def read_sites(
    candidates: FilePath | None, existing: FilePath | None, area: Area, reading: ReadOptions, notes: Notes
) -> DesignSites:
    """Return the sites of a design. Candidates and targets each stand in for the other if it is not given."""
    if candidates is None and not area.is_stated:
        raise ValueError(
            Message("give a file of candidates, or ", _TARGET_OPTIONS, " to choose among the targets")
        )
    path = candidates or existing or area.at
    if (first := area.sites_without_data(path, reading, notes)) is None:
        raise ValueError(
            Message(
                "nothing says where the area is: give a file of candidates, ",
                option("existing"),
                ", a polygon ",
                option("mask"),
                ", or ",
                option("grid"),
                " with no ",
                option("mask", "hull"),
            )
        )
    existing_coords = None
    if existing is not None:
        existing_coords = (
            first if candidates is None else read_further_points(existing, first, reading, notes)
        ).coords
        if candidates and set(map(tuple, first.coords)) <= set(map(tuple, existing_coords)):
            raise ValueError(
                Message(
                    "every candidate is an existing site. To choose new places, leave out the file of "
                    "candidates and give ",
                    option("cell"),
                    "; to choose among these sites, leave out ",
                    option("existing"),
                )
            )
    if not area.is_stated:
        notes.add(Message("The candidates are the targets too; ", _TARGET_OPTIONS, " gives others."))
    if not area.is_stated or (path is not None and path is area.at):
        targets = MapTargets(first.coords, area, [first], notes)
    else:
        targets = choose_targets(area, [first], reading, notes)
    points = targets.places.points() if isinstance(targets.places, Grid) else targets.places
    in_mask = np.ones(len(points), bool) if targets.mask is None else targets.mask.ravel()
    candidate_coords = first.coords if candidates else points[_thinned(targets, in_mask)]
    candidate_table = first if candidates and isinstance(first, PointTable) else None
    sites = DesignSites(first, candidate_table, candidate_coords, existing_coords, points[in_mask], area)
    if area.masks and (outside := (~sites.contains(candidate_coords)).sum()):
        notes.add(
            f"The mask is for the targets: the {counted(outside, 'candidate')} outside it may be chosen too."
        )
    return sites


def _thinned(targets: MapTargets, in_mask: Bool[np.ndarray, " t"]) -> Int[np.ndarray, " n"]:
    """Return the targets that serve as candidates: all, or evenly spaced ones if all are too many."""
    shape = targets.places.shape if isinstance(targets.places, Grid) else in_mask.shape
    indices, total = np.unravel_index(np.flatnonzero(in_mask), shape), int(in_mask.sum())
    for step in count(1):
        taken = np.logical_and.reduce([(index - index[total // 2]) % step == 0 for index in indices])
        if taken.sum() <= max(MAX_PAIRS // total, 1):
            break
    if step == 1:
        targets.notes.add(
            f"With no file of candidates, the sites are chosen among the {counted(total, 'target')}."
        )
    else:
        targets.notes.add(
            f"With no file of candidates, the sites are chosen among {taken.sum():,} of the {total:,} "
            f"targets, 1 in {step}{' along each axis' * (len(shape) > 1)}, as candidates times targets "
            f"may be at most {MAX_PAIRS:,}. Fewer targets are faster."
        )
    return np.flatnonzero(in_mask)[taken]
