"""Whether a model suits the data and the drift that it is used with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float

from krigax.base.arrays import concrete_only, namespace
from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.base.typing import Array
from krigax.geometry.anisotropy import has_anisotropy
from krigax.geometry.line_checks import fits_degrees, refuse_distant
from krigax.models.aquifer import Aquifer
from krigax.models.bounded import Nugget
from krigax.models.fault import faults_in, without_faults
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance, Model
from krigax.models.nearness import treats_axes_apart
from krigax.models.parameters import AMPLITUDES
from krigax.models.per_field import PerField
from krigax.models.space_time import Transformed
from krigax.problem.automatic import is_automatic
from krigax.problem.drift_terms import monomials
from krigax.problem.options import AnyModel, Options
from krigax.problem.samples import Sample


def check_model(model: Covariance | Intrinsic, samples: Sequence[Sample], options: Options) -> None:
    """Refuse a model that does not suit the variables, their dimensions or the options."""
    count = len(samples)
    if options.timed or samples[0].coords.shape[1] > 3:
        _check_further_axes(model, options)
    if isinstance(model, Intrinsic) and count == 1:
        return
    if isinstance(model, PerField) and count == 1:
        for field, field_model in enumerate(model.models):
            check_model(field_model, [replace(samples[0], values=samples[0].values[:, [field]])], options)
        return
    if not isinstance(model, Covariance):
        hint = "a Coregionalization, Correlated or Aquifer" if count > 1 else "such as kx.Spherical(1, 100)"
        hint += ": pass the fit's .model" if hasattr(model, "model") else ""
        raise ValueError(f"model must be a covariance model, {hint}; got {type(model).__name__}")
    described = len(model._orders)
    if described != count and not (isinstance(model, Aquifer) and count == 1):
        hint = "use cokrige" if count == 1 else "cokriging needs a joint model of them all"
        raise ValueError(f"the model describes {described} variable(s), but there are {count}: {hint}")
    if isinstance(model, Model) and any(np.ndim(leaf) for leaf in jax.tree.leaves(without_faults(model))):
        raise ValueError("this model is a batch, with an array for a parameter: map over it with jax.vmap")
    model._check(samples[0].coords.shape[1])
    for fault in faults_in(model):
        _check_fault_line(fault.line, samples[0].coords, options.geographic)
    if isinstance(model, Aquifer) and options.geographic:
        raise ValueError(
            Message(
                "Aquifer needs projected 2-D coordinates, not ",
                Option("geographic", True),
                ": its flow is uniform",
            )
        )
    if options.local_variance and model._orders[options.predict] >= 0:
        raise ValueError(
            Message(
                Option("local_variance"),
                " does not combine with a model that has no sill: it needs correlations",
            )
        )
    if isinstance(model, Model):
        _refuse_no_variance(model, samples[0].filled)


def _check_further_axes(model: Covariance | Intrinsic, options: Options) -> None:
    """Refuse a model that is only for a map or a volume, in time or in more than three dimensions."""
    where = Message("with ", Option("times")) if options.timed else "in more than three dimensions"
    if isinstance(model, Intrinsic) or is_automatic(model):
        raise ValueError(
            Message(where, ", this model of a map does not apply: leave it out, or give another")
        )
    if not isinstance(model, Covariance) or isinstance(model, PerField):
        return
    if isinstance(model, Aquifer) or faults_in(model):
        raise ValueError(Message(where, ", the model can hold no Fault and no Aquifer"))
    if options.geographic and max(model._orders) > 0:
        raise ValueError(Message(where, " on longitude and latitude, the model must have a variogram"))
    is_flat = isinstance(model, Model) and all(isinstance(part, Nugget) for part in model.structures)
    if options.timed and not (treats_axes_apart(model) or has_anisotropy(model) or is_flat):
        warn(
            "the model counts a day, or one unit of time, as one unit of distance: give it a scale for each "
            "axis, a part in time with .on, or a speed with Metric"
        )


def with_transform_of(model: AnyModel, options: Options) -> Options:
    """Return the options with the transform that the model brings, if it brings one."""
    members = (
        model.models if isinstance(model, PerField) else model if isinstance(model, list | tuple) else [model]
    )
    brought = {member.transform if isinstance(member, Transformed) else None for member in members}
    if brought <= {None}:
        return options
    if len(brought) > 1 or options.transform_name not in (None, *brought):
        named = ", ".join(sorted(map(str, brought)))
        raise ValueError(
            Message(
                f"the model is of values with the transform {named}, and a call has only one: leave out ",
                Option("transform"),
                ", or fit again",
            )
        )
    return options if options.transform_name else replace(options, transform=brought.pop())


@concrete_only
def _check_fault_line(line: Float[Array, "k 2"], coords: Float[Array, "n d"], geographic: bool) -> None:
    refuse_distant("the Fault", np.asarray(line), coords)
    if geographic and fits_degrees(line).all() and np.abs(np.diff(line[:, 0])).max() > 180:
        raise ValueError("the Fault's longitudes jump at the date line: let them run on past 180")


@concrete_only
def _refuse_no_variance(model: Model, values: Float[Array, "n r"]) -> None:
    parts = [part.parameters for part in model.structures]
    amplitudes = [part[name] for part in parts for name in AMPLITUDES if name in part]
    all_known = all(part.keys() & set(AMPLITUDES) for part in parts)
    if all_known and not any(amplitudes) and np.ptp(values, axis=0).any():
        raise ValueError(f"{model} has no variance, but the values vary: give it a positive sill")


def check_drift(
    model: Covariance | Intrinsic, variable: int, powers: list[tuple[int, ...]], ndim: int
) -> None:
    """Refuse a drift with which the model is not permissible."""
    if isinstance(model, Intrinsic) or is_automatic(model):
        if powers not in [monomials(degree, ndim) for degree in range(3)]:
            raise ValueError(
                Message("with Intrinsic, ", Option("drift"), " is the least order to consider: 0, 1 or 2")
            )
        return
    order = model._orders[variable]
    if order >= 0 and not powers:
        raise ValueError(
            Message(
                Option("mean"), f" needs a model with a sill, and {model} has none: leave the mean unknown"
            )
        )
    if order > 0 and not set(monomials(order, ndim)) <= set(powers):
        raise ValueError(
            Message(
                f"{model} is a generalized covariance of order {order}, which is permissible only with a "
                f"{'linear' if order == 1 else 'quadratic'} drift or higher: pass ",
                Option("drift", order),
            )
        )


def complete_model(model: Aquifer, samples: Sequence[Sample]) -> Aquifer:
    """Return the Aquifer with any regional flow that it lacks, from a plane fitted to the heads."""
    if model.gradient is not None and model.flow_azimuth is not None:
        return model
    heads = samples[0]
    xp = namespace(heads.coords, heads.values)
    weight = np.ones((len(heads.coords), 1)) if heads.present is None else heads.present[:, None]
    coords, values = (
        weight * (a - ((weight * a).sum(0) / weight.sum())[None]) for a in (heads.coords, heads.values)
    )
    if xp is np and (np.linalg.matrix_rank(coords, rtol=1e-7) < 2 or not values.any() or values.shape[1] > 1):
        raise ValueError(
            "the regional flow cannot be estimated from these heads: that needs one field, varying, at three "
            "or more wells off one line. Give Aquifer its gradient= and flow_azimuth="
        )
    # Written out, since LAPACK must not be called under a user's vmap.
    ((xx, xy), (_, yy)), (xh, yh) = coords.T @ coords, coords.T @ values[:, 0]
    east, north = (xy * yh - yy * xh) / (xx * yy - xy**2), (xy * xh - xx * yh) / (xx * yy - xy**2)
    return Aquifer(
        model.log_t,
        xp.hypot(east, north) if model.gradient is None else model.gradient,
        xp.degrees(xp.arctan2(east, north)) if model.flow_azimuth is None else model.flow_azimuth,
    )
