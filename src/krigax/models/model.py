"""What every covariance model offers, and their sum."""

from collections.abc import Mapping
from dataclasses import fields
from typing import ClassVar, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import added, cast, namespace, precision, to_host, violated
from krigax.base.checks import as_floats
from krigax.base.typing import Array, ArrayLike, Scalar, ScalarLike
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
    """A covariance model of one variable. Models add: ``Nugget(0.5) + Spherical(7, 300)``."""

    @property
    def structures(self) -> tuple["Structure", ...]:
        """The terms of the sum."""
        raise NotImplementedError

    def covariance(
        self, h: ArrayLike | float, *, azimuth: ScalarLike | None = None, dip: ScalarLike = 0
    ) -> Array:
        """Return the covariance at distances `h`; for a model with no sill, the generalized covariance.

        An anisotropic structure is read along its major axis, unless `azimuth` gives a direction.
        """
        on_host = namespace(self, h, azimuth, dip) is np
        dtype = np.dtype(np.float64 if on_host else jax.dtypes.canonicalize_dtype(float))
        with precision(dtype, self, h, azimuth, dip):
            model, h = cast(self, dtype), jnp.asarray(as_floats("h", h))
            if azimuth is None:
                return to_host(added(part._of_squared(h * h, 1) for part in model.structures))
            turn, tilt = (jnp.radians(as_floats("an angle", angle)) for angle in (azimuth, dip))
            lag = h * jnp.sin(turn) * jnp.cos(tilt), h * jnp.cos(turn) * jnp.cos(tilt), h * jnp.sin(tilt)
            return to_host(model._between(lag, None, None, 1))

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


class Structure(Model):
    """One formula of distance. A subclass gives its parameters as fields, `_profile` and `_rules`."""

    _smooth: ClassVar[bool] = False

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
    def _orders(self) -> tuple[int, ...]:
        return (-1,)

    def _is_smooth(self, variable: int) -> bool:
        return self._smooth

    def _between(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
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
        for rule, holds in self._rules(ndim).items():
            if violated(holds):
                raise ValueError(f"{self!r} is not permissible: {rule}")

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


def format_arguments(named: Mapping[str, Scalar | Anisotropy], style: str = "") -> str:
    def show(value: Scalar | Anisotropy) -> str:
        return format(value, style) if isinstance(value, float) else str(value)

    return ", ".join(f"{name}={show(value)}" for name, value in named.items())
