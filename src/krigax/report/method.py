"""The sections on the method, in plain words, and on how to repeat the run."""

import platform
from dataclasses import fields
from importlib.metadata import version

import numpy as np

from krigax import __version__
from krigax.engine.status import Status
from krigax.geometry.search import Search
from krigax.io.source import counted
from krigax.models.intrinsic import Intrinsic
from krigax.problem.samples import Variable
from krigax.report.blocks import Block, Code, Heading, Items, Section
from krigax.report.subject import Subject

_LIBRARIES = "jax", "numpy", "scipy"
_OPTION_SENTENCES = {
    "mean": "The mean was taken as known (simple kriging).",
    "drift": "A trend in the coordinates was estimated along with the map.",
    "covariates": "Covariates, known at the measurements and across the map, guide the trend.",
    "noise": "A stated error of measurement was filtered out, so the map need not pass through the data.",
    "censored": "Some data, such as non-detects, are only limits. Each was taken as a bound on the true "
    "value. In cross-validation it has an error only if its estimate is beyond the limit.",
    "block": "Each estimate is the mean over a block around its place, which is surer than a value at a "
    "point. Cross-validation tests points.",
    "lognormal": "The logarithms were kriged, and the results taken back to the data's units.",
    "transform": "Transformed values were kriged, and the results taken back to the data's units.",
    "bounds": "The limits that the quantity can take were stated.",
    "local_variance": "The model gives only correlations; the variance comes from each neighbourhood.",
    "smoothing": "Estimates were drawn toward the local mean, so the map does not pass through the data.",
    "boundaries": "Boundaries, such as rivers or impermeable edges, hold the map as well as the data do.",
    "barriers": "The map may step across a barrier. With the default model, the data decide by how much; "
    "otherwise no estimate uses a measurement that lies behind one.",
    "wells": "The drawdown around pumping wells was fitted, in proportion to their rates.",
    "shared_mean": "The variables were taken to share one unknown shift of their means.",
    "weights": "Measurements in clusters were given less weight in the distribution of values.",
    "geographic": "Positions are longitude and latitude, and distances are kilometres along the globe.",
}
# Options that say how a run is carried out, and change nothing in its result.
_EXECUTION_OPTIONS = "progress", "execution"
_VARIABLE_OPTIONS = {part.name for part in fields(Variable)}


def method_section(subject: Subject) -> Section:
    """Return the section that explains the method, the model and the options that were used."""
    blocks: list[Block] = [
        "The map was made by kriging. Each estimate is a weighted average of the measurements around it. The "
        "weights come from a model of how likeness fades with distance, and are those that make the expected "
        "error least. The same model gives the size of that error, and so the intervals.",
        _describe_model(subject),
    ]
    for field in subject.shown:
        if field.findings:
            blocks += [Heading(field.name)] if len(subject.names) > 1 else []
            blocks += [Items([line.replace(", which bounds= changes", "") for line in field.findings])]
    if not isinstance(subject.about.model, Intrinsic):
        models = {str(field.model): field.name for field in subject.shown}
        lines = models if len(models) == 1 else (f"{name}: {model}" for model, name in models.items())
        blocks += [Code("\n".join(lines))]
    options = [words for name, words in _OPTION_SENTENCES.items() if subject.used(name)]
    if masked := np.count_nonzero(subject.status & int(Status.MASKED)):
        options += [f"A mask, or a missing covariate, leaves {counted(masked, subject.target_noun)} blank."]
    blocks += [Items(options)] if options else []
    blocks += [
        "The intervals hold only as far as the model does. They do not cover a bias that all the "
        "measurements share, or a feature that lies wholly between them, and deserve less trust beyond the "
        "edge of the survey."
    ]
    return Section("method", "Method", blocks)


def _describe_model(subject: Subject) -> str:
    """Return the sentence that says where the model came from, or that introduces it."""
    model = subject.call.model
    if isinstance(model, Intrinsic):
        if model.select == "blend":
            return "The model was fitted to the survey automatically, by likelihood."
        return "A trend and a model were chosen afresh for each place, from the measurements near it."
    if helpers := len(subject.call.variables) - 1:
        return (
            f"Measurements of {counted(helpers, 'related variable')} were weighed in too (cokriging). "
            "The model of them all was:"
        )
    return "The model was:"


def repeat_section(subject: Subject, command: str | None) -> Section:
    """Return the section with the command or the Python call that repeats the run."""
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    blocks: list[Block] = [
        "With the same data, this gives the same map:",
        Code(_python_call(subject) if command is None else command),
        f"Settings in effect: {subject.about.options}.",
        f"Software: krigax {__version__}, on Python {platform.python_version()} with {libraries}.",
    ]
    return Section("repeat", "Repeating the run", blocks)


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
