"""The area and the total above each level, with intervals from realizations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from krigax.report.blocks import Block, Heading, Section, Table, number
from krigax.report.draws import REALIZATIONS, Draws
from krigax.report.subject import Subject

_MEASURES = {1: ("length", ""), 2: ("area", "²"), 3: ("volume", "³")}


@dataclass(frozen=True)
class Amounts:
    """The area and the total of one field above each level, at each time of each realization."""

    draws: Draws
    measure: str  # "length", "area" or "volume"
    unit: str  # of the measure
    areas: dict[float, Float[np.ndarray, "times size"]]
    totals: dict[float, Float[np.ndarray, "times size"]]  # also for a level of minus infinity

    def summary(self) -> list[str]:
        """Return a sentence on each level. In time, it is of the last map."""
        quantity, lines = self.draws.field.quantity, []
        opening = f"At {self.draws.labels[-1]}, the" if self.draws.labels[-1] else "The"
        for level, areas in self.areas.items():
            low, middle, high = _interval(areas[-1])
            lines += [
                f"{opening} {self.measure} where {quantity.name} is above {quantity.amount(level)} is "
                f"about {middle} {self.unit}, with a 95 % interval of {low} to {high}."
            ]
        return lines


def amounts_of(subject: Subject, draws: Sequence[Draws]) -> list[Amounts]:
    """Return the amounts of each field that has draws, or none if no level was asked for."""
    measure, power = _MEASURES[subject.coords.shape[1]]
    unit, found = (subject.distance_unit or "(map units)") + power, []
    for drawn in draws if subject.levels else ():
        levels = () if drawn.failure else (*subject.levels, -np.inf)
        areas = {level: drawn.weights @ (drawn.values > level) for level in levels[:-1]}
        totals = {level: drawn.weights @ np.where(drawn.values > level, drawn.values, 0) for level in levels}
        found.append(Amounts(drawn, measure, unit, areas, totals))
    return found


def amounts_section(subject: Subject, amounts: Sequence[Amounts]) -> Section:
    """Return the section with the tables of each field."""
    measure = amounts[0].measure
    blocks: list[Block] = [
        f"A kriged map is smoother than the truth, so the {measure} inside its contour can mislead. These "
        f"figures come from {REALIZATIONS} equally likely maps that all honour the data (conditional "
        f"simulation). The total is the value times the {measure}, summed over the ground that is above the "
        "level. For a mass, multiply it by what it lacks, such as a thickness and a porosity."
    ]
    for found in amounts:
        failure = found.draws.failure
        blocks += [Heading(found.draws.field.name)] if len(subject.names) > 1 else []
        blocks += [f"They could not be worked out: {failure}."] if failure else _tables(found)
    return Section("amounts", f"{measure.capitalize()}s and totals", blocks)


def _tables(found: Amounts) -> list[Block]:
    draws, header = found.draws, ["level", "median", "95 % from", "to"]
    quantity = draws.field.quantity

    def rows(by_level: dict[float, np.ndarray]) -> list[list[str]]:
        return [
            [
                ("whole map" if level == -np.inf else f"above {quantity.amount(level)}")
                + f", {label}" * bool(label),
                *(_interval(drawn)[at] for at in (1, 0, 2)),
            ]
            for level, by_time in by_level.items()
            for label, drawn in zip(draws.labels, by_time, strict=True)
        ]

    return [
        Table(f"{found.measure.capitalize()}, in {found.unit}", header, rows(found.areas)),
        Table(
            f"Total, in {quantity.unit or 'the unit of the data'} × {found.unit}", header, rows(found.totals)
        ),
        f"The whole map covers {_rounded(draws.weights.sum())} {found.unit}, and was simulated at "
        f"{len(draws.weights):,} evenly spaced nodes.",
    ]


def _interval(drawn: np.ndarray) -> list[str]:
    """Return the lower end of the 95 % interval, the median and the upper end, as text."""
    ends = np.quantile(drawn, [0.025, 0.5, 0.975])
    return [_rounded(end, float(np.ptp(ends))) for end in ends]


def _rounded(amount: float, spread: float = 0) -> str:
    """Return an amount to three significant digits, or to more where its spread is finer."""
    digits = 3 + int(np.clip(np.log10(abs(amount) / spread), 0, 6)) if spread and amount else 3
    return number(float(f"{amount:.{digits}g}"), abs(amount) / 10 ** (digits - 3))
