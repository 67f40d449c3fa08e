"""Every model by its name, for text and files alike."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from krigax.base.typing import SupportsArray
from krigax.geometry.anisotropy import Anisotropy
from krigax.models.aquifer import Aquifer
from krigax.models.automatic import Automatic, MixedMatern
from krigax.models.bounded import Cubic, Exponential, Gaussian, HoleEffect, Nugget, Spherical
from krigax.models.fault import Fault
from krigax.models.intrinsic import Intrinsic
from krigax.models.joint import Coregionalization, Correlated
from krigax.models.matern import Matern
from krigax.models.model import Composite, Covariance, On, Product, Structure, Weighted
from krigax.models.per_field import PerField
from krigax.models.periodic import Periodic
from krigax.models.space_time import Gneiting, Metric, ProductSum, Separable, SumMetric, Transformed
from krigax.models.unbounded import Linear, PolyExponential, Polynomial, Power, Spline

_BOUNDED = (Nugget, Spherical, Cubic, Exponential, Gaussian, Matern, MixedMatern, HoleEffect, Periodic)
_COMPOSED = (On, Product, Weighted, Separable, ProductSum, Metric, SumMetric, Gneiting, Transformed)
_UNBOUNDED = (Linear, Power, Polynomial, Spline, PolyExponential)
_OTHERS = (Fault, Intrinsic, Automatic, PerField, Coregionalization, Correlated, Aquifer, Anisotropy)
KrigingModel: TypeAlias = Covariance | Intrinsic
Argument: TypeAlias = KrigingModel | Anisotropy | float | str | SupportsArray | Sequence["Argument"] | None
CATALOGUE: dict[str, Callable[..., KrigingModel | Anisotropy]] = {
    k.__name__.lower(): k for k in (*_BOUNDED, *_UNBOUNDED, *_COMPOSED, *_OTHERS)
}
_ANGLES = tuple(inspect.signature(Anisotropy).parameters)


def build(
    name: str, arguments: list[Argument], keywords: Mapping[str, Argument]
) -> KrigingModel | Anisotropy:
    """Call a model's constructor. A structure also takes the keywords of its anisotropy."""
    kind = CATALOGUE.get(name.lower().replace("_", "").replace("é", "e"))
    if kind is None:
        raise ValueError(f"there is no model {name!r}; the models are {', '.join(CATALOGUE)}")
    signature = inspect.signature(kind)
    angles = {key: value for key, value in keywords.items() if key in _ANGLES}
    if angles and "anisotropy" in signature.parameters:
        if "anisotropy" in keywords:
            raise ValueError(f"{name} has both anisotropy= and {next(iter(angles))}=; keep one of them")
        keywords = {k: v for k, v in keywords.items() if k not in angles} | {
            "anisotropy": CATALOGUE["anisotropy"](**angles)
        }
    try:
        signature.bind(*arguments, **keywords)
        return kind(*arguments, **keywords)
    except (TypeError, OverflowError) as error:
        usage = [f"{p.name}=" if p.kind is p.KEYWORD_ONLY else p.name for p in signature.parameters.values()]
        hint = "; give the distance as scale= or as the practical range=" if "range=" in usage else ""
        raise ValueError(f"{name}: {error}; it takes ({', '.join(usage)}){hint}") from None


def check_model(model: Argument) -> KrigingModel:
    if not isinstance(model, Covariance | Intrinsic):
        raise ValueError(f"{str(model)[:60]} is not a model; one looks like nugget(0.5) + spherical(7, 300)")
    return model


def arguments_of(model: KrigingModel | Anisotropy) -> Mapping[str, Argument]:
    """The keywords that build a model, or an anisotropy, again."""
    if isinstance(model, Structure) and not isinstance(model, Fault | Composite):
        return model.parameters | {"anisotropy": getattr(model, "anisotropy", None)}
    if isinstance(model, Coregionalization):
        return {"terms": list(zip(model.structures, model.matrices, strict=True))}
    return {name: getattr(model, name) for name in inspect.signature(type(model)).parameters}
