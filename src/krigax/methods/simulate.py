"""Conditional and unconditional simulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack, cast

import numpy as np

from krigax.base.arrays import namespace
from krigax.base.checks import as_floats
from krigax.base.classes import classes_of
from krigax.base.labels import in_axis_order
from krigax.base.messages import Message, Option
from krigax.base.times import TimesLike, read_times
from krigax.base.typing import Array, ArrayLike, Columns
from krigax.conditioning.sampling import sample
from krigax.conditioning.site import Site
from krigax.geometry.grid import Grid
from krigax.methods.simulate_classes import simulate_classes
from krigax.models.automatic import Automatic
from krigax.models.model import Covariance
from krigax.problem.alignment import shape_of
from krigax.problem.options import (
    AnyModel,
    JointKeywords,
    Options,
    RunKeywords,
    SupportKeywords,
    VariableKeywords,
)
from krigax.problem.request import Request
from krigax.problem.samples import Variable, in_order, split_arguments
from krigax.problem.targets import Places
from krigax.results.simulation import Simulation
from krigax.runtime.verbs import verb


class SimulationKeywords(RunKeywords, SupportKeywords, VariableKeywords, JointKeywords, total=False):
    """The options that `simulate` takes as keywords."""


@verb
def simulate(
    coords: ArrayLike | Sequence[Variable] | None,
    values: ArrayLike | Grid | None,
    targets: Places | Covariance | None = None,
    model: AnyModel | None = None,
    *,
    size: int = 100,
    seed: int | Array = 0,
    keep: bool = True,
    target_covariates: Columns | None = None,
    target_times: TimesLike | None = None,
    mask: ArrayLike | None = None,
    progress: bool | None = None,
    **options: Unpack[SimulationKeywords],
) -> Simulation:
    """Draw equally likely maps that honour the data. At each target they follow the forecast of `krige`.

    With no data, call it as ``simulate(None, None, targets, model, mean=0)``. For several variables, call it
    as ``simulate(variables, targets, joint_model, predict=0)``: one seed gives one joint draw of them all,
    whichever is asked for. Values that are words or a Categorical go to `simulate_classes`, whose result is a
    `ClassSimulation`.

    Parameters
    ----------
    coords, values, targets, model, target_covariates, target_times, mask : as for `krige`.
    size : the number of realizations. A larger size adds to those of a smaller one.
    seed : a whole number, or a JAX key.
    keep : hold the realizations in memory. If False, each summary draws them anew, a batch at a time.
    progress : show a bar; by default, on long runs in a terminal.
    **options : those of `krige` or `cokrige`, but for `smoothing`, `gradient` and `covariance`.

    Examples
    --------
    >>> from krigax import Spherical
    >>> drawn = simulate([0, 10], [1, 3], [[0], [5]], Spherical(1, 20), size=50, seed=1)
    >>> drawn.realizations.shape, drawn.exceedance(0.5)[0].item()
    ((2, 50), 1.0)
    """
    measured, places, model = in_order(coords, values, targets, model)
    if places is None:
        raise TypeError("simulate() needs targets: a Grid, or an array of positions")
    if measured is not None and len(shape_of(measured)) == 1 and classes_of(measured) is not None:
        given = {
            "target_covariates": target_covariates,
            "target_times": target_times,
            "mask": mask,
            **options,
        }
        stated: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
        arguments: tuple[Any, ...] = coords, measured, places, model
        return cast(
            Simulation, simulate_classes(*arguments, size=size, seed=seed, progress=progress, **stated)
        )
    keywords = dict(options)
    for name in ("gradient", "covariance"):
        if keywords.pop(name, False):
            raise ValueError(
                Message(
                    "simulate does not combine with ", Option(name, True), ": take it from the realizations"
                )
            )
    conditional = coords is not None or measured is not None
    mean = None
    if not conditional:
        mean = as_floats("mean", 0 if keywords.pop("mean", None) is None else options["mean"])
    variables, model = split_arguments("simulate", coords, measured, model, keywords)
    settings = Options.from_keywords("simulate", keywords)
    if not conditional and target_times is not None:
        settings = replace(settings, time_kind=read_times("target_times", target_times).kind)
    request = Request.of(variables, model, settings, places, target_covariates, mask, target_times)
    site = Site.of(request if conditional else _with_placeholder_data(request))
    return sample(site, request.query, size, seed, keep, progress, mean)


def _with_placeholder_data(request: Request) -> Request:
    """Return the request with a placeholder datum at the first target.

    An unconditional simulation can then be posed and checked like any other problem.
    """
    model, options, targets = request.model, request.options, request.query.places
    if not isinstance(model, Covariance):
        raise ValueError("with no data, simulate needs one model, such as kx.Spherical(1, 100)")
    model = model.model if isinstance(model, Automatic) else model
    given = vars(request.variables[0]) | {"barriers": options.barriers}
    used = [
        Option(n) for n in ("drift", "neighbors", "covariates", "noise", "barriers") if given[n] is not None
    ]
    used += [
        Option(name) for name in ("boundaries", "wells", "local_variance") if f"{name}=" in options.in_use
    ]
    used += [Option("transform", options.transform)] * (options.transform in ("boxcox", "normal_score"))
    if used:
        raise ValueError(
            Message(used[0], " concerns data, and there are none: leave it out, or give coords and values")
        )
    if isinstance(targets, Grid):
        points: Array = targets.points(np.arange(1))
    else:
        points = as_floats("targets", in_axis_order(targets))
    if not points.ndim or not len(points):
        raise ValueError("there are no targets: targets is empty")
    if (times := request.query.times) is not None:
        points = namespace(points, times).append(points[:1], times.ravel()[0])[None]
    value = np.clip([1.0], *(options.limits or (-np.inf, np.inf)))
    variables = tuple(Variable(points[:1], value, drift=max(order, 0)) for order in model._orders)
    return replace(request, variables=variables, model=model)
