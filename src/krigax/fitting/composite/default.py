"""Giving a request that has times, or more than three axes, and no model, one that is fitted to its data."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from krigax.base.arrays import precision, refuse_traced
from krigax.fitting.censored import as_gaussian
from krigax.fitting.composite.in_time import LASTING, Network, NetworkForm, network_findings
from krigax.fitting.composite.likelihood import Blocks, Form, most_probable
from krigax.fitting.composite.many_axes import AxesForm, axes_blocks, axes_findings
from krigax.fitting.minimize import Minimum
from krigax.models.automatic import MixedMatern
from krigax.models.bounded import Nugget
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Model
from krigax.models.per_field import PerField
from krigax.models.space_time import Transformed
from krigax.models.transforms import TransformName
from krigax.problem.alignment import shape_of
from krigax.problem.fields import of_fields
from krigax.problem.options import Options
from krigax.problem.pose import Problem, pose_with_notices
from krigax.problem.request import Request
from krigax.problem.samples import Variable
from krigax.runtime.blas import one_blas_thread

_LEAST_DATA = 3
# The log-likelihood that a transform must gain for each datum, since transforming a mean back has its risks.
_LEAST_GAIN = 0.1
# The times that the stand-ins for censored data and the model are found in turn.
_CENSORED_ROUNDS = 2
# The lasting map has more parameters, but about this many that a few stations can tell apart.
_LASTING_FREEDOM = 2


class Fitted(NamedTuple):
    model: Model
    findings: str
    minimum: Minimum | None = None  # None for a field with too few data


def takes_composite_default(request: Request) -> bool:
    """Return whether the request asks for the default, in time or in more than three dimensions."""
    shape, model = shape_of(request.variables[0].coords), request.model
    is_default = isinstance(model, Intrinsic) and bool(model == Intrinsic()) and len(request.variables) == 1
    return is_default and (request.options.timed or (len(shape) == 2 and shape[1] > 3))


def with_composite_default(request: Request) -> tuple[Request, tuple[str, ...]]:
    """Return the request with the default's model, and what was found for each field."""
    fits = fit_composite(request)
    is_one = len(shape_of(request.variables[0].values)) == 1
    model = fits[0].model if is_one else PerField([fit.model for fit in fits])
    return replace(request, model=model), tuple(fit.findings for fit in fits)


def stand_in_model(request: Request) -> Model:
    """Return a model that is posed as the default's will be, for what comes before the fit."""
    ndim = shape_of(request.variables[0].coords)[1]
    return MixedMatern(1, 1, 0.5).on(*range(ndim - 1)) + MixedMatern(1, 1, 0.5).on(ndim - 1)


def fit_composite(request: Request) -> list[Fitted]:
    """Return the default's fit to each field."""
    refuse_traced(
        "with times, or in more than three dimensions, the default is fitted outside jit, vmap and grad: "
        "pass it the model of kx.fit",
        request.variables,
    )
    stand_in, options = stand_in_model(request), request.options
    with precision("float64"), one_blas_thread():
        # Whatever the call refuses is refused before the fit.
        whole = pose_with_notices(request.variables, stand_in, options)[0]
        if whole.job.size < _LEAST_DATA:
            raise ValueError(f"{whole.job.size} data cannot identify a covariance: give more, or a model")
        given, counts = whole.primary.given, (~np.isnan(whole.primary.values)).sum(axis=0)
        transform = options.transform_name or _suggested_transform(whole)
        plain = Options(geographic=options.geographic, time_kind=options.time_kind, transform=transform)
        fits = [
            _fit_field(replace(of_fields(given, np.array(field)), neighbors=None), stand_in, plain)
            if count >= _LEAST_DATA
            else Fitted(stand_in, "There are too few data.")
            for field, count in enumerate(counts)
        ]
    if transform is None:
        return fits
    note = f'\nThese are of the values after the transform "{transform}".'
    return [
        Fitted(Transformed(model, transform), findings + note, minimum) for model, findings, minimum in fits
    ]


def _fit_field(variable: Variable, stand_in: Model, options: Options) -> Fitted:
    """Return the fit to one field."""
    problem = pose_with_notices([variable], stand_in, options)[0]
    table = problem.job.table
    points, values = np.stack(table.sites.position, axis=1), np.asarray(table.residuals[:, 0])
    if not np.ptp(values):
        return Fitted(Nugget(0), "The values do not vary.")
    if not options.timed:
        axes_form, blocks = AxesForm.of(points, values), axes_blocks(points)
        named, minimum = _posterior_mode(problem, axes_form, blocks)
        return Fitted(_widened(axes_form, named, blocks), "\n".join(axes_findings(named, points)), minimum)
    network, has_dates = Network(points, values), options.time_kind == "dates"
    form = NetworkForm.of(network, np.ptp(problem.primary.coords[:, :-1], axis=0), has_dates)
    blocks, extremes = network.blocks()
    named, minimum = _posterior_mode(problem, form, blocks, extremes)
    named = {name: named[name] for name in form.without_faint_cycle(named, network).priors}
    findings = network_findings(named, network, " km" * options.geographic, " days" * has_dates)
    # What lasts is known only as well as there are stations, however often they were visited.
    lasting = {name: named[name] * _akaike(_LASTING_FREEDOM, network.tree.n) for name in LASTING}
    return Fitted(_widened(form, named | lasting, blocks), "\n".join(findings), minimum)


def _posterior_mode(
    problem: Problem, form: Form, chosen: list[np.ndarray], extremes: np.ndarray | None = None
) -> tuple[dict[str, float], Minimum]:
    """Return the most probable parameters by name, and the optimiser's account."""
    job = problem.job
    if problem.is_censored and job.table.sites.noise is None:
        # The first round, which takes limits as values, then has the program of the later ones.
        job = replace(job, table=replace(job.table, sites=replace(job.table.sites, noise=np.zeros(job.size))))
    minimum = most_probable(form, Blocks.of(job, chosen, extremes))
    for _ in range(_CENSORED_ROUNDS * problem.is_censored):
        posed = pose_with_notices(problem.variables, form.built(form.named(minimum.vector)), problem.options)[
            0
        ]
        minimum = most_probable(form, Blocks.of(as_gaussian(posed.job)[0], chosen, extremes), minimum.vector)
    if not np.isfinite(minimum.loss):
        raise ValueError("the default found no model of these data: check for a fill value, or give a model")
    return {name: float(value) for name, value in form.named(minimum.vector).items()}, minimum


def _widened(form: Form, named: dict[str, float], blocks: list[np.ndarray]) -> Model:
    """Return the model, with allowance for its having been fitted to these blocks."""
    return _akaike(len(named), len(np.unique(np.concatenate(blocks)))) * form.built(named)


def _akaike(parameters: int, count: int) -> float:
    """Return the factor by which the variance of new errors exceeds that of `count` fitted ones, up to 3."""
    share = min(parameters / count, 0.5)
    return (1 + share) / (1 - share)


def _suggested_transform(problem: Problem) -> TransformName | None:
    """Return the transform under which the steps between successive data are likeliest to be normal.

    There is none with an option that is linear in the values themselves.
    """
    options, sample = problem.options, problem.primary
    linear = (
        options.block is not None
        or options.gradient
        or sample.noise is not None
        or sample.given.mean is not None
    )
    values = np.asarray(sample.values)
    if linear or not options.timed or np.nanmin(values) < 0:
        return None
    again = (sample.coords[1:, :-1] == sample.coords[:-1, :-1]).all(axis=1)
    again |= 4 * again.sum() < len(again)
    gains = np.zeros(3)
    for column in values.T:
        paired = again & ~np.isnan(np.diff(column))
        if paired.sum() < 20 or not np.diff(column)[paired].any():
            return None
        # A zero stands for anything under the least amount that was measured.
        amounts = np.maximum(column, column[column > 0].min() / 2)
        relative = np.log(amounts) - np.log(amounts[1:] * amounts[:-1])[paired].mean() / 2
        curves = np.exp(relative), 2 * np.exp(relative / 2), relative
        gains -= [
            np.log((np.diff(curve)[paired] ** 2).mean() + 1e-300) / 2 / values.shape[1] for curve in curves
        ]
    gains -= [0, _LEAST_GAIN, _LEAST_GAIN if np.nanmin(values) > 0 else np.inf]
    choices: tuple[TransformName | None, ...] = None, "sqrt", "log"
    return choices[gains.argmax()]
