"""The automatic model as the coefficients that a result's `structure` gives at each target."""

from __future__ import annotations

from collections.abc import Sequence

from jaxtyping import Float

from krigax.base.arrays import namespace, without_gradient_where
from krigax.base.typing import Array, Scalar
from krigax.models.automatic import Automatic, MixedMatern
from krigax.models.bounded import Exponential, Gaussian, Nugget
from krigax.models.fault import Fault
from krigax.models.model import Structure
from krigax.models.unbounded import Linear, PolyExponential, Polynomial, Spline

_NAMES = {
    Polynomial: ("nugget", "c0", "c1"),
    Spline: ("nugget", "c0", "c1", "c2"),
    PolyExponential: ("nugget", "amplitude", "b"),
}
_USUAL_NAMES = ("nugget", "c0", "c1", "c2", "sill", "b")
_OF_ELLIPSE = {"azimuth": 0, "ratio": 1, "vertical_ratio": 1}


def coefficient_names(model: Automatic, ndim: int) -> tuple[str, ...]:
    names = _NAMES.get(type(model.continuous[-1]), _USUAL_NAMES)
    return names + (tuple(_OF_ELLIPSE)[:ndim] if ndim > 1 else ())


def coefficient_terms(
    model: Automatic, ndim: int, order: Array, zeros: Float[Array, " r"]
) -> Float[Array, "r 2 names"]:
    """Return the part of each coefficient that grows with the local variance, and the part that does not.

    `zeros` gives the number of fields and the precision.
    """
    ellipse, scaled = model.continuous[0]._ellipse, dict[str, Scalar]()
    fixed: dict[str, Scalar] = {name: getattr(ellipse, name, plain) for name, plain in _OF_ELLIPSE.items()}
    for structure in model.structures:
        for name, amplitude in _amplitudes(structure, order).items():
            scaled[name] = scaled.get(name, 0) + amplitude
        if isinstance(structure, MixedMatern | PolyExponential):
            fixed["b"] = 1 / structure.scale if isinstance(structure, MixedMatern) else structure.b
    xp, names = namespace(scaled, fixed), coefficient_names(model, ndim)
    terms = [[named.get(name, 0) + zeros for name in names] for named in (scaled, fixed)]
    return xp.array(terms, zeros.dtype).transpose(2, 0, 1)


def local_coefficients(
    names: Sequence[str], terms: Float[Array, "*r 2 names"], stretch: Float[Array, "*shape"]
) -> dict[str, Float[Array, "*shape"]]:
    """Return the coefficients where the variance is `stretch` times the model's; NaN where that is."""
    xp, lead = namespace(terms, stretch), (1,) * (stretch.ndim + 2 - terms.ndim)
    scaled, fixed = xp.moveaxis(terms.reshape(lead + terms.shape), (-2, -1), (0, 1))
    return {
        name: without_gradient_where(xp.isnan(stretch), scaled[column]) * stretch + fixed[column]
        for column, name in enumerate(names)
    }


def _amplitudes(structure: Structure, order: Array) -> dict[str, Scalar]:
    if isinstance(structure, Nugget):
        return {"nugget": structure.sill}
    if isinstance(structure, Exponential):  # the broad structure is stated by its slope at the origin
        return {"c0": structure.sill / structure.scale}
    if isinstance(
        structure, Gaussian
    ):  # it stands for the regional slope, and is no part of the local structure
        return {}
    if isinstance(structure, Fault):
        return {}
    if isinstance(structure, Linear):
        return {"c0": structure.slope}
    if isinstance(structure, Polynomial | Spline):
        return {"c0": structure.c0, "c1": structure.c1 * (order > 0), "c2": structure.c2 * (order > 0)}
    return {name: value for name, value in structure.parameters.items() if name in ("sill", "amplitude")}
