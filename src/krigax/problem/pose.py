"""From variables, a model and options to a job for the engine. Every method and every fit comes this way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise, starmap

import numpy as np
from jaxtyping import Float

from krigax.base.arrays import cast, certainly, concrete, constant, dtype_name, namespace
from krigax.base.checks import refuse_rows
from krigax.base.messages import Message, Option
from krigax.base.typing import Array
from krigax.engine.kriging import Kriging, Predictor
from krigax.engine.setting import Setting, Term
from krigax.geometry.anisotropy import has_anisotropy
from krigax.geometry.conditions import Conditions, discretize
from krigax.geometry.line_checks import refuse_distant
from krigax.geometry.lines import Line
from krigax.geometry.placement import Placement
from krigax.models.aquifer import Aquifer
from krigax.models.intrinsic import Intrinsic
from krigax.models.joint import Correlated
from krigax.models.model import Covariance
from krigax.models.per_field import as_one_model
from krigax.problem import neighborhoods
from krigax.problem.drift_terms import monomials, term_name, terms_of
from krigax.problem.frames import Frame
from krigax.problem.joint_check import check_definite
from krigax.problem.model_checks import check_drift, check_model, complete_model
from krigax.problem.options import AnyModel, Options, block_support, check_smoothing, refuse_pairs
from krigax.problem.samples import Sample, Variable, clean
from krigax.problem.table import Rows, build_table, present_rows, with_chart
from krigax.runtime.blas import LARGE_SYSTEM
from krigax.runtime.execution import Execution
from krigax.runtime.job import Job


@dataclass(frozen=True)
class Problem:
    """For `Intrinsic`, the job's predictor holds the setting only, until `identify` replaces it."""

    job: Job
    model: Covariance | Intrinsic
    samples: tuple[Sample, ...]
    options: Options
    patched: bool = False  # the search is left to us, and overlapping patches replace the job's own
    frame: Frame = field(default_factory=Frame)

    @property
    def is_default(self) -> bool:
        return _is_default(self.model)

    @property
    def primary(self) -> Sample:
        return self.samples[self.options.predict]

    @property
    def has_small_systems(self) -> bool:
        return self.patched or self.job.width < LARGE_SYSTEM

    def using(self, model: Covariance) -> "Problem":
        """The same problem with another model of no higher order."""
        setting = self.job.predictor.setting
        setting = replace(setting, sphere_lag="east_north") if has_anisotropy(model) else setting
        predictor = Kriging(setting, cast(model, self.job.dtype))
        return replace(self, model=model, job=replace(self.job, predictor=predictor))


def pose(variables: Sequence[Variable], model: AnyModel, options: Options) -> Problem:
    samples = _clean_all(variables, options)
    model = _checked_model(model, variables, samples, options)
    rows = _lay_out(samples, model, options)
    searches = neighborhoods.build_pools(variables, options, rows, isinstance(model, Intrinsic))
    setting = _setting(samples, model, options, rows, searches.is_global)
    job = _job(samples, model, options, rows, setting, searches)
    if isinstance(model, Correlated) and not job.is_global:
        job.check(partial(check_definite, job, model))
    return Problem(job, model, tuple(samples), options, _is_patched(variables, model, job))


def _checked_model(
    given: AnyModel, variables: Sequence[Variable], samples: Sequence[Sample], options: Options
) -> Covariance | Intrinsic:
    model = as_one_model(given, samples[0].values.shape[1])
    if isinstance(model, Sequence):
        raise ValueError(f"model must be a covariance model, not {model!r}; read text with kx.parse_model")
    check_model(model, samples, options)
    in_use = options.in_use | ({"Intrinsic"} if isinstance(model, Intrinsic) else set())
    in_use |= {"bounds= and a model"} if "bounds=" in in_use and not _is_default(model) else set()
    for variable in variables:
        refuse_pairs(in_use | _arguments_in_use(variable), options.predict)
    _check_within_bounds(samples[options.predict], options)
    return complete_model(model, samples) if isinstance(model, Aquifer) else model


def _lay_out(samples: Sequence[Sample], model: Covariance | Intrinsic, options: Options) -> Rows:
    conditions = _conditions(options, samples[0], _has_derivatives(model))
    return Rows.of(samples, conditions, _placement(samples, options))


def _setting(
    samples: Sequence[Sample], model: Covariance | Intrinsic, options: Options, rows: Rows, is_global: bool
) -> Setting:
    primary, origin, points = samples[options.predict], rows.placement.origin, rows.points
    centre, terms = _centre(primary, options), _terms(samples, model, options)
    xp, exact = namespace(points), _has_derivatives(model) and bool(rows.conditions)
    extent, rounding = xp.ptp(points, axis=0).max(), 4e-16 * (xp.abs(points).max() + xp.abs(origin).max())
    has_trend = bool(primary.covariates.size) or (is_global and len(terms) > 1)
    return Setting(
        centre=centre,
        spread=constant(namespace(primary.values, centre).abs(primary.filled - centre[None]).max(axis=0)),
        origin=origin,
        extent=xp.where(extent > 0, extent, 1),
        resolution=xp.asarray(rows.tolerance / 16 if options.geographic else rounding),
        block=block_support(options, len(origin)),
        smoothing=check_smoothing(options.smoothing),
        terms=terms,
        predict=options.predict,
        geographic=options.geographic,
        sphere_lag="east_north" if has_anisotropy(model) or exact else "arc",
        exact_derivatives=exact,
        local_variance=options.local_variance,
        lognormal=options.lognormal,
        coefficients=has_trend and len(samples) == 1 and not isinstance(model, Intrinsic),
        gradient=options.gradient,
    )


def _job(
    samples: Sequence[Sample],
    model: Covariance | Intrinsic,
    options: Options,
    rows: Rows,
    setting: Setting,
    searches: neighborhoods.Searches,
) -> Job:
    covariance, dtype = None if isinstance(model, Intrinsic) else model, dtype_name(options.dtype)
    covariate_centres = [constant(sample.covariates.mean(axis=0)) for sample in samples]
    table = build_table(samples, rows, [_centre(sample, options) for sample in samples], covariate_centres)
    if (
        options.geographic
        and covariance
        and max(covariance._orders) < 1
        and any(t.degree for t in setting.terms)
    ):
        table = with_chart(table, rows)
    return Job(
        predictor=cast(Predictor(setting) if covariance is None else Kriging(setting, covariance), dtype),
        table=cast(table, dtype),
        present=present_rows(samples, rows.probes),
        pools=searches.pools,
        is_global=searches.is_global,
        placement=rows.placement,
        covariate_columns=tuple(_covariate_columns(samples)[options.predict]),
        covariate_centre=covariate_centres[options.predict],
        execution=options.execution or Execution(),
        dtype=dtype,
    )


def _is_patched(variables: Sequence[Variable], model: Covariance | Intrinsic, job: Job) -> bool:
    unsearched = all(variable.neighbors is None for variable in variables) and job.pools[0].screens is None
    return unsearched and (_is_default(model) if isinstance(model, Intrinsic) else not job.is_global)


def _has_derivatives(model: Covariance | Intrinsic) -> bool:
    return not isinstance(model, Intrinsic) and model._is_smooth(0)


def _covariate_columns(samples: Sequence[Sample]) -> list[range]:
    starts = np.cumsum([0] + [sample.covariates.shape[1] for sample in samples]).tolist()
    return list(starmap(range, pairwise(starts)))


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


def _is_default(model: Covariance | Intrinsic) -> bool:
    return isinstance(model, Intrinsic) and model.select == "blend"


def _check_within_bounds(sample: Sample, options: Options) -> None:
    if options.limits is not None:
        (least, greatest), values = options.limits, sample.given.values
        problem = Message(
            f"lies outside the bounds, {least:g} to {greatest:g}: mend it, or widen ", Option("bounds")
        )
        refuse_rows("values", (values < least) | (values > greatest), problem)


def _clean_all(variables: Sequence[Variable], options: Options) -> list[Sample]:
    samples = []
    for number, variable in enumerate(variables):
        try:
            scale = options.transform_name if number == options.predict else None
            samples.append(clean(variable, options.geographic, scale))
        except ValueError as error:
            raise ValueError(
                Message(f"variable {number}: ", error) if len(variables) > 1 else Message(error)
            ) from None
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


def _placement(samples: Sequence[Sample], options: Options) -> Placement:
    coords = namespace([s.coords for s in samples]).concatenate([sample.coords for sample in samples])
    lines = neighborhoods.checked_barriers(options.barriers)
    for number, line in enumerate(lines):
        refuse_distant(f"barrier {number}", line, samples[options.predict].coords)
    lines += [line.vertices for line in options.lines if isinstance(line, Line)]
    if lines and concrete(coords) is None:
        # Screens are worked out in advance, so their origin must not be traced.
        coords = np.pad(lines[0], ((0, 0), (0, 1)))[:, : coords.shape[1]]
    return Placement.around(coords, options.geographic)


def _centre(sample: Sample, options: Options) -> Float[Array, " r"]:
    values, mean = sample.filled, sample.given.mean
    if mean is None:
        if options.shared_mean:
            raise ValueError(
                Message(Option("shared_mean", True), " needs ", Option("mean"), " for every variable")
            )
        return constant(values.min(axis=0) / 2 + values.max(axis=0) / 2)
    if mean.shape not in ((), values.shape[1:]) or certainly(~namespace(mean).isfinite(mean)):
        raise ValueError(f"mean must be one finite number, or one for each of the {values.shape[1]} fields")
    return mean + np.zeros(values.shape[1], mean.dtype)


def _terms(samples: Sequence[Sample], model: Covariance | Intrinsic, options: Options) -> tuple[Term, ...]:
    ndim, columns = samples[0].coords.shape[1], _covariate_columns(samples)
    terms = [Term(None, (0,) * ndim)] if options.shared_mean else []
    for number, given in enumerate(sample.given for sample in samples):
        powers = []
        if given.mean is None:
            default = 0 if isinstance(model, Intrinsic) else model._default_drift(number)
            powers = monomials(default if given.drift is None else given.drift, ndim)
            terms += terms_of(number, powers, columns[number])
        check_drift(model, number, powers, ndim)
    return tuple(terms)
