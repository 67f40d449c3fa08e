"""Results in a few lines, at a prompt and in a notebook."""

from dataclasses import fields, is_dataclass
from textwrap import indent, shorten

import jax
import numpy as np

from krigax.base.summary import html_table
from krigax.engine.status import Status
from krigax.geometry.grid import Grid
from krigax.results.provenance import Provenance

_SCORES = ("rmse", "mae", "bias", "coverage")
_LONGEST = 400


class Summarized:
    """Gives a result, a dataclass made with ``repr=False``, a summary of its public fields."""

    def __repr__(self) -> str:
        rows = _rows(self)
        width = max(map(len, rows), default=0) + 4
        lines = (
            f"  {label}".ljust(width) + indent(text, " " * width)[width:] for label, text in rows.items()
        )
        return "\n".join([type(self).__name__, *lines])

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, _rows(self))


def _rows(result: Summarized) -> dict[str, str]:
    """Return the lines of a result's summary, by label."""
    provenance = getattr(result, "_provenance", None)
    rows = _setting(provenance) if isinstance(provenance, Provenance) else {}
    names = [part.name for part in fields(result)] if is_dataclass(result) else list[str]()
    # JAX's transformations put tracers, shapes or anything else in place of the arrays.
    if hasattr(type(result), "rmse") and all(map(_is_concrete, jax.tree.leaves(result))):
        names = [*_SCORES, *names]
    for name in names:
        part = getattr(result, name)
        if name.startswith("_") or part is None or is_dataclass(part):
            continue
        if _is_concrete(part):
            rows[name] = _flags(np.asarray(part)) if name == "status" else _span(np.asarray(part))
        else:
            rows[name] = _short(", ".join(map(str, part)) if isinstance(part, dict) else repr(part))
    return rows


def _setting(provenance: Provenance) -> dict[str, str]:
    """Return the lines about the data, the targets, the model and the options."""
    rows = {
        "data": ""
        if provenance.coords is None
        else f"{len(provenance.coords):,} rows in {provenance.coords.shape[1]}-D",
        "targets": repr(provenance.places) if isinstance(provenance.places, Grid) else "",
        "model": "" if provenance.model is None else _short(str(provenance.model)),
        "options": provenance.options,
        "found": provenance.findings[0] if len(provenance.findings) == 1 else "",
    }
    return {label: text for label, text in rows.items() if text}


def _is_concrete(part: object) -> bool:
    return isinstance(part, np.ndarray | np.number | jax.Array) and not isinstance(part, jax.core.Tracer)


def _span(array: np.ndarray) -> str:
    """Return an array's shape and range as text."""
    if array.dtype.kind not in "fiu":
        return _short(np.array2string(array, threshold=6))
    if array.size == 1:
        return f"{array.item():.6g}"
    blank = np.count_nonzero(np.isnan(array))
    if blank == array.size:
        return f"{array.shape}, all NaN"
    span = f"{array.shape}, from {np.nanmin(array):.6g} to {np.nanmax(array):.6g}"
    return span + (f", {blank:,} NaN" if blank else "")


def _flags(status: np.ndarray) -> str:
    """Return the count of each status flag as text."""
    if status.dtype.kind not in "iu":
        return _span(status)
    counts = {flag.name: np.count_nonzero(status & int(flag)) for flag in Status}
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) or "all OK"


def _short(text: str) -> str:
    return shorten(text, _LONGEST, placeholder=" ...")
