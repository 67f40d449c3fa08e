"""Boundaries, barriers and measured gradients."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from krigax.cli.flags.groups import refuse
from krigax.cli.flags.kriging import Lines
from krigax.cli.messages import say
from krigax.cli.steps.survey import Survey, read_beside
from krigax.geometry.line_checks import refuse_distant
from krigax.geometry.lines import Boundary, Flux, MeasuredGradient
from krigax.io.lines.conditions import to_condition, with_kind
from krigax.io.lines.formats import read_records
from krigax.io.lines.record import Line
from krigax.io.source import counted, naming


def line_options(flags: Lines, survey: Survey, darcy: bool = False) -> dict[str, Any]:
    """`boundaries` and `barriers`, where there are any. With `darcy`, the transmissivity has another use."""
    lines = list(survey.lines)
    for path in flags.boundaries or ():
        lines += _read(path, survey, barriers=False)
    for path in flags.barriers or ():
        lines += _read(path, survey, barriers=True)
    settings = flags.transmissivity, flags.line_spacing, flags.line_step, flags.perpendicular_flux
    boundaries: list[Boundary] = [to_condition(line, *settings) for line in lines if line.kind != "barrier"]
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
    lines = read_records(
        path, crs=survey.primary.crs, geographic=False if survey.reading.geographic is False else None
    )
    unstated = not barriers and any(line.kind is None for line in lines)
    with naming(path):
        for line in lines:
            refuse_distant(repr(line.name), line.vertices, survey.primary.coords)
        lines = [replace(line, kind="barrier") if barriers else with_kind(line) for line in lines]
    if unstated:
        say(
            f"In {path.name}, lines of no stated kind are fixed heads if they have heads, else no-flow lines."
        )
    kinds = Counter(str(line.kind).replace("_", "-") for line in lines)
    say(f"Read {', '.join(counted(n, f'{kind} line') for kind, n in kinds.items())} from {path.name}.")
    _describe_heads([line for line in lines if line.kind == "fixed_head" and line.head is not None])
    return lines


def _describe_heads(lines: list[Line]) -> None:
    for from_z, source in ((False, ""), (True, ", taken from the Z coordinate,")):
        if parts := [np.atleast_1d(np.asarray(line.head)) for line in lines if line.head_from_z == from_z]:
            heads = np.concatenate(parts)
            gaps = np.isnan(heads).sum()
            filled = f"; {gaps:,} of {heads.size:,} are filled in from the gauges" if gaps else ""
            say(f"The heads{source} run from {np.nanmin(heads):g} to {np.nanmax(heads):g}{filled}.")


def _gradients(path: Path, flags: Lines, survey: Survey) -> MeasuredGradient:
    columns = [f"gradient_{axis}" for axis in "xyz"[: survey.primary.coords.shape[1]]]
    table = read_beside(path, survey.primary, survey.reading, columns)
    return MeasuredGradient(table.coords, table.values, step=flags.line_step)
