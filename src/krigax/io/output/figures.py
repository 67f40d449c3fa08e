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


def save_figure(figure: Figure, path: FilePath, *, whole_page: bool = False) -> None:
    """Write a figure, cut to what is drawn on it unless the `whole_page` is wanted."""
    ending = figure_format(Path(path))
    with atomic_write(path) as scratch:
        figure.savefig(
            scratch,
            format=ending,
            dpi=200 if whole_page else 150,
            bbox_inches=None if whole_page else "tight",
        )
