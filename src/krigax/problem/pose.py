"""From variables, a model and options to a job for the engine. Every method and every fit comes this way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from jax import lax

from krigax.base.arrays import Array, cast, dtype_name, is_traced, namespace
from krigax.base.checks import as_floats, refuse_rows
from krigax.engine.kriging import Kriging
from krigax.engine.setting import Setting, Term
from krigax.geometry.anisotropy import has_anisotropy
from krigax.geometry.conditions import Conditions, discretize
from krigax.geometry.line_checks import refuse_distant
from krigax.geometry.lines import Line
from krigax.geometry.neighbors.host import Probe
from krigax.geometry.placement import Placement
from krigax.geometry.search import tie_tolerance
from krigax.geometry.sphere import tangent_vector
from krigax.models.intrinsic import Intrinsic
from krigax.models.joint import Correlated
from krigax.models.per_field import as_one_model
from krigax.problem import neighborhoods
from krigax.problem.drift_terms import monomials, term_name, terms_of
from krigax.problem.joint_check import check_definite
from krigax.problem.line_covariates import Known, at_conditions
from krigax.problem.model_checks import check_drift, check_model, complete_model
from krigax.problem.options import Options, block_support, check_smoothing, refuse_pairs
from krigax.problem.samples import Sample, Variable, clean
from krigax.problem.table import build_table, present_rows
from krigax.runtime.execution import Execution
from krigax.runtime.job import Job


@dataclass(frozen=True)
class Problem:
    """For `Intrinsic`, the job's predictor holds the setting only, until `identify` replaces it."""

    job: Job
    model: Any
    samples: tuple[Sample, ...]
    options: Options
    patched: bool = False  # the search is left to us, and overlapping patches replace the job's own

    @property
    def is_default(self) -> bool:
        return _is_default(self.model)

    @property
    def primary(self) -> Sample:
        return self.samples[self.options.predict]

    def using(self, model: Any) -> "Problem":
        """The same problem with another model of no higher order."""
        setting = self.job.predictor.setting
        setting = replace(setting, sphere_lag="east_north") if has_anisotropy(model) else setting
        predictor = Kriging(setting, cast(model, self.job.dtype))
        return replace(self, model=model, job=replace(self.job, predictor=predictor))


def pose(variables: Sequence[Variable], model: Any, options: Options) -> Problem:
    intrinsic = isinstance(model, Intrinsic)
    samples = _clean_all(variables, options)
    ndim, model = samples[0].coords.shape[1], as_one_model(model, samples[0].values.shape[1])
    check_model(model, samples, options)
    for variable in variables:
        in_use = options.in_use | _arguments_in_use(variable) | ({"Intrinsic"} if intrinsic else set())
        in_use |= {"bounds= and a model"} if "bounds=" in in_use and not _is_default(model) else set()
        refuse_pairs(in_use, options.predict)
    _check_within_bounds(samples[options.predict], options)
    model = complete_model(model, samples)
    exact = not intrinsic and model._is_smooth(0)
    conditions = _conditions(options, samples[0], exact)
    placement = _placement(samples, options)
    probes = [
        placement.probe(part) for part in [s.coords for s in samples] + [c.position for c in conditions]
    ]
    xp = namespace(probes)
    points = _fixed(xp.concatenate([probe.points for probe in probes]))
    tolerance = tie_tolerance(points, 0 if options.geographic else abs(placement.origin).max())
    centres = [
        _centre(variable, sample, options) for variable, sample in zip(variables, samples, strict=True)
    ]
    starts = np.cumsum([0] + [sample.covariates.shape[1] for sample in samples]).tolist()
    columns = [range(a, b) for a, b in pairwise(starts)]
    covariate_centres = [_fixed(sample.covariates.mean(axis=0)) for sample in samples]
    along_lines = []
    if conditions and samples[0].covariates.size:
        known = Known(samples[0].coords, samples[0].covariates)
        along_lines = at_conditions(conditions, known, variables[0].boundary_covariates, placement)
    if options.geographic:
        conditions = tuple(
            _embedded(own, probe) for own, probe in zip(conditions, probes[len(samples) :], strict=True)
        )
    table = build_table(samples, conditions, probes, centres, covariate_centres, along_lines)
    terms = _terms(variables, model, options, columns, ndim)
    if options.geographic and not intrinsic and max(model._orders) < 1 and any(term.degree for term in terms):
        chart = tuple(xp.concatenate([probe.plan for probe in probes]).T)
        table = replace(table, sites=replace(table.sites, chart=chart))
    pools, is_global = neighborhoods.build_pools(variables, options, probes, placement, tolerance, intrinsic)
    primary = samples[options.predict]
    setting = Setting(
        centre=centres[options.predict],
        spread=_fixed(abs(primary.filled - centres[options.predict][None]).max(axis=0)),
        origin=placement.origin,
        extent=xp.where(xp.ptp(points, axis=0).max() > 0, xp.ptp(points, axis=0).max(), 1),
        resolution=tolerance / 16
        if options.geographic
        else 4e-16 * (abs(points).max() + abs(placement.origin).max()),
        block=block_support(options, ndim),
        smoothing=check_smoothing(options.smoothing),
        terms=terms,
        predict=options.predict,
        geographic=options.geographic,
        sphere_lag="east_north" if has_anisotropy(model) or (exact and conditions) else "arc",
        exact_derivatives=exact and bool(conditions),
        local_variance=options.local_variance,
        lognormal=options.lognormal,
        coefficients=not intrinsic
        and len(variables) == 1
        and (starts[-1] > 0 or (is_global and len(terms) > 1)),
        gradient=options.gradient,
    )
    dtype = dtype_name(options.dtype)
    job = Job(
        predictor=cast(Kriging(setting, None if intrinsic else model), dtype),
        table=cast(table, dtype),
        present=present_rows(samples, probes),
        pools=pools,
        is_global=is_global,
        placement=placement,
        covariate_columns=tuple(columns[options.predict]),
        covariate_centre=covariate_centres[options.predict],
        execution=options.execution or Execution(),
        dtype=dtype,
    )
    if isinstance(model, Correlated) and not is_global and not job.is_traced:
        check_definite(job, model)
    unsearched = all(variable.neighbors is None for variable in variables) and pools[0].screens is None
    patched = unsearched and (_is_default(model) if intrinsic else not is_global)
    return Problem(job, model, tuple(samples), options, patched)


def user_coefficients(job: Job, coefficients: Array) -> dict[str, Array]:
    """The drift's coefficients (..., p) by name, with the centres of the values and covariates put back."""
    setting = job.predictor.setting
    named = {term_name(term): coefficients[..., i] for i, term in enumerate(setting.terms)}
    constant, centre = named["constant"], setting.centre
    constant = constant + (
        centre.reshape((1,) * (constant.ndim - 1) + (-1,)) if len(centre) > 1 else centre[0]
    )
    for column, shift in enumerate(job.covariate_centre):
        constant = constant - named[f"covariate_{column}"] * shift
    return named | {"constant": constant}


def _is_default(model: object) -> bool:
    return isinstance(model, Intrinsic) and model.select == "blend"


def _check_within_bounds(sample: Sample, options: Options) -> None:
    if options.limits is not None:
        (least, greatest), values = options.limits, sample.given.values
        problem = f"lies outside the bounds, {least:g} to {greatest:g}: mend it, or widen bounds="
        refuse_rows("values", (values < least) | (values > greatest), problem)


def _fixed(array: Array) -> Array:
    return lax.stop_gradient(array) if is_traced(array) else array


def _clean_all(variables: Sequence[Variable], options: Options) -> list[Sample]:
    samples = []
    for number, variable in enumerate(variables):
        try:
            samples.append(
                clean(variable, options.geographic, options.lognormal and number == options.predict)
            )
        except ValueError as error:
            raise ValueError(f"variable {number}: {error}" if len(variables) > 1 else str(error)) from None
    shapes = [(sample.coords.shape[1], sample.values.shape[1]) for sample in samples]
    if len(set(shapes)) > 1:
        raise ValueError(f"the variables must agree in their (dimensions, fields), and have {shapes}")
    return samples


def _arguments_in_use(variable: Variable) -> set[str]:
    used = {
        f"{name}=" for name in ("mean", "covariates", "noise", "drift") if getattr(variable, name) is not None
    }
    return used - ({"drift="} if np.isscalar(variable.drift) and variable.drift == 0 else set())


def _conditions(options: Options, heads: Sample, exact: bool) -> tuple[Conditions, ...]:
    ndim = heads.coords.shape[1]
    for number, line in enumerate(options.lines):
        own = 2 if isinstance(line, Line) else line.coords.shape[1]
        if own != ndim:
            raise ValueError(
                f"boundaries[{number}] is {own}-D, and does not combine with {ndim}-D coordinates"
            )
    return (
        discretize(options.lines, heads.coords, heads.filled, exact, options.geographic)
        if options.lines
        else ()
    )


def _embedded(conditions: Conditions, probe: Probe) -> Conditions:
    return conditions._replace(direction=np.stack(tangent_vector(probe.points.T, *conditions.direction.T), 1))


def _placement(samples: Sequence[Sample], options: Options) -> Placement:
    coords = namespace([s.coords for s in samples]).concatenate([sample.coords for sample in samples])
    lines = neighborhoods.checked_barriers(options.barriers)
    for number, line in enumerate(lines):
        refuse_distant(f"barrier {number}", line, samples[options.predict].coords)
    lines += [line.vertices for line in options.lines if isinstance(line, Line)]
    if is_traced(coords) and lines:
        # Screens are worked out in advance, so their origin must not be traced.
        coords = np.pad(lines[0], ((0, 0), (0, 1)))[:, : coords.shape[1]]
    return Placement.around(coords, options.geographic)


def _centre(variable: Variable, sample: Sample, options: Options) -> Array:
    values = sample.filled
    if variable.mean is None:
        if options.shared_mean:
            raise ValueError("shared_mean=True needs mean= for every variable")
        return _fixed(values.min(axis=0) / 2 + values.max(axis=0) / 2)
    mean = as_floats("mean", variable.mean)
    if mean.shape not in ((), values.shape[1:]) or (not is_traced(mean) and not np.isfinite(mean).all()):
        raise ValueError(f"mean must be one finite number, or one for each of the {values.shape[1]} fields")
    return mean + np.zeros(values.shape[1], mean.dtype)


def _terms(
    variables: Sequence[Variable], model: Any, options: Options, columns: list[range], ndim: int
) -> tuple:
    terms = [Term(None, (0,) * ndim)] if options.shared_mean else []
    for number, variable in enumerate(variables):
        powers = []
        if variable.mean is None:
            default = 0 if isinstance(model, Intrinsic) else model._default_drift(number)
            powers = monomials(default if variable.drift is None else variable.drift, ndim)
            terms += terms_of(number, powers, columns[number])
        check_drift(model, number, powers, ndim)
    return tuple(terms)
