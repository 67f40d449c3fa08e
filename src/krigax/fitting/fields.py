"""Fitting one form of model to each of many fields, in one compiled program."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.base.typing import Array
from krigax.engine.batching import over
from krigax.engine.likelihood import Evidence
from krigax.fitting.evidence import fields_at_once, stacked_evidence
from krigax.fitting.likelihood_search import (
    curvature_along,
    likelihood_loss,
    runs_for,
    standard_errors,
    starting_spaces,
)
from krigax.fitting.minimize import Best, minimize_traced
from krigax.fitting.parameters import Fixed, ParameterSpace
from krigax.fitting.regression import residual_variogram, trends_of
from krigax.fitting.result import Fit
from krigax.fitting.steps import GradientSteps
from krigax.models.aquifer import Aquifer
from krigax.models.bounded import Nugget
from krigax.models.per_field import stack
from krigax.problem.fields import data_counts, listed, pose_fields
from krigax.problem.pose import Problem
from krigax.runtime.execution import Execution, devices_of, threads_of
from krigax.runtime.kernels import tuned
from krigax.runtime.threads import in_threads
from krigax.variograms.result import SampleVariogram

# Few enough that every core gets some, and that an interrupt takes effect soon.
_FIELDS_A_CALL = 8


class _Found(NamedTuple):
    """The best run for one field, with the derivatives that give its standard errors."""

    run: Best
    start: int | Int[Array, ""]  # which of the starting spaces the run is in
    hessian: Array
    jacobian: Array


def fit_fields(
    problem: Problem,
    method: str,
    fixed: Fixed,
    rule: GradientSteps,
    max_steps: int,
) -> list[Fit]:
    """Return what `fit` gives for each field alone.

    One that cannot be fitted keeps the model, with a NaN loss.
    """
    if isinstance(problem.model, Aquifer):
        raise ValueError("per_field=True does not take an Aquifer: fit it to one field at a time")
    fixed = fixed if fixed is None or isinstance(fixed, str) else list(fixed)
    counts, drift = data_counts(problem)[0], problem.primary.given.drift
    enough = counts > max(2, len(problem.job.predictor.setting.terms))
    constant = enough & (np.ptp(problem.primary.filled, axis=0) == 0)
    fits = [
        Fit(model=Nugget(0), loss=0.0, converged=True, method=method, drift=drift)
        if flat
        else Fit(model=problem.job.kriging.model, loss=np.nan, converged=False, method=method, drift=drift)
        for flat in constant
    ]
    fields = np.flatnonzero(enough & ~constant)
    parts = [field_alone(problem, field) for field in fields.tolist()]
    spaces = [starting_spaces(part, fixed) for part in parts]
    found = _search(parts, spaces, method, rule, max_steps)
    solved = [number for number, result in enumerate(found) if np.isfinite(result.run.loss)]
    fitted = [parts[k].using(spaces[k][found[k].start].model(found[k].run.vector)) for k in solved]
    undetermined_fields = []
    for number, part, trend in zip(solved, fitted, trends_of(fitted), strict=True):
        (run, _, hessian, jacobian), size = found[number], part.job.size
        errors, undetermined = standard_errors(spaces[number][0].names, run.vector, hessian * size, jacobian)
        undetermined_fields += [fields[number]] * bool(undetermined)
        fits[fields[number]] = Fit(
            model=part.job.kriging.model,
            loss=float(run.loss * size),
            converged=bool(run.converged),
            method=method,
            standard_errors=errors,
            drift=drift,
            sample=_sample(part, trend["residual"]),
            **trend,
        )
    _report(fits, np.flatnonzero(constant), np.array(undetermined_fields))
    return fits


def field_alone(problem: Problem, field: int) -> Problem:
    """Return the problem of one field, with values of shape (n,)."""
    part = pose_fields(problem, np.array([field]))
    given = replace(part.primary.given, values=part.primary.given.values[:, 0])
    return replace(part, samples=(replace(part.primary, given=given),))


def _sample(part: Problem, residuals: np.ndarray) -> SampleVariogram | None:
    """Return the sample variogram of the residuals, or None if there is none."""
    try:
        return residual_variogram(part, residuals)
    except ValueError:
        # A few scattered data may have no pair within the cutoff, and still a likelihood.
        return None


def _search(
    parts: list[Problem],
    spaces: list[list[ParameterSpace]],
    method: str,
    rule: GradientSteps,
    max_steps: int,
) -> list[_Found]:
    """Return the best run for each of the parts, from its starting `spaces`."""
    found: dict[int, _Found] = {}
    for numbers, evidence in stacked_evidence(parts, method):
        job = parts[numbers[0]].job
        group = min(
            -(-len(numbers) // len(devices_of(job.execution))),
            fields_at_once(job),
        )
        runs = np.array([runs_for(parts[number].job.size) for number in numbers])
        members = stack([stack(spaces[number]) for number in numbers]), evidence, runs
        kernel = partial(tuned(_search_each, (0, 1)), rule, group, max_steps)
        for number, result in zip(
            numbers,
            _in_calls(kernel, members, max(group, _FIELDS_A_CALL), job.execution),
            strict=True,
        ):
            found[number] = result
    return [found[number] for number in range(len(parts))]


def _in_calls(
    kernel: Callable[[tuple], _Found], members: tuple, step: int, execution: Execution
) -> list[_Found]:
    """Return each member's result, from calls of `step` members each, which go to the devices in turn.

    The last call is padded with members that get no run.
    """
    count, devices = len(members[-1]), devices_of(execution)
    threads = max(threads_of(execution), len(devices))

    def call(start: int) -> list[_Found]:
        rows = np.arange(start, start + step)
        spaces, evidence, runs = jax.tree.map(itemgetter(np.minimum(rows, count - 1)), members)
        with jax.default_device(devices[start // step % len(devices)]):
            found = jax.device_get(kernel((spaces, evidence, runs * (rows < count))))
        return [jax.tree.map(itemgetter(row), found) for row in range(min(step, count - start))]

    return [found for some in in_threads(call, range(0, count, step), threads, False) for found in some]


def _search_each(rule: GradientSteps, group: int, max_steps: Array, members: tuple) -> _Found:
    return over(lambda member: _search_one(rule, max_steps, *member), members, group)


def _search_one(
    rule: GradientSteps,
    max_steps: Array,
    spaces: ParameterSpace,
    evidence: Evidence,
    runs: Array,
) -> _Found:
    """Return the best of `runs` runs, which start from those of the stacked `spaces` with the least loss."""
    losses = jax.lax.map(lambda space: likelihood_loss(space.start, space, evidence), spaces)
    order, count = jnp.argsort(jnp.nan_to_num(losses, nan=np.inf), stable=True), spaces.start.shape[1]
    if not count:
        nothing = jnp.zeros((0, 0))
        return _Found(Best(spaces.start[0], losses[0], jnp.isfinite(losses[0]), 0), 0, nothing, nothing)

    def space_at(start: int | Int[Array, ""]) -> ParameterSpace:
        return jax.tree.map(itemgetter(start), spaces)

    def follow(place: Array, best: tuple[Best, Array]) -> tuple[Best, Array]:
        space = space_at(order[place])
        run = minimize_traced(likelihood_loss, rule, space.start, max_steps, space, evidence).best
        return jax.tree.map(partial(jnp.where, run.loss < best[0].loss), (run, order[place]), best)

    run, start = jax.lax.fori_loop(0, runs, follow, (Best(spaces.start[0], np.inf, False, 0), order[0]))
    hessian, jacobian = jax.lax.map(
        lambda row: curvature_along(run.vector, row, space_at(start), evidence), jnp.eye(count)
    )
    return _Found(run, start, hessian.T, jacobian.T)


def _report(fits: list[Fit], constant: np.ndarray, undetermined: np.ndarray) -> None:
    """Issue one warning that lists the fields whose fits need attention."""
    failed = np.isnan([fit.loss for fit in fits])
    fields_by_issue = {
        "have too few data, or no positive definite start, and keep the model as it was": np.flatnonzero(
            failed
        ),
        "do not vary, so their models have no variance": constant,
        "did not converge: raise max_steps": np.flatnonzero([not fit.converged for fit in fits] & ~failed),
        Message(
            "do not fix every parameter: hold one with ", Option("fixed"), ", or use a simpler model"
        ): undetermined,
    }
    if parts := [
        Message(f"{listed(fields, len(fits))} ", issue)
        for issue, fields in fields_by_issue.items()
        if fields.size
    ]:
        warn(Message.joined("; ", parts))
