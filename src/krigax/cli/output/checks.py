"""Checks of a run's output files, made before anything is computed."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from krigax.base.notices import require
from krigax.cli.flags.checks import refuse
from krigax.cli.flags.files import Support
from krigax.cli.steps.labels import field_names
from krigax.cli.steps.targets import MapTargets
from krigax.io.atomic import check_writable
from krigax.io.output.formats import check_output
from krigax.io.tables.points import PointTable

TABLE_ENDINGS = (".csv", ".xlsx")


def check_map(
    inputs: list[Path], output: Path | None, flags: Support, targets: MapTargets, layers: Mapping[str, int]
) -> None:
    """Raise if the map cannot be written in this format, or would replace one of the `inputs`.

    `layers` gives how many maps each layer has for one field: 1, but for realizations.
    """
    if output is None:
        return refuse("needs --output", format=flags.format, layers=flags.layers)
    sites = targets.data[0]
    fields, grouped = len(field_names(sites)), isinstance(sites, PointTable) and sites.groups is not None
    check_output(
        output,
        inputs,
        flags.format,
        targets=targets.places,
        layers={
            name: count * (1 if grouped or name == "status" else fields) for name, count in layers.items()
        },
        groups=fields if grouped else 1,
        labels=len(targets.table.columns) if targets.table else 0,
    )


def check_outputs(
    inputs: list[Path],
    outputs: Sequence[tuple[Path | None, Sequence[str]]],
    plots: Iterable[Path | None] = (),
) -> None:
    """Raise if an output has a wrong ending, cannot be written, or would replace an input or another output.

    Each output comes with the endings that it may have, or with none if any will do.
    """
    for path, endings in outputs:
        if path and endings and path.suffix.lower() not in endings:
            raise ValueError(f"cannot write {path}: end its name in {' or '.join(endings)}")
        if path and endings and path.suffix.lower() == ".xlsx":
            require("openpyxl", "gis")
    paths = [_checked_figure(plot) for plot in plots if plot] + [path for path, _ in outputs if path]
    if len({os.path.realpath(check_writable(path, inputs)) for path in paths}) < len(paths):
        raise ValueError("two outputs have the same name; give each its own")


def check_store(inputs: Iterable[Path], store: Path) -> None:
    """Raise if a Zarr store cannot be written, or holds an input.

    A store is a folder, which may exist already from a run that was interrupted.
    """
    folder = store.expanduser().resolve()
    if not folder.is_dir():
        check_writable(store, inputs)
    for source in inputs:
        if folder in source.expanduser().resolve().parents:
            raise ValueError(f"{store} holds the input {source}; choose another output name")


def _checked_figure(path: Path) -> Path:
    """Return the path if it names a format of figures, and set matplotlib up for writing files."""
    import matplotlib

    from krigax.io.output.figures import figure_format

    figure_format(path)
    matplotlib.use("agg")  # A file needs no window, whatever the user's settings say.
    return path
