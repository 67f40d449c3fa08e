"""The part of a result that a sheet shows: a map, a level or a section, with the data that are near it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import ConvexHull, KDTree, QhullError

from krigax.base.messages import Message, Option
from krigax.base.numbers import plain_number
from krigax.geometry.lines import segments_of
from krigax.geometry.sphere import embed
from krigax.plot.sheet.content import Locator, Post, Pump, Surface, Trace, Vertices, View
from krigax.plot.sheet.levels import round_up
from krigax.plot.sheet.surface import along, inside

_SIGNS = {-1: "<", 0: "", 1: ">"}
_SECTION_NODES, _FADE_NODES = 300, 200
_DISC = np.hypot(*np.mgrid[-4:5, -4:5]) < 4.5
# The room that a hole and its labels need, as a share of a section's length.
_HOLE_WIDTH = 0.025


@dataclass(frozen=True)
class Scene:
    """One layer of a result on a grid, with its data and all else that stands on the ground."""

    layer: xr.DataArray  # with the dimensions y and x, after any z
    coords: Float[np.ndarray, "n d"]
    values: Float[np.ndarray, " n"]
    texts: Sequence[str]  # of the values
    censoring: Float[np.ndarray, " n"]
    names: Sequence[str]
    current: Bool[np.ndarray, " n"]  # the data that may be posted: in time, those of the layer's time
    standard: float  # values above it stand out
    traces: Sequence[Trace]
    outline: Sequence[Vertices]
    pumps: Sequence[Pump]
    geographic: bool
    distance_unit: str | None
    fade: float | bool  # the distance beyond which the ground is faded, or whether to choose one
    outline_words: str

    def plan(self, z: float | None, reach: float | None) -> View:
        """Return the map from above. In 3-D it is the level nearest `z`, with each hole's nearest datum."""
        layer, rows, words = self.layer, np.flatnonzero(self.current), ""
        if "z" in layer.dims:
            layer = layer.isel(z=layer.sizes["z"] // 2) if z is None else layer.sel(z=z, method="nearest")
            level, reach = float(layer["z"]), reach or self._vertical_reach
            offset, hole = np.abs(self.coords[:, 2] - level), self._holes[1]
            offset = np.where(self.current, offset, np.inf)
            nearest = np.full(len(self._holes[0]), np.inf)
            np.minimum.at(nearest, hole, offset)
            rows = np.flatnonzero((offset <= reach * (1 + 1e-9)) & (offset == nearest[hole]))
            words = (
                f"Level at elevation {self._length(level)}, with each hole's nearest sample within "
                f"{self._length(reach)} of it."
            )
        view = View(
            Surface(layer["x"].to_numpy(), layer["y"].to_numpy(), layer.to_numpy()),
            self._posts(rows, self.coords[rows, :2], self.names) + self._unvisited(),
            self.traces,
            self.outline,
            self.outline_words,
            self.pumps,
            geographic=self.geographic,
            distance_unit=self.distance_unit,
            words=words,
        )
        return self._faded(
            view, lambda nodes: (nodes, np.full(nodes.shape[:2], float(layer.coords.get("z", 0))))
        )

    def section(self, line: Vertices, reach: float | None) -> View:
        """Return the vertical section along a line, with the data within `reach` moved onto it."""
        x, y, z = (self.layer[axis].to_numpy() for axis in "xyz")
        segments = segments_of(line)[0]
        length = float(np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum())
        places = along(line, length / _SECTION_NODES)
        nodes = np.concatenate(
            np.broadcast_arrays(places[None, :, :1], places[None, :, 1:], z[:, None, None]), axis=-1
        )
        # Rounding must not put a section along the grid's edge outside it.
        clipped = np.clip(nodes, [x[0], y[0], z[0]], [x[-1], y[-1], z[-1]])
        nodes = np.where(np.abs(nodes - clipped) < 1e-6 * length, clipped, nodes)
        values = RegularGridInterpolator((z, y, x), self.layer.to_numpy(), bounds_error=False)(
            nodes[..., ::-1]
        )
        if np.isnan(values).all():
            raise ValueError(
                Message(Option("section"), " misses the map: give its vertices in the map's coordinates")
            )
        run, offset = _projected(self.coords[:, :2], segments)
        reach = reach or round_up(0.1 * np.ptp(self._holes[0], axis=0).max() or length)
        offset = np.where(self.current, offset, np.inf)
        rows = self._on_section(run, offset, reach, length)
        posts = self._posts(rows, np.column_stack([run[rows], self.coords[rows, 2]]), [""] * len(run))
        traces = [
            trace._replace(vertices=np.array([[at, z[0]], [at, z[-1]]]))
            for trace in self.traces
            for at in _crossings(segments, trace.vertices)
        ]
        holes, hole = self._holes
        for number in np.unique(hole[rows]):
            members = np.flatnonzero(hole == number)
            heights, at = self.coords[members, 2], run[members[0]]
            top = max(heights.max(), z[-1]) if len(members) > 1 else heights.max()
            traces += [Trace("hole", np.array([[at, heights.min()], [at, top]]))] * (len(members) > 1)
            posts += [Post((at, top), name) for name in self.names[members[0] : members[0] + 1] if name]
        view = View(
            Surface(np.linspace(0, length, len(places)), z, values),
            posts,
            traces,
            distance_unit=self.distance_unit,
            locator=Locator(line, holes, np.isin(np.arange(len(holes)), hole[rows]), self.outline),
            words=f"Section A–A′, with the samples within {self._length(reach)} of it."
            + " Of holes that would overlap, the nearest is shown."
            * bool(len(rows) < np.sum(offset <= reach)),
        )

        def located(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            across = [np.interp(nodes[..., 0], view.surface.x, column) for column in places.T]
            return np.stack(across, axis=-1), nodes[..., 1]

        return self._faded(view, located)

    def _on_section(self, run: np.ndarray, offset: np.ndarray, reach: float, length: float) -> np.ndarray:
        """Return the rows within reach of a section, less any hole that a nearer one would overlap."""
        hole, rows = self._holes[1], np.flatnonzero(offset <= reach * (1 + 1e-9))
        _, first, counts = np.unique(hole[rows], return_index=True, return_counts=True)
        firsts, taken, hidden = rows[first][counts > 1], list[float](), []
        for row in firsts[np.argsort(offset[firsts], kind="stable")]:
            if any(abs(run[row] - other) < _HOLE_WIDTH * length for other in taken):
                hidden.append(hole[row])
            else:
                taken.append(run[row])
        return rows[~np.isin(hole[rows], hidden)]

    def _posts(self, rows: np.ndarray, places: Vertices, names: Sequence[str]) -> list[Post]:
        """Return a post for each distinct place. It shows the least and the greatest of the values there."""
        at_place: dict[tuple[float, float], list[int]] = {}
        for at in np.lexsort((self.censoring[rows], self.values[rows])):
            at_place.setdefault((float(places[at, 0]), float(places[at, 1])), []).append(int(rows[at]))
        posts = []
        for place, here in at_place.items():
            ends = dict.fromkeys(
                _SIGNS[int(self.censoring[row])] + self.texts[row] for row in (here[0], here[-1])
            )
            name = " / ".join(list(dict.fromkeys(names[row] for row in here if names[row]))[:3])
            sides = self.censoring[here]
            exceeds = bool(((self.values[here] > self.standard) & (sides >= 0)).any())
            posts.append(
                Post(place, name, (" / " if len(here) < 3 else " to ").join(ends), int(sides.max()), exceeds)
            )
        return posts

    def _unvisited(self) -> list[Post]:
        """Return a post for each site with no datum at this time. Its other visits still shape the map."""
        hole = self._holes[1]
        rows = np.unique(hole, return_index=True)[1][np.bincount(hole, self.current) == 0]
        return [Post(tuple(self.coords[row, :2]), self.names[row], unvisited=True) for row in rows]

    def _faded(self, view: View, located: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]) -> View:
        """Return the view with its distance from the data, in units of the distance of fading.

        `located` gives the place and the height of points of the view.
        """
        if self.fade is False or not (distance := self._fade_distance if self.fade is True else self.fade):
            return view
        x, y = (np.linspace(axis[0], axis[-1], _FADE_NODES) for axis in (view.surface.x, view.surface.y))
        places, heights = located(np.stack(np.meshgrid(x, y), axis=-1))
        points, remoteness = self._in_space(places.reshape(-1, 2)), np.empty(heights.size)
        words = self._length(distance)
        if self.coords.shape[1] == 2:
            # A fixed head counts as data, since the head is known along it.
            heads = [along(line, np.ptp(x) / 200) for kind, line, _ in self.traces if kind == "fixed head"]
            remoteness = (
                KDTree(self._in_space(np.concatenate([self.coords, *heads]))).query(points)[0] / distance
            )
        else:
            words += f" across, or {self._length(self._vertical_reach)} in height,"
            for height in np.unique(heights):
                offsets, here = (
                    np.abs(self.coords[:, 2] - height) / self._vertical_reach,
                    heights.ravel() == height,
                )
                near = KDTree(self.coords[offsets <= max(1, offsets.min()), :2])
                remoteness[here] = np.maximum(near.query(points[here])[0] / distance, offsets.min())
        # Slivers and specks of faded ground would only look like flaws of the drawing.
        opened = ndimage.grey_opening(remoteness.reshape(heights.shape), footprint=_DISC)
        return replace(
            view, remoteness=Surface(x, y, opened), remote_words=f"Faded: over {words} from any data"
        )

    @cached_property
    def _holes(self) -> tuple[Vertices, np.ndarray]:
        """The distinct places of the data as seen from above, and the number of each datum's."""
        places, number = np.unique(self.coords[:, :2], axis=0, return_inverse=True)
        return places, number.ravel()

    @cached_property
    def _vertical_reach(self) -> float:
        """A tenth of the survey's height, or the usual step between the samples of a hole if that is more."""
        order = np.lexsort((self.coords[:, 2], self._holes[1]))
        steps = np.diff(self.coords[order, 2])[np.diff(self._holes[1][order]) == 0]
        height = np.ptp(self.coords[:, 2]) or np.ptp(self.layer["z"].to_numpy()) or 1
        return round_up(max(0.1 * height, float(np.median(steps)) if steps.size else 0))

    @cached_property
    def _fade_distance(self) -> float | None:
        """A round distance that is well beyond the usual gaps of the survey, or None for a single site.

        The gaps are both those between neighbouring sites and, for surveys along lines, those in their hull.
        """
        sites = self._holes[0]
        if len(sites) < 2:
            return None
        tree = KDTree(self._in_space(sites))
        gap = 1.25 * np.quantile(tree.query(tree.data, 2)[0][:, 1], 0.75)
        try:
            hull = sites[ConvexHull(sites).vertices]
        except QhullError:
            return round_up(gap) if gap else None
        probes = np.stack(
            np.meshgrid(*np.linspace(hull.min(axis=0), hull.max(axis=0), 60).T), axis=-1
        ).reshape(-1, 2)
        if len(probes := probes[inside([hull], probes)]):
            gap = max(gap, 2.2 * np.median(tree.query(self._in_space(probes))[0]))
        return round_up(gap)

    def _in_space(self, places: np.ndarray) -> np.ndarray:
        return np.asarray(embed(places)) if self.geographic else places

    def _length(self, length: float) -> str:
        unit = "km" if self.geographic else self.distance_unit
        return f"{plain_number(length)}\N{NO-BREAK SPACE}{unit or 'map units'}"


def _projected(places: Vertices, segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how far along the segments (s, 2, 2) each place's nearest point is, and its distance from it."""
    steps = segments[:, 1] - segments[:, 0]
    lengths, offsets = np.linalg.norm(steps, axis=1), places[:, None] - segments[:, 0]
    shares = np.clip((offsets * steps).sum(axis=-1) / lengths**2, 0, 1)
    distances = np.linalg.norm(offsets - shares[..., None] * steps, axis=-1)
    runs = np.cumsum(lengths) - (1 - shares) * lengths
    return runs[np.arange(len(places)), distances.argmin(axis=1)], distances.min(axis=1)


def _crossings(segments: np.ndarray, line: Vertices) -> list[float]:
    """Return how far along the segments each crossing of another line is."""
    found, run, others = [], 0.0, segments_of(line)[0]
    for start, end in segments:
        length = float(np.hypot(*(end - start)))
        direction = (end - start) / length
        ahead, aside = (
            (others - start) @ direction,
            (others - start) @ np.array([-direction[1], direction[0]]),
        )
        crossing = (aside[:, 0] > 0) != (aside[:, 1] > 0)
        (a, b), (p, q) = ahead[crossing].T, aside[crossing].T
        found += [run + at for at in a + (b - a) * p / (p - q) if 0 <= at <= length]
        run += length
    return found
