"""Maps of classes."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from krigax.plot.canvas import literal, map_size, panels


def plot_classes(
    maps: xr.Dataset, names: Sequence[str], axes: np.ndarray | None, z: float | None
) -> np.ndarray:
    """Draw each of the `realizations` of codes in a panel, with one legend, and return the axes."""
    if "z" in maps.dims:
        maps = maps.sel(z=float(maps["z"].median()) if z is None else z, method="nearest")
    codes = maps["realizations"].where(maps["realizations"] >= 0)
    x, y = maps["x"].to_numpy(), maps["y"].to_numpy() if "y" in maps.coords else None
    size, count = (8.0, 1.2) if y is None else map_size(x, y), codes.sizes["realization"]
    columns = count if axes is not None else 1 if size[0] > 1.7 * size[1] else min(2, count)
    every = panels(axes, -(-count // columns), columns, size).ravel()
    palette = colormaps["tab10" if len(names) <= 10 else "turbo"]
    colors = palette(np.arange(len(names)) if len(names) <= 10 else np.linspace(0, 1, len(names)))
    style = {"cmap": ListedColormap(colors), "vmin": -0.5, "vmax": len(names) - 0.5}
    for number, ax in enumerate(every[:count]):
        drawn = codes.isel(realization=number).to_numpy()
        if drawn.ndim == 2:
            ax.pcolormesh(x, y, drawn, shading="nearest", rasterized=True, **style)
        else:
            ax.scatter(x, np.zeros(len(x)) if y is None else y, c=drawn, s=16, marker="s", **style)
        ax.set_aspect("auto" if y is None else "equal")
        ax.ticklabel_format(style="plain", useOffset=False)
        level = f" at z = {float(maps['z']):g}" if "z" in maps.coords and not maps["z"].ndim else ""
        ax.set_title(f"realization {number}{level}", loc="left", fontsize="medium")
    for ax in every[count:]:
        ax.remove()
    handles = [Patch(color=color, label=literal(name)) for color, name in zip(colors, names, strict=True)]
    every[columns - 1].legend(handles=handles, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    return every[:count]
