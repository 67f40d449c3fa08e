"""Boundaries, barriers and measured gradients, from their files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypedDict

import numpy as np

from krigax.cli.flags.checks import refuse
from krigax.cli.flags.kriging import Lines
from krigax.cli.messages import Notes
from krigax.cli.steps.measurements import Measurements
from krigax.cli.steps.points import ReadOptions, Sites, read_further_points
from krigax.geometry.line_checks import refuse_distant
from krigax.geometry.lines import Boundary, Flux, MeasuredGradient
from krigax.io.lines.conditions import to_condition, with_kind
from krigax.io.lines.formats import read_records
from krigax.io.lines.record import Line
from krigax.io.source import counted, naming


class LineKeywords(TypedDict, total=False):
    """The lines as keywords of `krige`. A key is present only if there are such lines."""

    boundaries: list[Boundary]
    barriers: list[np.ndarray]


def lines_for(data: Measurements, flags: Lines, *, darcy_flux: bool = False) -> LineKeywords:
    """Return the lines of a command that has data, with those of their kod column.

    With `darcy_flux`, the map has a use for --transmissivity even if no line has.
    """
    lines = read_lines(flags, data.primary, data.reading, data.notes, data.lines)
    refuse_unused_flags(flags, lines, needs_transmissivity=darcy_flux or bool(data.lines))
    return lines


def read_lines(
    flags: Lines, sites: Sites, reading: ReadOptions, notes: Notes, kod_lines: Sequence[Line] = ()
) -> LineKeywords:
    """Return the boundaries and the barriers, in the coordinate system of the `sites`."""
    lines = list(kod_lines)
    for paths, are_barriers in ((flags.boundaries, False), (flags.barriers, True)):
        for path in paths or ():
            lines += _read_file(path, sites, reading, notes, are_barriers)
    settings = flags.transmissivity, flags.line_spacing, flags.line_step, flags.perpendicular_flux
    boundaries: list[Boundary] = [to_condition(line, *settings) for line in lines if line.kind != "barrier"]
    if flags.measured_gradients is not None:
        columns = [f"gradient_{axis}" for axis in "xyz"[: sites.coords.shape[1]]]
        table = read_further_points(flags.measured_gradients, sites, reading, notes, columns)
        boundaries.append(MeasuredGradient(table.coords, table.values, step=flags.line_step))
    keywords = LineKeywords(boundaries=boundaries) if boundaries else LineKeywords()
    if barriers := [line.vertices for line in lines if line.kind == "barrier"]:
        keywords["barriers"] = barriers
    return keywords


def refuse_unused_flags(flags: Lines, lines: LineKeywords, *, needs_transmissivity: bool = False) -> None:
    """Raise for a setting that none of the lines has a use for."""
    if "boundaries" not in lines:
        refuse("needs boundaries", line_spacing=flags.line_spacing, line_step=flags.line_step)
    if not any(isinstance(line, Flux) for line in lines.get("boundaries", ())):
        refuse("needs a flux line", perpendicular_flux=flags.perpendicular_flux)
        if not (needs_transmissivity or flags.boundaries or flags.barriers):
            refuse("needs a flux line or --gradient", transmissivity=flags.transmissivity)


def _read_file(
    path: Path, sites: Sites, reading: ReadOptions, notes: Notes, are_barriers: bool
) -> list[Line]:
    """Return the lines of one file, each with its kind."""
    lines = read_records(
        path, crs=sites.crs, geographic=False if reading.get("geographic") is False else None
    )
    unstated = not are_barriers and any(line.kind is None for line in lines)
    with naming(path):
        for line in lines:
            refuse_distant(repr(line.name), line.vertices, sites.coords)
        lines = [replace(line, kind="barrier") if are_barriers else with_kind(line) for line in lines]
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
