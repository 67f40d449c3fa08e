"""The model as numbers."""

from collections.abc import Iterator, Mapping

import numpy as np

from krigax.base.typing import Json
from krigax.io.models.files import encode_model
from krigax.models.automatic import Automatic
from krigax.models.intrinsic import Intrinsic
from krigax.report.blocks import Block, Code, Heading, Items, Table
from krigax.report.subject import Field, Subject

_NAMES = {"mixedmatern": "mixed Matérn", "matern": "Matérn", "automatic": "trend and warp"}
_MOST_NUMBERS = 9


def model_blocks(subject: Subject) -> list[Block]:
    """Return what the default found in words, and a table of each distinct model's parameters."""
    blocks: list[Block] = []
    distinct = {str(field.model): field for field in reversed(subject.shown)}
    for field in sorted(distinct.values(), key=lambda field: field.index):
        blocks += [Heading(field.name)] if len(distinct) > 1 else []
        if field.findings:
            blocks += [Items([line.replace(", which bounds= changes", "") for line in field.findings])]
        if field.model is not None and not isinstance(field.model, Intrinsic):
            blocks += _parameters(subject, field)
    return blocks


def _parameters(subject: Subject, field: Field) -> list[Block]:
    try:
        parts = list(_parts(encode_model(field.model), subject))
    except ValueError:  # a class of the user's own
        return [Code(str(field.model))]
    rows = []
    for name, parameters in parts:
        sill, length = (
            parameters.pop("sill", "–"),
            next((key for key in ("range", "scale") if key in parameters), ""),
        )
        reach = f"{length} {parameters.pop(length)}" if length else "–"
        rows.append([name, sill, reach, ", ".join(f"{key} {value}" for key, value in parameters.items())])
    unit = subject.distance_unit or "the unit of the coordinates"
    words = f"Lengths are in {unit}, and azimuths in degrees from north."
    if subject.about.frame.time_kind == "dates":
        words += " Lengths in time are in days."
    if isinstance(field.model, Automatic):
        words += " The sills are variances of the warped values, which keep the unit of the data."
    header = ["part", "sill", "length", "other parameters"]
    return [Table("The parameters of the model", header, rows, holds_words=True), words]


def _parts(encoded: Json, subject: Subject) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield the name and the parameters of each part of a model, as its file has them."""
    if isinstance(encoded, list):
        for member in encoded:
            yield from _parts(member, subject)
    if not isinstance(encoded, Mapping):
        return
    ellipse, kind = encoded.get("anisotropy"), str(encoded["type"])
    entries = {**encoded, "anisotropy": None, **(ellipse if isinstance(ellipse, Mapping) else {})}
    members = [part for value in entries.values() if _holds_models(value) for part in _parts(value, subject)]
    if kind == "on":
        yield from ((f"{name} {_axes_in_words(entries['axes'], subject)}", own) for name, own in members)
        return
    if kind == "product":
        factors = next(value for value in entries.values() if isinstance(value, list))
        for place, factor in enumerate(factors):
            for term, (name, own) in enumerate(_parts(factor, subject)):
                yield ("… plus " if term else "× " if place else "") + name, own
        return
    prefix = "" if kind in ("sum", "automatic") else f"{_NAMES.get(kind, kind)}: "
    yield from ((prefix + name, own) for name, own in members)
    parameters = {
        key.replace("_", " "): _matrices(value) if _holds_models(value) else _shown(value)
        for key, value in entries.items()
        if key != "type" and value is not None and not _is_neutral(key, value)
    }
    if parameters := {key: text for key, text in parameters.items() if text}:
        yield _NAMES.get(kind, kind), parameters


def _axes_in_words(axes: Json, subject: Subject) -> str:
    ndim = subject.coords.shape[1]
    return "in time" if axes == [ndim] else "in space" if axes == list(range(ndim)) else f"on the axes {axes}"


def _holds_models(value: Json) -> bool:
    return isinstance(value, Mapping) or (isinstance(value, list) and any(map(_holds_models, value)))


def _matrices(value: Json) -> str:
    """Return the numbers that stand beside the models in a list of pairs, as in a coregionalization."""
    pairs = [pair for pair in value if isinstance(pair, list)] if isinstance(value, list) else []
    return "; ".join(_shown(part) for pair in pairs for part in pair if not _holds_models(part))


def _is_neutral(key: str, value: Json) -> bool:
    return (key in ("dip", "rake") and value == 0) or (key == "vertical_ratio" and value == 1)


def _shown(value: Json) -> str:
    if isinstance(value, list):
        flat = np.size(np.array(value, object)) <= _MOST_NUMBERS
        return f"[{', '.join(map(_shown, value))}]" if flat else "as in the saved model"
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
