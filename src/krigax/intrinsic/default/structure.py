"""The default's model in the user's units: as coefficients at each target, and in words."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from krigax.base.arrays import namespace, safe_sqrt
from krigax.base.typing import Array, Scalar
from krigax.intrinsic.default.covariance import Form, stretches
from krigax.intrinsic.default.model import SurveyModel

_NAMES = {
    "auto": ("nugget", "c0", "c1", "c2", "sill", "b"),
    "polynomial": ("nugget", "c0", "c1"),
    "spline": ("nugget", "c0", "c1", "c2"),
    "polyexponential": ("nugget", "amplitude", "b"),
}
# A stretch or a warp too slight to be worth a word.
_ROUND, _STRAIGHT = 0.85, 0.1


class Ellipse(NamedTuple):
    azimuth: Array
    ratio: Array
    vertical_ratio: Array
    length: Array  # along the major axis, of the model's unit of distance


def coefficient_names(form: Form) -> tuple[str, ...]:
    return _NAMES[form.family] + (Ellipse._fields[: form.ndim] if form.ndim > 1 else ())


def ellipse_of(model: SurveyModel, broad: bool = False) -> Ellipse:
    xp, (along, askew, upward) = namespace(model.free["warp"]), stretches(model.free, broad)
    size = safe_sqrt(along**2 + askew**2) / 2
    major = xp.sqrt(1 + size**2) + size
    turn = xp.arctan2(xp.where(size > 0, -askew, 0), xp.where(size > 0, along, 1))
    return Ellipse(
        xp.degrees(turn) / 2 % 180, major**-2, xp.exp(-upward) / major, major * model.scales.radius
    )


def coefficients(model: SurveyModel, stretch: Array) -> Array:
    """On a last axis, where the user's variance is `stretch` times that of the warped field."""
    terms, ellipse = model.terms, ellipse_of(model)
    amplitude, length = stretch * terms["amplitude"], ellipse.length
    named = {"nugget": amplitude * terms["nugget"], **ellipse._asdict()}
    if model.form.family == "auto":
        # The broad structure is stated by its slope at the origin.
        slope = terms["broad"] / (terms["broad_scale"] * ellipse_of(model, broad=True).length)
        rate = (1 + 1.2 * terms["smoothness"]) / (terms["scale"] * length)
        named |= {"c0": amplitude * slope, "c1": 0, "c2": 0, "sill": amplitude, "b": rate}
    elif model.form.family == "polyexponential":
        named |= {"amplitude": amplitude / (terms["scale"] * length**2), "b": 1 / (terms["scale"] * length)}
    else:
        curved = amplitude * (model.order > 0)
        named |= {"c0": amplitude / length, "c1": curved * terms["cubic"] / length**3}
        named |= {"c2": curved * terms.get("thin_plate", 0) / length**2}
    return jnp.stack([named[name] + 0 * stretch for name in coefficient_names(model.form)], axis=-1)


def in_words(model: SurveyModel, limits: tuple[float, float], geographic: bool, lognormal: bool) -> list[str]:
    """Three lines: on scale and nugget, on anisotropy and trend, and on the warp."""
    if not model.scales.unit:
        return ["The values are all the same."]
    return [_of_scale(model, " km" * geographic), _of_shape(model), _of_values(model, limits, lognormal)]


def _of_scale(model: SurveyModel, unit: str) -> str:
    terms = model.terms
    if model.form.family != "auto":
        deviation = _rounded(model.scales.unit * np.sqrt(model.nugget))
        return f"Found a {model.form.family} covariance, and a nugget with a deviation of {deviation}."
    total = 1 + terms["broad"] + terms["nugget"]
    fine, broad = (
        _rounded(3 * terms[name] * ellipse_of(model, name != "scale").length)
        for name in ("scale", "broad_scale")
    )
    texture = ("rough", "fairly smooth", "smooth")[int(np.digitize(terms["smoothness"], [0.5, 0.9]))]
    return (
        f"Found {texture} variation with a range of {fine}{unit} ({100 / total:.0f} % of the variance), "
        f"broad variation over {broad}{unit} ({100 * terms['broad'] / total:.0f} %), "
        f"and a nugget of {100 * terms['nugget'] / total:.0f} %."
    )


def _of_shape(model: SurveyModel) -> str:
    (azimuth, ratio, vertical_ratio, _), parts = ellipse_of(model), []
    if ratio < _ROUND:
        parts.append(
            f"the anisotropy runs along azimuth {round(float(azimuth)) % 180}, with a ratio of {ratio:.2f}"
        )
    elif model.form.ndim > 1:
        parts.append("there is little or no anisotropy on the map")
    if model.form.ndim == 3:
        parts.append(f"the vertical range is {vertical_ratio:.2g} of the longest horizontal one")
    parts.append(("no trend", "a linear trend", "a quadratic trend")[model.order] + " is followed")
    return "; ".join(parts).capitalize() + "."


def _of_values(model: SurveyModel, limits: tuple[float, float], lognormal: bool) -> str:
    if lognormal:
        line = "The logarithms are kriged, and forecasts past the greatest datum are damped"
    elif abs(float(model.curvature)) < _STRAIGHT:
        line = "The values are close to symmetric, with little or no warp"
    else:
        strength = "strongly" if abs(float(model.curvature)) > 2 else "mildly"
        line = f"The values are {strength} skewed, so a cube-root warp gives intervals that reach farther "
        line += "up" if model.curvature > 0 else "down"
    kept = [
        f"at or {side} {end:g}"
        for side, end in zip(("above", "below"), limits, strict=True)
        if np.isfinite(end)
    ]
    return line + (
        f"; estimates and intervals are kept {' and '.join(kept)}, which bounds= changes." if kept else "."
    )


def _rounded(number: Scalar) -> str:
    return f"{float(f'{number:.2g}'):,g}"
