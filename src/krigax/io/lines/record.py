"""A line, and the words in which files describe it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from krigax.base.names import plain, without_unit
from krigax.io.source import naming

_KINDS = {
    "fixed_head": ("fixedhead", "head", "constanthead", "prescribedhead", "dirichlet"),
    "no_flow": ("noflow", "noflux", "impermeable"),
    "flux": ("flux", "discharge", "neumann"),
    "barrier": ("barrier", "fault"),
}
_FIELDS = {
    "name": ("line", "lineid", "name", "id"),
    "kind": ("kind", "condition", "type"),
    "head": ("head", "stage"),
    "discharge": ("discharge", "flux"),
    "transmissivity": ("transmissivity", "transmissi"),  # A shapefile cuts names to ten letters.
    "kod": ("kod",),
}
# What GIS programs add to a layer of their own accord.
_BOOKKEEPING = re.compile(r"(f|g|object|ogcf)?id|cat|(shape)?(leng(th)?|area)|vertex.*")
QUANTITIES = ("head", "discharge", "transmissivity")


@dataclass(frozen=True, eq=False)
class Line:
    """A polyline (m, 2) and what its file says about it; None for whatever it does not say.

    `kind` is "fixed_head", "no_flow", "flux" or "barrier". `head` is one number or one for each vertex,
    with NaN between gauges. `unused` names the line's other columns of numbers.
    """

    name: str
    vertices: np.ndarray
    kind: str | None = None
    head: float | np.ndarray | None = None
    discharge: float | None = None
    transmissivity: float | None = None
    head_from_z: bool = False
    unused: tuple[str, ...] = ()


def runs(breaks: np.ndarray) -> list[np.ndarray]:
    """The indices of each run of consecutive rows. `breaks[i]` is true if a new run begins at row i + 1."""
    return np.split(np.arange(len(breaks) + 1), np.flatnonzero(breaks) + 1)


def line_fields(names: Iterable[str]) -> dict[str, str]:
    """The column or property that holds each of a line's attributes, such as "head", where there is one."""
    spelled = {_spelling(name): name for name in names}
    found = {field: [spelled[n] for n in usual if n in spelled] for field, usual in _FIELDS.items()}
    return {field: names[0] for field, names in found.items() if names}


def other_fields(names: Iterable[str]) -> list[str]:
    """The columns or properties that might hold a head under a name that is not known."""
    known = {name for usual in _FIELDS.values() for name in usual}
    return [
        name for name in names if _spelling(name) not in known and not _BOOKKEEPING.fullmatch(_spelling(name))
    ]


def _spelling(name: str) -> str:
    return re.sub(r"[\W_]", "", without_unit(name))


def line_kind(word: object, field: str | None) -> str | None:
    """The kind of line that `word`, from the column `field`, stands for; None if it states none."""
    spelled = re.sub(r"[\W_]", "", plain(word))
    kind = next((kind for kind, words in _KINDS.items() if spelled in words), None)
    # GIS layers use "type" for much else, such as "river".
    if kind is None and spelled and plain(field) != "type":
        raise ValueError(f"{str(word)!r} is not a kind of line; use one of {', '.join(_KINDS)}")
    return kind


def new_line(
    name: str,
    vertices: np.ndarray,
    numbers: dict[str, np.ndarray],
    kind: str | None = None,
    unused: Iterable[str] = (),
) -> Line:
    """A checked Line. If its kind is not stated, it is inferred from the head or discharge in `numbers`."""
    with naming(name):
        if vertices.shape[1] < 2 or not np.ptp(vertices[:, :2], axis=0).any():
            raise ValueError("a line needs an x and a y, and at least two different vertices")
        head = _heads(numbers.get("head"), len(vertices))
        discharge, transmissivity = (_constant(field, numbers.get(field)) for field in QUANTITIES[1:])
        if kind is None and head is not None and discharge is not None:
            raise ValueError("it has both a head and a discharge; state its kind")
    if kind is None and discharge is not None:
        kind = "flux" if discharge else "no_flow"
    elif kind is None and head is not None:
        kind = "fixed_head"
    z = vertices[:, 2:].ravel()
    # GIS programs give a flat line a Z of 0.
    from_z = (
        head is None
        and np.isfinite(z).any()
        and (kind == "fixed_head" or (kind is None and np.nan_to_num(z).any()))
    )
    head = z if from_z else head
    return Line(name, vertices[:, :2], kind, head, discharge, transmissivity, bool(from_z), tuple(unused))


def _constant(field: str, values: np.ndarray | None) -> float | None:
    """The one value that a quantity has along a line, or None if it has none."""
    known = np.empty(0) if values is None else np.unique(values[~np.isnan(values)])
    if len(known) > 1:
        raise ValueError(f"its {field} changes along it; give one {field}, or part it into several lines")
    return float(known[0]) if len(known) else None


def _heads(values: np.ndarray | None, count: int) -> float | np.ndarray | None:
    """One head for the whole line, or one for each vertex; None if there is none."""
    if values is None or len(np.unique(values[~np.isnan(values)])) < 2:
        return _constant("head", values)
    if len(values) != count:
        raise ValueError(
            f"it has {len(values)} heads for {count} vertices; give one head, or one for each vertex, with "
            "null between gauges"
        )
    return values
