"""The section on the method, in plain words."""

import numpy as np

from krigax.engine.status import Status
from krigax.io.source import counted
from krigax.models.intrinsic import Intrinsic
from krigax.report.blocks import Block, Items, Section
from krigax.report.subject import Subject

_OPTION_SENTENCES = {
    "mean": "The mean was taken as known (simple kriging).",
    "drift": "A trend in the coordinates was estimated along with the map.",
    "covariates": "Covariates, known at the measurements and across the map, guide the trend.",
    "noise": "A stated error of measurement was filtered out, so the map need not pass through the data.",
    "censored": "Data that are only limits, such as non-detects, were taken as bounds on the true value.",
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


def method_section(subject: Subject) -> Section:
    """Return the section that explains the method and the options that were used."""
    blocks: list[Block] = [
        "The map was made by kriging. Each estimate is a weighted average of the measurements around it. The "
        "weights come from a model of how likeness fades with distance, and are those that make the expected "
        "error least. The same model gives the size of that error, and so the intervals.",
        _describe_model(subject),
    ]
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
    """Return the sentence that says where the model came from."""
    model = subject.call.model
    if isinstance(model, Intrinsic):
        if model.select == "blend":
            return "The model was fitted to the survey automatically, by likelihood."
        return "A trend and a model were chosen afresh for each place, from the measurements near it."
    if subject.about.findings:
        return "The model was fitted to the survey automatically, by likelihood."
    if helpers := len(subject.call.variables) - 1:
        return f"Measurements of {counted(helpers, 'related variable')} were weighed in too (cokriging)."
    return "The model was given to the run, or fitted before it."
