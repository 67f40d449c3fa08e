"""The values that a parameter of a user's structure may take, found by trying its rules."""

from dataclasses import fields
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np

from krigax.base.arrays import namespace
from krigax.base.typing import Scalar
from krigax.models.constraints import Beyond, Interval, Transform, Unlimited
from krigax.models.model import Structure

_DOUBLINGS, _HALVINGS = 40, 60


class Limits(NamedTuple):
    """The ends of the permissible interval, None where there is none, and a value inside it."""

    least: Scalar | None
    greatest: Scalar | None
    inside: Scalar


def holds_numbers(part: Structure, name: str) -> bool:
    """Return whether this field of the structure is a number, or a tuple of them, that JAX can trace."""
    value = getattr(part, name)
    static = any(item.name == name and item.metadata.get("static") for item in fields(part))
    return not static and all(map(_is_number, value if isinstance(value, tuple) else [value]))


def _is_number(value: object) -> bool:
    if not isinstance(value, int | float | np.generic | np.ndarray | jax.Array):
        return False
    return not np.ndim(value) and np.result_type(value).kind in "fi"


def limits_of(part: Structure, name: str, entry: int | None, ndim: int) -> Limits:
    """Return the interval in which a parameter keeps the structure's rules, with the others as they are.

    `entry` picks one number of a field that is a tuple.
    """

    def read(structure: Structure) -> Scalar:
        found: Scalar = getattr(structure, name) if entry is None else getattr(structure, name)[entry]
        return found

    value = np.float64(read(part))
    unit = abs(value) or np.float64(1)

    def holds(trial: np.float64) -> bool:
        return eqx.tree_at(read, part, trial)._broken_rule(ndim) is None

    def edge(side: int) -> np.float64 | None:
        trials = (value + side * unit * 2.0**power for power in range(_DOUBLINGS))
        if (outside := next((trial for trial in trials if not holds(trial)), None)) is None:
            return None
        inside = value
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if holds(middle) else (inside, middle)
        return inside

    least, greatest = edge(-1), edge(1)
    return Limits(least, greatest, value + unit / 10 * (int(least == value) - int(greatest == value)))


def transform_within(limits: Limits) -> Transform:
    """Return the map from a free number to a value within these limits."""
    least, greatest, inside = limits
    if least is not None and greatest is not None:
        return Interval((least + greatest) / 2, (greatest - least) / 2)
    edge = greatest if least is None else least
    return (
        Unlimited(namespace(inside).where(inside == 0, 1.0, inside)) if edge is None else Beyond(edge, inside)
    )
