"""What a result was made from, kept for its files and figures."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import jax
import numpy as np
from jaxtyping import Float, PyTree

from krigax.base.arrays import concrete, known
from krigax.base.typing import Array, FilePath
from krigax.geometry.grid import Grid
from krigax.geometry.lines import FixedHead, Flux, Line, NoFlow
from krigax.geometry.patches.host import PATCH_SIZE
from krigax.io.crs import is_geographic, reproject
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance
from krigax.problem.drift_terms import term_name
from krigax.problem.frames import Frame
from krigax.problem.neighborhoods import checked_barriers, describe_search
from krigax.problem.pose import Problem
from krigax.results.background import Background

if TYPE_CHECKING:
    from krigax.results.figure_options import ReportOptions

_KINDS = {FixedHead: "fixed head", NoFlow: "no flow", Flux: "flux"}


class Call(Protocol):
    """The call behind a result, which can check it in other ways for a report."""

    def write_report(self, result: PyTree, path: FilePath, options: ReportOptions) -> Path: ...


@dataclass(frozen=True, eq=False)
class Provenance:
    """The model, data and options behind a result.

    Anything traced is left out, as None. Positions are in the system of the targets.
    """

    model: Covariance | Intrinsic | None
    places: Grid | Float[np.ndarray, "t d"] | None
    coords: Float[np.ndarray, "n d"] | None
    values: Float[np.ndarray, "n *fields"] | None
    lines: tuple[tuple[str, Float[np.ndarray, "k 2"]], ...]
    options: str
    geographic: bool
    value_name: str = "value"
    findings: Sequence[str] = ()  # what the default found, for each field
    frame: Frame = field(default_factory=Frame)
    times: Float[np.ndarray, " n"] | None = None  # of the data
    call: Call | None = None
    censoring: Float[np.ndarray, "n r"] | None = None  # -1 where a value is an upper limit, +1 a lower one
    line_names: tuple[str | None, ...] = ()  # of the first `lines`
    wells: Float[np.ndarray, "w 3"] | None = None  # x, y and the rate of each pumping well
    well_names: tuple[str | None, ...] = ()
    background: Background = field(default_factory=Background)

    @property
    def findings_text(self) -> str:
        return findings_as_text(self.findings)


def findings_as_text(found: Sequence[str]) -> str:
    return "\n".join(found if len(found) == 1 else (f"Field {i}:\n{text}" for i, text in enumerate(found)))


class _Layout:
    """All that a result keeps of its provenance as a pytree, so that results on equal targets are alike."""

    def __init__(self, provenance: Provenance) -> None:
        self.places, self.geographic, self.frame = provenance.places, provenance.geographic, provenance.frame

    def _arrays(self) -> tuple[np.ndarray, ...]:
        places = self.places.axes if isinstance(self.places, Grid) else (self.places,)
        return tuple(array for array in (*places, self.frame.times) if array is not None)

    def _outline(self) -> tuple[Hashable, ...]:
        return self.geographic, self.frame.crs, self.frame.labels, *(array.shape for array in self._arrays())

    def __hash__(self) -> int:
        return hash(self._outline())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Layout) or self._outline() != other._outline():
            return False
        return all(map(np.array_equal, self._arrays(), other._arrays()))


jax.tree_util.register_pytree_node(
    Provenance,
    lambda provenance: ((), _Layout(provenance)),
    lambda kept, _: Provenance(None, kept.places, None, None, (), "", kept.geographic, frame=kept.frame),
)


def record(problem: Problem, places: Grid | Float[Array, "t d"]) -> Provenance:
    """Return the provenance of a result of this problem at these places."""
    options, given, frame = problem.options, problem.primary.given, problem.frame
    lines = [(_KINDS[type(line)], line.vertices) for line in options.lines if isinstance(line, Line)]
    lines += [("barrier", line) for line in checked_barriers(options.barriers)]
    coords, times = concrete(given.coords), None
    if options.timed and coords is not None:
        coords, times = coords[:, :-1], coords[:, -1]
    if options.timed and places is given.coords:  # as in cross-validation
        places, frame = places[:, :-1], replace(frame, times=times)
    wells = np.array([[well.x, well.y, known(well.rate) or 0] for well in options.pumped], float)
    return Provenance(
        known(problem.model),
        places if isinstance(places, Grid) else concrete(places),
        None if coords is None else reproject(coords, frame.data_crs, frame.crs),
        concrete(given.values),
        tuple((kind, reproject(line, frame.data_crs, frame.crs)) for kind, line in lines),
        _describe(problem),
        options.geographic if frame.crs is None else is_geographic(frame.crs),
        frame=frame,
        times=times,
        censoring=None if given.censored is None else concrete(given.censored.side),
        line_names=tuple(line.name for line in options.lines if isinstance(line, Line)),
        wells=reproject(wells, frame.data_crs, frame.crs) if len(wells) else None,
        well_names=tuple(well.name for well in options.pumped),
    )


def _describe(problem: Problem) -> str:
    """Return the options in effect as one line of text."""
    job, options = problem.job, problem.options
    setting, pool = job.predictor.setting, job.pools[options.predict]
    drift = [
        term_name(term, options.timed) for term in setting.terms if term.variable in (None, options.predict)
    ]
    parts: dict[str, object] = {
        "neighbors": ("patches" if job.size > PATCH_SIZE else "all")
        if job.strategy == "patches"
        else describe_search(pool.search, pool.size, options.geographic),
        "drift": "+".join(drift) or "none",
    }
    if problem.adapts:
        parts["drift"] = f"at least {parts['drift']}"
    parts |= {"mean": setting.centre} if not drift else {}
    parts |= {"noise": "given"} if problem.primary.noise is not None else {}
    parts |= {"censored": "given"} if problem.is_censored else {}
    parts |= {"weights": "given"} if problem.primary.given.weights is not None else {}
    parts |= {"predict": options.predict} if len(problem.samples) > 1 else {}
    for name in (
        "block",
        "smoothing",
        "lognormal",
        "transform",
        "bounds",
        "local_variance",
        "shared_mean",
        "geographic",
    ):
        value = getattr(options, name)
        parts |= {} if value is None or value is False else {name: value}
    counts = {"boundaries": len(options.lines), "barriers": len(checked_barriers(options.barriers))}
    parts |= {name: count for name, count in counts.items() if count} | {"dtype": job.dtype}
    return ", ".join(f"{name}={value}" for name, value in parts.items() if known(value) is not None)
