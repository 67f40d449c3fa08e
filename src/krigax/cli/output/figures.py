"""Figures as files."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from krigax.cli.messages import wrote
from krigax.cli.steps.labels import field_names
from krigax.cli.steps.points import Sites

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def figure_paths(plot: Path | None, sites: Sites) -> list[Path]:
    """Return a path for each field's figure. With several fields, each ends in the field's name."""
    if plot is None:
        return []
    endings = [re.sub(r"[^\w.-]+", "_", name) for name in field_names(sites)]
    return [plot.with_stem(f"{plot.stem}_{ending}") for ending in endings] if len(endings) > 1 else [plot]


def write_figure(axes: "Axes | np.ndarray", path: Path) -> None:
    """Write the figure that holds these axes, close it, and say so."""
    from matplotlib import pyplot

    from krigax.io.output.figures import save_figure

    save_figure(figure := np.array(axes).flat[0].figure, path)
    pyplot.close(figure)
    wrote(path)
