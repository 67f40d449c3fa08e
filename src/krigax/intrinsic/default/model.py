"""The default's model of a survey, and the kriging system that it makes of some data."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from krigax.base.arrays import added, namespace
from krigax.base.typing import Array, Scalar
from krigax.engine.assembly import Kernel, between, to_targets, variance_by_chords
from krigax.engine.drift import Drift
from krigax.engine.observations import Neighborhoods, Sites
from krigax.engine.setting import Setting
from krigax.engine.solvers.plain import cholesky, invert_lower, row_sums, solve_lower
from krigax.engine.system import System, covariance_matrix, make_definite, with_diagonal
from krigax.intrinsic.default.covariance import Form, SurveyCovariance
from krigax.models.forecast import warp

# Added to the diagonal in proportion, so that the smoothest model with no nugget can still be factored.
_JITTER = {"float64": 1e-8, "float32": 1e-4}


class Scales(NamedTuple):
    """What makes the fit free of units."""

    origin: Float[Array, ""]  # the residual at the end of the data that they crowd toward
    unit: Float[Array, ""]  # their mean distance from it; 0 for constant data
    skew: Float[Array, ""]  # 1 for a long upper tail, -1 for a lower one, and 0 if no warp is allowed
    radius: Float[Array, ""]  # the root mean square distance of the data from their centre
    axes: Float[Array, "e e"]  # east, north and up, as rows

    @property
    def divisor(self) -> Array:
        return jnp.where(self.unit > 0, self.unit, 1)


class SurveyModel(eqx.Module):
    """Values, warped, are a drift and a Gaussian field."""

    free: dict[str, Array]  # the parameters, as the priors name them
    covariance: SurveyCovariance
    curvature: Array  # of the warp
    order: Array
    scales: Scales
    form: Form = eqx.field(static=True)

    @classmethod
    def of(cls, form: Form, free: dict[str, Array], order: Array, scales: Scales) -> "SurveyModel":
        covariance = SurveyCovariance.of(form, free, scales.axes / scales.radius)
        # The floor keeps many equal values, such as zeros, from pulling the warp into a step.
        return cls(free, covariance, scales.skew / (0.05 + jnp.exp(free["warp"])), order, scales, form)

    @property
    def terms(self) -> dict[str, Array]:
        """Those of the covariance, with the nugget and the scales that its metrics have taken in."""
        free, xp = self.free, namespace(self.curvature)
        others = {name: xp.exp(free[name]) for name in ("nugget", "scale", "broad_scale") if name in free}
        return {"nugget": 0 * free["amplitude"]} | others | self.covariance.terms

    @property
    def nugget(self) -> Array:
        return self.terms["nugget"] * self.covariance.terms["amplitude"]

    def latent(self, data: Neighborhoods) -> Array:
        """The warped values (m, batch)."""
        offsets = data.residuals[..., 0] - self.scales.origin * data.sites.is_point
        return warp(jnp.where(data.valid, offsets / self.scales.divisor, 0), self.curvature)

    def system(self, setting: Setting, data: Neighborhoods, drift: Drift, jitter: Scalar = 0) -> System:
        matrix = covariance_matrix(self._kernel(setting, drift), _flat(setting), data)
        matrix, lift = make_definite(
            matrix, (self.form.needs,), setting, drift, self.covariance.terms["amplitude"]
        )
        error = self.nugget * data.sites.is_point
        if data.sites.noise is not None:
            error += data.sites.noise / self.scales.divisor**2
        floor = _JITTER[data.residuals.dtype.name]
        return System(with_diagonal(matrix, data, error, jitter + floor), drift, lift)

    def slopes(self, setting: Setting, data: Neighborhoods, drift: Drift) -> list[Float[Array, "m m"]]:
        """Of one system's matrix on the contrasts, by each leaf of the covariance and then by the nugget.

        Each entry is given parameters of its own, so one backward pass finds them all.
        """
        size, columns = len(data.rows), jax.tree.map(jnp.transpose, data.sites)
        eye, valid = jnp.eye(size, dtype=data.residuals.dtype), data.valid & data.valid.T

        def matrix(covariance: SurveyCovariance, nugget: Array) -> Array:
            kernel = replace(self, covariance=covariance)._kernel(setting, drift)
            shared = between(kernel, _flat(setting), data.sites, columns)[:, 0]
            return shared * (1 + _JITTER[eye.dtype.name] * eye) + nugget[:, 0] * eye * data.sites.is_point

        spread = jax.tree.map(partial(jnp.full, (size, 1, size)), (self.covariance, self.nugget))
        found = jax.vjp(matrix, *spread)[1](valid.astype(eye.dtype))
        return [own[:, 0] for own in jax.tree.leaves(found)]

    def right_side(
        self, setting: Setting, data: Neighborhoods, drift: Drift, targets: Sites
    ) -> tuple[Array, Array, Array]:
        """The targets' covariances (m, t, batch), drift (p, t, batch) and own variance (t or 1, batch)."""
        kernel = self._kernel(setting, drift)
        covariances = jnp.where(
            data.valid[:, None], to_targets(kernel, _flat(setting), data.sites, targets), 0
        )
        own = variance_by_chords(kernel, _flat(setting), targets)
        return covariances, drift.at(setting, targets), own + self.nugget * (setting.block is None)

    def _kernel(self, setting: Setting, drift: Drift) -> Kernel:
        sloped = has_slopes(setting, drift)[None, None] if self.form.needs > 0 else True
        return lambda lag, first, second, nugget: self.covariance.between(lag, sloped)


class Whitened(NamedTuple):
    """One system, factored. On the contrasts its inverse is lower⁻ᵀ (1 - trend trendᵀ) lower⁻¹."""

    lower: Float[Array, "m m"]
    trend: Float[Array, "m p"]  # orthonormal: the whitened drift times `mixer`
    mixer: Float[Array, "p p"]
    log_determinant: Array

    @classmethod
    def of(cls, matrix: Array, drift: Drift) -> "Whitened":
        lower = cholesky(matrix.T)  # the same matrix, already in LAPACK's order
        basis = solve_lower(lower, drift.basis[..., 0])
        gram = cholesky(basis.T @ basis + jnp.diag(~drift.kept[:, 0]))
        mixer = invert_lower(gram).T
        pivots = jnp.concatenate([jnp.diagonal(lower), jnp.diagonal(gram)])
        return cls(lower, basis @ mixer, mixer, 2 * jnp.log(pivots).sum())

    @property
    def contrasts(self) -> Float[Array, "m m"]:
        """Z, such that the inverse is Z Zᵀ."""
        # As products with so few columns, these would take XLA ten times as long.
        white, columns = invert_lower(self.lower).T, self.trend.T[:, None]
        along = row_sums([white * column for column in columns])
        return white - added(own[:, None] * column for own, column in zip(along, columns, strict=True))


def has_slopes(setting: Setting, drift: Drift) -> Array:
    linear = np.array([term.degree == 1 for term in setting.terms])
    return (drift.kept | ~linear[:, None]).all(axis=0)


def _flat(setting: Setting) -> Setting:
    """On a sphere, distances run along chords, where every smoothness and ellipse is permissible."""
    return replace(setting, sphere_lag="chord")
