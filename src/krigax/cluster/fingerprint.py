"""Digests of a user's inputs. Checkpoints hold them, so the digest of an input must never change."""

from __future__ import annotations

import hashlib
import inspect
import json
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from jaxtyping import PyTree

from krigax.base.checks import host_floats
from krigax.base.typing import Json
from krigax.io.models.catalogue import arguments_of
from krigax.models.model import Nested


def digest(value: object) -> str:
    """Return the SHA-256 of a value. A list and an array of the same numbers agree, as do 1 and 1.0."""
    return hashlib.sha256(json.dumps(_canonical(value), sort_keys=True).encode()).hexdigest()


def stated(function: Callable[..., object], keywords: Mapping[str, object]) -> dict[str, object]:
    """Return the keywords that differ from their defaults, so that adding a keyword changes no digest."""
    defaults = {
        name: _canonical(parameter.default)
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.default is not parameter.empty
    }
    return {k: v for k, v in keywords.items() if k not in defaults or _canonical(v) != defaults[k]}


def _canonical(value: PyTree) -> Json:
    """Return the value as JSON data, in one form for all equivalent inputs."""
    if value is None or isinstance(value, str):
        return value
    if type(value) is Nested:
        return [_canonical(structure) for structure in value.structures]
    if hasattr(value, "__dataclass_fields__"):
        # Models, searches and lines are described by their constructors' arguments. A line's name is left
        # out, since only messages use it.
        keywords = stated(type(value), arguments_of(value))
        return {type(value).__name__: {k: _canonical(v) for k, v in keywords.items() if k != "name"}}
    try:
        return _array_digest(host_floats("an input", value))
    except ValueError:
        if not isinstance(value, Iterable):
            raise
        return [_canonical(item) for item in (sorted(value) if isinstance(value, set | frozenset) else value)]


def _array_digest(array: np.ndarray) -> Json:
    """Return the shape of an array and the digest of its numbers."""
    # Zero and NaN each have several bit patterns.
    canonical = np.where(np.isnan(array), np.nan, array + 0.0).astype("<f8", copy=False)
    return {"shape": array.shape, "sha256": hashlib.sha256(canonical.tobytes()).hexdigest()}
