"""The groups of --by in a run's results."""

from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from krigax.cli.messages import say, wrote
from krigax.cli.steps import scores
from krigax.cli.steps.survey import site_labels
from krigax.io.output.tables import write_table
from krigax.io.tables.groups import group_labels
from krigax.io.tables.points import PointTable
from krigax.results.validation import CrossValidation

_SCORES = ("rmse", "mae", "bias", "r2", "coverage")
_MOST_SHOWN = 20


def report_validation(
    result: CrossValidation, table: PointTable, output: Path | None, plot: Path | None
) -> None:
    """The scores of all the data and of each group. The output has a row for each datum, as the file has."""
    pivot = table._pivot
    assert pivot is not None
    rows = np.sort(np.unique(pivot.site * len(pivot.groups) + pivot.group, return_index=True)[1])
    site, group = pivot.site[rows], pivot.group[rows]
    data = jax.tree.map(lambda part: part[site, group] if part.ndim > 1 else part[site], result)
    data = replace(data, _provenance=replace(result._provenance, places=table.coords[site]), _data_axis=-1)
    long = replace(
        table, coords=table.coords[site], values=data.observed, _table=pivot.rows, _kept=rows, _pivot=None
    )
    scores.report_validation(data, long, None, plot)
    labels = np.array(group_labels(pivot.groups))
    each = pd.DataFrame({"group": labels, "data": np.bincount(group)})
    each = each.assign(**{name: getattr(result, name) for name in _SCORES})
    if len(each) > _MOST_SHOWN:
        say(f"The {_MOST_SHOWN} of the {len(each):,} groups with the greatest RMSE:")
        each = each.nlargest(_MOST_SHOWN, "rmse")
    say(each.rename(columns={"group": pivot.name}).to_string(index=False, float_format="{:.5g}".format))
    if output is not None:
        frame = data.to_frame().assign(**site_labels(long))
        frame.insert(len(frame.columns), "group" if pivot.name in frame else pivot.name, labels[group])
        write_table(frame, output)
        wrote(output)
