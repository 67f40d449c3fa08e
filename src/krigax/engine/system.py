"""The kriging system [[K, F], [Fᵀ, 0]], which every method solves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from krigax.base.pytrees import Record
from krigax.base.typing import Array, Scalar
from krigax.engine.assembly import Kernel, between
from krigax.engine.drift import Drift
from krigax.engine.observations import Neighborhoods, Sites, map_in_parts
from krigax.engine.setting import Setting, Term
from krigax.engine.solvers.solver import Cholesky, QuadraticForm, Solver, diagonal, identity

_LARGEST_WHOLE = 512
_PANEL_ROWS = 40


class System(Record):
    """A batch of kriging systems, in a form that Cholesky's method can factor for any model.

    A generalized covariance is positive definite only on increments. Subtracting U Wᵀ + W Uᵀ, with U the
    drift that it needs, makes it so everywhere and changes no weight.
    """

    matrix: Float[Array, "m m batch"]
    drift: Drift
    lift: Float[Array, "m p batch"] | None  # W, or None for a true covariance

    @property
    def diagonal(self) -> Float[Array, "m batch"]:
        return diagonal(self.matrix)

    def solve(
        self, solver: Solver, columns: Float[Array, "m q batch"], constraints: Float[Array, "p q batch"]
    ) -> Solution:
        """Factor the system and solve it. The drift's columns are solved for in the same pass."""
        basis, count, cholesky = self.drift.basis, len(self.drift.kept), solver.factor(self.matrix)
        solved = cholesky.solve(jnp.concatenate([basis, _lifted(solver, self.lift, columns, constraints)], 1))
        products = solver.tdot(basis, solved)
        schur = products[:, :count] + identity(count, basis) * ~self.drift.kept[None]
        factored = Factored(self, cholesky, solved[:, :count], solver.factor(schur) if count else None)
        return factored.constrained(solved[:, count:], products[:, count:], constraints)


class Factored(Record):
    """A system with its border eliminated. U is the drift's basis."""

    system: System
    cholesky: Cholesky  # of K
    response: Float[Array, "m p batch"]  # K⁻¹ U
    schur: Cholesky | None  # of Uᵀ K⁻¹ U; None if there is no drift

    @property
    def log_determinants(self) -> tuple[Array, Array]:
        """The log-determinants of K and of Uᵀ K⁻¹ U. Their sum is that of K on the contrasts."""
        of_data = self.cholesky.log_determinant
        return of_data, jnp.zeros_like(of_data) if self.schur is None else self.schur.log_determinant

    @property
    def least_pivot(self) -> Float[Array, " batch"]:
        pivot = self.cholesky.least_pivot
        return pivot if self.schur is None else jnp.where(self.schur.least_pivot > 0, pivot, 0)

    def solve(self, columns: Float[Array, "m q batch"], constraints: Float[Array, "p q batch"]) -> Solution:
        solver = self.cholesky.solver
        solved = self.cholesky.solve(_lifted(solver, self.system.lift, columns, constraints))
        return self.constrained(solved, solver.tdot(self.system.drift.basis, solved), constraints)

    def constrained(
        self,
        free: Float[Array, "m q batch"],
        products: Float[Array, "p q batch"],
        constraints: Float[Array, "p q batch"],
    ) -> Solution:
        """Return the solution, from the weights that are `free` of constraints and their products with U."""
        if self.schur is None:
            return Solution(free, constraints, self)
        solver, lift = self.cholesky.solver, self.system.lift
        multipliers = self.schur.solve(products - constraints)
        weights = free - solver.dot(self.response, multipliers)
        return Solution(
            weights, multipliers if lift is None else multipliers - solver.tdot(lift, weights), self
        )

    def precision(self) -> tuple[Float[Array, "m batch"], Bool[Array, "m batch"]]:
        """Return 1 over each datum's leave-one-out variance, and whether the drift can do without it."""
        without_drift = precision = self.cholesky.inverse_diagonal()
        if self.schur is not None:
            response = jnp.swapaxes(self.response, 0, 1)
            precision -= self.cholesky.solver.inner(response, self.schur.solve(response))
        return precision, is_dispensable(precision, without_drift)


class Interpolant(Record):
    """A function that gives one field's estimate, and λᵀk + μᵀf, for any right-hand sides.

    It takes half the work of their weights.
    """

    quadratic_form: QuadraticForm
    coefficients: Float[Array, "p 1 batch"]
    schur: Cholesky | None
    lift: Float[Array, "m p batch"] | None

    @classmethod
    def of(
        cls, factored: Factored, weights: Float[Array, "m 1 batch"], coefficients: Float[Array, "p 1 batch"]
    ) -> Interpolant:
        """Return it for the estimate weightsᵀ k + coefficientsᵀ f."""
        cholesky, lift = factored.cholesky, factored.system.lift
        if lift is not None:
            coefficients = coefficients + cholesky.solver.tdot(lift, weights)
        form = cholesky.quadratic_form(jnp.concatenate([weights, factored.response], axis=1))
        return cls(form, coefficients, factored.schur, lift)

    def __call__(
        self, solver: Solver, columns: Float[Array, "m q batch"], constraints: Float[Array, "p q batch"]
    ) -> tuple[Float[Array, "q batch"], Float[Array, "q batch"]]:
        sums = self.quadratic_form(_lifted(solver, self.lift, columns, constraints))
        if self.schur is None:
            return sums[1], sums[0]
        unmet = sums[2:] - constraints
        estimate = sums[1] + solver.inner(self.coefficients, constraints)
        return estimate, sums[0] - solver.inner(unmet, self.schur.solve(unmet))


class Solution(NamedTuple):
    """The solution of K weights + U multipliers = columns, and Uᵀ weights = constraints."""

    weights: Float[Array, "m q batch"]
    multipliers: Float[Array, "p q batch"]
    factored: Factored


def is_dispensable(precision: Array, without_drift: Array) -> Array:
    """Return whether a datum's precision is more than the rounding error of the subtraction that gave it."""
    return precision > jnp.finfo(precision.dtype).eps ** 0.75 * without_drift


def _lifted(
    solver: Solver,
    lift: Float[Array, "m p batch"] | None,
    columns: Float[Array, "m q batch"],
    constraints: Float[Array, "p q batch"],
) -> Float[Array, "m q batch"]:
    """Return the right-hand sides that go with the matrix after `make_definite`."""
    return columns if lift is None else columns - solver.dot(lift, constraints)


def build_system(
    kernel: Kernel, orders: Sequence[int], setting: Setting, data: Neighborhoods, drift: Drift, jitter: Scalar
) -> System:
    """Return the kriging system of each neighbourhood, with its measurement error and jitter."""
    far = (jnp.full((1, 1, 1), setting.extent),) * setting.lag_size
    matrix = covariance_matrix(kernel, setting, data)
    matrix, lift = make_definite(matrix, orders, setting, drift, jnp.abs(kernel(far, None, None, 1))[0])
    return System(with_diagonal(matrix, data, data.sites.noise, jitter), drift, lift)


def covariance_matrix(kernel: Kernel, setting: Setting, data: Neighborhoods) -> Float[Array, "m m batch"]:
    """Return the covariances among the data, with 0 for an empty slot.

    A large matrix is made in panels of rows, so that its derivatives are recomputed within the cache.
    """

    def panel(sites: Sites, valid: Array) -> Array:
        return jnp.where(valid[:, None] & data.valid[None], between(kernel, setting, sites, data.sites), 0)

    if len(data.rows) <= _LARGEST_WHOLE:
        return panel(data.sites, data.valid)
    return map_in_parts(lambda part: panel(*part), (data.sites, data.valid), _PANEL_ROWS)


def needed_terms(terms: Sequence[Term], orders: Sequence[int]) -> list[int]:
    """Return the drift terms that a generalized covariance cannot do without.

    Covariates come before the linear terms, which are made orthogonal to them, so they are needed whenever
    those are.
    """
    return [
        index
        for index, term in enumerate(terms)
        if (term.degree if term.covariate is None else 1) <= orders[term.variable or 0]
    ]


def make_definite(
    matrix: Float[Array, "m m batch"], orders: Sequence[int], setting: Setting, drift: Drift, fallback: Scalar
) -> tuple[Float[Array, "m m batch"], Float[Array, "m p batch"] | None]:
    """Return the matrix made positive definite, and the W that did it. Such matrices can be added.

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
    # The floor lets a model with no variance at all, as fitted to constant data, return their mean.
    floor = jnp.finfo(matrix.dtype).tiny ** 0.75
    added = jnp.where(data.valid, floor if noise is None else noise + floor, 1).astype(matrix.dtype)
    return jnp.where(jnp.eye(len(matrix), dtype=bool)[..., None], matrix * scale[None] + added[None], matrix)


def typical_variance(
    diagonal: Float[Array, "m batch"], data: Neighborhoods, setting: Setting
) -> Float[Array, " batch"]:
    """Return the scale that a rounding error in the kriging variance is judged against."""
    is_predicted = data.valid & data.sites.is_variable(setting.predict)
    return -setting.solver.least(jnp.where(is_predicted, -lax.stop_gradient(diagonal), 0))
