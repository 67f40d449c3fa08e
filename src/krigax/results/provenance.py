"""What a result was made from, kept for its files and figures."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import jax
import numpy as np
from jaxtyping import Float

from krigax.base.arrays import concrete, is_traced, known
from krigax.base.typing import Array
from krigax.geometry.grid import Grid
from krigax.geometry.lines import FixedHead, Flux, Line, NoFlow
from krigax.geometry.patches.host import PATCH_SIZE
from krigax.intrinsic.default.predictor import Default
from krigax.io.crs import is_geographic, reproject
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance
from krigax.problem.drift_terms import term_name
from krigax.problem.frames import Frame
from krigax.problem.neighborhoods import checked_barriers, describe_search
from krigax.problem.pose import Problem
from krigax.problem.samples import Checked
from krigax.runtime.job import Job

if TYPE_CHECKING:
    from krigax.results.validation import CrossValidation
    from krigax.validation.held_out import Folds
    from krigax.variograms.result import SampleVariogram

_KINDS = {FixedHead: "fixed head", NoFlow: "no flow", Flux: "flux"}
_SCALES = {"sqrt": "square roots", "boxcox": "Box-Cox transform", "normal_score": "normal scores"}


class Call(Protocol):
    """The call behind a result, which a report checks in other ways. `field` keeps one column of values."""

    @property
    def function(self) -> str: ...
    @property
    def variables(self) -> Sequence[Checked]: ...
    @property
    def keywords(self) -> Mapping[str, object]: ...

    def cross_validate(
        self, field: int | None = None, *, folds: "Folds" = None, seed: int = 0, most: int | None = None
    ) -> "CrossValidation": ...

    def variogram(
        self, field: int | None = None, *, max_points: int | None = None, azimuth: list[float] | None = None
    ) -> "SampleVariogram": ...


@dataclass(frozen=True, eq=False)
class Provenance:
    """Anything traced is left out, as None. Positions are in the system of the targets."""

    model: Covariance | Intrinsic | None
    places: Grid | Float[np.ndarray, "t d"] | None
    coords: Float[np.ndarray, "n d"] | None
    values: Float[np.ndarray, "n *fields"] | None
    lines: tuple[tuple[str, Float[np.ndarray, "k 2"]], ...]
    options: str
    geographic: bool
    value_name: str = "value"
    findings: tuple[str, ...] = ()  # what the default found, for each field
    frame: Frame = field(default_factory=Frame)
    call: Call | None = None

    @property
    def findings_text(self) -> str:
        found = self.findings
        return "\n".join(found if len(found) == 1 else (f"Field {i}:\n{own}" for i, own in enumerate(found)))


class _Layout:
    """All that a result keeps of its provenance as a pytree, so that results on equal targets are alike."""

    def __init__(self, about: Provenance) -> None:
        self.places, self.geographic, self.frame = about.places, about.geographic, about.frame

    def _arrays(self) -> tuple[np.ndarray, ...]:
        if isinstance(self.places, Grid):
            return self.places.axes
        return () if self.places is None else (self.places,)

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
    lambda about: ((), _Layout(about)),
    lambda kept, _: Provenance(None, kept.places, None, None, (), "", kept.geographic, frame=kept.frame),
)


def record(problem: Problem, places: Grid | Float[Array, "t d"], jobs: Sequence[Job] = ()) -> Provenance:
    """`jobs` are those that hold the default's fitted models."""
    options, given, frame = problem.options, problem.primary.given, problem.frame
    lines = [(_KINDS[type(line)], line.vertices) for line in options.lines if isinstance(line, Line)]
    lines += [("barrier", line) for line in checked_barriers(options.barriers)]
    coords = concrete(given.coords)
    return Provenance(
        known(problem.model),
        places if isinstance(places, Grid) else concrete(places),
        None if coords is None else reproject(coords, frame.data_crs, frame.crs),
        concrete(given.values),
        tuple((kind, reproject(line, frame.data_crs, frame.crs)) for kind, line in lines),
        _describe(problem),
        options.geographic if frame.crs is None else is_geographic(frame.crs),
        findings=_findings(problem, jobs),
        frame=frame,
    )


def _findings(problem: Problem, jobs: Sequence[Job]) -> tuple[str, ...]:
    """In the order of the fields."""
    scale = _SCALES.get(problem.options.transform or "")
    found = {
        number if job.fields is None else job.fields[0]: job.predictor.in_words(scale)
        for number, job in enumerate(jobs)
        if isinstance(job.predictor, Default) and not is_traced(job.predictor.model.curvature)
    }
    fields = problem.primary.values.shape[1] if found else 0
    return tuple(found.get(field, "There are too few data.") for field in range(fields))


def _describe(problem: Problem) -> str:
    job, options = problem.job, problem.options
    setting, pool = job.predictor.setting, job.pools[options.predict]
    drift = [term_name(term) for term in setting.terms if term.variable in (None, options.predict)]
    parts: dict[str, object] = {
        "neighbors": ("patches" if job.size > PATCH_SIZE else "all")
        if problem.patched
        else describe_search(pool.search, pool.size, options.geographic),
        "drift": "+".join(drift) or "none",
    }
    if isinstance(problem.model, Intrinsic):
        parts["drift"] = f"at least {parts['drift']}"
    parts |= {"mean": setting.centre} if not drift else {}
    parts |= {"noise": "given"} if problem.primary.noise is not None else {}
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
