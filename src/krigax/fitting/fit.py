"""Fitting a model to the data themselves."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias, Unpack, get_args, overload

import jax.numpy as jnp
import numpy as np
import optax

from krigax.base.arrays import precision, refuse_traced, whole_number
from krigax.base.checks import check_choice
from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.base.typing import Array, ArrayLike
from krigax.engine.likelihood import Evidence
from krigax.engine.pooled import Pooled
from krigax.fitting.fields import fit_fields
from krigax.fitting.likelihood import FitKeywords, evidence_for, fit_arguments, pose_for_fit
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
    iterate_regression,
    least_squares_residuals,
    residual_variogram,
    trend_of,
)
from krigax.fitting.result import Fit
from krigax.fitting.variogram.checks import is_amplitude
from krigax.fitting.variogram.fit import fit_variogram
from krigax.models.aquifer import Aquifer
from krigax.models.bounded import Exponential, Nugget
from krigax.models.model import Covariance
from krigax.problem.fields import quietly
from krigax.problem.pose import Problem
from krigax.problem.samples import Variable
from krigax.runtime.blas import one_blas_thread
from krigax.runtime.kernels import call_tuned
from krigax.validation.held_out import fold_labels, held_out

Method: TypeAlias = Literal["reml", "ml", "cv", "gls"]


@overload
def fit(
    coords: ArrayLike | Sequence[Variable],
    values: ArrayLike | Covariance | None = None,
    model: Covariance | None = None,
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
    model: Covariance | None = None,
    *,
    method: Method = "reml",
    fixed: Fixed = (),
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
    per_field: Literal[True],
    **options: Unpack[FitKeywords],
) -> list[Fit]: ...
def fit(
    coords: ArrayLike | Sequence[Variable],
    values: ArrayLike | Covariance | None = None,
    model: Covariance | None = None,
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
    model : the form to fit; rough values will do. Left out, the sample variogram suggests one.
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
    variables, given, checked = fit_arguments("fit", coords, values, model, options)
    refuse_traced(
        "fit needs concrete data: inside jit or grad, optimise log_likelihood yourself",
        variables,
        given,
        checked.leaves,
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
    with precision("float64"), ExitStack() as stack:
        problem = pose_for_fit(variables, Nugget(1) if given is None else given, checked)
        stack.enter_context(one_blas_thread(problem.has_small_systems))
        model = None if given is None else problem.job.kriging.model
        if problem.job.size < 3:
            raise ValueError(
                f"{'one point is' if problem.job.size == 1 else 'two points are'} too few for a fit"
            )
        if per_field:
            if model is None and np.ptp(problem.primary.filled, axis=0).any():
                problem = _with_suggestion(problem, variables[0], method)
            return fit_fields(problem, method, fixed, optimizer, max_steps)
        if method == "gls":
            if len(variables) > 1 or optimizer is not None or max_steps is not None:
                raise ValueError(
                    Message(
                        Option("method", "gls"), " takes one variable, and neither optimizer= nor max_steps="
                    )
                )
            if model is None and checked.lines:
                problem = _with_suggestion(problem, variables[0], method)
                model = problem.job.kriging.model
            found = iterate_regression(problem, model, fixed)
        elif not any(np.ptp(sample.filled, axis=0).any() for sample in problem.samples):
            warn(
                "the values do not vary, so the fitted model has no variance and kriging returns the constant"
            )
            found = Fit(model=Nugget(0), loss=0.0, converged=True, method=method)
        else:
            problem = problem if model is not None else _with_suggestion(problem, variables[0], method)
            found = _optimize(problem, method, fixed, optimizer, max_steps)
        return replace(found, drift=variables[0].drift if len(variables) == 1 else None)


def _with_suggestion(problem: Problem, variable: Variable, method: str) -> Problem:
    with quietly():
        model = fit_variogram(residual_variogram(problem, least_squares_residuals(problem))).model
    needs_sill = method == "ml" or variable.mean is not None
    if (needs_sill and model._orders != (-1,)) or len(model.structures) == 1:
        model = Nugget(1) + Exponential(1, scale=float(problem.job.predictor.setting.extent), anisotropy=None)
    if not problem.options.lines:
        return problem.using(model)
    # How a flux is observed depends on the model's smoothness.
    with quietly():
        return pose_for_fit([variable], model, problem.options)


def _optimize(
    problem: Problem,
    method: Method,
    fixed: Fixed,
    optimizer: optax.GradientTransformation | None,
    max_steps: int | None,
) -> Fit:
    spaces = starting_spaces(problem, fixed)
    loss: Callable[..., Array]
    arguments: tuple[Evidence | Pooled, ...]
    if method == "cv":
        loss, arguments = _validation_loss(problem, spaces[0]), ()
    else:
        loss, arguments = likelihood_loss, (evidence_for(problem, method, corrected=True),)
    start_losses = [minimize(loss, space.start, space, *arguments, max_steps=0).loss for space in spaces]
    if not np.isfinite(start_losses).any():
        raise ValueError(f"{problem.model} is not positive definite on these data at any start: add a nugget")
    best = np.argsort(np.nan_to_num(start_losses, nan=np.inf), kind="stable")[: runs_for(problem.job.size)]
    descend = partial(minimize, optimizer=optimizer, max_steps=max_steps, tolerance=TOLERANCE)
    runs = [(descend(loss, spaces[i].start, spaces[i], *arguments), spaces[i]) for i in best]
    run, space = min(runs, key=lambda pair: pair[0].loss)
    model = space.model(run.vector)
    if not run.converged:
        warn(f"the fit did not converge in {run.steps} steps, and stopped at {model}: raise max_steps")
    if method == "cv":
        value, errors = float(_held_out_scores(problem.using(model))[0]), None
    else:
        value, errors = (
            run.loss * problem.job.size,
            _standard_errors(run, space, *arguments),
        )
    trend = trend_of(problem, model) if len(problem.samples) == 1 else {}
    sample = (
        residual_variogram(problem, trend["residual"]) if trend and not isinstance(model, Aquifer) else None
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


def _validation_loss(problem: Problem, space: ParameterSpace) -> Callable[[Array, ParameterSpace], Array]:
    """The error does not depend on the sills' common scale, so a second term sets that, if it is free."""
    every = parameterize(space.template, variance=space.variance, length=space.length, ndim=space.ndim)
    held = set(np.array(every.names)[is_amplitude(every.names)]) - set(space.names)
    parts = getattr(space.template, "structures", ())
    scalable = held <= (
        {"nugget.sill"} if any(isinstance(p, Nugget) and not p.sill for p in parts) else set()
    )

    def loss(vector: Array, space: ParameterSpace) -> Array:
        square, zscore_square = _held_out_scores(problem.using(space.model(vector)))
        return (
            jnp.log(square / np.nanvar(problem.primary.values)) + scalable * jnp.log(zscore_square) ** 2 / 10
        )

    return loss


def _held_out_scores(problem: Problem) -> tuple[Array, Array]:
    sample = problem.primary
    (outcome,) = held_out(problem, *fold_labels(sample, None, 0), False, False)
    known = jnp.isfinite(outcome["estimate"]) & ~np.isnan(sample.values)
    square = jnp.where(known, sample.values - outcome["estimate"], 0) ** 2
    variance = outcome["variance"] + (0 if sample.noise is None else sample.noise[:, None])
    return square.sum() / known.sum(), (square / jnp.where(known, variance, 1)).sum() / known.sum()


def _standard_errors(run: Minimum, space: ParameterSpace, evidence: Evidence | Pooled) -> dict[str, float]:
    if not space.names:
        return {}
    columns = [
        call_tuned(curvature_along, run.vector, row, space, evidence) for row in np.eye(len(run.vector))
    ]
    hessian, jacobian = (np.stack(part, axis=1) for part in zip(*columns, strict=True))
    errors, vague = standard_errors(space.names, run.vector, hessian * evidence.size, jacobian)
    if vague:
        warn(
            Message(
                f"the data do not fix {', '.join(vague)}: hold a parameter with ",
                Option("fixed"),
                ", or use a simpler model",
            )
        )
    return errors
