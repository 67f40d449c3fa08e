"""Writing a figure to a file."""

import os
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from krigax.plot.canvas import Panels


def figure_format(path: Path) -> str:
    ending, formats = path.suffix[1:].lower(), FigureCanvasBase.get_supported_filetypes()
    if ending not in formats:
        raise ValueError(f"cannot draw to {path}: its ending must be one of .{', .'.join(formats)}")
    return ending


def save_figure(drawn: Figure | Panels, path: str | os.PathLike[str]) -> None:
    """Save a figure, or the figure of some axes, in the format that the path's ending names.

    A failed write leaves an older file whole.
    """
    figure = np.array(drawn, dtype=object).flat[0].figure
    path = Path(path).expanduser()
    ending, path = figure_format(path), path.resolve()
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise ValueError(f"cannot draw to {path}: name a file in a folder that exists")
    with tempfile.TemporaryDirectory(prefix=".krigax-", dir=path.parent) as folder:
        scratch = Path(folder) / path.name
        figure.savefig(scratch, format=ending, dpi=150, bbox_inches="tight")
        scratch.replace(path)
