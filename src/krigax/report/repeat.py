"""The section on how to repeat the run: its command, its inputs and its model."""

import hashlib
import platform
from dataclasses import fields
from importlib.metadata import version

import numpy as np

from krigax import __version__
from krigax.engine.status import Status
from krigax.geometry.search import Search
from krigax.io.models.files import model_json
from krigax.models.intrinsic import Intrinsic
from krigax.problem.samples import Variable
from krigax.report.blocks import Block, Code, Download, Heading, Section, Table
from krigax.report.subject import MOST_SHOWN, Subject

_LIBRARIES = "jax", "numpy", "scipy"
# Options that say how a run is carried out, and change nothing in its result.
_EXECUTION_OPTIONS = "progress", "execution", "time_kind"
_VARIABLE_OPTIONS = {part.name for part in fields(Variable)}


def repeat_section(subject: Subject) -> Section:
    """Return the section with the command or the Python call that repeats the run."""
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    blocks: list[Block] = [
        "With the same data, this gives the same map:",
        Code(_python_call(subject) if subject.options.command is None else subject.options.command),
        f"Settings in effect: {subject.about.options}.",
        f"Software: krigax {__version__}, on Python {platform.python_version()} with {libraries}.",
        _checksums(subject),
        *_saved_model(subject),
    ]
    return Section("repeat", "Repeating the run", blocks)


def _checksums(subject: Subject) -> Table:
    """Return the digest of each input file, and one of the data as kriging was given them."""
    rows = [
        [file.path.name, file.checksum() or "not known: the file has changed since it was read"]
        for file in dict.fromkeys(subject.options.inputs)
    ]
    given = subject.call.variables[subject.predicted]
    table = np.column_stack([np.asarray(given.coords, float), np.asarray(given.values, float)])
    words = (
        "coordinates"
        + ", times" * (subject.times is not None)
        + " and values, row by row, as little-endian float64"
    )
    rows += [[words, hashlib.sha256(table.astype("<f8").tobytes()).hexdigest()]]
    return Table("Checksums of the input", ["input", "SHA-256"], rows, holds_words=True)


def _saved_model(subject: Subject) -> list[Block]:
    """Return the model's file, unless the model is a rule, a class of the user's, or one of many."""
    model, keywords = subject.about.model, subject.call.keywords
    if model is None or isinstance(model, Intrinsic) or len(getattr(model, "models", ())) > MOST_SHOWN:
        return []
    details = {"drift": keywords["drift"]} if keywords.get("drift") else {}
    try:
        text = model_json(model, {**details, "geographic": subject.about.geographic})  # type: ignore[dict-item]
    except ValueError:
        return []
    return [
        Heading("The saved model"),
        "This is the model's file, at full precision. Given as --model, or read by krigax.load_model, it "
        "repeats the map with no new fit.",
        Download("model.json", text),
    ]


def _python_call(subject: Subject) -> str:
    """Return Python code that repeats the call.

    Simple options are written out. The user's arrays and objects appear under the name of their argument.
    """
    call, model = subject.call, subject.call.model
    arguments = ["variables"] if call.function == "cokrige" else ["coords", "values"]
    arguments += ["targets", "model"]
    for name, given in call.keywords.items():
        # In cokriging, each Variable already holds its options.
        if name not in _EXECUTION_OPTIONS and (call.function == "krige" or name not in _VARIABLE_OPTIONS):
            arguments.append(f"{name}={_literal(given) or name}")
    arguments += [] if subject.times is None else ["times=times", "target_times=target_times"]
    if (subject.status & int(Status.MASKED)).any():
        arguments.append("mask=mask")
    if subject.used("covariates"):
        arguments.append("target_covariates=target_covariates")
    models = list(getattr(model, "models", ()))
    written = ", ".join(map(_model_code, models or [model]))
    stated = f"model = {f'[{written}]' if models else written}\n" if len(models) <= len(subject.shown) else ""
    if isinstance(model, Intrinsic):
        stated = (
            f"model = Intrinsic({model.family!r}, {model.select!r}, {model.nugget}, {model.fit_amplitude})\n"
        )
        if model == Intrinsic():
            stated = ""
            arguments.remove("model")
    return f"from krigax import *\n\n{stated}result = {call.function}({', '.join(arguments)})"


def _model_code(model: object) -> str:
    """Return Python code for a model. The default's classes are not exported, so it is parsed from text."""
    text = repr(model)
    return f"parse_model({text!r})" if "Automatic(" in text or "MixedMatern(" in text else text


def _literal(given: object) -> str:
    """Return Python code for a simple value or a short list of them, and "" for anything else."""
    if isinstance(given, np.generic):
        given = given.item()
    if isinstance(given, list | tuple) and len(given) <= 9:
        parts = [_literal(part) for part in given]
        return f"[{', '.join(parts)}]" if all(parts) else ""
    return repr(given) if isinstance(given, int | float | str | Search | None) else ""
