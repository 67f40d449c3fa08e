"""The checks on a run's outputs, made before anything is computed, and its figures."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

from krigax.base.notices import require
from krigax.cli.messages import wrote
from krigax.io.atomic import check_writable

_MAY_NAME_FILES = ("model", "grid", "mask", "covariate")


def is_file(text: str) -> bool:
    return os.path.isfile(os.path.expanduser(text))


def input_files(*given: Any) -> list[Path]:
    """Every file named by these paths, lists and groups of flags."""
    return [path for part in given for path in _named(part) if is_file(str(path))]


def check_outputs(
    inputs: Iterable[Path], output: Path | None, ending: str | None, plots: Iterable[Path | None]
) -> None:
    """`ending` is the one that `output` must have, if any; a table, ".csv", may be .xlsx too."""
    if output is not None and ending is not None:
        _check_ending(output, (".csv", ".xlsx") if ending == ".csv" else (ending,))
    figures = [plot for plot in plots if plot is not None]
    for figure in figures:
        _check_figure_ending(figure)
    paths, inputs = figures + ([] if output is None else [output]), list(inputs)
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


def draw(axes: Any, path: Path) -> None:
    import numpy as np
    from matplotlib import pyplot

    from krigax.plot.saving import save_figure

    save_figure(axes, path)
    pyplot.close(np.ravel(axes)[0].figure)
    wrote(path)


def _check_ending(path: Path, endings: tuple[str, ...]) -> None:
    if path.suffix.lower() not in endings:
        raise ValueError(f"cannot write {path}: end its name in {' or '.join(endings)}")
    if path.suffix.lower() == ".xlsx":
        require("openpyxl", "gis")


def _check_figure_ending(path: Path) -> None:
    import matplotlib

    from krigax.plot.saving import figure_format

    figure_format(path)
    matplotlib.use("agg")  # A file needs no window, whatever the user's settings say.


def _named(part: Any) -> Iterator[Path]:
    if is_dataclass(part):
        for name, value in vars(part).items():
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, Path) or (item and name in _MAY_NAME_FILES):
                    yield Path(str(item).partition("=")[2] if name == "covariate" else item)
    elif part is not None:
        yield from map(Path, part if isinstance(part, list) else [part])
