"""The checks on a run's outputs, made before anything is computed, and its figures."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from krigax.base.messages import Message
from krigax.base.notices import require
from krigax.io.atomic import check_writable
from krigax.io.output.formats import check_output
from krigax.io.source import option
from krigax.surveys.fields import field_names
from krigax.surveys.tables import Located
from krigax.surveys.targets import MapTargets

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TABLE = (".csv", ".xlsx")


def figure_paths(plot: Path | None, table: Located) -> list[Path]:
    """One for each field."""
    words = [re.sub(r"[^\w.-]+", "_", name) for name in field_names(table)]
    return (
        [plot.with_stem(f"{plot.stem}_{word}") if len(words) > 1 else plot for word in words] if plot else []
    )


def check_map(inputs: list[Path], output: Path | None, format: str | None, targets: MapTargets) -> None:
    if output is not None:
        check_output(output, inputs, format, targets=targets.places)
    elif format is not None:
        raise ValueError(Message(option("format"), " needs ", option("output")))


def check_outputs(
    inputs: list[Path],
    outputs: Sequence[tuple[Path | None, Sequence[str]]],
    plots: Iterable[Path | None] = (),
) -> None:
    """Each output comes with the endings that it may have, or none if any will do."""
    for path, endings in outputs:
        if path and endings and path.suffix.lower() not in endings:
            raise ValueError(f"cannot write {path}: end its name in {' or '.join(endings)}")
        if path and endings and path.suffix.lower() == ".xlsx":
            require("openpyxl", "gis")
    paths = [_checked_figure(plot) for plot in plots if plot] + [path for path, _ in outputs if path]
    if len({os.path.realpath(check_writable(path, inputs)) for path in paths}) < len(paths):
        raise ValueError("two outputs have the same name; give each its own")


def check_store(inputs: Iterable[Path], store: Path) -> None:
    """A Zarr store is a folder, which may exist already from a run that was interrupted."""
    folder = store.expanduser().resolve()
    if not folder.is_dir():
        check_writable(store, inputs)
    for source in inputs:
        if folder in source.expanduser().resolve().parents:
            raise ValueError(f"{store} holds the input {source}; choose another output name")


def draw(axes: "Axes | np.ndarray", path: Path) -> Path:
    from matplotlib import pyplot

    from krigax.io.output.figures import save_figure

    save_figure(figure := np.array(axes).flat[0].figure, path)
    pyplot.close(figure)
    return path


def _checked_figure(path: Path) -> Path:
    import matplotlib

    from krigax.io.output.figures import figure_format

    figure_format(path)
    matplotlib.use("agg")  # A file needs no window, whatever the user's settings say.
    return path
