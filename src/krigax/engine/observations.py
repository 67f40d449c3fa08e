"""Observations and targets as linear functionals of several variables."""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from krigax.base.pytrees import Record
from krigax.base.typing import Array, Tree
from krigax.geometry.anisotropy import Vector, squared_length

Index: TypeAlias = int | slice | Int[Array, "..."] | None
_Result = TypeVar("_Result")


class Sites(Record):
    """Linear functionals. All leaves have one shape; what a problem does not use is None.

    A site with a zero `direction` is a point value. Any other is the change along that vector: the exact
    derivative, or half the difference between position + direction and position - direction.
    """

    position: tuple[Array, ...]
    variable: Int[Array, "..."] | None = None
    direction: tuple[Array, ...] | None = None
    covariates: tuple[Array, ...] = ()
    chart: tuple[Array, ...] | None = None  # lon and lat, for the drift on a sphere
    noise: Float[Array, "..."] | None = None
    label: Int[Array, "..."] | None = None  # the cross-validation fold
    # -1 where the row's value is only an upper limit, +1 where it is a lower one, and 0 elsewhere.
    censoring: Float[Array, "..."] | None = None

    @property
    def is_point(self) -> bool | Bool[Array, "..."]:
        return True if self.direction is None else squared_length(self.direction) == 0

    def is_variable(self, variable: int) -> bool | Bool[Array, "..."]:
        return True if self.variable is None else self.variable == variable

    def __getitem__(self, index: Index | tuple[Index, ...]) -> "Sites":
        return jax.tree.map(lambda leaf: leaf[index], self)


class Observations(Record):
    """The table of all observations: sites (n,), and values (n, fields) with their centres taken off.

    Where one of several fields lacks a row, its value is NaN and its residual 0.
    """

    sites: Sites
    residuals: Float[Array, "n r"]
    values: Float[Array, "n r"]


class Neighborhoods(Record):
    """A batch of neighbourhoods: sites and `rows` (m, batch), and residuals (m, batch, fields)."""

    sites: Sites
    residuals: Float[Array, "m batch r"]
    rows: Int[Array, "m batch"]

    @property
    def valid(self) -> Bool[Array, "m batch"]:
        return self.rows >= 0


def lookup(table: Array, rows: Int[Array, "..."]) -> jax.Array:
    """Return these rows of the table. An index out of range, such as -1, is clipped."""
    return jnp.asarray(table).at[rows].get(mode="clip", wrap_negative_indices=False)


def gather(table: Observations, rows: Int[Array, "m batch"]) -> Neighborhoods:
    """Return the neighbourhoods with these (m, batch) rows of the table; -1 is an empty slot."""
    residuals = jnp.where(rows[..., None] >= 0, lookup(table.residuals, rows), 0)
    return Neighborhoods(jax.tree.map(lambda leaf: lookup(leaf, rows), table.sites), residuals, rows)


def map_in_parts(function: Callable[[Tree], _Result], rows: Tree, most: int) -> _Result:
    """Apply `function` to even parts of at most `most` rows. The backward pass recomputes each part."""
    size = len(jax.tree.leaves(rows)[0])
    parts = -(-size // most)
    index = jnp.minimum(jnp.arange(parts * -(-size // parts)), size - 1).reshape(parts, -1)
    split = jax.tree.map(lambda leaf: leaf[index], rows)
    done = jax.lax.map(jax.checkpoint(function) if parts > 1 else function, split)
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:size], done)


def apply(function: Callable[[Vector], Array], at: Vector, direction: Vector | None, exact: bool) -> Array:
    """Apply the functional with this `direction`, as `Sites` defines it, to a function of position."""
    if direction is None:
        return function(at)
    is_point = squared_length(direction) == 0
    if exact:
        along = tuple(jnp.broadcast_to(step, x.shape) for x, step in zip(at, direction, strict=True))
        value, change = jax.jvp(function, (tuple(at),), (along,))
    else:
        value = function(tuple(x + step for x, step in zip(at, direction, strict=True)))
        change = (value - function(tuple(x - step for x, step in zip(at, direction, strict=True)))) / 2
    return jnp.where(is_point.reshape((1,) * (value.ndim - is_point.ndim) + is_point.shape), value, change)
