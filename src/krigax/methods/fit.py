"""Fitting a model to the data themselves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, TypeAlias, Unpack, get_args, overload

import jax.numpy as jnp
import numpy as np

from krigax.base.arrays import precision, refuse_traced, whole_number
from krigax.base.checks import check_choice
from krigax.base.messages import Message, Option
from krigax.base.notices import collected_notices, warn
from krigax.base.typing import Array, ArrayLike
from krigax.conditioning.likelihood import log_likelihood_of
from krigax.conditioning.site import Site
from krigax.engine.likelihood import Evidence
from krigax.engine.pooled import Pooled
from krigax.fitting.checks import refuse_too_few, warn_of_constant
from krigax.fitting.composite.default import takes_composite_default
from krigax.fitting.evidence import conditional_count, evidence_for, for_likelihood
from krigax.fitting.fields import field_alone, fit_fields
from krigax.fitting.likelihood_search import (
    TOLERANCE,
    curvature_along,
    likelihood_loss,
    runs_for,
    standard_errors,
    starting_spaces,
)
from krigax.fitting.minimize import Minimum, minimize
from krigax.fitting.parameters import Fixed, ParameterSpace, parameterize
from krigax.fitting.regression import (
    has_variogram,
    iterate_regression,
    least_squares_residuals,
    residual_variogram,
    trend_of,
)
from krigax.fitting.result import Fit
from krigax.fitting.steps import GradientSteps
from krigax.fitting.variogram.checks import is_amplitude
from krigax.fitting.variogram.fit import fit_variogram
from krigax.methods.fit_default import fit_composite_default, fit_default, takes_default
from krigax.methods.likelihood import FitKeywords, fit_arguments
from krigax.models.aquifer import Aquifer
from krigax.models.bounded import Exponential, Nugget
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance
from krigax.models.nearness import treats_axes_apart
from krigax.problem.automatic import as_covariance
from krigax.problem.censored import CENSORED
from krigax.problem.fields import fields_with
from krigax.problem.matching import Labels
from krigax.problem.pose import Problem, pose, pose_with_notices
from krigax.problem.samples import Variable, is_variable_list
from krigax.runtime.blas import one_blas_thread
from krigax.runtime.kernels import call_tuned
from krigax.runtime.verbs import verb
from krigax.validation.held_out import leave_one_out

if TYPE_CHECKING:
    import optax

Method: TypeAlias = Literal["reml", "ml", "cv", "gls"]
# A fit to censored data ends when a round raises the log-likelihood by less than this.
_LEAST_GAIN, _MOST_ALTERNATIONS = 1e-4, 30


@overload
def fit(
    coords: ArrayLike | Sequence[Variable],
    values: ArrayLike | Covariance | None = None,
    model: Covariance | Intrinsic | None = None,
    *,
    method: Method = "reml",
    fixed: Fixed = (),
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
    per_field: Literal[False] = False,
    **options: Unpack[FitKeywords],
) -> Fit: ...
@overload
def fit(
    coords: ArrayLike | Sequence[Variable],
    values: ArrayLike | Covariance | None = None,
    model: Covariance | Intrinsic | None = None,
    *,
    method: Method = "reml",
    fixed: Fixed = (),
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
    per_field: Literal[True],
    **options: Unpack[FitKeywords],
) -> list[Fit]: ...
@verb
def fit(
    coords: ArrayLike | Sequence[Variable],
    values: ArrayLike | Covariance | None = None,
    model: Covariance | Intrinsic | None = None,
    *,
    method: Method = "reml",
    fixed: Fixed = (),
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
    per_field: bool = False,
    **options: Unpack[FitKeywords],
) -> Fit | list[Fit]:
    """Fit a model's parameters, and estimate the drift under it.

    For several variables, call it as ``fit(variables, joint_model)``.

    Parameters
    ----------
    coords, values : as for `krige`.
    model : the form to fit; rough values will do. Left out, the fit is the default's, and `krige` with its
        model repeats the default's map. For what the default does not take (another `method`, `optimizer`,
        `max_steps`, `mean`, or one model of several fields), the sample variogram suggests a form.
    method : "reml" or "ml" maximise `log_likelihood`. "cv" minimises the leave-one-out mean square error,
        with the sills scaled so that the z-scores have unit variance. "gls" is regression kriging: it
        alternates generalized least squares for the drift with a fit to the residuals' variogram.
    fixed : what to hold at the model's values, as for `fit_variogram`. An `Aquifer`'s flow is always held.
    optimizer, max_steps : any optax optimiser, L-BFGS by default, and the most steps that it may take.
    per_field : give a list with a fit for each column of `values`, not one fit to them all. It takes
        "reml" or "ml".
    **options : those of `log_likelihood`.

    Returns
    -------
    Fit : its `loss` is the negative log-likelihood, the mean square error or the variogram's misfit.
    """
    check_choice("method", method, get_args(Method))
    request = fit_arguments("fit", coords, values, model, options)
    variables, checked = request.variables, request.options
    stated = model if model is not None or not is_variable_list(coords) else values
    given = None if stated is None else request.model
    if isinstance(given, Intrinsic) and given.select != "blend":
        raise ValueError("Thesing's rules have a model of their own at every target, and so no fit")
    refuse_traced(
        "fit needs concrete data: inside jit or grad, optimise log_likelihood yourself", request.leaves
    )
    if np.dtype(checked.dtype) != np.float64:
        raise ValueError(Message("fit works in float64 only: leave out ", Option("dtype")))
    if max_steps is not None:
        whole_number("max_steps", max_steps, 1)
    if given is None and (fixed or len(variables) > 1):
        raise ValueError(Message(Option("fixed"), ", and several variables, need a model"))
    if per_field and (method not in ("reml", "ml") or len(variables) > 1):
        raise ValueError(
            Message("per_field=True takes one variable, and ", Option("method", "reml"), ' or "ml"')
        )
    plain = method == "reml" and optimizer is None and max_steps is None and not fixed
    if isinstance(given, Intrinsic) and not plain:
        raise ValueError('the default is fitted by method="reml", with no fixed=, optimizer= or max_steps=')
    if takes_composite_default(request):
        if not plain:
            raise ValueError(
                'with times, or in more than three dimensions, the default is fitted by method="reml", with '
                "no fixed=, optimizer= or max_steps=: give a model for those"
            )
        return fit_composite_default(request, per_field)
    if isinstance(given, Intrinsic) or (given is None and plain and takes_default(request, per_field)):
        return fit_default(request, per_field)
    rule = GradientSteps(optimizer, TOLERANCE)
    steps = rule.usual_steps if max_steps is None else max_steps
    with precision("float64"), ExitStack() as stack:
        first, start = as_covariance(variables[0], Nugget(1) if given is None else given)
        variables = first, *variables[1:]
        problem = for_likelihood(pose(variables, start, checked))
        stack.enter_context(one_blas_thread(problem.has_small_systems))
        model = None if given is None else problem.job.kriging.model
        refuse_too_few(problem.job.size)
        if problem.is_censored and method in ("cv", "gls"):
            raise ValueError(
                Message(
                    CENSORED,
                    f' does not combine with a fit by "{method}", as a bound has no residual: use "reml"',
                )
            )
        if per_field:
            if model is None and np.ptp(problem.primary.filled, axis=0).any():
                problem = _with_suggested_model(problem, variables[0], method)
            if problem.is_censored:
                return _fit_each(problem, method, fixed, rule, steps)
            return fit_fields(problem, method, fixed, rule, steps)
        if method == "gls":
            if not has_variogram(problem):
                raise ValueError(
                    Message(
                        Option("method", "gls"), ' takes no times, and up to three dimensions: use "reml"'
                    )
                )
            if len(variables) > 1 or optimizer is not None or max_steps is not None:
                raise ValueError(
                    Message(
                        Option("method", "gls"), " takes one variable, and neither optimizer= nor max_steps="
                    )
                )
            if model is None and checked.lines:
                problem = _with_suggested_model(problem, variables[0], method)
                model = problem.job.kriging.model
            found = iterate_regression(problem, model, fixed)
        elif not any(np.ptp(sample.filled, axis=0).any() for sample in problem.samples):
            warn_of_constant()
            found = Fit(model=Nugget(0), loss=0.0, converged=True, method=method)
        else:
            problem = problem if model is not None else _with_suggested_model(problem, variables[0], method)
            found = _optimize(
                _with_fitted_search(problem, method, fixed, rule, steps), method, fixed, rule, steps
            )
        return replace(found, drift=variables[0].drift if len(variables) == 1 else None)


def _with_suggested_model(problem: Problem, variable: Variable, method: str) -> Problem:
    """Return the problem with a starting model, chosen from the variogram of the drift's residuals."""
    with collected_notices():
        model = fit_variogram(residual_variogram(problem, least_squares_residuals(problem))).model
    needs_sill = method == "ml" or variable.mean is not None
    if (needs_sill and model._orders != (-1,)) or len(model.structures) == 1:
        model = Nugget(1) + Exponential(1, scale=float(problem.job.predictor.setting.extent), anisotropy=None)
    if not problem.options.lines:
        return problem.using(model)
    # How a flux is observed depends on the model's smoothness.
    return for_likelihood(pose_with_notices([variable], model, problem.options)[0])


def _with_fitted_search(
    problem: Problem, method: Method, fixed: Fixed, rule: GradientSteps, max_steps: int
) -> Problem:
    """Return the problem with the model of a first fit, if the model's rough scales chose its neighbours."""
    if problem.job.is_dense or not treats_axes_apart(problem.model):
        return problem
    with collected_notices():
        model = _optimize(problem, method, fixed, rule, max_steps).model
    return for_likelihood(pose_with_notices(problem.variables, model, problem.options)[0])


def _optimize(
    problem: Problem,
    method: Method,
    fixed: Fixed,
    rule: GradientSteps,
    max_steps: int,
) -> Fit:
    """Return the best fit that the optimiser reaches from the most promising starting values."""
    spaces = starting_spaces(problem, fixed)
    loss: Callable[..., Array]
    arguments: tuple[Evidence | Pooled, ...]
    if method == "cv":
        loss, arguments = _validation_loss(problem, spaces[0]), ()
    else:
        loss, arguments = likelihood_loss, (evidence_for(problem, method, corrected=True),)
    start_losses = [minimize(loss, rule, space.start, 0, space, *arguments).loss for space in spaces]
    if not np.isfinite(start_losses).any():
        raise ValueError(f"{problem.model} is not positive definite on these data at any start: add a nugget")
    size = max([problem.job.size, *map(conditional_count, arguments)])
    best = np.argsort(np.nan_to_num(start_losses, nan=np.inf), kind="stable")[: runs_for(size)]
    runs = [
        (minimize(loss, rule, spaces[i].start, max_steps, spaces[i], *arguments), spaces[i]) for i in best
    ]
    run, space = min(runs, key=lambda pair: pair[0].loss)
    if problem.is_censored:
        run, evidence = _with_bounds_settled(problem, method, run, space, rule, max_steps)
        arguments = (evidence,)
    model = space.model(run.vector)
    model._check(space.ndim)  # a user's rules may tie parameters that the search moves apart
    if not run.converged:
        warn(f"the fit did not converge in {run.steps} steps, and stopped at {model}: raise max_steps")
    if method == "cv":
        value, errors = float(_held_out_scores(problem.using(model))[0]), None
    else:
        value, errors = (
            run.loss * problem.job.size,
            _standard_errors(run, space, *arguments),
        )
    if problem.is_censored:
        value = -float(log_likelihood_of(Site(problem.using(model), Labels()), method))
    trend = trend_of(problem, model) if len(problem.samples) == 1 else {}
    sample = (
        residual_variogram(problem, trend["residual"])
        if trend and has_variogram(problem) and not isinstance(model, Aquifer)
        else None
    )
    return Fit(
        model=model,
        loss=value,
        converged=run.converged,
        method=method,
        standard_errors=errors,
        sample=sample,
        **trend,
    )


def _with_bounds_settled(
    problem: Problem, method: Method, run: Minimum, space: ParameterSpace, rule: GradientSteps, max_steps: int
) -> tuple[Minimum, Evidence | Pooled]:
    """Return the run and its evidence, after finding the stand-ins for the bounds and the model in turn.

    With the stand-ins of a model, the Gaussian likelihood has the gradient of the censored one there.
    """
    for _ in range(_MOST_ALTERNATIONS):
        evidence = evidence_for(problem.using(space.model(run.vector)), method)
        before = minimize(likelihood_loss, rule, run.vector, 0, space, evidence).loss
        run = minimize(likelihood_loss, rule, run.vector, max_steps, space, evidence)
        if (before - run.loss) * problem.job.size < _LEAST_GAIN:
            return run, evidence
    return run._replace(converged=False), evidence


def _fit_each(
    problem: Problem, method: Method, fixed: Fixed, rule: GradientSteps, max_steps: int
) -> list[Fit]:
    """Return a fit for each censored field. One with too few data keeps the model, with a NaN loss."""
    fixed = fixed if fixed is None or isinstance(fixed, str) else list(fixed)
    fits = [Fit(model=problem.job.kriging.model, loss=np.nan, converged=False, method=method)]
    fits *= problem.primary.values.shape[1]
    least = 1 + max(2, len(problem.job.predictor.setting.terms))
    for field in fields_with(problem, least).tolist():
        fits[field] = _optimize(field_alone(problem, field), method, fixed, rule, max_steps)
    return [replace(found, drift=problem.primary.given.drift) for found in fits]


def _validation_loss(problem: Problem, space: ParameterSpace) -> Callable[[Array, ParameterSpace], Array]:
    """Return the loss function of `method="cv"`, which is the log of the relative leave-one-out error.

    That error does not depend on the sills' common scale. If the scale is free, a second term sets it so that
    the z-scores have unit variance.
    """
    all_parameters = parameterize(
        space.template, variance=space.variance, length=space.length, ndim=space.ndim
    )
    fixed_amplitudes = set(np.array(all_parameters.names)[is_amplitude(all_parameters.names)]) - set(
        space.names
    )
    structures = getattr(space.template, "structures", ())
    scalable = fixed_amplitudes <= (
        {"nugget.sill"} if any(isinstance(p, Nugget) and not p.sill for p in structures) else set()
    )

    def loss(vector: Array, space: ParameterSpace) -> Array:
        square, zscore_square = _held_out_scores(problem.using(space.model(vector)))
        return (
            jnp.log(square / np.nanvar(problem.primary.values)) + scalable * jnp.log(zscore_square) ** 2 / 10
        )

    return loss


def _held_out_scores(problem: Problem) -> tuple[Array, Array]:
    """Return the mean squares of the leave-one-out errors and of their z-scores."""
    sample = problem.primary
    outcome = leave_one_out(problem)
    known = jnp.isfinite(outcome["estimate"]) & ~np.isnan(sample.values)
    square = jnp.where(known, sample.values - outcome["estimate"], 0) ** 2
    variance = outcome["variance"] + (0 if sample.noise is None else sample.noise[:, None])
    return square.sum() / known.sum(), (square / jnp.where(known, variance, 1)).sum() / known.sum()


def _standard_errors(run: Minimum, space: ParameterSpace, evidence: Evidence | Pooled) -> dict[str, float]:
    """Return each parameter's standard error, from the likelihood's curvature, and warn of vague ones."""
    if not space.names:
        return {}
    columns = [
        call_tuned(curvature_along, run.vector, row, space, evidence) for row in np.eye(len(run.vector))
    ]
    hessian, jacobian = (np.stack(part, axis=1) for part in zip(*columns, strict=True))
    errors, undetermined = standard_errors(space.names, run.vector, hessian * evidence.size, jacobian)
    if undetermined:
        warn(
            Message(
                f"the data do not fix {', '.join(undetermined)}: hold a parameter with ",
                Option("fixed"),
                ", or use a simpler model",
            )
        )
    return errors
