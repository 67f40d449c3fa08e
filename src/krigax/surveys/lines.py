"""Boundaries, barriers and measured gradients, from their files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypedDict

import numpy as np

from krigax.base.typing import FilePath
from krigax.geometry.line_checks import refuse_distant
from krigax.geometry.lines import Boundary, MeasuredGradient
from krigax.io.lines.conditions import to_condition, with_kind
from krigax.io.lines.formats import read_records
from krigax.io.lines.record import Line
from krigax.io.source import counted, naming
from krigax.surveys.notes import Notes
from krigax.surveys.tables import Located, ReadOptions, read_beside


class LineKeywords(TypedDict, total=False):
    boundaries: list[Boundary]
    barriers: list[np.ndarray]


@dataclass(frozen=True)
class LineFiles:
    """The settings serve every line that states none of its own."""

    boundaries: Sequence[FilePath] | None = None
    barriers: Sequence[FilePath] | None = None
    measured_gradients: FilePath | None = None
    transmissivity: float | None = None
    line_spacing: float | None = None
    line_step: float | None = None
    perpendicular_flux: bool = False

    def read(
        self, data: Located, reading: ReadOptions, notes: Notes, known: Sequence[Line] = ()
    ) -> LineKeywords:
        """`known` are lines that the file of the data holds."""
        lines = list(known)
        for paths, barriers in ((self.boundaries, False), (self.barriers, True)):
            for path in paths or ():
                lines += _read(Path(path), data, reading, notes, barriers)
        settings = self.transmissivity, self.line_spacing, self.line_step, self.perpendicular_flux
        conditions: list[Boundary] = [to_condition(own, *settings) for own in lines if own.kind != "barrier"]
        if self.measured_gradients is not None:
            columns = [f"gradient_{axis}" for axis in "xyz"[: data.coords.shape[1]]]
            table = read_beside(self.measured_gradients, data, reading, notes, columns)
            conditions.append(MeasuredGradient(table.coords, table.values, step=self.line_step))
        found = LineKeywords(boundaries=conditions) if conditions else LineKeywords()
        if walls := [line.vertices for line in lines if line.kind == "barrier"]:
            found["barriers"] = walls
        return found


def _read(path: Path, data: Located, reading: ReadOptions, notes: Notes, barriers: bool) -> list[Line]:
    lines = read_records(path, crs=data.crs, geographic=False if reading.get("geographic") is False else None)
    unstated = not barriers and any(line.kind is None for line in lines)
    with naming(path):
        for line in lines:
            refuse_distant(repr(line.name), line.vertices, data.coords)
        lines = [replace(line, kind="barrier") if barriers else with_kind(line) for line in lines]
    if unstated:
        notes.add(
            f"In {path.name}, lines of no stated kind are fixed heads if they have heads, else no-flow lines."
        )
    kinds = Counter(str(line.kind).replace("_", "-") for line in lines)
    notes.add(f"Read {', '.join(counted(n, f'{kind} line') for kind, n in kinds.items())} from {path.name}.")
    _describe_heads([line for line in lines if line.kind == "fixed_head" and line.head is not None], notes)
    return lines


def _describe_heads(lines: list[Line], notes: Notes) -> None:
    for from_z, source in ((False, ""), (True, ", taken from the Z coordinate,")):
        if parts := [np.atleast_1d(np.asarray(line.head)) for line in lines if line.head_from_z == from_z]:
            heads = np.concatenate(parts)
            gaps = np.isnan(heads).sum()
            filled = f"; {gaps:,} of {heads.size:,} are filled in from the gauges" if gaps else ""
            notes.add(f"The heads{source} run from {np.nanmin(heads):g} to {np.nanmax(heads):g}{filled}.")
