"""The automatic model in plain words."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from krigax.base.typing import Scalar
from krigax.engine.automatic.predictor import AutomaticKriging
from krigax.models.automatic import Automatic, MixedMatern
from krigax.models.bounded import Exponential
from krigax.models.parameters import AMPLITUDES

# A ratio or a warp too slight to be worth a word.
_ROUND, _STRAIGHT = 0.85, 0.1
_SCALES = {"sqrt": "square roots", "boxcox": "Box-Cox transform", "normal_score": "normal scores"}


def findings_of(predictor: AutomaticKriging, values: Float[np.ndarray, " n"], transform: str | None) -> str:
    """Three lines: on scale and nugget, on anisotropy and trend, and on the warp of these values."""
    model, setting, scale = predictor.automatic, predictor.setting, _SCALES.get(transform or "")
    if not any(part.parameters.get(name) for part in model.structures for name in AMPLITUDES):
        return "The values are all the same." + (f"\nAll this is of the values' {scale}." if scale else "")
    order = max(int(model.trend), predictor.least_order)
    of_values = f"All this is of the values' {scale}." if scale else _of_values(predictor, values)
    return "\n".join(
        [
            _of_scale(model, " km" * setting.geographic),
            _of_shape(model, len(setting.origin), order),
            of_values,
        ]
    )


def _of_scale(model: Automatic, unit: str) -> str:
    fine, broad = model.continuous[0], model.continuous[-1]
    if not (len(model.continuous) == 2 and isinstance(fine, MixedMatern) and isinstance(broad, Exponential)):
        family, deviation = type(broad).__name__.lower(), _rounded(np.sqrt(model.nugget))
        return f"Found a {family} covariance, and a nugget with a deviation of {deviation}."
    percent = 100 / (fine.sill + broad.sill + model.nugget)
    texture = ("rough", "fairly smooth", "smooth")[int(np.digitize(fine.smoothness, [1.5, 2.3]))]
    return (
        f"Found {texture} variation with a range of {_rounded(fine.range)}{unit} "
        f"({percent * fine.sill:.0f} % of the variance), "
        f"broad variation over {_rounded(broad.range)}{unit} ({percent * broad.sill:.0f} %), "
        f"and a nugget of {percent * model.nugget:.0f} %."
    )


def _of_shape(model: Automatic, ndim: int, order: int) -> str:
    ellipse, parts = model.continuous[0]._ellipse, []
    if ellipse is not None and ellipse.ratio < _ROUND:
        azimuth = round(float(ellipse.azimuth)) % 180
        parts.append(f"the anisotropy runs along azimuth {azimuth}, with a ratio of {ellipse.ratio:.2f}")
    elif ndim > 1:
        parts.append("there is little or no anisotropy on the map")
    if ellipse is not None and ndim == 3:
        parts.append(f"the vertical range is {ellipse.vertical_ratio:.2g} of the longest horizontal one")
    parts.append(("no trend", "a linear trend", "a quadratic trend")[order] + " is followed")
    return "; ".join(parts).capitalize() + "."


def _of_values(predictor: AutomaticKriging, values: Float[np.ndarray, " n"]) -> str:
    model, levels = predictor.automatic, predictor.levels
    # The warp's slope at the crowded end of the values over that at their mean, cubed, less 1.
    end = values.min() if model.warp > 0 else values.max()
    strength = abs(model.warp * (values.mean() - end)) / max(1 + model.warp * (end - model.centre), 1e-12)
    if predictor.setting.lognormal:
        line = "The logarithms are kriged, and forecasts past the greatest datum are damped"
    elif strength < _STRAIGHT:
        line = "The values are close to symmetric, with little or no warp"
    else:
        line = f"The values are {'strongly' if strength > 2 else 'mildly'} skewed, so a cube-root warp gives "
        line += f"intervals that reach farther {'up' if model.warp > 0 else 'down'}"
    limits = {"above": levels.least[0], "below": levels.greatest[0]}
    kept = [f"at or {side} {limit:g}" for side, limit in limits.items() if np.isfinite(limit)]
    return line + (
        f"; estimates and intervals are kept {' and '.join(kept)}, which bounds= changes." if kept else "."
    )


def _rounded(number: Scalar) -> str:
    return f"{float(f'{number:.2g}'):,g}"
