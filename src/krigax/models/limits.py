"""The values that a parameter of a user's structure may take, found by trying its rules."""

from dataclasses import fields
from operator import attrgetter
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np

from krigax.base.typing import Scalar
from krigax.models.constraints import Beyond, Interval, Transform, Unlimited
from krigax.models.model import Structure

_DOUBLINGS, _HALVINGS = 40, 60


class Limits(NamedTuple):
    """The ends of the permissible interval, None where there is none, and a value inside it."""

    least: Scalar | None
    greatest: Scalar | None
    inside: Scalar


def is_number(part: Structure, name: str) -> bool:
    """Return whether this field of the structure is one number that JAX can differentiate by."""
    value = getattr(part, name)
    static = any(item.name == name and item.metadata.get("static") for item in fields(part))
    numeric = isinstance(value, int | float | np.generic | np.ndarray | jax.Array)
    return numeric and not static and not np.ndim(value) and np.result_type(value).kind in "fi"


def limits_of(part: Structure, name: str, ndim: int) -> Limits:
    """Return the interval in which a parameter keeps the structure's rules, with the others as they are."""
    value = np.float64(getattr(part, name))
    unit = abs(value) or np.float64(1)

    def holds(trial: np.float64) -> bool:
        return eqx.tree_at(attrgetter(name), part, trial)._broken_rule(ndim) is None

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
    return Unlimited(abs(inside) + (inside == 0)) if edge is None else Beyond(edge, inside)
