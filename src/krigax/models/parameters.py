"""One walk over a model's parameters, which serves to name them, to read them and to replace them."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from functools import partial
from typing import TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import Float, PyTree

from krigax.base.arrays import namespace, safe_sqrt
from krigax.base.typing import Array, Scalar
from krigax.geometry.anisotropy import Anisotropy
from krigax.models.aquifer import Aquifer
from krigax.models.automatic import Automatic, MixedMatern
from krigax.models.bounded import Nugget
from krigax.models.constraints import Amplitude, Angle, Interval, Positive, SillMatrix, Transform
from krigax.models.joint import Coregionalization, Correlated
from krigax.models.limits import Limits, holds_numbers, limits_of, transform_within
from krigax.models.matern import Matern
from krigax.models.model import AMPLITUDES as AMPLITUDES
from krigax.models.model import Composite, Covariance, Model, Nested, On, Product, Structure, Wrapper
from krigax.models.space_time import Gneiting, ProductSum, Separable
from krigax.models.unbounded import PolyExponential, Polynomial, Spline, least_cubic_term, least_spline_term

_Module = TypeVar("_Module", bound=eqx.Module)

_WIDEST_FACTORS = {"smoothness": 50.0} | dict.fromkeys(
    ("range", "scale", "b", "period", "time_scale", "speed"), 1e5
)
_INTERVALS: dict[tuple[type, str], Transform] = {
    (MixedMatern, "smoothness"): Interval(1.5, 1),
    (Gneiting, "interaction"): Interval(0.5, 0.5),
    (Gneiting, "time_exponent"): Interval(1, 1),
}
# The parameters of a user's structure that mean what they do in the built-in ones.
_KNOWN = ("sill", "range", "scale")
_ELLIPSE = {2: ("azimuth", "ratio"), 3: ("azimuth", "ratio", "dip", "vertical_ratio", "rake")}


def replace(module: _Module, **fields: PyTree) -> _Module:
    """Return the module with other leaves. The constructor is skipped, so the static parts stay the same."""
    if all(getattr(module, name) is value for name, value in fields.items()):
        return module  # a walk that only reads the parameters would spend most of its time on copies
    return eqx.tree_at(lambda m: [getattr(m, name) for name in fields], module, list(fields.values()))


def labels(structures: Sequence[Model]) -> list[str]:
    """Return each structure's kind in lower case, numbered from 1 where it occurs more than once."""
    kinds = [type(_unwrapped(structure)).__name__.lower() for structure in structures]
    counts = Counter(kinds)
    return [f"{k}{kinds[: i + 1].count(k)}" if counts[k] > 1 else k for i, k in enumerate(kinds)]


def _unwrapped(model: Model) -> Model:
    """Return the structure without the wrappers that give it axes or a weight."""
    return _unwrapped(model.model) if isinstance(model, Wrapper) else model


def amplitude_unit(structure: Structure, field: str, length: Scalar) -> Scalar:
    """Return the amplitude that gives a semivariance of about 1 at the distance `length`."""
    if field == "slope":
        return length ** -structure.parameters.get("exponent", 1.0)
    if isinstance(structure, PolyExponential):
        return (1 + structure.b * length) / length ** (2 * structure.order + 2)
    return length ** -{"sill": 0, "c0": 1, "c1": 3, "c2": 2 if isinstance(structure, Spline) else 5}[field]


@dataclass
class ParameterVisitor:
    """Rebuilds a model, each parameter in `free` replaced by `visit(name, value, transform)`.

    With `free=None` every parameter is visited. `limits` holds those of the parameters that only the rules
    of a user's structure describe. Any that it lacks are added to it, which needs a model that is not traced.
    """

    visit: Callable[[str, Scalar, Transform], Scalar]
    free: Sequence[str] | None
    length: Scalar
    ndim: int
    limits: dict[str, Limits] = dataclass_field(default_factory=dict)

    def rebuild(self, model: Covariance, variance: Float[Array, " v"]) -> Covariance:
        """Return the model with its free parameters visited. `variance` has one entry for each variable."""
        if isinstance(model, Coregionalization):
            return self._coregionalization(model, variance)
        if isinstance(model, Correlated):
            return replace(
                model,
                model_a=self._sum(model.model_a, "a.", variance[0]),
                model_b=self._sum(model.model_b, "b.", variance[1]),
                correlation=self._take("correlation", model.correlation, Interval(0, 1)),
            )
        if isinstance(model, Aquifer):
            return self._aquifer(model)
        assert isinstance(model, Model)
        return self._sum(model, "", variance[0])

    def _is_free(self, name: str) -> bool:
        return self.free is None or name in self.free

    def _take(self, name: str, value: Scalar, transform: Transform) -> Scalar:
        """Return the visited value of a free parameter, or the value itself if it is held."""
        return self.visit(name, value, transform) if self._is_free(name) else value

    def _sum(
        self,
        model: Model,
        prefix: str,
        variance: Scalar | None,
        names: Sequence[str] = (),
        relative: bool = False,
    ) -> Model:
        """Return the sum with its parameters visited. `names` take the place of its terms' labels.

        In a `relative` sum, which another model multiplies, the sill of the first structure is held.
        """
        terms = model.structures
        held = np.argmin([isinstance(_unwrapped(part), Nugget) for part in terms]) if relative else None
        parts = tuple(
            self._structure(part, f"{prefix}{label}.", None if number == held else variance)
            for number, (part, label) in enumerate(zip(terms, names or labels(terms), strict=True))
        )
        if not isinstance(model, Nested):
            return parts[0]
        return Nested(parts) if isinstance(model, Automatic) else replace(model, _parts=parts)

    def _product(self, product: Product, prefix: str, variance: Scalar | None) -> Structure:
        """Return the product with its parameters visited. The first factor carries the amplitude."""
        names, factors = iter(labels(product._inner)), list[Model]()
        for factor in product.factors:
            named = [next(names) for _ in factor.structures]
            unit = 1.0 if factors else variance
            factors.append(self._sum(factor, prefix, unit, named, relative=bool(factors)))
        return replace(product, factors=tuple(factors))

    def _members(self, part: Composite, prefix: str, variance: Scalar | None) -> Structure:
        """Return a space-time model with the parameters of its members visited."""
        relative = isinstance(part, Separable)
        for name, member in part._members.items():
            within = self._within(self.ndim - 1 if name == "space" else 1 if name == "time" else self.ndim)
            unit = 1.0 if relative else variance
            part = replace(part, **{name: within._sum(member, f"{prefix}{name}.", unit, relative=relative)})
        if isinstance(part, ProductSum) and variance is not None:
            part = replace(part, k=self._take(prefix + "k", part.k, Amplitude(1 / variance)))
        return part

    def _within(self, ndim: int) -> "ParameterVisitor":
        """Return the visitor for a model of this many of the axes."""
        return ParameterVisitor(self.visit, self.free, self.length, ndim, self.limits)

    def _coregionalization(self, model: Coregionalization, variance: Float[Array, " v"]) -> Coregionalization:
        structures, matrices = [], []
        for term, matrix, label in zip(
            model.structures, model.matrices, labels(model.structures), strict=True
        ):
            # The matrix carries the amplitude, so the structure's own stays as it is.
            prefix = f"{label}."
            term = (
                self._structure(term, prefix, None)
                if isinstance(term, Structure)
                else self._sum(term, prefix, None)
            )
            amplitude = sum(
                namespace(value).abs(value) / amplitude_unit(part, field, self.length)
                for part in term.structures
                for field, value in part.parameters.items()
                if field in AMPLITUDES
            )
            structures.append(term)
            matrices.append(
                self._take(f"{label}.sill", matrix, SillMatrix(variance / (amplitude + (amplitude == 0))))
            )
        return replace(model, structures=tuple(structures), matrices=tuple(matrices))

    def _aquifer(self, model: Aquifer) -> Aquifer:
        # ln T has no unit, and its variance is of order 1.
        model = replace(model, log_t=self._sum(model.log_t, "", 1.0))
        if model.gradient is not None:
            model = replace(
                model, gradient=self._take("gradient", model.gradient, Positive(model.gradient, 1e5))
            )
        if model.flow_azimuth is not None:
            model = replace(model, flow_azimuth=self._take("flow_azimuth", model.flow_azimuth, Angle()))
        return model

    def _structure(self, part: Structure, prefix: str, variance: Scalar | None) -> Structure:
        """Return the structure with its parameters visited. With no `variance`, its amplitudes are held."""
        if isinstance(part, Wrapper):
            within = self._within(len(part.axes)) if isinstance(part, On) else self
            return replace(part, model=within._structure(part.model, prefix, variance))
        if isinstance(part, Product):
            return self._product(part, prefix, variance)
        if isinstance(part, Composite):
            part = self._members(part, prefix, variance)
        start = part
        for field, value in start.parameters.items():
            leaf = "_free_smoothness" if isinstance(part, Matern) and field == "smoothness" else field
            take = partial(self._shape_parameter, start, field)
            if not holds_numbers(part, leaf):
                continue
            if isinstance(value, tuple):
                entries = (take(f"{prefix}{field}[{i}]", entry, i) for i, entry in enumerate(value))
                part = replace(part, **{leaf: tuple(entries)})
            else:
                part = replace(part, **{leaf: take(prefix + field, value)})
        if variance is not None:
            part = self._amplitudes(part, prefix, variance)
        return part if part._ellipse is None else self._ellipse(part, part._ellipse, prefix)

    def _shape_parameter(
        self, part: Structure, field: str, name: str, value: Scalar, entry: int | None = None
    ) -> Scalar:
        """Return a parameter after its visit. An amplitude is returned as it is."""
        if not self._is_free(name):
            return value
        if _is_users_own(part, field):
            if name not in self.limits:
                self.limits[name] = limits_of(part, field, entry, self.ndim)
            return self.visit(name, value, transform_within(self.limits[name]))
        intervals = (
            within for (kind, of), within in _INTERVALS.items() if of == field and isinstance(part, kind)
        )
        transform = next(intervals, Interval(1, 1) if field == "exponent" else None)
        if transform is None and field in _WIDEST_FACTORS:
            transform = Positive(value, _WIDEST_FACTORS[field])
        return value if transform is None else self.visit(name, value, transform)

    def _amplitudes(self, part: Structure, prefix: str, variance: Scalar) -> Structure:
        tied = isinstance(part, Polynomial | Spline)
        order = ("c0", "c2", "c1") if isinstance(part, Polynomial) else AMPLITUDES
        fields = [field for field in order if field in part.parameters and not _is_users_own(part, field)]
        free = [field for field in fields if self._is_free(prefix + field)]
        for field in free:
            floor = self._floor(part, field, fields) if tied and field == free[-1] else 0.0
            transform = Amplitude(variance * amplitude_unit(part, field, self.length), floor)
            part = replace(part, **{field: self.visit(prefix + field, getattr(part, field), transform)})
        return part

    def _floor(self, part: Structure, field: str, fields: list[str]) -> Scalar:
        """Return the least value of the last free coefficient that keeps signed >= -k √(first second)."""
        k = -(least_cubic_term(1, 1, self.ndim) if isinstance(part, Polynomial) else least_spline_term(1, 1))
        k *= 1 - 1e-12
        first, second, signed = (getattr(part, name) for name in fields)
        if field == fields[2]:
            return -k * safe_sqrt(first * second)
        other = second if field == fields[0] else first
        return (signed < 0) * (signed / k) ** 2 / (other + (other == 0))

    def _ellipse(self, part: Structure, ellipse: Anisotropy, prefix: str) -> Structure:
        for field in _ELLIPSE.get(self.ndim, ()):
            value = getattr(ellipse, field)
            transform = Positive(value, 1e3) if field.endswith("ratio") else Angle()
            ellipse = replace(ellipse, **{field: self._take(prefix + field, value, transform)})
        part = replace(part, anisotropy=ellipse)
        size = "range" if "range" in part.parameters else "scale"
        if self.ndim == 2 and size in part.parameters and self.free is not None:
            turnable = all(self._is_free(prefix + field) for field in (size, "azimuth", "ratio"))
            return _major_axis_first(part, ellipse, size) if turnable else part
        return part


def _is_users_own(part: Structure, field: str) -> bool:
    """Return whether a user's class brings this parameter, under a name that does not tell its meaning."""
    ours = [kind for kind in type(part).__mro__ if kind.__module__.startswith("krigax.")]
    inherited = field in ours[0].__dataclass_fields__ or hasattr(ours[0], field)  # type: ignore[attr-defined]
    return not inherited and field not in _KNOWN


def _major_axis_first(part: Structure, ellipse: Anisotropy, size: str) -> Structure:
    """Return the structure with the same ellipse, at a ratio of at most 1 and an azimuth from 0 to 180."""
    stretch = namespace(ellipse).where(ellipse.ratio > 1, ellipse.ratio, 1.0)
    azimuth = (ellipse.azimuth + 90.0 * (ellipse.ratio > 1)) % 180
    ellipse = replace(ellipse, azimuth=azimuth, ratio=ellipse.ratio / stretch**2)
    return replace(part, anisotropy=ellipse, **{size: getattr(part, size) * stretch})
