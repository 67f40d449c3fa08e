"""The classical models of space and time. Time is the last axis, and the others are space."""

from typing import get_args

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float

from krigax.base.arrays import parameter
from krigax.base.checks import check_choice
from krigax.base.typing import Array, Scalar, ScalarLike
from krigax.geometry.anisotropy import Vector, squared_length
from krigax.models.model import Composite, Model, Nested, Rules, Structure, Variables, sum_of
from krigax.models.transforms import TransformName

# A variogram of distance is read as that of a map, at no lag in time.
_USUAL_AXES = 3


def _member(name: str, model: Model) -> Model:
    if not isinstance(model, Model):
        raise ValueError(f"{name} must be a model, such as Exponential(1, scale=30), not {model!r}")
    return sum_of(model.structures)


def _time_rule(ndim: int | None) -> Rules:
    return {"it needs an axis of time after those of space: give times": ndim != 1}


class Preset(Composite):
    """A model that stands for sums and products of its members, whose parameters a fit then keeps tied."""

    def _written_out(self, ndim: int) -> Model:
        """Return the model in the algebra, for this many axes."""
        raise NotImplementedError

    @property
    def _axes(self) -> int:
        return _USUAL_AXES

    def _between(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        return self._written_out(len(lag))._between(lag, first, second, nugget)

    def _rules(self, ndim: int | None) -> Rules:
        return super()._rules(ndim) | _time_rule(ndim)

    def _check(self, ndim: int | None = None) -> None:
        super()._check(ndim)
        if ndim is not None:
            self._written_out(ndim)._check(ndim)


class Separable(Preset):
    """sill x space x time, as gstat's "separable". Give `space` and `time` each a total sill of 1."""

    space: Model
    time: Model
    sill: Float[Array, ""]

    def __init__(self, space: Model, time: Model, sill: ScalarLike = 1) -> None:
        self.space, self.time = _member("space", space), _member("time", time)
        self.sill = parameter("sill", sill)

    def _written_out(self, ndim: int) -> Model:
        return self.sill * self.space.on(*range(ndim - 1)) * self.time.on(ndim - 1)

    def _rules(self, ndim: int | None) -> Rules:
        return super()._rules(ndim) | {
            "the sill must not be negative": self.sill >= 0,
            "each factor of a product must have a sill": self._orders == (-1,),
        }


class ProductSum(Preset):
    """space + time + k x space x time, as gstat's "productSum"."""

    space: Model
    time: Model
    k: Float[Array, ""]

    def __init__(self, space: Model, time: Model, k: ScalarLike) -> None:
        self.space, self.time, self.k = _member("space", space), _member("time", time), parameter("k", k)

    def _written_out(self, ndim: int) -> Model:
        space, time = self.space.on(*range(ndim - 1)), self.time.on(ndim - 1)
        return space + time + self.k * space * time

    def _rules(self, ndim: int | None) -> Rules:
        return super()._rules(ndim) | {
            "k must not be negative": self.k >= 0,
            "each factor of a product must have a sill": self._orders == (-1,),
        }


class Metric(Composite):
    """`joint` at the distance √(h² + (speed u)²), for the lags h in space and u in time, as gstat's "metric".

    `speed` is gstat's stAni: the distance that counts as much as a day, or as one unit of other times.
    """

    joint: Model
    speed: Float[Array, ""]

    def __init__(self, joint: Model, speed: ScalarLike) -> None:
        self.joint, self.speed = _member("joint", joint), parameter("speed", speed)

    @property
    def _axes(self) -> int:
        return _USUAL_AXES

    def _between(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        return self.joint._between((*lag[:-1], self.speed * lag[-1]), first, second, nugget)

    def _rules(self, ndim: int | None) -> Rules:
        return super()._rules(ndim) | _time_rule(ndim) | {"the speed must be positive": self.speed > 0}

    def _check(self, ndim: int | None = None) -> None:
        super()._check(ndim)
        self.joint._check(ndim)


class SumMetric(Preset):
    """space + time + ``Metric(joint, speed)``, as gstat's "sumMetric"."""

    space: Model
    time: Model
    joint: Model
    speed: Float[Array, ""]

    def __init__(self, space: Model, time: Model, joint: Model, speed: ScalarLike) -> None:
        self.space, self.time = _member("space", space), _member("time", time)
        self.joint, self.speed = _member("joint", joint), parameter("speed", speed)

    def _written_out(self, ndim: int) -> Model:
        return self.space.on(*range(ndim - 1)) + self.time.on(ndim - 1) + Metric(self.joint, self.speed)

    def _rules(self, ndim: int | None) -> Rules:
        return super()._rules(ndim) | {"the speed must be positive": self.speed > 0}


class Gneiting(Structure):
    """Gneiting's (2002) model, in which the correlation in space reaches farther at longer lags in time.

    It is sill / ψ exp(-(h / (scale ψ^(interaction / 2)))^exponent) at the lags h in space and u in time,
    with ψ = 1 + (u / time_scale)^time_exponent. With d > 2 axes of space, the first ψ is raised to d / 2.

    Parameters
    ----------
    interaction : from 0, which is separable, to 1.
    exponent, time_exponent : above 0 and at most 2; the larger, the smoother.
    """

    sill: Float[Array, ""]
    scale: Float[Array, ""]
    time_scale: Float[Array, ""]
    interaction: Float[Array, ""]
    exponent: Float[Array, ""]
    time_exponent: Float[Array, ""]

    def __init__(
        self,
        sill: ScalarLike,
        scale: ScalarLike,
        time_scale: ScalarLike,
        interaction: ScalarLike = 0.5,
        exponent: ScalarLike = 1,
        time_exponent: ScalarLike = 1,
    ) -> None:
        self.sill, self.scale = parameter("sill", sill), parameter("scale", scale)
        self.time_scale = parameter("time_scale", time_scale)
        self.interaction = parameter("interaction", interaction)
        self.exponent = parameter("exponent", exponent)
        self.time_exponent = parameter("time_exponent", time_exponent)

    @property
    def _axes(self) -> int:
        return _USUAL_AXES

    def _between(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        log_psi = jnp.log1p(_power_of_root((lag[-1] / self.time_scale) ** 2, self.time_exponent))
        squared = squared_length(lag[:-1]) / self.scale**2 * jnp.exp(-self.interaction * log_psi)
        return self.sill * jnp.exp(
            -max(1, (len(lag) - 1) / 2) * log_psi - _power_of_root(squared, self.exponent)
        )

    def _rules(self, ndim: int | None) -> Rules:
        rules = _time_rule(ndim) | {
            "the sill must not be negative": self.sill >= 0,
            "the scales must be positive": (self.scale > 0) & (self.time_scale > 0),
            "the interaction must lie between 0 and 1": (self.interaction >= 0) & (self.interaction <= 1),
        }
        for name in ("exponent", "time_exponent"):
            value = getattr(self, name)
            rules[f"the {name} must be above 0 and at most 2"] = (value > 0) & (value <= 2)
        return rules


def _power_of_root(squared: Array, exponent: Scalar) -> Array:
    """Return √squared to this power, with finite derivatives at 0."""
    apart = squared > 0
    return jnp.where(apart, jnp.exp(exponent / 2 * jnp.log(jnp.where(apart, squared, 1))), 0)


class Transformed(Nested):
    """A model of transformed values, which brings its `transform` to a call that names none.

    The default in time returns one for skewed data. As a term of another model, it is the sum of its
    `structures`.
    """

    transform: TransformName = eqx.field(static=True)

    def __init__(self, model: Model, transform: TransformName) -> None:
        check_choice("transform", transform, get_args(TransformName))
        self._parts, self.transform = _member("model", model).structures, transform

    @property
    def model(self) -> Model:
        """The covariance alone."""
        return sum_of(self._parts)

    def __repr__(self) -> str:
        return f"Transformed({self.model!r}, {self.transform!r})"

    def __str__(self) -> str:
        return f"transformed({self.model}, {self.transform})"
