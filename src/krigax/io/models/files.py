"""Models as JSON files."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import jax
import numpy as np

from krigax.base.typing import FilePath, Json, SupportsArray
from krigax.geometry.anisotropy import Anisotropy
from krigax.io import limits
from krigax.io.atomic import atomic_write
from krigax.io.models.catalogue import CATALOGUE, Argument, KrigingModel, arguments_of, build, check_model
from krigax.io.source import existing, naming, read_json
from krigax.models.model import Model, Nested
from krigax.models.per_field import PerField

_FORMAT = "krigax-model"
_VERSION = 1
Detail: TypeAlias = float | str | SupportsArray | Sequence["Detail"] | Mapping[str, "Detail"] | None


def save_model(
    model: KrigingModel | Sequence[Model], path: FilePath, *, details: Mapping[str, Detail] | None = None
) -> None:
    """Write a model as JSON at full precision. `details`, such as a fit's scores, are kept beside it."""
    text = model_json(model, details)
    with atomic_write(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def model_json(model: KrigingModel | Sequence[Model], details: Mapping[str, Detail] | None = None) -> str:
    """Return the text of a model's file."""
    try:
        encoded = encode_model(
            check_model(
                PerField(model) if isinstance(model, Sequence) and not isinstance(model, str) else model
            )
        )
    except jax.errors.TracerArrayConversionError:
        raise ValueError(
            "a model cannot be saved under jit or grad; save it once the call has returned"
        ) from None
    document = {
        "format": _FORMAT,
        "version": _VERSION,
        "model": encoded,
        "details": _plain(details or {}),
    }
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def load_model(path: FilePath) -> KrigingModel:
    """Read a model that `save_model` wrote."""
    path = existing(path)
    with naming(path):
        try:
            return check_model(decode_model(_document(path).get("model")))
        except RecursionError:
            raise ValueError("the model is nested too deeply") from None


def load_details(path: FilePath) -> dict[str, Json]:
    """The `details` saved with a model."""
    path = existing(path)
    with naming(path):
        details = _document(path).get("details")
    return details if isinstance(details, dict) else {}


def _document(path: Path) -> dict[str, Json]:
    document = read_json(path, limit=limits.MAX_SETTINGS_BYTES)
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise ValueError("this is not a krigax model file; save_model and krigax fit write them")
    if (version := document.get("version")) != _VERSION:
        raise ValueError(
            f"the file has format version {version!r}, and this krigax reads {_VERSION}; upgrade krigax"
        )
    return document


def encode_model(part: Argument) -> Json:
    if type(part) is Nested:
        return {"type": "sum", "structures": encode_model(part.structures)}
    if isinstance(part, list | tuple):
        return [encode_model(item) for item in part]
    name = type(part).__name__.lower()
    if isinstance(part, KrigingModel | Anisotropy) and CATALOGUE.get(name) is type(part):
        return {"type": name} | {k: encode_model(v) for k, v in arguments_of(part).items() if v is not None}
    if np.asarray(part).dtype == object:
        raise ValueError(f"{type(part).__name__} is not one of krigax's own models, so it cannot be saved")
    return np.asarray(part).tolist()


def decode_model(part: Json) -> Argument:
    if isinstance(part, Sequence) and not isinstance(part, str):
        return [decode_model(item) for item in part]
    if not isinstance(part, Mapping):
        return part
    keywords = {key: decode_model(value) for key, value in part.items() if key != "type"}
    if part.get("type") != "sum":
        return build(str(part.get("type")), [], keywords)
    terms = keywords.get("structures")
    if not isinstance(terms, list) or not terms or not all(isinstance(term, Model) for term in terms):
        raise ValueError('a "sum" needs a list of "structures"')
    return sum(terms[1:], terms[0])


def _plain(detail: Detail) -> Json:
    """Arrays as lists, and null for the NaN and infinity that JSON lacks."""
    if isinstance(detail, dict):
        return {str(key): _plain(value) for key, value in detail.items()}
    detail = np.asarray(detail).tolist() if hasattr(detail, "__array__") else detail
    if isinstance(detail, list | tuple):
        return [_plain(item) for item in detail]
    if not isinstance(detail, str | int | float | None):
        raise ValueError(f"details must be numbers, text, lists and dicts, not {type(detail).__name__}")
    return None if isinstance(detail, float) and not np.isfinite(detail) else detail
