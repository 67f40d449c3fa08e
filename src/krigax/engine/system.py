"""The kriging system [[K, F], [Fᵀ, 0]], which every method solves."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from krigax.base.typing import Array, Scalar
from krigax.engine.assembly import Kernel, between
from krigax.engine.drift import Drift
from krigax.engine.observations import Neighborhoods, Sites, map_in_parts
from krigax.engine.setting import Setting, Term
from krigax.engine.solvers.solver import Solver, diagonal, identity

_LARGEST_WHOLE = 512
_PANEL_ROWS = 40


class Solution(NamedTuple):
    """K weights + basis multipliers = columns, and basisᵀ weights = constraints."""

    weights: Float[Array, "m q batch"]
    multipliers: Float[Array, "p q batch"]
    log_determinants: tuple[Array, Array]  # of K and of Uᵀ K⁻¹ U: together, of K on the contrasts
    pivot: Float[Array, " batch"]


class System(eqx.Module):
    """A generalized covariance is positive definite only on increments. Subtracting U Wᵀ + W Uᵀ, with U
    the drift that it needs, makes it so everywhere and changes no weight; then Cholesky serves all models.
    """

    matrix: Float[Array, "m m batch"]
    drift: Drift
    lift: Float[Array, "m p batch"] | None  # W, or None for a true covariance

    def lifted(
        self, solver: Solver, columns: Float[Array, "m q batch"], constraints: Float[Array, "p q batch"]
    ) -> Float[Array, "m q batch"]:
        return columns if self.lift is None else columns - solver.dot(self.lift, constraints)

    def solve(
        self, solver: Solver, columns: Float[Array, "m q batch"], constraints: Float[Array, "p q batch"]
    ) -> Solution:
        basis, count = self.drift.basis, len(self.drift.kept)
        both = jnp.concatenate([basis, self.lifted(solver, columns, constraints)], axis=1)
        solved = solver.solve(self.matrix, both)
        if not count:
            return Solution(solved.x, constraints, (solved.log_determinant, 0 * solved.pivot), solved.pivot)
        products = solver.tdot(basis, solved.x)
        schur = products[:, :count] + identity(count, basis) * ~self.drift.kept[None]
        trend = solver.solve(schur, products[:, count:] - constraints)
        weights = solved.x[:, count:] - solver.dot(solved.x[:, :count], trend.x)
        multipliers = trend.x if self.lift is None else trend.x - solver.tdot(self.lift, weights)
        pivot = jnp.where(trend.pivot > 0, solved.pivot, 0)
        return Solution(weights, multipliers, (solved.log_determinant, trend.log_determinant), pivot)


def build_system(
    kernel: Kernel, orders: Sequence[int], setting: Setting, data: Neighborhoods, drift: Drift, jitter: Scalar
) -> System:
    far = (jnp.full((1, 1, 1), setting.extent),) * setting.lag_size
    matrix = covariance_matrix(kernel, setting, data)
    matrix, lift = make_definite(matrix, orders, setting, drift, jnp.abs(kernel(far, None, None, 1))[0])
    return System(with_diagonal(matrix, data, data.sites.noise, jitter), drift, lift)


def covariance_matrix(kernel: Kernel, setting: Setting, data: Neighborhoods) -> Float[Array, "m m batch"]:
    """A large one is made in panels of rows, whose derivatives are worked out again in the cache."""

    def panel(sites: Sites, valid: Array) -> Array:
        return jnp.where(valid[:, None] & data.valid[None], between(kernel, setting, sites, data.sites), 0)

    if len(data.rows) <= _LARGEST_WHOLE:
        return panel(data.sites, data.valid)
    return map_in_parts(lambda part: panel(*part), (data.sites, data.valid), _PANEL_ROWS)


def needed_terms(terms: Sequence[Term], orders: Sequence[int]) -> list[int]:
    """The drift terms that a generalized covariance cannot do without. Covariates come before the linear
    terms, which are made orthogonal to them, so they are needed whenever those are.
    """
    return [
        index
        for index, term in enumerate(terms)
        if (term.degree if term.covariate is None else 1) <= orders[term.variable or 0]
    ]


def make_definite(
    matrix: Float[Array, "m m batch"], orders: Sequence[int], setting: Setting, drift: Drift, fallback: Scalar
) -> tuple[Float[Array, "m m batch"], Float[Array, "m p batch"] | None]:
    """The matrix made positive definite, and the W that did it. Such matrices can be added.

    `fallback` is a typical entry, for a lone datum, which has none to go by.
    """
    solver = setting.solver
    needed = needed_terms(setting.terms, orders)
    if not needed:
        return matrix, None
    basis = jnp.stack([drift.basis[:, index] for index in needed], axis=1)
    image = solver.tdot(matrix, basis)
    # Any positive number would do; the size of the entries keeps the condition number.
    size = solver.inner(basis**2, solver.tdot(jnp.abs(matrix), basis**2))
    size = lax.stop_gradient(jnp.where(size > 0, size, fallback))
    core = solver.tdot(basis, image) + identity(len(needed), matrix) * size[None]
    lift = image - solver.dot(basis, core) / 2
    for j in range(len(needed)):
        matrix = matrix - basis[:, None, j] * lift[None, :, j] - lift[:, None, j] * basis[None, :, j]
    zero = jnp.zeros_like(lift[:, 0])
    columns = [lift[:, needed.index(i)] if i in needed else zero for i in range(len(setting.terms))]
    return matrix, jnp.stack(columns, axis=1)


def with_diagonal(
    matrix: Float[Array, "m m batch"],
    data: Neighborhoods,
    noise: Float[Array, "m batch"] | None,
    jitter: Scalar,
) -> Float[Array, "m m batch"]:
    """Add measurement error and a relative jitter; an empty slot becomes a row of the identity."""
    scale = jnp.where(data.valid, 1 + jitter, 0)
    # The speck lets a model with no variance at all, as fitted to constant data, return their mean.
    speck = jnp.finfo(matrix.dtype).tiny ** 0.75
    added = jnp.where(data.valid, speck if noise is None else noise + speck, 1).astype(matrix.dtype)
    return jnp.where(jnp.eye(len(matrix), dtype=bool)[..., None], matrix * scale[None] + added[None], matrix)


def typical_variance(system: System, data: Neighborhoods, setting: Setting) -> Float[Array, " batch"]:
    """The scale that a rounding error in the kriging variance is judged against."""
    own = data.valid & data.sites.is_variable(setting.predict)
    return lax.stop_gradient(jnp.where(own, diagonal(system.matrix), 0).max(axis=0))
