"""What a fit, the default, a cross-validation or a design found, with the data's own names and rows."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from krigax.base.messages import Message
from krigax.base.typing import Scalar
from krigax.fitting.result import Fit
from krigax.io.source import counted, option
from krigax.io.tables.points import PointTable
from krigax.methods.design.result import SamplingDesign
from krigax.models.aquifer import Aquifer
from krigax.problem.options import AnyModel
from krigax.results.validation import CrossValidation
from krigax.surveys.fields import field_names
from krigax.surveys.measurements import Measurements
from krigax.surveys.model_files import SCALES
from krigax.surveys.output.validation import SCORES
from krigax.surveys.tables import Located

_MOST_OUTLIERS, _MOST_DESCRIBED, _MOST_GROUPS = 10, 3, 20


def on_options(options: str) -> str:
    """A result's record of its options, less `predict`, which Python counts from 0."""
    options = re.sub(r", predict=[^,]*|=True", "", options).replace("Search(", "(")
    options = options.replace("max_count=", "at most ").replace("min_count=", "at least ")
    return options.replace("=", " ").replace("_", " ")


def on_findings(findings: str, table: Located) -> Iterator[str]:
    """What the default found. Of many fields, the first stands for the rest."""
    # Findings are stored with a result as plain text, so this phrase cannot carry its option.
    findings = findings.replace("which bounds= changes", "which --bounds changes")
    names, found = field_names(table), re.split(r"(?m)^Field \d+:\n", findings)
    yield from found[0].splitlines()
    for name, own in zip(names if len(names) <= _MOST_DESCRIBED else names[:1], found[1:], strict=False):
        yield f"For {name}:"
        yield from (f"  {line}" for line in own.splitlines())
    if len(found) > 1 + _MOST_DESCRIBED:
        floored = sum("kept at or above 0" in own for own in found)
        yield (
            f"Each of the {len(names):,} has a model of its own, and {floored:,} are kept at or above 0. The "
            "attribute findings of a .nc, .tif or .zarr output describes them all."
        )


def on_fit(fit: Fit, data: Measurements) -> Iterator[str]:
    state = "converged" if fit.converged else "not converged"
    scale = f" to the {SCALES[data.transform]}" if data.transform else ""
    yield f"Fitted{scale} by {fit.method} (loss {fit.loss:.6g}, {state}):"
    yield f"  {fit.model}"
    if fit.standard_errors:
        yield "Standard errors:"
        for name, error in fit.standard_errors.items():
            yield f"  {name}: {_listed(error, 3, 'none, as the estimate is at its lower bound')}"
    if fit.coefficients:
        yield "Coefficients of the trend, with standard errors:"
        errors = fit.coefficient_errors or {}
        for name, value in fit.coefficients.items():
            spread = _listed(
                errors.get(name, np.nan), 3, "none: a model with no sill leaves this term undefined"
            )
            yield f"  {data.covariate_terms.get(name, name)}: {_listed(value, 6)} ({spread})"


def on_flow(stated: AnyModel | None, used: AnyModel | None) -> Iterator[str]:
    if not (isinstance(stated, Aquifer) and isinstance(used, Aquifer)) or used.flow_azimuth is None:
        return
    flow = {
        "gradient": f"a gradient of {used.gradient:.3g}",
        "flow_azimuth": f"a flow toward azimuth {used.flow_azimuth % 360:.1f}",
    }
    if inferred := [text for name, text in flow.items() if getattr(stated, name) is None]:
        yield f"The plane through the heads gives {' and '.join(inferred)}."


def on_scores(result: CrossValidation, table: PointTable) -> Iterator[str]:
    count, points = np.count_nonzero(~np.isnan(result.residual)), counted(len(table.coords), "point")
    yield f"Cross-validated {count:,} of {points} with {on_options(result._provenance.options)}."
    yield from (f"  {label:<14}{float(getattr(result, name)):.5g}" for name, label in SCORES.items())


def on_groups(scores: pd.DataFrame) -> Iterator[str]:
    if len(scores) > _MOST_GROUPS:
        yield f"The {_MOST_GROUPS} of the {len(scores):,} groups with the greatest RMSE:"
        scores = scores.nlargest(_MOST_GROUPS, "rmse")
    yield scores.to_string(index=False, float_format="{:.5g}".format)


def on_outliers(result: CrossValidation, table: PointTable) -> Iterator[str]:
    found = np.flatnonzero(result.outliers)
    worst = found[np.argsort(-np.abs(result.zscore[found]))][:_MOST_OUTLIERS]
    ending = "." if not found.size else ":" if len(found) == len(worst) else f"; the worst {len(worst)}:"
    yield f"{counted(len(found), 'outlier')} beyond 3 standard deviations{ending}"
    for row in worst:
        place = ", ".join(f"{number:.10g}" for number in table.coords[row])
        yield (
            f"  row {table.rows[row]} at ({place}): observed {result.observed[row]:.6g}, "
            f"estimated {result.estimate[row]:.6g}, z-score {result.zscore[row]:.1f}"
        )


def on_design(plan: SamplingDesign, refined: bool) -> Iterator[str]:
    def errors_with(which: str, coords: np.ndarray) -> str:
        if (error := plan._layout.full_error(coords)) is None:
            return Message(
                "With ", which, ", some targets lack the data for an estimate with the full drift."
            )
        return Message(
            "With ", which, f" it is at most {error.max():.5g}, and {error.mean():.5g} on average."
        )

    yield f"The standard error is at most {plan.max_se:.5g}, and {plan.mean_se:.5g} on average."
    if refined and len(plan.sites):
        unmoved = plan._layout.candidates[plan.sites]
        yield errors_with(Message("the sites as they were before ", option("refine", True)), unmoved)
    if len(plan._layout.existing):
        yield errors_with("the existing sites alone", plan.coords[:0])


def _listed(values: Scalar | list[float], digits: int, if_undefined: str = "nan") -> str:
    return if_undefined if np.isnan(values).all() else ", ".join(f"{n:.{digits}g}" for n in np.ravel(values))
