"""What is drawn inside a sheet's frame: bands, contours, lines, sites and their labels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.transforms import TransformedPath
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree

from krigax.base.numbers import plain_number
from krigax.plot.canvas import literal
from krigax.plot.sheet.content import Post, Sheet, Surface, Vertices
from krigax.plot.sheet.labels import Room, place_labels, text_width
from krigax.plot.sheet.page import Layout
from krigax.plot.sheet.panel import INK, Legend
from krigax.plot.sheet.surface import along, inside, refined


class _Pen(NamedTuple):
    words: str
    colour: str
    width: float
    dashes: tuple[float, ...] = ()


_ALERT, _PUMP = "#a50f15", "#7b3294"
_PENS = {
    "fixed head": _Pen("River or other fixed head", "#1565c0", 3),
    "no flow": _Pen("No-flow boundary", "#4d4d4d", 3),
    "flux": _Pen("Flux boundary", "#7b3294", 2.2, (3, 1.5)),
    "barrier": _Pen("Fault or barrier", "#6b3a12", 2.4),
    "hole": _Pen("Borehole", "#4d4d4d", 0.5),
}
_OUTLINE, _CONTOUR = _Pen("", INK, 1, (7, 2, 1.2, 2)), _Pen("Contour", "#44505c", 0.55)
_LEADER = _Pen("", INK, 0.35)
_MARKS = {0: ("Measurement", "o", INK), -1: ("Not detected (< limit)", "v", "white")}
_MARKS |= {1: ("Above the range (> limit)", "^", "white")}
_LABEL, _LABEL_LINE = 6.0, 7.2
# Each site needs about this many square points of the frame for its label.
_ROOM_FOR_LABEL = 1100
_MOST_NAMED = 4
_FADE, _ARROW, _BETWEEN_ARROWS = 0.62, 17.0, 52.0


class Drawing:
    """The inside of one frame. Once drawn, it has the `legend` of what it shows, and its `omissions`."""

    def __init__(self, ax: Axes, sheet: Sheet, layout: Layout) -> None:
        self.ax, self.sheet, self.view, self.layout = ax, sheet, sheet.view, layout
        self.room = Room(layout.frame.width, layout.frame.height)
        self.legend: Legend = {}
        self.omissions = ""
        # Only the lighter part of a palette is used, so that black text can be read on any band.
        self.colours = mpl.colormaps[sheet.palette](np.linspace(0.06, 0.5, len(sheet.levels) + 1))
        if sheet.logarithmic:
            self.colours[0] = 0.9, 0.94, 0.92, 1
        self.walls = [trace.vertices for trace in self.view.traces if trace.kind in ("barrier", "no flow")]
        surface = replace(self.view.surface, values=self._scaled(self.view.surface.values))
        self.fine = refined(surface, self.walls, self.view.outline)
        rings = [Path(ring, closed=True) for ring in self.view.outline]
        self.clip = TransformedPath(Path.make_compound_path(*rings), ax.transData) if rings else None

    def draw(self) -> None:
        contours = {level: self._contour(level) for level in (*self.sheet.standards, *self.sheet.levels)}
        self._bands()
        posts = self._sites()
        self._traces()
        self._section_ends()
        without_standards = self.room.lines.copy()
        for line in (line for level in self.sheet.standards for line in contours[level]):
            self.room.add_line(line, 0.8)
        self._site_labels(posts)
        # Only its own label may break the contour of a standard.
        with_standards = self.room.lines
        for level, parts in contours.items():
            self.room.lines = without_standards if level in self.sheet.standards else with_standards
            self._contour_labels(level, parts)
        for level, parts in contours.items():
            self._contour_lines(level, parts)
        if self.sheet.arrows:
            self._arrows()
        self._fade()

    def _scaled(self, values: np.ndarray | float) -> np.ndarray:
        """Return values on the scale that they are interpolated on."""
        if not self.sheet.logarithmic:
            return np.asarray(values, float)
        least = min([*self.sheet.levels, *self.sheet.standards], default=1e-300)
        return np.log(np.maximum(values, least / 10))

    def _bands(self) -> None:
        values = np.ma.masked_invalid(self.fine.values)
        if values.count():
            inner = self._scaled(self.sheet.levels)
            low, high = min([values.min(), *inner]), max([values.max(), *inner])
            edges = [low - abs(low) - 1, *inner, high + abs(high) + 1]
            bands = self.ax.contourf(self.fine.x, self.fine.y, values, edges, colors=self.colours, zorder=1)
            bands.set(gid="bands", clip_path=self.clip)
            for path in bands.get_paths():
                path.should_simplify = True

    def _fade(self) -> None:
        """Lay a veil over the bands where the data are far."""
        remote = self.view.remoteness
        mapped = self.fine.nodes[::4, ::4][~np.isnan(self.fine.values[::4, ::4])]
        if remote is None or not (_sampled(remote, mapped) > 1).any():
            return
        edges = [1, remote.values.max() + 1]
        veil = self.ax.contourf(
            remote.x, remote.y, remote.values, edges, colors="white", alpha=_FADE, zorder=1.5
        )
        veil.set(gid="faded", clip_path=self.clip)
        colour = _FADE + (1 - _FADE) * self.colours[0 if self.sheet.logarithmic else len(self.colours) // 2]
        self.legend[self.view.remote_words] = Patch(
            facecolor=colour, edgecolor="#666666", linestyle=(0, (6, 4)), lw=0.5
        )

    def _contour(self, level: float) -> list[Vertices]:
        """Return the lines of a level in points, with a vertex at each point. They stop at the walls."""
        tracer = contour_generator(self.fine.x, self.fine.y, np.ma.masked_invalid(self.fine.values))
        lines = [
            along(self.layout.to_points(np.asarray(line)), 1)
            for line in tracer.lines(float(self._scaled(level)))
        ]
        walls = [along(self.layout.to_points(wall), 0.5) for wall in self.walls]
        tree, parts = KDTree(np.concatenate([np.empty((0, 2)), *walls])), []
        for line in lines:
            kept = np.isinf(tree.query(line, distance_upper_bound=1.3)[0])
            if self.view.outline:
                kept &= inside(self.view.outline, self.layout.to_places(line))
            parts += _runs(line, kept)
        return parts

    def _pen_of(self, level: float) -> _Pen:
        if level not in self.sheet.standards:
            return _CONTOUR
        return _Pen(self.sheet.standards[level], _ALERT, 1.7)

    def _contour_labels(self, level: float, parts: Sequence[Vertices]) -> None:
        text, bold = plain_number(level), level in self.sheet.standards
        size, centres = np.array([text_width(text, 7, bold) + 4, 7.5]), list[np.ndarray]()
        for part in sorted(parts, key=len, reverse=True)[:12]:
            for centre, angle in self.room.place_along(part, size, centres):
                centres.append(centre)
                x, y = self.layout.to_places(centre)
                self.ax.text(
                    x,
                    y,
                    text,
                    size=7,
                    style="normal" if bold else "italic",
                    weight="bold" if bold else "normal",
                    color=_ALERT if bold else INK,
                    rotation=angle,
                    rotation_mode="anchor",
                    ha="center",
                    va="center_baseline",
                    zorder=5,
                )

    def _contour_lines(self, level: float, parts: Sequence[Vertices]) -> None:
        """Draw a level's lines, with gaps for the labels, and dashed where the ground is faded."""
        pen = self._pen_of(level)
        for remote in (False, True):
            runs = [
                run
                for part in parts
                for run in _runs(part, ~self.room.is_under_text(part) & (self._is_remote(part) == remote))
            ]
            if runs:
                joined = np.concatenate([piece for run in runs for piece in (run, [[np.nan] * 2])])
                dashes = (3 / pen.width**0.5, 2 / pen.width**0.5) if remote else ()
                line = self._line(self.layout.to_places(joined), pen._replace(dashes=dashes), 2)
                line.set_gid(f"contour-{level:.12g}{'-faded' * remote}")
        if parts:
            self.legend[pen.words] = _handle(pen)

    def _is_remote(self, points: Vertices) -> np.ndarray:
        if self.view.remoteness is None:
            return np.zeros(len(points), bool)
        return _sampled(self.view.remoteness, self.layout.to_places(points)) > 1

    def _line(self, places: Vertices, pen: _Pen, height: float) -> Line2D:
        line = _handle(pen)
        line.set(data=places.T, zorder=height)
        return self.ax.add_line(line)

    def _traces(self) -> None:
        for ring in self.view.outline:
            self._line(ring, _OUTLINE, 2.5)
            self.room.add_line(self.layout.to_points(ring), 0.5)
            self.legend[self.view.outline_words] = _handle(_OUTLINE)
        for trace in self.view.traces:
            pen = _PENS[trace.kind]
            self._line(trace.vertices, pen, 3)
            self.room.add_line(self.layout.to_points(trace.vertices), 1.5)
            names = {other.name for other in self.view.traces if other.kind == trace.kind}
            # A name with a digit is most often only the number of a line in its file.
            if len(names) == 1 and trace.name and not any(map(str.isdigit, trace.name)):
                pen = pen._replace(words=f"{trace.name[0].upper()}{trace.name[1:]} ({trace.kind})")
            self.legend[pen.words] = _handle(pen)

    def _section_ends(self) -> None:
        surface = self.view.surface
        for name, end in (("A", 0), ("A′", -1)) if self.view.locator else ():
            above = self.layout.to_points(np.array([[surface.x[end], surface.y[-1]]])) + np.array([0, 12])
            self.room.add_marks(above, 7.5)
            x, y = self.layout.to_places(above)[0]
            self.ax.text(x, y, name, size=10, weight="bold", color=INK, ha="center", va="center")

    def _sites(self) -> list[Post]:
        """Mark the sites and the pumping wells that are in the frame, and return those that need a label."""
        posts = [post for post in self.view.posts if self._is_framed(post.place)]
        marked = [post for post in posts if post.value]
        size = float(np.clip(90 / np.sqrt(len(marked) + 1), 0.8, 4.4))
        for (side, exceeds), group in sorted(
            _grouped(marked).items(), key=lambda item: (abs(item[0][0]), item[0][1])
        ):
            words, marker, colour = _MARKS[side]
            if exceeds:
                words, colour = self.sheet.exceeding_words + " (> limit)" * (side > 0), _ALERT
            self._marks(
                np.array([post.place for post in group]), words, marker, colour, size * (1.2 if side else 1)
            )
        pumps = [pump for pump in self.view.pumps if self._is_framed(pump.place)]
        for words, marker, colour, mark_size, places in (
            ("No visit near this time", "o", "white", size, [post.place for post in posts if post.unvisited]),
            (
                "Pumping well, with its rate Q",
                "P",
                _PUMP,
                8,
                [pump.place for pump in pumps if pump.rate >= 0],
            ),
            (
                "Injection well, with its rate Q",
                "X",
                _PUMP,
                8,
                [pump.place for pump in pumps if pump.rate < 0],
            ),
        ):
            if places:
                self._marks(np.array(places), words, marker, colour, mark_size)
        if unseen := len(self.view.posts) - len(posts):
            self.omissions += f"Sites beyond the frame: {unseen:,}. "
        labelled = [post for post in posts if post.name or post.value]
        return labelled + [
            Post(place, f"{name}, " * bool(name) + f"Q = {rate:.6g}") for place, rate, name in pumps
        ]

    def _marks(self, places: Vertices, words: str, marker: str, colour: str, size: float) -> None:
        edge = INK if colour == "white" else "white"
        line = Line2D(*places.T, ls="", marker=marker, ms=size, mfc=colour, mec=edge, mew=size / 9, zorder=4)
        self.legend[words] = Line2D(
            [], [], ls="", marker=marker, ms=max(size, 4.4), mfc=colour, mec=edge, mew=0.5
        )
        self.ax.add_line(line).set(label=words, rasterized=len(places) > 5000)
        self.room.add_marks(self.layout.to_points(places[:5000]), max(size / 2, 3))

    def _is_framed(self, place: Sequence[float] | np.ndarray) -> bool:
        point = self.layout.to_points(np.asarray(place))
        return bool((point >= 0).all() and (point <= self.layout.frame[2:]).all())

    def _site_labels(self, posts: Sequence[Post]) -> None:
        """Label the sites: first those above the standard, and then those with the least room."""
        if not posts:
            return
        if len(posts) * _ROOM_FOR_LABEL > self.room.text.size:
            self.omissions += f"The {len(posts):,} sites are too many to label on this page."
            return
        sites = self.layout.to_points(np.array([post.place for post in posts]))
        crowding = KDTree(sites).query_ball_point(sites, 40, return_length=True)
        order = np.lexsort(
            (-crowding, [not post.exceeds for post in posts], [bool(post.value) for post in posts])
        )
        rows = [
            [(text, bold) for text, bold in ((post.name, False), (post.value, True)) if text]
            for post in posts
        ]
        sizes = [
            [max(text_width(text, _LABEL, bold) for text, bold in lines) + 2, _LABEL_LINE * len(lines) + 0.6]
            for lines in rows
        ]
        self.room, found = place_labels(self.room, sites, np.array(sizes), order.tolist())
        for number, placed in found.items():
            if placed.leader is not None:
                self._line(self.layout.to_places(np.array([sites[number], placed.leader])), _LEADER, 3.5)
            for row, (text, is_value) in enumerate(rows[number]):
                baseline = placed.centre + np.array([0, sizes[number][1] / 2 - _LABEL_LINE * (row + 0.8)])
                x, y = self.layout.to_places(baseline)
                self.ax.text(
                    x,
                    y,
                    literal(text),
                    size=_LABEL,
                    weight="bold" if is_value and posts[number].censoring >= 0 else "normal",
                    color=_ALERT if is_value and posts[number].exceeds else INK,
                    ha="center",
                    zorder=5,
                )
        left_out = [" ".join(text for text, _ in rows[number]) for number in order if number not in found]
        if len(left_out) > _MOST_NAMED:
            self.omissions += (
                f"For lack of room, {len(left_out):,} of the {len(posts):,} labels are left out."
            )
        elif left_out:
            self.omissions += f"Not labelled, for lack of room: {'; '.join(left_out)}."

    def _arrows(self) -> None:
        """Draw arrows of one length down the slope, where they cover no label or line."""
        steps = (np.arange(_BETWEEN_ARROWS / 2, side, _BETWEEN_ARROWS) for side in self.layout.frame[2:])
        for centre in np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 2):
            around = self.layout.to_places(centre + 4 * np.array([[-1, 0], [1, 0], [0, -1], [0, 1]]))
            west, east, south, north = _sampled(self.fine, around)
            if not np.hypot(*(down := np.array([west - east, south - north]))) > 0:
                continue
            ends = centre + np.outer([-0.5, 0.5], down * _ARROW / np.hypot(*down))
            swept = (
                along(ends, 1)[:, None] + 4 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1], [0, 0]])
            ).reshape(-1, 2)
            on_site = not self.view.outline or inside(self.view.outline, self.layout.to_places(ends)).all()
            if on_site and self.room.is_clear(swept) and not self._is_remote(ends).any():
                style = {
                    "arrowstyle": "-|>",
                    "color": "#0d3c78",
                    "lw": 0.9,
                    "mutation_scale": 7,
                    "shrinkA": 0,
                    "shrinkB": 0,
                }
                tail, head = self.layout.to_places(ends)
                self.ax.annotate("", head, tail, arrowprops=style, zorder=3)
                self.legend["Direction of flow"] = Line2D(
                    [], [], ls="", marker="$→$", ms=12, mew=0, color="#0d3c78"
                )


def _handle(pen: _Pen) -> Line2D:
    return Line2D(
        [],
        [],
        color=pen.colour,
        linewidth=pen.width,
        linestyle=(0, pen.dashes) if pen.dashes else "-",
        solid_capstyle="round",
    )


def _grouped(posts: Sequence[Post]) -> dict[tuple[int, bool], list[Post]]:
    groups: dict[tuple[int, bool], list[Post]] = {}
    for post in posts:
        groups.setdefault((post.censoring, post.exceeds), []).append(post)
    return groups


def _runs(line: Vertices, kept: np.ndarray) -> list[Vertices]:
    """Return the unbroken runs of a line's kept vertices."""
    cuts = np.flatnonzero(np.diff(kept)) + 1
    runs = zip(np.split(line, cuts), np.split(kept, cuts), strict=True)
    return [run for run, keep in runs if keep[0] and len(run) > 1]


def _sampled(surface: Surface, places: Vertices) -> np.ndarray:
    return RegularGridInterpolator((surface.y, surface.x), surface.values, bounds_error=False)(
        places[:, ::-1]
    )
