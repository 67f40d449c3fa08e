"""Boundaries, barriers, pumping wells and measured gradients, from their files."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypedDict

import numpy as np

from krigax.base.names import without_unit
from krigax.base.notices import collected_notices
from krigax.base.typing import Scalar
from krigax.cli.flags.checks import refuse
from krigax.cli.flags.kriging import Lines
from krigax.cli.messages import Notes
from krigax.cli.steps.measurements import Measurements
from krigax.cli.steps.points import Sites, holds_text, read_further_points
from krigax.geometry.line_checks import refuse_distant
from krigax.geometry.lines import Boundary, Flux, MeasuredGradient
from krigax.geometry.wells import Well
from krigax.io.lines.conditions import to_condition, with_kind
from krigax.io.lines.formats import read_records
from krigax.io.lines.record import Line
from krigax.io.source import counted, naming
from krigax.io.tables.meanings import spelled
from krigax.io.tables.options import ReadOptions

_RATE = re.compile(r"\b(rates?|q|discharge|pumping|pumpage|flow|yield|abstraction|extraction|caudal|debit)\b")


class LineKeywords(TypedDict, total=False):
    """The lines as keywords of `krige`. A key is present only if there are such lines."""

    boundaries: list[Boundary]
    barriers: list[np.ndarray]
    wells: list[Well]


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
    """Return the boundaries, barriers and wells, in the coordinate system of the `sites`."""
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
    if flags.wells is not None:
        keywords["wells"] = _read_wells(flags.wells, sites, reading, notes)
    return keywords


def _read_wells(path: Path, sites: Sites, reading: ReadOptions, notes: Notes) -> list[Well]:
    """Return the pumping wells in a file of points."""
    if sites.coords.shape[1] == 1:
        raise ValueError("--wells needs 2-D or 3-D coordinates")
    table = read_further_points(path, sites, reading, notes, _rate_column(path, sites, reading), ndim=2)
    column = next((name for name in table.columns if without_unit(name) == "radius"), None)
    radii = np.full(len(table.coords), np.nan) if column is None else table.column(column)
    names = [None] * len(radii) if table._names is None else table.labels(table._names + 1).tolist()
    with naming(path):
        wells = [
            Well(x, y, rate, None if np.isnan(radius) else radius, name=name)
            for (x, y), rate, radius, name in zip(
                table.coords, np.ravel(table.values), radii, names, strict=True
            )
        ]
    notes.add(f"The net extraction from {counted(len(wells), 'pumping well')} is {table.values.sum():g}.")
    if (table.values <= 0).all():
        notes.add(
            "Every well injects. If the rates are negative for extraction, as in MODFLOW, change their sign."
        )
    return wells


def _rate_column(path: Path, sites: Sites, reading: ReadOptions) -> str:
    """Return the name of the column that holds the wells' rates."""
    with collected_notices():
        table = read_further_points(path, sites, reading, Notes(), ndim=2)
    named = [name for name in table.columns if without_unit(name) == "rate"] or [
        name for name in table.columns if _RATE.search(spelled(name)) and not holds_text(table, name)
    ]
    if len(named) != 1:
        raise ValueError(f"{path}: name the column of the rates 'rate'; it has {', '.join(table.columns)}")
    return named[0]


def describe_pumping(coefficients: Mapping[str, Scalar | list[float]] | None) -> Iterator[str]:
    """Yield a line on the transmissivity that the wells' drift implies, if it has one coefficient."""
    slope = np.asarray((coefficients or {}).get("wells", np.nan))
    if slope.size == 1 and slope > 0:
        yield f"The drawdown implies a transmissivity of {1 / (2 * np.pi * slope.item()):.3g}."
    elif slope.size == 1 and slope < 0:
        yield "The heads rise toward the pumping wells: check that extraction has a positive rate."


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
