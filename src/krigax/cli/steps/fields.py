"""Several --value columns, or the groups of --by, taken as fields of one variable."""

import re

import numpy as np

from krigax.base.names import name_words
from krigax.base.notices import warn
from krigax.cli.messages import say, with_flags
from krigax.io.tables.groups import group_labels
from krigax.io.tables.points import PointTable

# Realizations of one field differ in spread too, but past this no one sill can serve them all.
_MOST_VARIANCE_RATIO = 25
_MOST_DESCRIBED = 3
_APART = "run them one at a time, with one --value each"


def field_names(table: PointTable) -> list[str]:
    return list(table.names) if table.groups is None else group_labels(table.groups)


def value_name(table: PointTable) -> str:
    """The values' name, with their unit where a column such as "unit" gives one for all the rows."""
    name, rows = ", ".join(table.names), table._kept_rows()
    spellings = [[*stem, unit] for stem in ([], name_words(name)) for unit in ("unit", "units")]
    found = [column for column, own in enumerate(table.columns) if name_words(own) in spellings]
    units = rows.levels(found[0])[1].tolist() if len(found) == len(table.names) == 1 else []
    return f"{name} ({units[0]})" if len(units) == 1 and units[0] and "(" not in name else name


def check_pooling(table: PointTable, values: np.ndarray) -> None:
    """`values` are on the scale of the model."""
    names = field_names(table)
    if len(names) < 2:
        return
    spreads = {
        name: np.nanvar(own) for name, own in zip(names, values.T, strict=True) if np.isfinite(own).any()
    }
    low, high = min(spreads, key=spreads.__getitem__), max(spreads, key=spreads.__getitem__)
    unlike = spreads[high] > _MOST_VARIANCE_RATIO * spreads[low]
    if table.groups is not None:
        say(f"The {len(names):,} groups are pooled as realizations of one field, with one model.")
        if unlike:
            warn(
                f"one model serves all the groups, but {high} has the variance {spreads[high]:.3g} and {low} "
                f"{spreads[low]:.3g}, so their standard errors will be off; --where takes a group alone"
            )
        return
    if unlike:
        raise ValueError(
            f"several --value are pooled as realizations of one field, but {high} has the variance "
            f"{spreads[high]:.3g} and {low} {spreads[low]:.3g}; {_APART}"
        )
    say(
        f"{' and '.join(names)} are pooled as realizations of one field, with one variogram. If they are "
        f"different variables, {_APART}."
    )


def say_findings(findings: str, table: PointTable) -> None:
    """What the default found. Of many fields, the first stands for the rest."""
    names, found = field_names(table), re.split(r"(?m)^Field \d+:\n", with_flags(findings))
    if len(found) == 1:
        say(*found[0].splitlines())
        return
    for name, own in zip(names if len(names) <= _MOST_DESCRIBED else names[:1], found[1:], strict=False):
        say(f"For {name}:", *(f"  {line}" for line in own.splitlines()))
    if len(names) > _MOST_DESCRIBED:
        floored = sum("kept at or above 0" in own for own in found)
        say(
            f"Each of the {len(names):,} has a model of its own, and {floored:,} are kept at or above 0. The "
            "attribute findings of a .nc, .tif or .zarr output describes them all."
        )
