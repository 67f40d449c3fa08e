"""Saving figures."""

from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from krigax.base.typing import FilePath
from krigax.io.atomic import atomic_write


def figure_format(path: Path) -> str:
    ending, formats = path.suffix[1:].lower(), FigureCanvasBase.get_supported_filetypes()
    if ending not in formats:
        raise ValueError(f"cannot draw to {path}: its ending must be one of .{', .'.join(formats)}")
    return ending


def save_figure(figure: Figure, path: FilePath) -> None:
    ending = figure_format(Path(path))
    with atomic_write(path) as scratch:
        figure.savefig(scratch, format=ending, dpi=150, bbox_inches="tight")
