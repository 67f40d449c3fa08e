"""One variable's data: checked, cleared of gaps and repeats, and put in the order of their coordinates."""

from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import jax
import numpy as np

from krigax.base.arrays import Array, is_traced, namespace, whole_number
from krigax.base.checks import as_floats, check_columns, check_data, refuse_rows
from krigax.base.notices import warn
from krigax.problem.line_covariates import CovariateFunction, Nearby
from krigax.problem.repeats import merge


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable of a cokriging problem. The arguments mean what they do for `krige`."""

    coords: Any
    values: Any
    _: KW_ONLY
    drift: Any = None
    neighbors: Any = None
    mean: Any = None
    covariates: Any = None
    noise: Any = None
    boundary_covariates: CovariateFunction | Nearby | None = None


jax.tree_util.register_dataclass(
    Variable,
    data_fields=["coords", "values", "mean", "covariates", "noise"],
    meta_fields=["drift", "neighbors", "boundary_covariates"],
)


@dataclass(frozen=True)
class Sample:
    """The fields of `Merged`, and the variable as checked, in the user's order."""

    coords: Array
    values: Array
    covariates: Array
    noise: Array
    present: Array
    row_of: Array
    given: Variable

    @property
    def filled(self) -> Array:
        """The values with each gap filled from its own field, so that no least or greatest value changes."""
        xp = namespace(self.values)
        gaps = xp.isnan(self.values)
        if xp is np and not gaps.any():
            return self.values
        first = xp.take_along_axis(self.values, gaps.argmin(axis=0)[None], axis=0)
        return xp.where(gaps, xp.nan_to_num(first), self.values)


def clean(variable: Variable, geographic: bool, lognormal: bool = False) -> Sample:
    coords, values = check_data(variable.coords, variable.values, geographic)
    count = len(coords)
    covariates = np.zeros((count, 0))
    if variable.covariates is not None:
        covariates = check_columns("covariates", variable.covariates, count).reshape(count, -1)
    noise = _check_noise(variable.noise, count)
    given = replace(variable, coords=coords, values=values, covariates=covariates, noise=noise)
    values = values.reshape(count, -1)
    if lognormal:
        refuse_rows("values", values <= 0, "is zero or negative, so lognormal=True cannot take its logarithm")
        values = namespace(values).log(values)
    merged = merge(coords, values, covariates, noise, _complete_rows(values, covariates, noise), geographic)
    return Sample(**merged._asdict(), given=given)


def _check_noise(noise: Any, count: int) -> Array:
    if noise is None:
        return None
    noise = as_floats("noise", noise)
    if noise.shape not in ((), (count,)):
        raise ValueError(
            f"noise has shape {noise.shape}; give one variance, or one for each of the {count} data"
        )
    return noise + np.zeros(count, noise.dtype)


def _complete_rows(values: Array, covariates: Array, noise: Array) -> np.ndarray:
    gap = np.zeros(len(values), dtype=bool)
    for name, part, lacks in (("value", values, np.all), ("covariate", covariates, np.any)):
        missing = np.zeros_like(gap) if is_traced(part) else lacks(np.isnan(part), axis=1) & ~gap
        gap |= missing
        if gap.all():
            raise ValueError(f"there are no data: every row has a missing {name}")
        if missing.any():
            warn(f"dropped {missing.sum()} of {len(gap)} rows with a missing {name} (NaN)")
    if noise is not None and not is_traced(noise):
        refuse_rows("noise", ~gap & ~((noise >= 0) & np.isfinite(noise)), "is not a variance of 0 or more")
    return np.flatnonzero(~gap)


def check_variables(variables: Any, predict: Any = 0) -> list[Variable]:
    if not is_variable_list(variables):
        raise ValueError("variables must be a list of krigax.Variable(coords, values), one for each variable")
    if whole_number("predict", predict, 0) >= len(variables):
        raise ValueError(f"predict={predict}, but there are only {len(variables)} variables, counted from 0")
    return list(variables)


def is_variable_list(data: Any) -> bool:
    return isinstance(data, list | tuple) and bool(data) and all(isinstance(item, Variable) for item in data)


def split_arguments(function: str, data: Any, values: Any, model: Any, keywords: dict[str, Any]) -> tuple:
    """The variables and the model of a call as f(coords, values, model) or f(variables, model).

    The keywords that belong to a variable are taken out of `keywords`.
    """
    own = {f.name: keywords.pop(f.name) for f in fields(Variable) if f.kw_only and f.name in keywords}
    if not is_variable_list(data):
        return [Variable(data, values, **own)], model
    if any(value is not None for value in own.values()) or (values is not None and model is not None):
        raise ValueError(f"{function}(variables, model) takes values, drift and the like in each Variable")
    return check_variables(data, keywords.get("predict", 0)), values if model is None else model
