"""Cross-validation: its folds, its printed scores and its files."""

from pathlib import Path
from typing import Any

import numpy as np

from krigax.cli.flags.kriging import Folding
from krigax.cli.messages import in_words, say, wrote
from krigax.cli.steps.files import draw
from krigax.cli.steps.maps import labelled
from krigax.cli.steps.survey import site_labels
from krigax.io.output.tables import write_table
from krigax.io.source import counted
from krigax.io.tables.points import PointTable

_SCORES = {"rmse": "RMSE", "mae": "MAE", "bias": "bias", "r2": "r2", "coverage": "95 % coverage"}
_MOST_OUTLIERS = 10


def fold_options(flags: Folding, table: PointTable) -> dict[str, Any]:
    if flags.folds is None:
        return {}
    if flags.folds == "spatial" and "spatial" not in table.columns:
        return {"folds": "spatial", "seed": flags.seed}
    folds = int(flags.folds) if flags.folds.isdecimal() else table.labels(flags.folds)
    return {"folds": folds, "seed": flags.seed}


def report_validation(result: Any, table: PointTable, output: Path | None, plot: Path | None) -> None:
    result = labelled(result, table.names[0])
    count = np.count_nonzero(~np.isnan(result.residual))
    points = counted(len(table.coords), "point")
    say(f"Cross-validated {count:,} of {points} with {in_words(result._provenance.options)}.")
    say(*(f"  {label:<14}{float(getattr(result, name)):.5g}" for name, label in _SCORES.items()))
    _print_outliers(result, table)
    if output is not None:
        write_table(result.to_frame().assign(**site_labels(table)), output)
        wrote(output)
    if plot is not None:
        draw(result.plot(), plot)


def _print_outliers(result: Any, table: PointTable) -> None:
    found = np.flatnonzero(result.outliers)
    worst = found[np.argsort(-np.abs(result.zscore[found]))][:_MOST_OUTLIERS]
    ending = "." if not found.size else ":" if len(found) == len(worst) else f"; the worst {len(worst)}:"
    say(f"{counted(len(found), 'outlier')} beyond 3 standard deviations{ending}")
    for row in worst:
        place = ", ".join(f"{number:.10g}" for number in table.coords[row])
        say(
            f"  row {table.rows[row]} at ({place}): observed {result.observed[row]:.6g}, "
            f"estimated {result.estimate[row]:.6g}, z-score {result.zscore[row]:.1f}"
        )
