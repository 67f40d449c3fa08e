"""One walk over a model's parameters, which serves to name them, to read them and to replace them."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import equinox as eqx
from jaxtyping import Float, PyTree

from krigax.base.arrays import namespace, safe_sqrt
from krigax.base.typing import Array, Scalar
from krigax.geometry.anisotropy import Anisotropy
from krigax.models.aquifer import Aquifer
from krigax.models.automatic import MixedMatern
from krigax.models.constraints import Amplitude, Angle, Interval, Positive, SillMatrix, Transform
from krigax.models.joint import Coregionalization, Correlated
from krigax.models.matern import Matern
from krigax.models.model import Covariance, Model, Nested, Structure
from krigax.models.unbounded import PolyExponential, Polynomial, Spline, least_cubic_term, least_spline_term

_Module = TypeVar("_Module", bound=eqx.Module)

AMPLITUDES = ("sill", "slope", "amplitude", "c0", "c1", "c2")
_WIDEST_FACTORS = {"range": 1e5, "scale": 1e5, "b": 1e5, "smoothness": 50.0}
_INTERVALS: dict[tuple[type, str], Transform] = {(MixedMatern, "smoothness"): Interval(1.5, 1)}
_ELLIPSE = {2: ("azimuth", "ratio"), 3: ("azimuth", "ratio", "dip", "vertical_ratio", "rake")}


def replace(module: _Module, **fields: PyTree) -> _Module:
    """Return a copy with other leaves. The constructor is skipped, so the static parts stay as they are."""
    return eqx.tree_at(lambda m: [getattr(m, name) for name in fields], module, list(fields.values()))


def labels(structures: Sequence[Model]) -> list[str]:
    """Return each structure's kind in lower case, numbered from 1 where it occurs more than once."""
    kinds = [type(structure).__name__.lower() for structure in structures]
    counts = Counter(kinds)
    return [f"{k}{kinds[: i + 1].count(k)}" if counts[k] > 1 else k for i, k in enumerate(kinds)]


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

    With `free=None` every parameter is visited.
    """

    visit: Callable[[str, Scalar, Transform], Scalar]
    free: Sequence[str] | None
    length: Scalar
    ndim: int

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

    def _sum(self, model: Model, prefix: str, variance: Scalar | None) -> Model:
        named = zip(model.structures, labels(model.structures), strict=True)
        parts = tuple(self._structure(part, f"{prefix}{label}.", variance) for part, label in named)
        return Nested(parts) if isinstance(model, Nested) else parts[0]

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
        for field, value in part.parameters.items():
            leaf = "_free_smoothness" if isinstance(part, Matern) and field == "smoothness" else field
            if field in (*_WIDEST_FACTORS, "exponent") and getattr(part, leaf) is not None:
                transform = _INTERVALS.get((type(part), field)) or (
                    Interval(1, 1) if field == "exponent" else Positive(value, _WIDEST_FACTORS[field])
                )
                part = replace(part, **{leaf: self._take(prefix + field, value, transform)})
        if variance is not None:
            part = self._amplitudes(part, prefix, variance)
        return part if part._ellipse is None else self._ellipse(part, part._ellipse, prefix)

    def _amplitudes(self, part: Structure, prefix: str, variance: Scalar) -> Structure:
        tied = isinstance(part, Polynomial | Spline)
        order = ("c0", "c2", "c1") if isinstance(part, Polynomial) else AMPLITUDES
        fields = [field for field in order if field in part.parameters]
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


def _major_axis_first(part: Structure, ellipse: Anisotropy, size: str) -> Structure:
    """Return the structure with the same ellipse, at a ratio of at most 1 and an azimuth from 0 to 180."""
    stretch = namespace(ellipse).where(ellipse.ratio > 1, ellipse.ratio, 1.0)
    azimuth = (ellipse.azimuth + 90.0 * (ellipse.ratio > 1)) % 180
    ellipse = replace(ellipse, azimuth=azimuth, ratio=ellipse.ratio / stretch**2)
    return replace(part, anisotropy=ellipse, **{size: getattr(part, size) * stretch})
