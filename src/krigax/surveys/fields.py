"""Several columns of values, or the groups of a long table, taken as fields of one variable."""

import numpy as np

from krigax.base.messages import Message
from krigax.base.names import name_words
from krigax.base.notices import warn
from krigax.io.source import option
from krigax.io.tables.groups import group_labels
from krigax.io.tables.points import PointTable
from krigax.surveys.notes import Notes
from krigax.surveys.tables import Located

# Realizations of one field differ in spread too, but past this no one sill can serve them all.
_MOST_VARIANCE_RATIO = 25
_APART = Message("run them one at a time, with one ", option("value"), " each")


def field_names(table: Located) -> list[str]:
    if not (isinstance(table, PointTable) and table.names):
        return ["value"]
    return list(table.names) if table.groups is None else group_labels(table.groups)


def value_name(table: Located) -> str:
    """The values' name, with their unit where a column such as "unit" gives one for all the rows."""
    if not (isinstance(table, PointTable) and table.names):
        return "value"
    name, rows = ", ".join(table.names), table._kept_rows()
    spellings = [[*stem, unit] for stem in ([], name_words(name)) for unit in ("unit", "units")]
    found = [column for column, own in enumerate(table.columns) if name_words(own) in spellings]
    units = rows.levels(found[0])[1].tolist() if len(found) == len(table.names) == 1 else []
    return f"{name} ({units[0]})" if len(units) == 1 and units[0] and "(" not in name else name


def check_pooling(table: PointTable, values: np.ndarray, notes: Notes) -> None:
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
        notes.add(f"The {len(names):,} groups are pooled as realizations of one field, with one model.")
        if unlike:
            warn(
                Message(
                    f"one model serves all the groups, but {high} has the variance {spreads[high]:.3g} and "
                    f"{low} {spreads[low]:.3g}, so their standard errors will be off; ",
                    option("where"),
                    " takes a group alone",
                )
            )
        return
    if unlike:
        raise ValueError(
            Message(
                "several ",
                option("value"),
                f" are pooled as realizations of one field, but {high} has the variance {spreads[high]:.3g} "
                f"and {low} {spreads[low]:.3g}; ",
                _APART,
            )
        )
    notes.add(
        Message(
            f"{' and '.join(names)} are pooled as realizations of one field, with one variogram. If they "
            "are different variables, ",
            _APART,
            ".",
        )
    )
