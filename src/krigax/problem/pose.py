"""From variables, a model and options to a job for the engine. Every method and every fit comes this way."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise, starmap

import jax
import numpy as np
from jaxtyping import Float

from krigax.base.arrays import cast, certainly, concrete, constant, dtype_name, namespace
from krigax.base.checks import refuse_rows
from krigax.base.messages import Message, Option
from krigax.base.notices import collected_notices, warn_of_each
from krigax.base.typing import Array
from krigax.engine.kriging import Kriging, Predictor
from krigax.engine.setting import Setting, Term
from krigax.geometry.anisotropy import has_anisotropy
from krigax.geometry.conditions import Conditions, discretize
from krigax.geometry.line_checks import refuse_distant
from krigax.geometry.lines import Line
from krigax.geometry.neighbors.host import Pool
from krigax.geometry.neighbors.stretched import StationPool, StretchedPool
from krigax.geometry.placement import Placement
from krigax.geometry.wells import Pumping
from krigax.models.aquifer import Aquifer
from krigax.models.intrinsic import Intrinsic
from krigax.models.joint import Correlated
from krigax.models.model import Covariance
from krigax.models.nearness import has_station_terms, needs_directions, stretch_of, treats_axes_apart
from krigax.models.per_field import as_one_model
from krigax.problem import neighborhoods
from krigax.problem.automatic import as_covariance, is_automatic, screening_barriers, suits_default
from krigax.problem.choice import Choice, ModelKind, choose
from krigax.problem.drift_terms import monomials, term_name, terms_of
from krigax.problem.frames import Frame
from krigax.problem.job import Job, StrategyName
from krigax.problem.joint_check import check_definite
from krigax.problem.model_checks import check_drift, check_model, complete_model, with_transform_of
from krigax.problem.options import AnyModel, Options, block_support, check_smoothing, refuse_pairs
from krigax.problem.samples import Sample, Variable, clean
from krigax.problem.table import Rows, build_table, present_rows, with_chart
from krigax.runtime.blas import LARGE_SYSTEM
from krigax.runtime.execution import Execution


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """Checked data, a model and options, with their job. A pytree.

    Where the model `adapts`, the job's predictor holds only the setting until `fitting.identify` replaces it.
    """

    job: Job
    model: Covariance | Intrinsic
    samples: tuple[Sample, ...]
    options: Options
    reason: str = field(metadata={"static": True})  # for the job's strategy
    frame: Frame = field(default_factory=Frame, metadata={"static": True})

    @property
    def is_default(self) -> bool:
        return _kind_of(self.model) == "default"

    @property
    def adapts(self) -> bool:
        """Whether the weights depend on the values, so that no two fields share them."""
        return _kind_of(self.model) != "given"

    @property
    def is_censored(self) -> bool:
        """Whether any datum may be only a bound. Each field is then answered alone."""
        return any(sample.censoring is not None for sample in self.samples)

    @property
    def primary(self) -> Sample:
        return self.samples[self.options.predict]

    @property
    def space_axes(self) -> int:
        """The number of coordinates, apart from time."""
        return self.primary.coords.shape[1] - self.options.timed

    @property
    def variables(self) -> list[Variable]:
        """The variables, from which the problem can be posed again."""
        return [sample.given.as_variable() for sample in self.samples]

    @property
    def has_small_systems(self) -> bool:
        return self.job.strategy == "patches" or self.job.width < LARGE_SYSTEM

    def using(self, model: Covariance) -> Problem:
        """Return the same problem with another model, which must be of no higher order."""
        setting = self.job.predictor.setting
        if _sees_components(model, self.options):
            setting = replace(setting, sphere_lag="east_north")
        predictor = Kriging(setting, cast(model, self.job.dtype))
        return replace(self, model=model, job=replace(self.job, predictor=predictor))

    def at_targets(self, options: Options) -> Problem:
        """Return the problem with options that differ only in what concerns the targets."""
        _refuse_combinations(self.model, self.variables, options)
        predictor = with_support(self.job.predictor, options)
        return replace(self, options=options, job=replace(self.job, predictor=predictor))


def pose(variables: Sequence[Variable], model: AnyModel, options: Options) -> Problem:
    """Return the problem, and warn of any data that were dropped or merged."""
    problem, notices = pose_with_notices(variables, model, options)
    warn_of_each(notices)
    return problem


def pose_with_notices(
    variables: Sequence[Variable], model: AnyModel, options: Options
) -> tuple[Problem, list[str]]:
    """Return the problem and the warnings about its data, without issuing them.

    Intermediate steps use this, so that the user is not warned twice.
    """
    options = with_transform_of(model, options)
    with collected_notices() as notices:
        samples = _clean_all(variables, options)
        samples, model = _checked_model(model, samples, options)
        rows = _lay_out(samples, model, options)
        pools, choice = _pools(samples, model, options, rows)
        setting = _setting(samples, model, options, rows, choice.strategy == "dense")
        job = _job(samples, model, options, rows, setting, pools, choice.strategy)
    if isinstance(model, Correlated) and not job.is_dense:
        job.check(partial(check_definite, job, model))
    return Problem(job, model, tuple(samples), options, choice.reason), notices


def with_support(predictor: Predictor, options: Options) -> Predictor:
    """Return the predictor for the blocks and gradients that the options ask for."""
    setting = predictor.setting
    block = cast(block_support(options, len(setting.origin)), dtype_name(options.dtype))
    return replace(predictor, setting=replace(setting, block=block, gradient=options.gradient))


def _checked_model(
    given: AnyModel, samples: list[Sample], options: Options
) -> tuple[list[Sample], Covariance | Intrinsic]:
    """Return the samples with any drift that the model brings, and the model as it will be used."""
    model = as_one_model(given, samples[0].values.shape[1])
    if isinstance(model, Sequence):
        raise ValueError(f"model must be a covariance model, not {model!r}; read text with kx.parse_model")
    check_model(model, samples, options)
    if not suits_default(model, samples, options):
        variable, model = as_covariance(samples[0].given, model)
        samples = [replace(samples[0], given=variable), *samples[1:]]
    _refuse_combinations(model, [sample.given.as_variable() for sample in samples], options)
    _check_within_bounds(samples[options.predict], options)
    return samples, complete_model(model, samples) if isinstance(model, Aquifer) else model


def _refuse_combinations(
    model: Covariance | Intrinsic, variables: Sequence[Variable], options: Options
) -> None:
    in_use = options.in_use | ({"Intrinsic"} if isinstance(model, Intrinsic) else set())
    in_use |= {"bounds= and a model"} if "bounds=" in in_use and _kind_of(model) != "default" else set()
    for variable in variables:
        refuse_pairs(in_use | _arguments_in_use(variable), options.predict)


def _pools(
    samples: Sequence[Sample], model: Covariance | Intrinsic, options: Options, rows: Rows
) -> tuple[tuple[Pool, ...], Choice]:
    """Return a pool for each variable and each kind of condition, and the choice of their searches."""
    known = [plan for probe in rows.probes if (plan := concrete(probe.plan)) is not None]
    if neighborhoods.barrier_lines(options.barriers) and samples[0].coords.shape[1] - options.timed not in (
        2,
        3,
    ):
        raise ValueError(Message(Option("barriers"), " needs 2-D or 3-D coordinates"))
    screens = neighborhoods.screens_for(
        screening_barriers(model, options), options.lines, rows.placement, known
    )
    neighbors, sizes = (
        [sample.given.neighbors for sample in samples],
        [len(probe.points) for probe in rows.probes],
    )
    choice = choose(neighbors, sizes, rows.placement, screens is not None, _kind_of(model))
    pool_of = _kind_of_pool(model, rows)
    pools = tuple(
        pool_of(probe, search, rows.tolerance, screens, options.geographic, number == options.predict)
        for number, (probe, search) in enumerate(zip(rows.probes, choice.searches, strict=True))
    )
    return pools, choice


def _kind_of_pool(model: Covariance | Intrinsic, rows: Rows) -> Callable[..., Pool]:
    """Return the constructor of pools that measure nearness as the model does."""
    if not treats_axes_apart(model):
        return Pool
    placement, xp = rows.placement, namespace(rows.points, model)
    extent = xp.ptp(rows.points, axis=0)
    if placement.geographic:
        # East and north turn with the place, so the map is not stretched.
        km = extent[:3].max()
        stretch = stretch_of(model, xp.stack([km, km, *extent[3:]]), placement.timed)
        stretch = xp.concatenate([np.ones(3), stretch[2:] / xp.sqrt(stretch[1])])
    else:
        stretch = stretch_of(model, extent, placement.timed)
    by_station = placement.timed and has_station_terms(model, len(placement.origin))
    return partial(StationPool if by_station else StretchedPool, stretch=stretch)


def _sees_components(model: Covariance | Intrinsic, options: Options) -> bool:
    """Return whether the model must be given a lag on the sphere as km east and north."""
    if not options.geographic:
        return has_anisotropy(model)
    return needs_directions(model, 2 + options.timed) or (treats_axes_apart(model) and not options.timed)


def _lay_out(samples: Sequence[Sample], model: Covariance | Intrinsic, options: Options) -> Rows:
    """Return the places of the data and of the discretized boundary conditions."""
    conditions = _conditions(options, samples[0], _has_derivatives(model))
    return Rows.of(samples, conditions, _placement(samples, options))


def _setting(
    samples: Sequence[Sample], model: Covariance | Intrinsic, options: Options, rows: Rows, is_dense: bool
) -> Setting:
    primary, origin, points = samples[options.predict], rows.placement.origin, rows.points
    centre, terms = _centre(primary, options), _terms(samples, model, options)
    xp, exact = namespace(points), _has_derivatives(model) and bool(rows.conditions)
    extent, rounding = xp.ptp(points, axis=0).max(), 4e-16 * (xp.abs(points).max() + xp.abs(origin).max())
    has_trend = bool(primary.covariates.size) or (is_dense and len(terms) > 1)
    return Setting(
        centre=centre,
        spread=constant(namespace(primary.values, centre).abs(primary.filled - centre[None]).max(axis=0)),
        origin=origin,
        extent=xp.where(extent > 0, extent, 1),
        resolution=xp.asarray(rows.tolerance / 16 if options.geographic else rounding),
        block=block_support(options, len(origin)),
        smoothing=check_smoothing(options.smoothing),
        terms=terms,
        pumping=_pumping(samples[0], options, rows.placement),
        predict=options.predict,
        geographic=options.geographic,
        sphere_lag="east_north" if _sees_components(model, options) or exact else "arc",
        exact_derivatives=exact,
        local_variance=options.local_variance,
        lognormal=options.lognormal,
        coefficients=has_trend and len(samples) == 1 and _kind_of(model) == "given",
        gradient=options.gradient,
    )


def _pumping(heads: Sample, options: Options, placement: Placement) -> Pumping | None:
    """Return the pumping wells in the engine's coordinates, or None if there are none."""
    if not options.wells:
        return None
    if heads.coords.shape[1] not in (2, 3):
        raise ValueError(Message(Option("wells"), " needs 2-D or 3-D coordinates"))
    for number, well in enumerate(options.pumped):
        refuse_distant(f"well {number}", np.array([[well.x, well.y]]), heads.coords)
    return Pumping.of(options.pumped, placement)


def _job(
    samples: Sequence[Sample],
    model: Covariance | Intrinsic,
    options: Options,
    rows: Rows,
    setting: Setting,
    pools: tuple[Pool, ...],
    strategy: StrategyName,
) -> Job:
    covariance = model if isinstance(model, Covariance) and _kind_of(model) == "given" else None
    dtype = dtype_name(options.dtype)
    covariate_centres = [constant(sample.covariates.mean(axis=0)) for sample in samples]
    table = build_table(samples, rows, [_centre(sample, options) for sample in samples], covariate_centres)
    if (
        options.geographic
        and covariance is not None
        and max(covariance._orders) < 1
        and any(t.degree for t in setting.terms)
    ):
        table = with_chart(table, rows)
    job = Job(
        predictor=cast(Predictor(setting) if covariance is None else Kriging(setting, covariance), dtype),
        table=cast(table, dtype),
        present=present_rows(samples, rows.probes),
        pools=pools,
        strategy=strategy,
        placement=rows.placement,
        covariate_columns=tuple(_covariate_columns(samples)[options.predict]),
        covariate_centre=covariate_centres[options.predict],
        execution=options.execution or Execution(),
        dtype=dtype,
    )
    return replace(job, had_gaps=job.has_gaps)


def _has_derivatives(model: Covariance | Intrinsic) -> bool:
    return not isinstance(model, Intrinsic) and model._is_smooth(0)


def _covariate_columns(samples: Sequence[Sample]) -> list[range]:
    """Return the columns of the table that hold each variable's covariates."""
    starts = np.cumsum([0] + [sample.covariates.shape[1] for sample in samples]).tolist()
    return list(starmap(range, pairwise(starts)))


def user_coefficients(job: Job, coefficients: Array) -> dict[str, Array]:
    """Return the drift's coefficients (..., p) by name, for values and covariates that are not centred."""
    setting = job.predictor.setting
    named = {
        term_name(term, job.placement.timed): coefficients[..., i] for i, term in enumerate(setting.terms)
    }
    constant, centre = named["constant"], setting.centre
    constant = constant + (
        centre.reshape((1,) * (constant.ndim - 1) + (-1,)) if len(centre) > 1 else centre[0]
    )
    for column, shift in enumerate(job.covariate_centre):
        constant = constant - named[f"covariate_{column}"] * shift
    return named | {"constant": constant}


def _kind_of(model: Covariance | Intrinsic) -> ModelKind:
    if isinstance(model, Intrinsic):
        return "default" if model.select == "blend" else "local"
    return "default" if is_automatic(model) else "given"


def _check_within_bounds(sample: Sample, options: Options) -> None:
    if options.limits is not None:
        (least, greatest), values = options.limits, sample.given.values
        problem = Message(
            f"lies outside the bounds, {least:g} to {greatest:g}: mend it, or widen ", Option("bounds")
        )
        refuse_rows("values", (values < least) | (values > greatest), problem)


def _clean_all(variables: Sequence[Variable], options: Options) -> list[Sample]:
    """Return a sample for each variable. An error says which variable it concerns."""
    samples = []
    for number, variable in enumerate(variables):
        try:
            scale = options.transform_name if number == options.predict else None
            samples.append(clean(variable, options.geographic, scale, options.timed))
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
        f"{name}="
        for name in ("mean", "covariates", "noise", "drift", "censored")
        if getattr(variable, name) is not None
    }
    return used - ({"drift="} if np.isscalar(variable.drift) and variable.drift == 0 else set())


def _conditions(options: Options, heads: Sample, exact: bool) -> tuple[Conditions, ...]:
    """Return the boundaries as conditions at points."""
    ndim = heads.coords.shape[1]
    for number, line in enumerate(options.lines):
        axes = 2 if isinstance(line, Line) else line.coords.shape[1]
        if axes != ndim:
            raise ValueError(
                f"boundaries[{number}] is {axes}-D, and does not combine with {ndim}-D coordinates"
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
        coords = np.pad(lines[0], ((0, 0), (0, coords.shape[1])))[:, : coords.shape[1]]
    return Placement.around(coords, options.geographic, options.timed)


def _centre(sample: Sample, options: Options) -> Float[Array, " r"]:
    """Return what is subtracted from each field: its known mean, or else the middle of its range."""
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
    """Return the drift terms of all variables, checked against the model."""
    ndim, columns = samples[0].coords.shape[1], _covariate_columns(samples)
    terms = [Term(None, (0,) * ndim)] if options.shared_mean else []
    for number, given in enumerate(sample.given for sample in samples):
        powers = []
        if given.mean is None:
            default = (
                0 if isinstance(model, Intrinsic) or is_automatic(model) else model._default_drift(number)
            )
            powers = monomials(default if given.drift is None else given.drift, ndim, options.timed)
            terms += terms_of(number, powers, columns[number], bool(options.wells) and not number)
        check_drift(model, number, powers, ndim)
    return tuple(terms)
