"""One variable's data: checked, cleared of gaps and repeats, and put in the order of their coordinates."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from krigax.base.arrays import Array, is_traced, namespace, whole_number
from krigax.base.checks import as_floats, check_columns, check_data, refuse_rows
from krigax.base.notices import warn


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


jax.tree_util.register_dataclass(
    Variable,
    data_fields=["coords", "values", "mean", "covariates", "noise"],
    meta_fields=["drift", "neighbors"],
)


@dataclass(frozen=True)
class Sample:
    coords: Array
    values: Array  # (n, fields)
    covariates: Array  # (n, c)
    noise: Array  # (n,) or None
    present: Array  # (n,), false where a traced value is NaN; None for concrete values
    row_of: Array  # for each row as given, its row here, or -1
    given: Variable  # as checked, in the user's order


def clean(variable: Variable, geographic: bool, lognormal: bool = False) -> Sample:
    coords, values = check_data(variable.coords, variable.values, geographic)
    count = len(coords)
    covariates = np.zeros((count, 0))
    if variable.covariates is not None:
        covariates = check_columns("covariates", variable.covariates, count).reshape(count, -1)
    noise = _check_noise(variable.noise, count)
    given = Variable(coords, values, covariates=covariates, noise=noise)
    values = values.reshape(count, -1)
    if lognormal:
        refuse_rows("values", values <= 0, "is zero or negative, so lognormal=True cannot take its logarithm")
        values = namespace(values).log(values)
    kept = _complete_rows(values, covariates, noise)
    ordered, site = _sites(coords, values, noise, kept, geographic)
    xp = namespace(ordered)
    row_of: Array = np.full(count, -1)
    if xp is np:
        row_of[ordered] = site
    else:
        row_of = jnp.asarray(row_of).at[ordered].set(site)
    first = ordered if is_traced(ordered) else ordered[np.diff(site, prepend=-1) > 0]
    weight = None
    if is_traced(values, covariates):
        weight = ~(jnp.isnan(values).any(axis=1) | jnp.isnan(covariates).any(axis=1))
    merged = [_mean_by_site(part, ordered, site, weight) for part in (values, covariates)]
    present = None if weight is None else jax.ops.segment_max(weight[ordered] * 1, site, len(first)) > 0
    noise = None if noise is None else take(noise, first)
    return Sample(take(coords, first), merged[0], merged[1], noise, present, row_of, given)


def take(array: Array, rows: Array) -> Array:
    return namespace(array, rows).asarray(array).take(rows, axis=0)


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
    for name, part in (("value", values), ("covariate", covariates)):
        missing = np.zeros_like(gap) if is_traced(part) else np.isnan(part).any(axis=1) & ~gap
        gap |= missing
        if gap.all():
            raise ValueError(f"there are no data: every row has a missing {name}")
        if missing.any():
            warn(f"dropped {missing.sum()} of {len(gap)} rows with a missing {name} (NaN)")
    if noise is not None and not is_traced(noise):
        refuse_rows("noise", ~gap & ~((noise >= 0) & np.isfinite(noise)), "is not a variance of 0 or more")
    return np.flatnonzero(~gap)


def _sites(
    coords: Array, values: Array, noise: Array, kept: np.ndarray, geographic: bool
) -> tuple[Array, np.ndarray]:
    """The kept rows in order, and the site of each. Traced coordinates cannot be seen to repeat."""
    xp = namespace(coords)
    keys = list(coords[kept].T)
    if geographic:
        keys[0] = xp.where(xp.abs(keys[1]) == 90, 0, keys[0] % 360)
    separate = np.arange(len(kept))
    if is_traced(coords):
        return take(kept, jnp.lexsort(jax.lax.stop_gradient(keys[::-1]))), separate
    order = np.argsort(keys[0])
    if (np.diff(keys[0][order]) > 0).all():
        return kept[order], separate
    extra = [part[kept] for part in (values[:, 0], noise) if part is not None and not is_traced(part)]
    order = np.lexsort(extra + keys[::-1])
    repeats = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
    if noise is not None:
        repeats &= False if is_traced(noise) else noise[kept[order]][1:] == 0
    if repeats.any():
        sites = int(np.count_nonzero(np.diff(repeats * 1, prepend=0) > 0))
        warn(
            f"merged {repeats.sum() + sites} rows at {sites} repeated site{'s' * (sites > 1)} to their mean; "
            "give noise= to keep them apart"
        )
    return kept[order], np.concatenate([[0], np.cumsum(~repeats)])


def _mean_by_site(columns: Array, ordered: Array, site: np.ndarray, weight: Array) -> Array:
    columns = take(columns, ordered)
    if weight is not None:
        weight = weight[ordered, None]
        sums, counts = (
            jax.ops.segment_sum(a, site, site[-1] + 1) for a in (jnp.where(weight, columns, 0), weight * 1)
        )
        return sums / jnp.maximum(counts, 1).astype(sums.dtype)
    if site[-1] + 1 == len(site):
        return columns
    starts = np.flatnonzero(np.diff(site, prepend=-1))
    # Averaging differences leaves equal values exactly as they were.
    base = columns[starts]
    return base + np.add.reduceat(columns - base[site], starts) / np.bincount(site)[:, None]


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
