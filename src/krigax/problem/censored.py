"""Which data are only bounds, such as non-detects: the checks of `censored=`."""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from krigax.base.arrays import certainly, concrete, is_traced, namespace
from krigax.base.checks import refuse_rows
from krigax.base.messages import Wording
from krigax.base.typing import Array, ArrayLike

# On the command line, censored data come from the cells of a file, and no flag asks for them.
CENSORED = Wording("censored=", "--detection-limit censored, the default,")
_SIDES = {"<": -1.0, ">": 1.0, "": 0.0, True: -1.0, False: 0.0}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Censoring:
    """`censored=` after its check: -1 for at most the value given, +1 for at least, and 0 for neither."""

    side: Float[Array, "n r"]


def check_censored(
    given: ArrayLike | Censoring | None, values: Float[Array, "n *fields"]
) -> Censoring | None:
    """Return the side of each value's bound, or None if no value is known to have one."""
    if given is None:
        return None
    side, columns = (
        given.side if isinstance(given, Censoring) else _sides(given),
        values.reshape(len(values), -1),
    )
    if side.shape not in (values.shape, values.shape[:1], columns.shape):
        raise ValueError(
            f"censored has shape {side.shape}; give an entry for each of the {len(values)} data"
            + f", or the shape of values, {values.shape}" * (values.ndim > 1)
        )
    side = side.reshape(len(values), -1) + np.zeros(columns.shape, side.dtype)
    if (known := concrete(columns)) is not None:
        side = namespace(side).where(np.isnan(known), 0, side)
    return Censoring(side) if is_traced(side) or side.any() else None


def _sides(given: ArrayLike) -> Array:
    if is_traced(given):
        if (flags := jnp.asarray(given)).dtype != bool:
            raise ValueError("under jit, vmap or grad, a traced censored must be boolean")
        return jnp.where(flags, -1.0, 0.0)
    if type(given).__module__.startswith("pandas") and hasattr(given, "to_numpy"):
        entries = given.to_numpy(dtype=object, na_value=None)
    elif isinstance(given, np.ma.MaskedArray):
        entries = np.where(np.ma.getmaskarray(given), "", given.data.astype(object))
    else:
        entries = np.asarray(given, dtype=None if hasattr(given, "dtype") else object)
    if entries.dtype == bool:
        return np.where(entries, -1.0, 0.0)
    side = np.array([_side(entry) for entry in entries.ravel().tolist()], float).reshape(entries.shape)
    if side.ndim and (unknown := np.isnan(side)).any():
        refuse_rows(
            "censored",
            unknown,
            f'holds {entries[unknown].tolist()[0]!r}; give True or "<" for at most the value, ">" for at '
            'least, and False or "" for an ordinary datum',
        )
    return side


def _side(entry: object) -> float:
    """Return the side that one entry states, or NaN if it is not understood."""
    if entry is None or (isinstance(entry, float | np.floating) and np.isnan(entry)):
        return 0.0
    if not isinstance(entry, str | int | float | np.generic):
        return np.nan
    return _SIDES.get(entry.strip() if isinstance(entry, str) else entry, np.nan)


def refuse_only_bounds(values: Float[Array, "n r"], side: Float[Array, "n r"]) -> None:
    """Refuse a field in which no value was measured."""
    held = np.ones(values.shape, bool) if is_traced(values) else ~np.isnan(values)
    only_bounds = held.any(axis=0) & ~(held & (side == 0)).any(axis=0)
    if certainly(only_bounds):
        field = int(np.argmax(only_bounds))
        which = f" of field {field}" * (values.shape[1] > 1)
        kind = "censored" if (side[:, field] > 0).any() else "non-detects"
        raise ValueError(
            f"all {held[:, field].sum():,} data{which} are {kind}, so there is no measured value to map: "
            "report the limits themselves"
        )
