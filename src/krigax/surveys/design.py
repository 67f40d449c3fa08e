"""Where a sampling design is made: its candidates, existing sites and targets."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from krigax.base.messages import Message
from krigax.base.typing import FilePath
from krigax.geometry.grid import Grid
from krigax.io.source import counted, option
from krigax.io.tables.points import PointTable
from krigax.methods.design.low_rank import MAX_PAIRS
from krigax.methods.design.result import SamplingDesign
from krigax.surveys.area import Area
from krigax.surveys.notes import Notes
from krigax.surveys.tables import Located, ReadOptions, read_beside, site_labels
from krigax.surveys.targets import MapTargets

_WAYS = Message(option("cell"), ", ", option("grid"), " or ", option("at"))


@dataclass(frozen=True)
class DesignSites:
    first: Located  # the first file of points, which sets the coordinate system and the hull
    listed: PointTable | None  # the file of candidates
    candidates: Float[np.ndarray, "n d"]
    existing: Float[np.ndarray, "k d"] | None
    targets: Float[np.ndarray, "t d"]
    area: Area

    def contains(self, points: Float[np.ndarray, "m d"]) -> Bool[np.ndarray, " m"]:
        # A mask that keeps no point is refused, so a target goes along.
        return self.area.inside(np.concatenate([self.targets[:1], points]), [self.first])[1:]

    def table(self, plan: SamplingDesign, refined: bool, notes: Notes) -> pd.DataFrame:
        """The chosen sites as their file knows them. One that has moved is no longer its candidate."""
        frame = plan.to_frame().drop(columns="candidate")
        if self.listed is None or refined:
            return frame
        labels = site_labels(self.listed, notes)
        notes.add("file_row counts from 1 at the top of the file of candidates, any header included.")
        return frame.assign(**{name: own[plan.sites] for name, own in labels.items()})


def read_sites(
    candidates: FilePath | None, existing: FilePath | None, area: Area, reading: ReadOptions, notes: Notes
) -> DesignSites:
    if candidates is None and not area.is_stated:
        raise ValueError(Message("give a file of candidates, or ", _WAYS, " to choose among the targets"))
    path = candidates or existing or area.at
    if (first := area.frame(path, reading, notes)) is None:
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
    kept = None
    if existing is not None:
        kept = (first if candidates is None else read_beside(existing, first, reading, notes)).coords
        if candidates and set(map(tuple, first.coords)) <= set(map(tuple, kept)):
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
        notes.add(Message("The candidates are the targets too; ", _WAYS, " gives others."))
    if not area.is_stated or (path is not None and path is area.at):
        targets = MapTargets(first.coords, area, [first], notes)
    else:
        targets = MapTargets.chosen(area, [first], reading, notes)
    points = targets.places.points() if isinstance(targets.places, Grid) else targets.places
    wanted = np.ones(len(points), bool) if targets.mask is None else targets.mask.ravel()
    offered = first.coords if candidates else points[_thinned(targets, wanted)]
    listed = first if candidates and isinstance(first, PointTable) else None
    sites = DesignSites(first, listed, offered, kept, points[wanted], area)
    if area.masks and (outside := (~sites.contains(offered)).sum()):
        notes.add(
            f"The mask is for the targets: the {counted(outside, 'candidate')} outside it may be chosen too."
        )
    return sites


def _thinned(targets: MapTargets, wanted: Bool[np.ndarray, " t"]) -> Int[np.ndarray, " n"]:
    """Which targets serve as candidates: evenly spaced ones, if all would be past the limit."""
    shape = targets.places.shape if isinstance(targets.places, Grid) else wanted.shape
    along, total = np.unravel_index(np.flatnonzero(wanted), shape), int(wanted.sum())
    for step in count(1):
        taken = np.logical_and.reduce([(index - index[total // 2]) % step == 0 for index in along])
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
    return np.flatnonzero(wanted)[taken]
