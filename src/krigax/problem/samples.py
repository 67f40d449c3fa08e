"""One variable's data: checked, cleared of gaps and repeats, and put in the order of their coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, TypeGuard

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import concrete, namespace, take, whole_number
from krigax.base.checks import MAX_AXES, as_floats, check_columns, check_data, refuse_rows
from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.base.times import TimesLike
from krigax.base.typing import Array, ArrayLike, Columns, Drift, Scalar, ScalarLike
from krigax.geometry.search import Neighbors
from krigax.models.transforms import NormalScore, Transform, TransformName, fitted_transform
from krigax.problem.censored import Censoring, check_censored, refuse_only_bounds
from krigax.problem.line_covariates import CovariateFunction, Nearby
from krigax.problem.options import AnyModel
from krigax.problem.repeats import merge
from krigax.problem.ties import scores_of


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable of a cokriging problem. The arguments mean what they do for `krige`."""

    coords: ArrayLike
    values: ArrayLike
    _: KW_ONLY
    drift: Drift | None = None
    neighbors: Neighbors | None = None
    mean: ScalarLike | ArrayLike | None = None
    covariates: Columns | None = None
    noise: ScalarLike | ArrayLike | None = None
    boundary_covariates: CovariateFunction | Nearby | None = None
    weights: ArrayLike | None = None
    censored: ArrayLike | Censoring | None = None
    times: TimesLike | None = None


@dataclass(frozen=True, eq=False)
class Checked(Variable):
    """A variable as arrays, with the user's rows in the user's order. Any times are the last coordinate."""

    coords: Float[Array, "n d"]
    values: Float[Array, "n *fields"]
    _: KW_ONLY
    mean: Float[Array, "*fields"] | None
    covariates: Float[Array, "n c"]
    noise: Float[Array, " n"] | None
    weights: Float[Array, "n r"] | None
    censored: Censoring | None

    def as_variable(self) -> Variable:
        """Return the variable as a user would give it."""
        return replace(
            Variable(**vars(self)),
            covariates=self.covariates if self.covariates.size else None,
            weights=None if self.weights is None else self.weights.reshape(self.values.shape),
        )


for _kind in (Variable, Checked):
    jax.tree_util.register_dataclass(
        _kind,
        data_fields=["coords", "values", "mean", "covariates", "noise", "weights", "censored", "times"],
        meta_fields=["drift", "neighbors", "boundary_covariates"],
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sample:
    """One variable's merged rows (see `Merged`), with the values on the scale of the model."""

    coords: Float[Array, "n d"]
    values: Float[Array, "n r"]
    covariates: Float[Array, "n c"]
    noise: Float[Array, " n"] | None
    present: Bool[Array, " n"] | None
    row_of: Int[Array, " given"]
    censoring: Float[Array, "n r"] | None
    given: Checked
    transform: Transform | None

    @property
    def filled(self) -> Float[Array, "n r"]:
        """The values with each gap filled from its own field, so that no least or greatest value changes."""
        xp = namespace(self.values)
        gaps = xp.isnan(self.values)
        if xp is np and not gaps.any():
            return self.values
        first = xp.take_along_axis(self.values, gaps.argmin(axis=0)[None], axis=0)
        return xp.where(gaps, xp.nan_to_num(first), self.values)

    @property
    def floor(self) -> Scalar:
        """The least value that a back-transform may give.

        It is 0 for normal scores of data that are never negative, whose table would otherwise extrapolate
        below 0.
        """
        if not isinstance(self.transform, NormalScore):
            return -np.inf
        least = self.transform.values[0, :, 1].reshape(self.given.values.shape[1:])
        return namespace(least).where(least >= 0, 0.0, -np.inf)


def clean(
    variable: Variable, geographic: bool, scale: TransformName | None = None, timed: bool = False
) -> Sample:
    """Return the variable checked, transformed, without incomplete rows and with repeated sites merged."""
    given = checked(variable, geographic, timed)
    values, transform = on_scale(given, scale)
    side = None if given.censored is None else given.censored.side
    kept = _complete_rows(values, given.covariates, given.noise)
    if side is not None:
        refuse_only_bounds(take(values, kept), take(side, kept))
    merged = merge(given.coords, values, given.covariates, given.noise, side, kept, geographic)
    return Sample(**merged._asdict(), given=given, transform=transform)


def on_scale(given: Checked, scale: TransformName | None) -> tuple[Float[Array, "n r"], Transform | None]:
    """Return the transformed values, and the transform.

    A limit that many data share takes the outermost of their normal scores.
    """
    transform, values = transform_of(given, scale), given.values.reshape(len(given.coords), -1)
    latent = values
    if transform is not None:
        xp = namespace(values, transform)
        gaps = xp.isnan(values)
        if isinstance(transform, NormalScore):
            latent = scores_of(transform, values, given.coords)
        else:
            latent = transform.of_data(xp.where(gaps, 1, values))
        latent = xp.where(gaps, np.nan, latent)
    if given.censored is None or not isinstance(transform, NormalScore):
        return latent, transform
    xp, side = namespace(latent, given.censored), given.censored.side
    limits = xp.where(side < 0, transform.forward(values), transform.forward(values, False))
    return xp.where(side == 0, latent, limits), transform


def cleaned_variable(variable: Variable, sample: Sample) -> Variable:
    """Return the variable with the sample's rows and first field, so that reusing it warns no more."""
    return replace(
        variable,
        coords=sample.coords,
        values=sample.values[:, 0],
        covariates=None if variable.covariates is None else sample.covariates,
        noise=sample.noise,
        censored=None if sample.censoring is None else Censoring(sample.censoring[:, :1]),
    )


def checked(variable: Variable, geographic: bool, timed: bool = False) -> Checked:
    """Return the variable as checked arrays, with its rows as they were given."""
    if variable.times is not None:
        raise ValueError(
            Message(
                Option("times"),
                " is taken by krige, cokrige, condition, simulate, fit and cross_validate, but not here",
            )
        )
    coords, values = check_data(variable.coords, variable.values, geographic, MAX_AXES, timed)
    count = len(coords)
    covariates: Array = np.zeros((count, 0))
    if variable.covariates is not None:
        covariates = check_columns("covariates", variable.covariates, count).reshape(count, -1)
    return Checked(
        coords,
        values,
        drift=_hashable(variable.drift),
        neighbors=variable.neighbors,
        mean=None if variable.mean is None else as_floats("mean", variable.mean),
        covariates=covariates,
        noise=_check_noise(variable.noise, count),
        boundary_covariates=variable.boundary_covariates,
        weights=None if variable.weights is None else _check_weights(variable.weights, values),
        censored=check_censored(variable.censored, values),
    )


def _hashable(drift: Drift | None) -> Drift | None:
    """Return the drift with tuples for lists, since it is a static part of a pytree."""
    if not isinstance(drift, list | tuple):
        return drift
    return tuple(tuple(term) if isinstance(term, list) else term for term in drift)


def transform_of(given: Checked, name: TransformName | None) -> Transform | None:
    """Return the named transform fitted to the values, and refuse values that it cannot take."""
    values = given.values.reshape(len(given.coords), -1)
    if given.weights is not None and name not in ("boxcox", "normal_score"):
        raise ValueError(
            Message(
                Option("weights"),
                " shapes ",
                Option("transform", "normal_score"),
                ' and "boxcox" only: kriging itself allows for clusters',
            )
        )
    if name == "log":
        refuse_rows(
            "values",
            values <= 0,
            Message("is zero or negative, so ", Option("lognormal", True), " cannot take its logarithm"),
        )
    elif name == "boxcox":
        refuse_rows(
            "values",
            values <= 0,
            Message("is zero or negative, which ", Option("transform", "boxcox"), " cannot take"),
        )
    elif name == "sqrt":
        refuse_rows(
            "values", values < 0, Message("is negative, which ", Option("transform", "sqrt"), " cannot take")
        )
    return None if name is None else fitted_transform(name, values, given.weights)


def _check_weights(given: ArrayLike, values: Float[Array, "n *fields"]) -> Float[Array, "n r"]:
    weights = as_floats("weights", given)
    if weights.shape not in (values.shape, values.shape[:1]):
        raise ValueError(f"weights has shape {weights.shape}; give one for each of the {len(values)} data")
    weights, values = weights.reshape(len(values), -1), values.reshape(len(values), -1)
    xp = namespace(weights, values)
    refuse_rows("weights", ~((weights > 0) & xp.isfinite(weights)) & ~xp.isnan(values), "is not positive")
    return xp.broadcast_to(weights, values.shape)


def _check_noise(given: ScalarLike | ArrayLike | None, count: int) -> Float[Array, " n"] | None:
    if given is None:
        return None
    noise = as_floats("noise", given)
    if noise.shape not in ((), (count,)):
        raise ValueError(
            f"noise has shape {noise.shape}; give one variance, or one for each of the {count} data"
        )
    return noise + np.zeros(count, noise.dtype)


def _complete_rows(
    values: Float[Array, "n r"], covariates: Float[Array, "n c"], noise: Float[Array, " n"] | None
) -> Int[np.ndarray, " kept"]:
    """Return the rows that have a value and all their covariates, and warn of the others."""
    gap = np.zeros(len(values), dtype=bool)
    for name, part, lacks in (("value", values, np.all), ("covariate", covariates, np.any)):
        known = concrete(part)
        missing = np.zeros_like(gap) if known is None else lacks(np.isnan(known), axis=1) & ~gap
        gap |= missing
        if gap.all():
            raise ValueError(f"there are no data: every row has a missing {name}")
        if missing.any():
            warn(f"dropped {missing.sum()} of {len(gap)} rows with a missing {name} (NaN)")
    if noise is not None:
        refuse_rows("noise", ~gap & ~((noise >= 0) & (noise < np.inf)), "is not a variance of 0 or more")
    return np.flatnonzero(~gap)


def check_variables(variables: Sequence[Variable], predict: int = 0) -> list[Variable]:
    if not is_variable_list(variables):
        raise ValueError("variables must be a list of krigax.Variable(coords, values), one for each variable")
    if whole_number("predict", predict, 0) >= len(variables):
        raise ValueError(
            Message(
                Option("predict", predict), f", but there are only {len(variables)} variables, counted from 0"
            )
        )
    return list(variables)


def is_variable_list(data: object) -> TypeGuard[Sequence[Variable]]:
    return isinstance(data, list | tuple) and bool(data) and all(isinstance(item, Variable) for item in data)


def split_arguments(
    function: str,
    data: ArrayLike | Sequence[Variable] | None,
    values: ArrayLike | AnyModel | None,
    model: AnyModel | None,
    keywords: dict[str, Any],
) -> tuple[list[Variable], AnyModel | None]:
    """Return the variables and the model of a call as f(coords, values, model) or f(variables, model).

    The keywords that belong to a variable are taken out of `keywords`.
    """
    arguments = {f.name: keywords.pop(f.name) for f in fields(Variable) if f.kw_only and f.name in keywords}
    if not is_variable_list(data):
        arguments["coords"], arguments["values"] = data, values
        return [Variable(**arguments)], model
    if any(value is not None for value in arguments.values()) or (values is not None and model is not None):
        raise ValueError(f"{function}(variables, model) takes values, drift and the like in each Variable")
    return check_variables(data, keywords.get("predict", 0)), in_order(data, values, model)[1]


def in_order(data: object, *rest: object) -> tuple[Any, ...]:
    """Return the arguments that follow the data, with None for the values if the variables hold them."""
    return (None, *rest[:-1]) if is_variable_list(data) and rest[-1] is None else rest
