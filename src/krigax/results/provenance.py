"""What a result was made from, kept for its files and figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from krigax.base.arrays import is_traced
from krigax.geometry.grid import Grid
from krigax.geometry.lines import FixedHead, Flux, Line, NoFlow
from krigax.geometry.patches.host import PATCH_SIZE
from krigax.intrinsic.default.predictor import Default
from krigax.models.intrinsic import Intrinsic
from krigax.problem.drift_terms import term_name
from krigax.problem.neighborhoods import checked_barriers, describe_search
from krigax.problem.pose import Problem
from krigax.runtime.job import Job

_KINDS = {FixedHead: "fixed head", NoFlow: "no flow", Flux: "flux"}


@dataclass(frozen=True, eq=False)
class Provenance:
    """Anything traced is left out, as None."""

    model: Any
    places: Any
    coords: np.ndarray | None
    values: np.ndarray | None
    lines: tuple[tuple[str, np.ndarray], ...]
    options: str
    geographic: bool
    value_name: str = "value"
    findings: tuple[str, ...] = ()  # what the default found, for each field

    @property
    def findings_text(self) -> str:
        found = self.findings
        return "\n".join(found if len(found) == 1 else (f"Field {i}:\n{own}" for i, own in enumerate(found)))


class _Layout:
    """All that a result keeps of its provenance as a pytree, so that results on equal targets are alike."""

    def __init__(self, about: Provenance) -> None:
        self.places, self.geographic = about.places, about.geographic

    def _arrays(self) -> tuple[np.ndarray, ...]:
        if isinstance(self.places, Grid):
            return self.places.axes
        return () if self.places is None else (self.places,)

    def _outline(self) -> tuple:
        return self.geographic, *(array.shape for array in self._arrays())

    def __hash__(self) -> int:
        return hash(self._outline())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Layout) or self._outline() != other._outline():
            return False
        return all(map(np.array_equal, self._arrays(), other._arrays()))


jax.tree_util.register_pytree_node(
    Provenance,
    lambda about: ((), _Layout(about)),
    lambda kept, _: Provenance(None, kept.places, None, None, (), "", kept.geographic),
)


def record(problem: Problem, places: Any, jobs: Sequence[Job] = ()) -> Provenance:
    """`jobs` are those that hold the default's fitted models."""
    options, given = problem.options, problem.primary.given
    lines = [(_KINDS[type(line)], line.vertices) for line in options.lines if isinstance(line, Line)]
    lines += [("barrier", line) for line in checked_barriers(options.barriers)]
    known = (
        None if is_traced(part) else part for part in (problem.model, places, given.coords, given.values)
    )
    model, places, coords, values = known
    found = _findings(jobs, problem.primary.values.shape[1]) if jobs else ()
    return Provenance(
        model, places, coords, values, tuple(lines), _describe(problem), options.geographic, findings=found
    )


def _findings(jobs: Sequence[Job], fields: int) -> tuple[str, ...]:
    """In the order of the fields."""
    if not isinstance(jobs[0].predictor, Default) or is_traced([job.predictor for job in jobs]):
        return ()
    found = {
        number if job.fields is None else job.fields[0]: job.predictor.in_words()
        for number, job in enumerate(jobs)
    }
    return tuple(found.get(field, "There are too few data.") for field in range(fields))


def _describe(problem: Problem) -> str:
    job, options = problem.job, problem.options
    setting, pool = job.predictor.setting, job.pools[options.predict]
    drift = [term_name(term) for term in setting.terms if term.variable in (None, options.predict)]
    parts: dict[str, Any] = {
        "neighbors": ("patches" if job.size > PATCH_SIZE else "all")
        if problem.patched
        else describe_search(pool.search, pool.size, options.geographic),
        "drift": "+".join(drift) or "none",
    }
    if isinstance(problem.model, Intrinsic):
        parts["drift"] = f"at least {parts['drift']}"
    parts |= {"mean": setting.centre} if not drift else {}
    parts |= {"noise": "given"} if problem.primary.noise is not None else {}
    parts |= {"predict": options.predict} if len(problem.samples) > 1 else {}
    for name in ("block", "smoothing", "lognormal", "bounds", "local_variance", "shared_mean", "geographic"):
        value = getattr(options, name)
        parts |= {} if value is None or value is False else {name: value}
    counts = {"boundaries": len(options.lines), "barriers": len(checked_barriers(options.barriers))}
    parts |= {name: count for name, count in counts.items() if count} | {"dtype": job.dtype}
    return ", ".join(f"{name}={value}" for name, value in parts.items() if not is_traced(value))
