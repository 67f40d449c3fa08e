"""Drift columns, made orthonormal in each neighbourhood and cut down to what its data can carry."""

import math
from collections.abc import Sequence
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float

from krigax.base.pytrees import Record
from krigax.base.typing import Array, Scalar
from krigax.engine.assembly import over_support
from krigax.engine.observations import Neighborhoods, Sites, apply
from krigax.engine.setting import WELLS, Setting, Term
from krigax.engine.solvers.solver import Solver, identity
from krigax.geometry.anisotropy import Vector, squared_length
from krigax.geometry.sphere import east_and_north, moved_in_degrees


class Frame(Record):
    """Local coordinates: centred on the neighbourhood, and scaled to its size."""

    centre: tuple[Array, ...]
    size: Float[Array, " batch"]
    # The mean of the wells' drift. Far from them it is nearly constant, and only the rest tells anything.
    well_level: Float[Array, " batch"] | None = None

    def columns(self, setting: Setting, sites: Sites) -> Float[Array, "m p batch"]:
        """Return the drift terms (rows, p, batch) at sites (rows, batch)."""
        at = sites.chart or sites.position
        exact, direction = setting.exact_derivatives, sites.direction
        if sites.chart and direction:
            east, north = east_and_north(direction, sites.position)
            ends = (moved_in_degrees(sites.position, sign * east, sign * north) for sign in (1, -1))
            direction = tuple((ahead - behind) / 2 for ahead, behind in zip(*ends, strict=True))

        def column(term: Term) -> Array:
            if term.covariate == WELLS:
                return sites.is_variable(0) * self._of_wells(setting, sites)
            if term.covariate is not None:
                return sites.covariates[term.covariate]
            of_variable = True if term.variable is None else sites.is_variable(term.variable)
            return of_variable * apply(lambda x: self._monomial(setting, term, x), at, direction, exact)

        if not setting.terms:
            return jnp.zeros((len(at[0]), 0, at[0].shape[1]), at[0].dtype)
        return jnp.stack([column(term) for term in setting.terms], axis=1)

    def _of_wells(self, setting: Setting, sites: Sites) -> Array:
        """Return the wells' drift at the sites, centred, and in units of the greatest rate."""
        pumping, level = setting.pumping, self.well_level
        assert pumping is not None and level is not None
        column = apply(
            lambda x: pumping.drift(x) - level[None],
            sites.position,
            sites.direction,
            setting.exact_derivatives,
        )
        return column / pumping.greatest_rate

    def _monomial(self, setting: Setting, term: Term, at: Vector) -> Array:
        if term.absolute:
            local = [x + setting.origin[axis] for axis, x in enumerate(at)]
        else:
            local = [x - centre[None] for x, centre in zip(at, self.centre, strict=True)]
        if len(local) > len(term.powers):
            local = [*east_and_north(local[:3], [part[None] for part in self.centre[:3]]), *local[3:]]
        factors = (
            x / self.size[None] for x, power in zip(local, term.powers, strict=True) for _ in range(power)
        )
        return math.prod(factors, start=jnp.ones_like(at[0]))

    def to_user(self, setting: Setting, coefficients: Float[Array, "p q batch"]) -> Float[Array, "p q batch"]:
        """Convert coefficients (p, q, batch) of the local monomials to those of the user's coordinates."""
        shift = [-(centre + origin) for centre, origin in zip(self.centre, setting.origin, strict=False)]

        def share(source: Term, goal: Term) -> Scalar:
            if source.covariate == WELLS and setting.pumping is not None and self.well_level is not None:
                is_constant = not goal.variable and not goal.degree and goal.covariate is None
                return (
                    (source == goal) - is_constant * self.well_level[None]
                ) / setting.pumping.greatest_rate
            if source.absolute or source.covariate is not None or goal.covariate is not None:
                return float(source == goal)
            pairs = list(zip(source.powers, goal.powers, shift, strict=False))
            if source.variable != goal.variable or any(a < b for a, b, _ in pairs):
                return 0.0
            return math.prod(math.comb(a, b) * offset[None] ** (a - b) for a, b, offset in pairs)

        scaled = [(t, coefficients[i] / self.size[None] ** t.degree) for i, t in enumerate(setting.terms)]
        return jnp.stack([sum(share(term, goal) * c for term, c in scaled) for goal in setting.terms])


class Drift(Record):
    """An orthonormal basis of the drift in each neighbourhood, and which terms its data can support."""

    frame: Frame
    basis: Float[Array, "m p batch"]  # orthonormal; a dropped column is zero
    transform: Float[Array, "p p batch"]  # basis = columns @ transform
    kept: Bool[Array, "p batch"]

    def at(self, setting: Setting, targets: Sites) -> Float[Array, "p q batch"]:
        """Return the basis (p, q, batch) at the targets."""
        columns = over_support(lambda points: self.frame.columns(setting, points), setting, targets)
        return setting.solver.tdot(self.transform, jnp.swapaxes(columns, 0, 1))


def build_drift(setting: Setting, data: Neighborhoods, orders: Sequence[int]) -> Drift:
    """Return the drift of each neighbourhood. `orders` are the degrees that the model cannot do without.

    If one monomial depends on the others, its whole degree goes, so that turning the axes changes nothing.
    """
    drift = _of_every_term(setting, data, orders)
    return drift if setting.degree is None else up_to_order(setting, drift, setting.degree[None])


def up_to_order(setting: Setting, drift: Drift, order: Array) -> Drift:
    """Return the drift without its terms of a higher degree than each neighbourhood's `order`."""
    on = np.array([term.degree for term in setting.terms])[:, None] <= order[None]
    return Drift(drift.frame, drift.basis * on[None], drift.transform * on[None], drift.kept & on)


def has_slopes(setting: Setting, drift: Drift) -> Bool[Array, " batch"]:
    """Return whether each neighbourhood keeps all the linear terms."""
    linear = np.array([term.degree == 1 for term in setting.terms])
    return (drift.kept | ~linear[:, None]).all(axis=0)


def _of_every_term(setting: Setting, data: Neighborhoods, orders: Sequence[int]) -> Drift:
    """Return the drift of all the setting's terms, less those that the data cannot support."""
    solver, terms = setting.solver, setting.terms
    frame = _frame(setting, data)
    columns = jnp.where(data.valid[:, None], frame.columns(setting, data.sites), 0)
    optional = np.array([term.degree > max(orders[term.variable or 0], 0) for term in terms], dtype=bool)
    if not optional.any():
        return Drift(frame, *_orthonormal(solver, columns))
    monomial = np.array([term.covariate is None for term in terms])
    basis, transform, kept = _orthonormal(solver, jnp.where(monomial[None, :, None], columns, 0))
    below = np.array([[a.variable == b.variable and b.degree <= a.degree for b in terms] for a in terms])
    lost = ((below & monomial & optional[:, None])[..., None] & ~kept[None]).any(axis=1)
    if not monomial.all():
        return Drift(frame, *_orthonormal(solver, jnp.where(lost[None], 0, columns)))
    return Drift(frame, jnp.where(lost[None], 0, basis), jnp.where(lost[None], 0, transform), kept & ~lost)


def _frame(setting: Setting, data: Neighborhoods) -> Frame:
    solver, at = setting.solver, lax.stop_gradient(data.sites.chart or data.sites.position)
    weight = data.valid.astype(at[0].dtype)
    weight = weight / jnp.maximum(solver.sum(weight), 1)[None]
    centre = tuple(solver.inner(weight, x) for x in at)
    size = jnp.sqrt(
        solver.inner(weight, squared_length([x - c[None] for x, c in zip(at, centre, strict=True)]))
    )
    frame = Frame(centre, jnp.where(size > 0, size, 1))
    if setting.pumping is None:
        return frame
    level = solver.inner(weight, setting.pumping.drift(data.sites.position))
    return replace(frame, well_level=lax.stop_gradient(level))


def _orthonormal(solver: Solver, columns: Float[Array, "m p batch"]) -> tuple[Array, Array, Array]:
    """Return the basis, the transform to it and which columns are kept, by modified Gram-Schmidt.

    A column that depends on those before it becomes zero.
    """
    count = columns.shape[1]
    relative, absolute = (1e-14, 1e-20) if columns.dtype == jnp.float64 else (1e-7, 1e-11)
    floor = relative * lax.stop_gradient(solver.inner(columns, columns)) + absolute
    place = jnp.arange(count)[:, None]

    def step(state: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], Array]:
        current = [lax.dynamic_index_in_dim(part, j, 1, allow_negative_indices=False) for part in state]
        products = solver.inner(current[0], state[0])
        kept = products[j] > floor[j]
        scale = jnp.where(kept, 1 / jnp.sqrt(jnp.where(kept, products[j], 1)), 0)[None]
        removed = jnp.where(place > j, products * scale**2, 0)[None]
        basis, transform = (
            jnp.where(place[None] == j, column * scale[None], part - column * removed)
            for part, column in zip(state, current, strict=True)
        )
        return (basis, transform), kept

    start = columns, identity(count, columns)
    if not count:
        return *start, jnp.zeros((0, columns.shape[-1]), bool)
    (basis, transform), kept = lax.scan(step, start, jnp.arange(count))
    return basis, transform, kept
