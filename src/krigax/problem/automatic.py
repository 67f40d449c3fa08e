"""Whether a fitted automatic model is used as the default uses it, or as a plain covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from krigax.base.arrays import concrete
from krigax.base.messages import Message, Option
from krigax.geometry.search import Search, count_limit
from krigax.models.automatic import Automatic
from krigax.models.fault import faults_in
from krigax.models.intrinsic import Intrinsic
from krigax.models.per_field import PerField
from krigax.problem.neighborhoods import checked_barriers
from krigax.problem.options import Options
from krigax.problem.samples import Sample, Variable

# The default and Thesing's rules invert each neighbourhood's system, and so are local methods.
MAX_ADAPTIVE_NEIGHBORS = 256
_Variable = TypeVar("_Variable", bound=Variable)
_Model = TypeVar("_Model")


def is_automatic(model: object) -> bool:
    """Return whether the model, or that of every field, is one that the default fitted."""
    return all(isinstance(member, Automatic) for member in _members(model))


def suits_default(model: object, samples: Sequence[Sample], options: Options) -> bool:
    """Return whether the model is automatic, and the call has no option that the default cannot take."""
    for member in _members(model):
        if isinstance(member, Automatic) and member.longitude is not None and not options.geographic:
            raise ValueError(
                Message(
                    "the model was fitted to lon/lat data, and its lengths are km: pass ",
                    Option("geographic", True),
                )
            )
    variable, size = samples[0].given, len(samples[0].coords)
    search = variable.neighbors
    if isinstance(search, Search):
        width = count_limit(search) or (0 if search.radius else size)
    else:
        width = size if isinstance(search, str) else search if isinstance(search, int) else 0
    return (
        is_automatic(model)
        and variable.mean is None
        and variable.drift in (None, 0, 1, 2)
        and min(width, size) <= MAX_ADAPTIVE_NEIGHBORS
        and not options.local_variance
        and options.smoothing is None
    )


def as_covariance(variable: _Variable, model: _Model) -> tuple[_Variable, _Model]:
    """Return the variable and the model, with an automatic model as the plain sum of its structures.

    Its trend becomes the variable's drift, unless a drift or a mean is given.
    """
    members = _members(model)
    trends = [member._default_drift(0) for member in members if isinstance(member, Automatic)]
    if not trends:
        return variable, model
    if variable.drift is None and variable.mean is None and max(trends):
        variable = replace(variable, drift=max(trends))
    plain = [member.model if isinstance(member, Automatic) else member for member in members]
    return variable, PerField(plain) if isinstance(model, PerField) else plain[0]  # type: ignore[return-value, arg-type]


def screening_barriers(model: object, options: Options) -> list[np.ndarray]:
    """Return the barriers that hide data: all but those that the default takes as faults."""
    lines = checked_barriers(options.barriers)
    if isinstance(model, Intrinsic) and model.select == "blend":
        return []
    if not is_automatic(model):
        return lines
    faults = [concrete(fault.line) for fault in faults_in(model)]
    if any(line is None for line in faults):  # a traced model is taken to be of these barriers
        return []
    vertices = {vertex for line in faults if line is not None for vertex in _vertices(line)}
    return [line for line in lines if not _vertices(line) <= vertices]


def _vertices(line: np.ndarray) -> set[tuple[float, float]]:
    """Return the vertices of a line in a form that is the same for longitudes 360 degrees apart."""
    return {(round(x % 360, 6), round(y, 6)) for x, y in line.tolist()}


def _members(model: object) -> Sequence[object]:
    """Return the model of each field, or the one model that they share."""
    return model.models if isinstance(model, PerField) else [model]
