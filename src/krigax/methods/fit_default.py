"""Fitting the default model, and reporting it as a `Fit`."""

from __future__ import annotations

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float

from krigax.base.arrays import is_traced
from krigax.base.typing import Array, Scalar
from krigax.conditioning.likelihood import log_likelihood_of
from krigax.conditioning.site import Site, Solution
from krigax.fitting.automatic.parameters import Form, model_of, warp_of
from krigax.fitting.automatic.posterior import Mode
from krigax.fitting.checks import refuse_too_few, warn_of_constant
from krigax.fitting.composite.default import fit_composite, stand_in_model
from krigax.fitting.evidence import for_likelihood
from krigax.fitting.identify import form_of, identify
from krigax.fitting.regression import residual_variogram, trend_of
from krigax.fitting.result import Fit
from krigax.geometry.anisotropy import stated_angles
from krigax.models.parameters import labels
from krigax.problem.alignment import shape_of
from krigax.problem.automatic import as_covariance
from krigax.problem.fields import of_fields
from krigax.problem.pose import pose_with_notices
from krigax.problem.request import Request
from krigax.runtime.kernels import tuned


def takes_default(request: Request, per_field: bool) -> bool:
    """Return whether the default model can be fitted with these arguments."""
    variable = request.variables[0]
    single = shape_of(variable.values)[1:] in ((), (1,)) and not per_field
    drift = variable.drift
    return single and variable.mean is None and (drift is None or (isinstance(drift, int) and drift < 3))


def fit_default(request: Request, per_field: bool) -> Fit | list[Fit]:
    """Return the fit of the default model, or with `per_field` a list with one fit for each field."""
    # The fit divides the data into patches itself, so `neighbors` has no bearing on it.
    unsearched = replace(request.variables[0], neighbors=None)
    site = Site.of(replace(request, variables=(unsearched,)))
    given = site.problem.primary.given
    if per_field:
        fields = range(site.problem.primary.values.shape[1])
        return [_fit_of(site.with_variables([of_fields(given, np.array(field))])) for field in fields]
    if site.problem.primary.values.shape[1] > 1:
        raise ValueError("the default has a model for each field: pass per_field=True")
    return _fit_of(site)


def fit_composite_default(request: Request, per_field: bool) -> Fit | list[Fit]:
    """Return what `fit_default` does, in time or in more than three dimensions.

    The loss is the negative log-posterior of the blocks of data that the model was fitted to.
    """
    variable = request.variables[0]
    if not per_field and shape_of(variable.values)[1:] not in ((), (1,)):
        raise ValueError("the default has a model for each field: pass per_field=True")
    replace(request, model=stand_in_model(request)).pose()  # for its warnings about the data
    fits: list[Fit] = [
        Fit(
            model=model,
            loss=np.nan if minimum is None else minimum.loss,
            converged=minimum is not None and minimum.converged,
            method="reml",
            drift=variable.drift,
        )
        for model, _, minimum in fit_composite(request)
    ]
    return fits if per_field else fits[0]


def _fit_of(site: Site) -> Fit:
    """Return the default model's fit to one field, with its standard errors and its drift."""
    problem = site.problem
    refuse_too_few(problem.job.size)
    with site.working():
        strategy, model, mode = identify(problem, problem.job)
        assert model is not None and mode is not None
        if not mode.scales.unit:
            warn_of_constant()
            return Fit(
                model=model, loss=0.0, converged=True, method="reml", drift=problem.primary.given.drift
            )
        variable, covariance = as_covariance(problem.variables[0], model)
        options = replace(problem.options, barriers=None)  # they are among the model's terms
        likelihood_problem = for_likelihood(pose_with_notices([variable], covariance, options)[0])
        trend = trend_of(likelihood_problem, covariance)
        gradients = tuned(_parameter_gradients, (0,), brief=True)(form_of(problem), mode, model.gain)
        vector_covariance = np.linalg.inv(mode.precision)
        return Fit(
            model=model,
            loss=-float(log_likelihood_of(replace(site, solved=Solution((strategy,), model)), "reml")),
            converged=bool(mode.converged),
            method="reml",
            standard_errors={
                name: float(np.sqrt(row @ vector_covariance @ row))
                for name, row in jax.device_get(gradients).items()
            },
            drift=variable.drift,
            sample=residual_variogram(likelihood_problem, trend["residual"]),
            **trend,
        )


def _parameter_gradients(form: Form, mode: Mode, gain: Scalar) -> dict[str, Float[Array, " free"]]:
    """Return the gradient of each structure's parameters, by name, with respect to the fitted vector."""
    unit_gain = gain / warp_of(form.named(mode.vector), mode.scales)[1]

    def named_parameters(vector: Float[Array, " free"]) -> dict[str, Scalar]:
        structures = model_of(
            form, form.named(vector), mode.scales, mode.order, unit_gain, 0 * unit_gain, None
        ).structures
        return {
            f"{label}.{name}": value
            for label, structure in zip(labels(structures), structures, strict=True)
            for name, value in (
                structure.parameters
                | ({} if structure._ellipse is None else stated_angles(structure._ellipse))
            ).items()
            if is_traced(value)
        }

    return jax.jacfwd(named_parameters)(mode.vector)
