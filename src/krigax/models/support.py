"""How far a model's covariance reaches."""

import math

from krigax.models.bounded import Cubic, Nugget, Spherical
from krigax.models.joint import Coregionalization
from krigax.models.model import Covariance, Nested


def support_radius(model: Covariance) -> float:
    """The distance past which a concrete model's covariance is 0 in every direction, or else infinity.

    Types are compared exactly, because a user's subclass may have another formula.
    """
    if isinstance(model, Nested | Coregionalization) and type(model) in (Nested, Coregionalization):
        return max(map(support_radius, model.structures))
    if isinstance(model, Spherical | Cubic) and type(model) in (Spherical, Cubic) and not model._axes:
        ellipse = model.anisotropy
        ratios = () if ellipse is None else (float(ellipse.ratio), float(ellipse.vertical_ratio))
        return float(model.range) * max((1, *ratios))
    return 0.0 if type(model) is Nugget else math.inf
