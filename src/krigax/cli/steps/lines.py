"""Boundaries, barriers and measured gradients."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from krigax.cli.flags.groups import refuse
from krigax.cli.flags.kriging import Lines
from krigax.cli.messages import say
from krigax.cli.steps.survey import Survey, read_beside
from krigax.geometry.lines import FixedHead, Flux, MeasuredGradient, NoFlow
from krigax.io.lines.formats import read_lines
from krigax.io.lines.record import Line
from krigax.io.source import counted


def line_options(flags: Lines, survey: Survey, darcy: bool = False) -> dict[str, Any]:
    """`boundaries` and `barriers`, where there are any. With `darcy`, the transmissivity has another use."""
    lines = list(survey.lines)
    for path in flags.boundaries or ():
        lines += _read(path, survey, barriers=False)
    for path in flags.barriers or ():
        lines += _read(path, survey, barriers=True)
    boundaries = [_condition(line, flags) for line in lines if line.kind != "barrier"]
    if flags.measured_gradients is not None:
        boundaries.append(_gradients(flags.measured_gradients, flags, survey))
    if not boundaries:
        refuse("needs boundaries", line_spacing=flags.line_spacing, line_step=flags.line_step)
    if not any(isinstance(line, Flux) for line in boundaries):
        refuse("needs a flux line", perpendicular_flux=flags.perpendicular_flux)
        unused = None if darcy or lines else flags.transmissivity
        refuse("needs a flux line or --gradient", transmissivity=unused)
    found = {
        "boundaries": boundaries,
        "barriers": [line.vertices for line in lines if line.kind == "barrier"],
    }
    return {name: given for name, given in found.items() if given}


def _read(path: Path, survey: Survey, barriers: bool) -> list[Line]:
    geographic = {"geographic": False} if survey.reading.geographic is False else {}
    lines = read_lines(path, crs=survey.primary.crs, **geographic)
    if barriers:
        lines = [replace(line, kind="barrier") for line in lines]
    elif any(line.kind is None for line in lines):
        say(
            f"In {path.name}, lines of no stated kind are fixed heads if they have heads, else no-flow lines."
        )
        lines = [
            replace(line, kind=line.kind or ("no_flow" if line.head is None else "fixed_head"))
            for line in lines
        ]
    kinds = Counter(str(line.kind).replace("_", "-") for line in lines)
    say(f"Read {', '.join(counted(n, f'{kind} line') for kind, n in kinds.items())} from {path.name}.")
    return lines


def _condition(line: Line, flags: Lines) -> Any:
    common: dict[str, Any] = {"spacing": flags.line_spacing, "name": line.name}
    if line.kind == "no_flow":
        return NoFlow(line.vertices, step=flags.line_step, **common)
    if line.kind == "fixed_head":
        if line.head is None:
            raise ValueError(f"the fixed-head line {line.name!r} has no head; give it a head column")
        return FixedHead(line.vertices, line.head, **common)
    transmissivity = flags.transmissivity if line.transmissivity is None else line.transmissivity
    if line.discharge is None:
        raise ValueError(f"the flux line {line.name!r} has no discharge; give it a discharge column")
    if transmissivity is None:
        raise ValueError(f"the flux line {line.name!r} needs --transmissivity, or a column of that name")
    common |= {"step": flags.line_step, "perpendicular": flags.perpendicular_flux}
    return Flux(line.vertices, line.discharge, transmissivity, **common)


def _gradients(path: Path, flags: Lines, survey: Survey) -> MeasuredGradient:
    columns = [f"gradient_{axis}" for axis in "xyz"[: survey.primary.coords.shape[1]]]
    table = read_beside(path, survey.primary, survey.reading, columns)
    return MeasuredGradient(table.coords, table.values, step=flags.line_step)
