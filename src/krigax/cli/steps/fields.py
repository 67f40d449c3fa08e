"""Several --value columns taken as fields of one variable."""

import numpy as np

from krigax.base.notices import warn
from krigax.cli.messages import say
from krigax.io.source import counted
from krigax.io.tables.points import PointTable

# Realizations of one field differ in spread too, but past this no one sill can serve them all.
_MOST_VARIANCE_RATIO = 25
_APART = "run them one at a time, with one --value each"


def check_pooling(names: tuple[str, ...], values: np.ndarray) -> None:
    """`values` are on the scale of the model."""
    if len(names) < 2:
        return
    spreads = {
        name: np.nanvar(own) for name, own in zip(names, values.T, strict=True) if np.isfinite(own).any()
    }
    low, high = min(spreads, key=spreads.__getitem__), max(spreads, key=spreads.__getitem__)
    if spreads[high] > _MOST_VARIANCE_RATIO * spreads[low]:
        raise ValueError(
            f"several --value are pooled as realizations of one field, but {high} has the variance "
            f"{spreads[high]:.3g} and {low} {spreads[low]:.3g}; {_APART}"
        )
    say(
        f"{' and '.join(names)} are pooled as realizations of one field, with one variogram. If they are "
        f"different variables, {_APART}."
    )


def warn_of_gaps(table: PointTable) -> None:
    gaps = np.isnan(table.values.reshape(len(table.coords), -1))
    if gaps.any():
        lacking = " or ".join(name for name, own in zip(table.names, gaps.T, strict=True) if own.any())
        rows = counted(gaps.any(axis=1).sum(), "row")
        warn(f"every --value loses the {rows} with no {lacking}; to use all the data, {_APART}")
