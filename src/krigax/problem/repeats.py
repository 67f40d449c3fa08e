"""Rows in the order of their coordinates, with those at one site merged to their mean."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import is_traced, namespace, take
from krigax.base.censoring import settled
from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.base.typing import Array


class Merged(NamedTuple):
    coords: Float[Array, "n d"]
    values: Float[Array, "n r"]  # NaN where one of several fields lacks a row
    covariates: Float[Array, "n c"]
    noise: Float[Array, " n"] | None
    present: Bool[Array, " n"] | None  # false for a traced row that is NaN or merged away
    row_of: Int[Array, " given"]  # for each row as given, its row here, or -1
    censoring: Float[Array, "n r"] | None  # as in `Sites`, for each field


def merge(
    coords: Float[Array, "n d"],
    values: Float[Array, "n r"],
    covariates: Float[Array, "n c"],
    noise: Float[Array, " n"] | None,
    side: Float[Array, "n r"] | None,
    kept: Int[np.ndarray, " m"],
    geographic: bool,
) -> Merged:
    """Return the `kept` rows, sorted and merged by site. Rows with measurement error stay apart."""
    if is_traced(coords):
        return _merge_traced(coords, values, covariates, noise, side, kept, geographic)
    ordered, site = _sites(np.asarray(coords), values, noise, kept, geographic)
    if is_traced(noise) and _repeats(_keys(coords[ordered], geographic)).any():
        return _merge_traced(coords, values, covariates, noise, side, ordered, geographic)
    row_of, starts = np.full(len(coords), -1), np.flatnonzero(np.diff(site, prepend=-1))
    row_of[ordered] = site
    columns, present = [take(part, ordered) for part in (values, covariates)], None
    side = take(side, ordered)
    if side is not None and len(starts) < len(site):
        usable = _is_usable(*columns) if is_traced(columns) else np.ones(len(site), bool)
        columns[0], side = settled(columns[0], side, site, usable)
    if is_traced(columns):
        means, present = _traced_means(columns, site, _is_usable(*columns), len(starts))
        # Covariates that need no merging stay concrete, so that a batch of values can share them.
        columns = [means[0], means[1] if is_traced(covariates) or len(starts) < len(site) else columns[1]]
    elif len(starts) < len(site):
        columns = [_means(np.asarray(part), site, starts) for part in columns]
    first = ordered[starts]
    return Merged(
        coords[first], columns[0], columns[1], take(noise, first), present, row_of, take(side, starts)
    )


def _merge_traced(
    coords: Float[Array, "n d"],
    values: Float[Array, "n r"],
    covariates: Float[Array, "n c"],
    noise: Float[Array, " n"] | None,
    side: Float[Array, "n r"] | None,
    rows: Int[Array, " m"],
    geographic: bool,
) -> Merged:
    """Return the merged rows where tracing hides which of them merge.

    Shapes are fixed, so the first row at a site takes the mean and the others are marked absent. If `coords`
    are not traced, `rows` must be in their order already.
    """
    count, usable = len(coords), _is_usable(values, coords, covariates)
    if is_traced(coords):
        coords = _filled(coords, usable)
        rows = take(rows, jnp.lexsort(lax.stop_gradient(_keys(coords[rows], geographic)[::-1])))
    coords, values, covariates, usable = (take(part, rows) for part in (coords, values, covariates, usable))
    noise = take(noise, rows)
    index = jnp.arange(len(rows))
    site = jnp.concatenate([index[:1], jnp.cumsum(~_repeats(_keys(coords, geographic)))])
    exact = usable if noise is None else usable & (noise == 0)
    first = jax.ops.segment_min(jnp.where(exact, index, len(index)), site, len(index))
    merged_into = jnp.where(exact, first[site], index)
    if side is not None:
        values, side = settled(values, take(side, rows), merged_into, usable)
    # The mean of the shifts is 0: through it, the rows at one site share its derivative.
    shifts = coords - lax.stop_gradient(coords)
    (values, covariates, shifts), present = _traced_means(
        [values, covariates, shifts], merged_into, usable, len(index)
    )
    coords = lax.stop_gradient(coords) + shifts if is_traced(coords) else coords
    row_of = jnp.full(count, -1).at[rows].set(jnp.where(usable, merged_into, -1))
    return Merged(coords, values, covariates, noise, present, row_of, side)


def _sites(
    coords: np.ndarray, values: Array, noise: Array | None, kept: np.ndarray, geographic: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the kept rows in order, and the site of each."""
    keys = _keys(coords[kept], geographic)
    order = np.argsort(keys[0])
    if (np.diff(keys[0][order]) > 0).all():
        return kept[order], np.arange(len(kept))
    extra = [part[kept] for part in (values[:, 0], noise) if part is not None and not is_traced(part)]
    order = np.lexsort(extra + keys[::-1])
    repeats = _repeats([key[order] for key in keys])
    if noise is not None:
        repeats &= False if is_traced(noise) else noise[kept[order]][1:] == 0
    if repeats.any():
        sites = int(np.count_nonzero(np.diff(repeats * 1, prepend=0) > 0))
        warn(
            Message(
                f"merged {repeats.sum() + sites} rows at {sites} repeated site{'s' * (sites > 1)} to their "
                "mean; give ",
                Option("noise"),
                " to keep them apart",
            )
        )
    return kept[order], np.concatenate([[0], np.cumsum(~repeats)])


def _keys(coords: Array, geographic: bool) -> list[Array]:
    """Return columns that are equal at one site, however its longitude is written."""
    keys = list(coords.T)
    if geographic:
        keys[0] = namespace(coords).where(abs(keys[1]) == 90, 0, keys[0] % 360)
    return keys


def _repeats(keys: list[Array]) -> Array:
    """Return whether each row after the first is at the site of the one before."""
    return namespace(keys).stack([key[1:] == key[:-1] for key in keys]).all(axis=0)


def _means(columns: np.ndarray, site: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the mean of each site's rows, ignoring NaN."""
    # Averaging differences leaves equal values exactly as they were.
    base, held = columns[starts], ~np.isnan(columns)
    base = np.where(held[starts], base, np.fmin.reduceat(columns, starts))
    total = np.add.reduceat(np.where(held, columns - base[site], 0), starts)
    return base + total / np.maximum(np.add.reduceat(held * 1, starts), 1)


def _traced_means(parts: list[Array], group: Array, usable: Array, groups: int) -> tuple[list[Array], Array]:
    """Return each group's mean over its usable rows, and whether it has any."""
    present = jax.ops.segment_sum(usable * 1, group, groups) > 0

    def mean(part: Array) -> Array:
        counted = usable[:, None] & jnp.isfinite(part)
        count = jax.ops.segment_sum(counted.astype(part.dtype), group, groups)
        total = jax.ops.segment_sum(jnp.where(counted, part, 0), group, groups)
        average = total / jnp.maximum(count, 1)
        return _filled(jnp.where((count == 0) & present[:, None], jnp.nan, average), present)

    return [mean(jnp.asarray(part)) for part in parts], present


def _is_usable(values: Array, *others: Array) -> Array:
    """Return whether each row has a value of some field, and is finite in all the `others`."""
    complete = jnp.concatenate([jnp.isfinite(part) for part in others], axis=1).all(axis=1)
    return complete & jnp.isfinite(values).any(axis=1)


def _filled(columns: Array, present: Array) -> Array:
    """Return the columns with each absent row copied from a present one, so that no extent changes."""
    # With no row present, any finite numbers will do. A NaN would reach the gradient of a whole batch.
    stand_in = jnp.where(present.any(), columns[jnp.argmax(present)], 0)
    return jnp.where(present[:, None], columns, lax.stop_gradient(stand_in)[None])
