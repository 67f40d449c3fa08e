"""A cross-validation in the terms of the file that the data came from."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from krigax.cli.messages import Notes, say, wrote
from krigax.cli.output.figures import write_figure
from krigax.cli.output.maps import labelled
from krigax.cli.output.summary import describe_options
from krigax.cli.steps.labels import site_labels
from krigax.cli.steps.measurements import Measurements
from krigax.io.output.tables import write_table
from krigax.io.source import counted
from krigax.io.tables.groups import Pivot, group_labels
from krigax.io.tables.points import PointTable
from krigax.results.validation import CrossValidation

_MOST_OUTLIERS, _MOST_GROUPS = 10, 20
_SCORES = {"rmse": "RMSE", "mae": "MAE", "bias": "bias", "r2": "r2", "coverage": "95 % coverage"}


def show_validation(
    result: CrossValidation, data: Measurements, output: Path | None, plot: Path | None
) -> None:
    """Print the scores and the outliers, and write the residuals and their figure if asked."""
    pooled, table = _as_rows(result, data.primary)
    say(*_describe_scores(pooled, table), *_describe_outliers(pooled, table))
    if pivot := data.primary._pivot:
        say(*_describe_groups(_group_scores(result, pivot)))
    if output is not None:
        wrote(write_table(_residual_table(result, data.primary, data.notes), output))
    if plot is not None:
        write_figure(labelled(pooled, table, table.names[0]).plot(), plot)


def _describe_scores(result: CrossValidation, table: PointTable) -> Iterator[str]:
    count, points = np.count_nonzero(~np.isnan(result.residual)), counted(len(table.coords), "point")
    yield f"Cross-validated {count:,} of {points} with {describe_options(result._provenance.options)}."
    yield from (f"  {label:<14}{float(getattr(result, name)):.5g}" for name, label in _SCORES.items())
    if result.censoring is not None:
        yield "A censored datum has an error only where its estimate is beyond its limit; r2 leaves it out."


def _describe_groups(scores: pd.DataFrame) -> Iterator[str]:
    if len(scores) > _MOST_GROUPS:
        yield f"The {_MOST_GROUPS} of the {len(scores):,} groups with the greatest RMSE:"
        scores = scores.nlargest(_MOST_GROUPS, "rmse")
    yield scores.to_string(index=False, float_format="{:.5g}".format)


def _describe_outliers(result: CrossValidation, table: PointTable) -> Iterator[str]:
    outliers = np.flatnonzero(result.outliers)
    worst = outliers[np.argsort(-np.abs(result.zscore[outliers]))][:_MOST_OUTLIERS]
    ending = (
        "." if not outliers.size else ":" if len(outliers) == len(worst) else f"; the worst {len(worst)}:"
    )
    yield f"{counted(len(outliers), 'outlier')} beyond 3 standard deviations{ending}"
    for row in worst:
        sign = "" if result.censoring is None else ("<", "", ">")[int(result.censoring[row]) + 1]
        place = ", ".join(f"{number:.10g}" for number in table.coords[row])
        yield (
            f"  row {table.rows[row]} at ({place}): observed {sign}{result.observed[row]:.6g}, "
            f"estimated {result.estimate[row]:.6g}, z-score {result.zscore[row]:.1f}"
        )


def _as_rows(result: CrossValidation, table: PointTable) -> tuple[CrossValidation, PointTable]:
    """Return the result and the table with a row for each datum, as the file has.

    The groups of a long table, which were validated as separate fields, are pooled into one.
    """
    if (pivot := table._pivot) is None:
        return result, table
    rows = _first_rows(pivot)
    site, group = pivot.site[rows], pivot.group[rows]
    pooled = jax.tree.map(lambda array: array[site, group] if array.ndim > 1 else array[site], result)
    pooled = replace(
        pooled, _provenance=replace(result._provenance, places=table.coords[site]), _data_axis=-1
    )
    long_table = replace(
        table,
        coords=table.coords[site],
        values=pooled.observed,
        _table=pivot.rows,
        _kept=rows,
        _pivot=None,
        censored=None,
    )
    return pooled, long_table


def _residual_table(result: CrossValidation, table: PointTable, notes: Notes) -> pd.DataFrame:
    """Return each datum's estimate and residual, with its site's name, its row in the file and any group."""
    pooled, long_table = _as_rows(result, table)
    frame = pooled.to_frame().assign(**site_labels(long_table, notes))
    if pivot := table._pivot:
        labels = np.array(group_labels(pivot.groups))[pivot.group[_first_rows(pivot)]]
        frame.insert(len(frame.columns), "group" if pivot.name in frame else pivot.name, labels)
    return frame


def _group_scores(result: CrossValidation, pivot: Pivot) -> pd.DataFrame:
    """Return a row of scores for each group."""
    counts = np.bincount(pivot.group[_first_rows(pivot)])
    scores = pd.DataFrame({"data": counts} | {name: getattr(result, name) for name in _SCORES})
    scores.insert(0, "group" if pivot.name in scores else pivot.name, group_labels(pivot.groups))
    return scores


def _first_rows(pivot: Pivot) -> np.ndarray:
    """Return the file's first row for each pair of site and group, in the file's order."""
    return np.sort(np.unique(pivot.site * len(pivot.groups) + pivot.group, return_index=True)[1])
