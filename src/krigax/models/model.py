"""What every covariance model offers, and their algebra: sums, products and a choice of axes."""

import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import reduce
from operator import attrgetter, mul
from typing import ClassVar, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import (
    added,
    cast,
    namespace,
    parameter,
    precision,
    safe_sqrt,
    to_host,
    violated,
    whole_number,
)
from krigax.base.checks import as_floats
from krigax.base.typing import Array, ArrayLike, Scalar, ScalarLike, Tree
from krigax.geometry.anisotropy import (
    Anisotropy,
    Vector,
    check_anisotropy,
    squared_length,
    stated_angles,
    to_isotropic,
)

# Which variable each site observes; None for variable 0.
Variables: TypeAlias = Int[Array, "..."] | None
# Each rule of permissibility in words, and whether it holds.
Rules: TypeAlias = dict[str, bool | Bool[Array, ""]]
# One length, or one for each axis. Those are separate numbers, since an array stands for a batch of models.
Length: TypeAlias = Float[Array, ""] | tuple[Float[Array, ""], ...]

# The parameters that the covariance is proportional to.
AMPLITUDES = ("sill", "slope", "amplitude", "c0", "c1", "c2")


class Covariance(eqx.Module):
    """What the engine needs of a model of one or several variables."""

    def _between(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        """Return the generalized covariance of variable `first` at x and `second` at y, for the lag x - y.

        `nugget` weighs the nugget effect: 1 between point values, 0 for block means and derivatives.
        """
        raise NotImplementedError

    @property
    def _orders(self) -> tuple[int, ...]:
        """For each variable, the least degree of drift it needs: -1 for a true covariance."""
        raise NotImplementedError

    def _is_smooth(self, variable: int) -> bool:
        """Return whether the variable has derivatives, leaving aside any nugget."""
        raise NotImplementedError

    def _check(self, ndim: int | None = None) -> None:
        """Raise unless the model is permissible; with `ndim`, in that many dimensions."""
        raise NotImplementedError

    def _default_drift(self, variable: int) -> int:
        """Return the degree of the variable's drift when none is given."""
        return 0


class Model(Covariance):
    """A covariance model of one variable.

    Models add, multiply, and take a number as a factor. `on` makes one a model of some of the axes.

    Examples
    --------
    >>> from krigax import Exponential, Nugget, Spherical
    >>> print(Nugget(0.5) + 7 * Spherical(1, 300).on(0, 1) * Exponential(1, scale=3).on(2))
    nugget(sill=0.5) + spherical(sill=7, range=300).on(0, 1) * exponential(sill=1, scale=3).on(2)
    """

    # A NumPy number then leaves its product with a model to the model.
    __array_ufunc__: ClassVar[None] = None

    @property
    def structures(self) -> tuple["Structure", ...]:
        """The terms of the sum."""
        raise NotImplementedError

    def covariance(
        self, h: ArrayLike | float, *, azimuth: ScalarLike | None = None, dip: ScalarLike = 0
    ) -> Array:
        """Return the covariance at distances `h`; for a model with no sill, the generalized covariance.

        Unless `azimuth` gives a direction, an anisotropic structure is read along its major axis, and one
        that treats the axes apart along the first. `covariance_at` takes any lag.
        """
        on_host = namespace(self, h, azimuth, dip) is np
        dtype = np.dtype(np.float64 if on_host else jax.dtypes.canonicalize_dtype(float))
        with precision(dtype, self, h, azimuth, dip):
            model, h = cast(self, dtype), jnp.asarray(as_floats("h", h))
            if azimuth is None:
                return to_host(
                    added(
                        _at_lag(part, (h,)) if part._axes else part._of_squared(h * h, 1)
                        for part in model.structures
                    )
                )
            turn, tilt = (jnp.radians(as_floats("an angle", angle)) for angle in (azimuth, dip))
            lag = h * jnp.sin(turn) * jnp.cos(tilt), h * jnp.cos(turn) * jnp.cos(tilt), h * jnp.sin(tilt)
            return to_host(added(_at_lag(part, lag) for part in model.structures))

    def covariance_at(self, lags: ArrayLike) -> Array:
        """Return the covariance at lags (..., d), which have a component for each axis, time last."""
        on_host = namespace(self, lags) is np
        dtype = np.dtype(np.float64 if on_host else jax.dtypes.canonicalize_dtype(float))
        with precision(dtype, self, lags):
            components = tuple(jnp.moveaxis(jnp.atleast_1d(as_floats("lags", lags)), -1, 0))
            self._check(len(components))
            return to_host(cast(self, dtype)._between(components, None, None, 1))

    def variogram(
        self, h: ArrayLike | float, *, azimuth: ScalarLike | None = None, dip: ScalarLike = 0
    ) -> Array:
        """Return the semivariance at distances `h`: ``covariance(0) - covariance(h)``."""
        return self.covariance(0.0) - self.covariance(h, azimuth=azimuth, dip=dip)

    def __add__(self, other: "Model") -> "Model":
        if not isinstance(other, Model):
            return NotImplemented
        return Nested(self.structures + other.structures)

    def __radd__(self, other: int) -> "Model":
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, other: "Model | ScalarLike") -> "Model":
        if isinstance(other, Model):
            return Product([*_factors_of(self), *_factors_of(other)])
        if isinstance(other, Covariance):
            return NotImplemented
        factor = parameter("the factor of a model", other)
        if violated(factor >= 0):
            raise ValueError(f"the factor of a model must not be negative, and is {factor:g}")
        return sum_of([part._times(factor) for part in self.structures])

    def __rmul__(self, other: ScalarLike) -> "Model":
        return self * other

    def on(self, *axes: int) -> "Model":
        """Return the model as one of these axes only, counted from 0. Time comes after the coordinates.

        It is constant along the others, so ``Nugget(1).on(0, 1)`` gives each station an offset of its own.
        """
        chosen = axes[0] if len(axes) == 1 and isinstance(axes[0], list | tuple | range) else axes
        return sum_of([On(part, chosen) for part in self.structures])


class Structure(Model):
    """One formula of distance. A subclass gives its parameters as fields, `_profile` and `_rules`."""

    _smooth: ClassVar[bool] = False
    _stationary: ClassVar[bool] = True

    def _profile(self, r: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """Return the generalized covariance at a distance r >= 0."""
        raise NotImplementedError

    def _rules(self, ndim: int | None) -> Rules:
        """Return each rule of permissibility in words, with whether it holds."""
        raise NotImplementedError

    @property
    def parameters(self) -> dict[str, Scalar]:
        """The constructor's arguments by name, anisotropy aside."""
        names = [field.name for field in fields(self) if not field.name.startswith("_")]
        return {name: getattr(self, name) for name in names if name != "anisotropy"}

    @property
    def structures(self) -> tuple["Structure", ...]:
        return (self,)

    @property
    def _ellipse(self) -> Anisotropy | None:
        return getattr(self, "anisotropy", None)

    @property
    def _lengths(self) -> dict[str, tuple[Scalar, ...]]:
        """The range or the scale by name, if it has an entry for each axis."""
        named = {name: vars(self).get(name) for name in ("range", "scale")}
        return {name: value for name, value in named.items() if isinstance(value, tuple)}

    @property
    def _axes(self) -> int:
        """How many axes the structure needs, if it treats them apart; otherwise 0."""
        return max(map(len, self._lengths.values()), default=0)

    @property
    def _is_built_in(self) -> bool:
        return type(self).__module__.startswith("krigax.")

    @property
    def _orders(self) -> tuple[int, ...]:
        return (-1,)

    def _times(self, factor: Scalar) -> "Structure":
        """Return the structure with its covariance multiplied by a number."""
        names = [name for name in AMPLITUDES if name in self.parameters]
        if not (names and self._is_built_in):
            return Weighted(self, factor)
        scaled: Structure = eqx.tree_at(attrgetter(*names), self, replace_fn=lambda value: factor * value)
        return scaled

    def _is_smooth(self, variable: int) -> bool:
        return self._smooth

    def _between(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        for name, lengths in self._lengths.items():
            unit: Structure = eqx.tree_at(attrgetter(name), self, 1.0)
            scaled = [part * (1 / length) for part, length in zip(lag, lengths, strict=True)]
            return unit._of_squared(squared_length(scaled), nugget)
        return self._of_squared(squared_length(to_isotropic(self._ellipse, lag)), nugget)

    def _of_squared(self, squared: Float[Array, "*shape"], nugget: Scalar) -> Float[Array, "*shape"]:
        """Return the generalized covariance at a squared distance."""
        # The square root has no derivative at 0; the Taylor term carries the curvature there instead.
        apart, zero = squared != 0, jnp.zeros((), squared.dtype)
        near = self._profile(zero)
        if self._smooth:
            near = near + jax.jacfwd(jax.jacfwd(self._profile))(zero) * squared / 2
        return jnp.where(apart, self._profile(jnp.sqrt(jnp.where(apart, squared, 1))), near)

    def _check(self, ndim: int | None = None) -> None:
        check_anisotropy(self._ellipse, ndim or 3)
        if (rule := self._broken_rule(ndim)) is not None:
            raise ValueError(f"{self!r} is not permissible: {rule}")

    def _broken_rule(self, ndim: int | None) -> str | None:
        """Return the first rule that is known not to hold, or None."""
        cases = [self]
        for name, lengths in self._lengths.items():
            if self._ellipse is not None:
                return f"give a {name} for each axis or an anisotropy, not both"
            if ndim not in (None, len(lengths)):
                return f"it has a {name} for each of {len(lengths)} axes, and is used on {ndim}"
            cases = [eqx.tree_at(attrgetter(name), self, length) for length in lengths]
        rules = (rule for case in cases for rule in case._rules(ndim).items())
        return next((rule for rule, holds in rules if violated(holds)), None)

    def __check_init__(self) -> None:
        self._check()

    def __repr__(self) -> str:
        ellipse = {} if self._ellipse is None else {"anisotropy": self._ellipse}
        return f"{type(self).__name__}({format_arguments(self.parameters | ellipse)})"

    def __str__(self) -> str:
        ellipse = {} if self._ellipse is None else stated_angles(self._ellipse)
        return f"{type(self).__name__.lower()}({format_arguments(self.parameters | ellipse, '.6g')})"


class Nested(Model):
    """A sum of structures, made by ``+``."""

    _parts: tuple[Structure, ...]

    @property
    def structures(self) -> tuple[Structure, ...]:
        return self._parts

    @property
    def _orders(self) -> tuple[int, ...]:
        return max(part._orders for part in self._parts)

    def _is_smooth(self, variable: int) -> bool:
        return all(part._is_smooth(0) for part in self._parts)

    def _between(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        return added(part._between(lag, first, second, nugget) for part in self._parts)

    def _check(self, ndim: int | None = None) -> None:
        for part in self._parts:
            part._check(ndim)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._parts))

    def __str__(self) -> str:
        return " + ".join(map(str, self._parts))


class Composite(Structure):
    """A structure that is made of other models, which are among its fields."""

    @property
    def _members(self) -> dict[str, Model]:
        """The fields that hold a model, by name."""
        named = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in named.items() if isinstance(value, Model)}

    @property
    def _inner(self) -> tuple[Structure, ...]:
        """The terms of all the members."""
        return tuple(part for member in self._members.values() for part in member.structures)

    @property
    def parameters(self) -> dict[str, Scalar]:
        return {name: value for name, value in super().parameters.items() if name not in self._members}

    @property
    def _axes(self) -> int:
        return max(part._axes for part in self._inner)

    @property
    def _orders(self) -> tuple[int, ...]:
        return max(part._orders for part in self._inner)

    def _is_smooth(self, variable: int) -> bool:
        return all(part._is_smooth(0) for part in self._inner)

    def _of_squared(self, squared: Float[Array, "*shape"], nugget: Scalar) -> Float[Array, "*shape"]:
        return self._between((safe_sqrt(squared),), None, None, nugget)

    def _rules(self, ndim: int | None) -> Rules:
        stationary = all(part._stationary for part in self._inner)
        return {"a Fault depends on more than the lag, so it can only be added to other models": stationary}

    def __repr__(self) -> str:
        members = {name: repr(member) for name, member in self._members.items()}
        return f"{type(self).__name__}({format_arguments(members | self.parameters)})"

    def __str__(self) -> str:
        members = {name: str(member) for name, member in self._members.items()}
        return f"{type(self).__name__.lower()}({format_arguments(members | self.parameters, '.6g')})"


class Wrapper(Composite):
    """One structure, changed in a way that has no parameter to fit."""

    model: Structure

    @property
    def parameters(self) -> dict[str, Scalar]:
        return self.model.parameters


class On(Wrapper):
    """A structure of some of the axes, made by `Model.on`."""

    axes: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, model: Model, axes: Sequence[int]) -> None:
        if not isinstance(model, Structure):
            raise ValueError(f"on takes one structure, not {model}")
        self.model, self.axes = model, tuple(whole_number("an axis", axis, 0) for axis in axes)
        if not self.axes or len(set(self.axes)) < len(self.axes):
            raise ValueError(f"on takes one or more different axes, such as on(0, 1), not on{self.axes}")

    @property
    def _axes(self) -> int:
        return max(self.axes) + 1

    def _times(self, factor: Scalar) -> Structure:
        return On(self.model._times(factor), self.axes)

    def _between(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        # A nugget of some axes has extent along the others, so a block's mean does not filter it.
        weight = nugget if len(self.axes) == len(lag) else 1
        return self.model._between([lag[axis] for axis in self.axes], first, second, weight)

    def _check(self, ndim: int | None = None) -> None:
        super()._check(ndim)
        if ndim is not None and self._axes > ndim:
            raise ValueError(
                f"{self} needs axis {self._axes - 1}, and there are only {ndim}, counted from 0; "
                "times, if given, are the last"
            )
        self.model._check(len(self.axes))

    def _as_text(self, show: Callable[[Model], str]) -> str:
        inner = show(self.model)
        inner = f"({inner})" if isinstance(self.model, Product | Weighted) else inner
        return f"{inner}.on({', '.join(map(str, self.axes))})"

    def __repr__(self) -> str:
        return self._as_text(repr)

    def __str__(self) -> str:
        return self._as_text(str)


class Weighted(Wrapper):
    """A number times a structure that has no one sill to take it, such as one with a user's formula."""

    weight: Float[Array, ""]

    def __init__(self, model: Model, weight: ScalarLike) -> None:
        if not isinstance(model, Structure):
            raise ValueError(f"weighted takes one structure, not {model}")
        self.model, self.weight = model, parameter("weight", weight)

    def _times(self, factor: Scalar) -> Structure:
        return Weighted(self.model, factor * self.weight)

    def _rules(self, ndim: int | None) -> Rules:
        return super()._rules(ndim) | {"the factor must not be negative": self.weight >= 0}

    def _between(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        return self.weight * self.model._between(lag, first, second, nugget)

    def _check(self, ndim: int | None = None) -> None:
        super()._check(ndim)
        self.model._check(ndim)

    def __repr__(self) -> str:
        return f"{self.weight} * {self.model!r}"

    def __str__(self) -> str:
        return f"{self.weight} * {self.model}"


class Product(Composite):
    """A product of models, made by ``*``."""

    factors: tuple[Model, ...]

    def __init__(self, factors: Sequence[Model]) -> None:
        if len(factors) < 2 or not all(isinstance(factor, Model) for factor in factors):
            raise ValueError("a product needs two or more models")
        self.factors = tuple(sum_of(factor.structures) for factor in factors)

    @property
    def _inner(self) -> tuple[Structure, ...]:
        return tuple(part for factor in self.factors for part in factor.structures)

    @property
    def parameters(self) -> dict[str, Scalar]:
        return {}

    def _times(self, factor: Scalar) -> Structure:
        return Product([self.factors[0] * factor, *self.factors[1:]])

    def _between(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        return reduce(mul, (factor._between(lag, first, second, nugget) for factor in self.factors))

    def _rules(self, ndim: int | None) -> Rules:
        return super()._rules(ndim) | {"each factor of a product must have a sill": self._orders == (-1,)}

    def _check(self, ndim: int | None = None) -> None:
        super()._check(ndim)
        for factor in self.factors:
            factor._check(ndim)

    def _as_text(self, show: Callable[[Model], str]) -> str:
        return " * ".join(f"({show(f)})" if isinstance(f, Nested) else show(f) for f in self.factors)

    def __repr__(self) -> str:
        return self._as_text(repr)

    def __str__(self) -> str:
        return self._as_text(str)


def sum_of(parts: Sequence[Structure]) -> Model:
    """Return the sum of these structures, or the structure itself if there is one."""
    return parts[0] if len(parts) == 1 else Nested(tuple(parts))


def _factors_of(model: Model) -> Sequence[Model]:
    return model.factors if isinstance(model, Product) else [model]


def _at_lag(part: Structure, lag: Vector) -> Array:
    """Return the covariance at a lag, which is cut or filled with zeros to the axes that `part` names."""
    filled = (*lag, *[0 * lag[0]] * part._axes)
    return part._between(filled[: part._axes] if part._axes else lag, None, None, 1)


def lengths(name: str, value: ScalarLike | ArrayLike | None) -> Length:
    """Return one checked number, or a tuple with one for each axis."""
    if not isinstance(value, list | tuple | range) and getattr(value, "ndim", 0) != 1:
        return parameter(name, typing.cast(ScalarLike, value))
    if not (entries := list(typing.cast(Sequence[ScalarLike], value))):
        raise ValueError(f"{name} must be one number, or one for each axis, and is empty")
    return tuple(parameter(f"each {name}", entry) for entry in entries)


def scaled_lengths(length: Tree, factor: Scalar) -> Tree:
    """Return one length, or that of each axis, times a number."""
    scaled: Tree = jax.tree.map(lambda entry: entry * factor, length)
    return scaled


def format_arguments(named: Mapping[str, Scalar | Length | Anisotropy | str], style: str = "") -> str:
    def show(value: Scalar | Length | Anisotropy | str) -> str:
        if isinstance(value, tuple):
            return f"[{', '.join(map(show, value))}]"
        return format(value, style) if isinstance(value, float) else str(value)

    return ", ".join(f"{name}={show(value)}" for name, value in named.items())
