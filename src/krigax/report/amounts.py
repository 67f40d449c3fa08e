"""The area and the total above each level, with intervals from realizations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from krigax.geometry.cells import cell_measures
from krigax.geometry.grid import Grid
from krigax.report.blocks import Block, Heading, Section, Table, number
from krigax.report.subject import Field, Subject

REALIZATIONS, MOST_NODES = 200, 10_000
_MEASURES = {1: ("length", ""), 2: ("area", "²"), 3: ("volume", "³")}


@dataclass(frozen=True)
class Amounts:
    """The area and the total of one field above each level, in each realization.

    If there are no realizations, `failure` says why.
    """

    field: Field
    measure: str  # "length", "area" or "volume"
    unit: str  # of the measure
    whole: float  # the measure of the mapped ground
    areas: dict[float, Float[np.ndarray, " size"]]
    totals: dict[float, Float[np.ndarray, " size"]]  # also for a level of minus infinity
    nodes: int = 0
    failure: str = ""

    def summary(self) -> list[str]:
        """Return a sentence on each level."""
        quantity, lines = self.field.quantity, []
        for level, areas in self.areas.items():
            low, middle, high = _interval(areas)
            lines += [
                f"The {self.measure} where {quantity.name} is above {quantity.amount(level)} is about "
                f"{middle} {self.unit}, with a 95 % interval of {low} to {high}."
            ]
        return lines


def amounts_of(subject: Subject) -> list[Amounts]:
    """Return the amounts of each field that is shown, or none if there is no level or no grid."""
    places = subject.about.places
    if not subject.levels or not isinstance(places, Grid):
        return []
    return [_amounts(subject, field, places) for field in subject.shown]


def _amounts(subject: Subject, field: Field, grid: Grid) -> Amounts:
    measure, power = _MEASURES[grid.ndim]
    unit = subject.distance_unit + power if subject.distance_unit else f"(map units){power}"
    mapped = ~np.isnan(field.layers["estimate"].to_numpy())
    measures = cell_measures(grid, subject.about.geographic)
    whole = float(measures[mapped].sum())
    if not mapped.any() or field.model is None:
        return Amounts(field, measure, unit, whole, {}, {}, failure="the map has no estimate")
    rows = _spread_rows(mapped)
    try:
        drawn = subject.call.simulate(field.index, field.model, subject.about, rows, REALIZATIONS)
    except ValueError as error:
        return Amounts(field, measure, unit, whole, {}, {}, failure=str(error))
    weights = measures.ravel()[rows] * whole / measures.ravel()[rows].sum()
    areas = {level: weights @ (drawn > level) for level in subject.levels}
    totals = {level: weights @ np.where(drawn > level, drawn, 0) for level in (*subject.levels, -np.inf)}
    return Amounts(field, measure, unit, whole, areas, totals, len(rows))


def _spread_rows(mapped: np.ndarray) -> Int[np.ndarray, " rows"]:
    """Return the mapped nodes, or if they are too many, those of a coarser grid."""
    index, steps = np.nonzero(mapped), np.ones(mapped.ndim, int)
    while True:
        on_axes = [
            (along - along[len(along) // 2]) % step == 0 for along, step in zip(index, steps, strict=True)
        ]
        if np.count_nonzero(kept := np.logical_and.reduce(on_axes)) <= MOST_NODES:
            return np.flatnonzero(mapped)[kept]
        finest = np.argmax(mapped.shape / steps)
        steps[finest] += 1 + steps[finest] // 4


def amounts_section(subject: Subject, amounts: Sequence[Amounts]) -> Section:
    """Return the section with a table for each field."""
    measure = amounts[0].measure
    blocks: list[Block] = [
        f"A kriged map is smoother than the truth, so the {measure} inside its contour can mislead. These "
        f"figures come from {REALIZATIONS} equally likely maps that all honour the data (conditional "
        f"simulation). The total is the value times the {measure}, summed over the ground that is above the "
        "level. For a mass, multiply it by what it lacks, such as a thickness and a porosity."
    ]
    for found in amounts:
        blocks += [Heading(found.field.name)] if len(subject.names) > 1 else []
        blocks += [f"They could not be worked out: {found.failure}."] if found.failure else _tables(found)
    return Section("amounts", f"{measure.capitalize()}s and totals", blocks)


def _tables(found: Amounts) -> list[Block]:
    quantity, header = found.field.quantity, ["level", "median", "95 % from", "to"]

    def rows(by_level: dict[float, np.ndarray]) -> list[list[str]]:
        named = {
            "whole map" if level == -np.inf else f"above {quantity.amount(level)}": drawn
            for level, drawn in by_level.items()
        }
        return [[name, *(_interval(drawn)[at] for at in (1, 0, 2))] for name, drawn in named.items()]

    return [
        Table(f"{found.measure.capitalize()}, in {found.unit}", header, rows(found.areas)),
        Table(
            f"Total, in {quantity.unit or 'the unit of the data'} × {found.unit}", header, rows(found.totals)
        ),
        f"The whole map covers {_rounded(found.whole)} {found.unit}, and was "
        f"simulated at {found.nodes:,} evenly spaced nodes.",
    ]


def _interval(drawn: np.ndarray) -> list[str]:
    """Return the lower end of the 95 % interval, the median and the upper end, as text."""
    ends = np.quantile(drawn, [0.025, 0.5, 0.975])
    return [_rounded(end, float(np.ptp(ends))) for end in ends]


def _rounded(amount: float, spread: float = 0) -> str:
    """Return an amount to three significant digits, or to more where its spread is finer."""
    digits = 3 + int(np.clip(np.log10(abs(amount) / spread), 0, 6)) if spread and amount else 3
    return number(float(f"{amount:.{digits}g}"), abs(amount) / 10 ** (digits - 3))
