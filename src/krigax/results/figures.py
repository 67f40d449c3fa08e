"""Choosing the figure for a result."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from krigax.base.typing import Array
from krigax.plot.groundwater import plot_groundwater
from krigax.plot.maps import plot_map, plot_overview
from krigax.results.datasets import to_dataset
from krigax.results.provenance import Provenance


def high_value(provenance: Provenance, field: int) -> float | None:
    """Return a round number that about a tenth of the data exceed, or None if there is none."""
    values = provenance.values
    if values is None or not 0 <= field < values.reshape(len(values), -1).shape[1]:
        return None
    least, high, greatest = np.nanquantile(values.reshape(len(values), -1)[:, field], [0, 0.9, 1])
    spread = high - least or greatest - least
    return round(float(high), 1 - int(np.floor(np.log10(spread)))) if spread else None


def draw(
    layers: dict[str, Array],
    provenance: Provenance,
    variable: str | None,
    ax: Axes | None,
    contours: int | Sequence[float] | None,
    field: int,
    z: float | None,
) -> Axes | np.ndarray:
    """Draw the figure that the arguments of `KrigingResult.plot` ask for, and return its axes."""
    dataset, coords, values = to_dataset(layers, provenance), provenance.coords, provenance.values
    if not 0 <= field < dataset.sizes.get("field", 1):
        raise ValueError(f"field={field}, but the result has {dataset.sizes.get('field', 1)} field(s)")
    dataset = dataset.isel(field=field, missing_dims="ignore")
    if coords is None or values is None:
        coords = values = None
    else:
        values = values.reshape(len(values), -1)[:, field]
        coords, values = coords[~np.isnan(values)], values[~np.isnan(values)]
    if variable == "flow":
        flow = None
        if "gradient_y" in dataset:
            flow = -dataset["gradient_x"].to_numpy(), -dataset["gradient_y"].to_numpy()
        return plot_groundwater(
            dataset, ax, boundaries=provenance.lines, flow=flow, coords=coords, values=values
        )
    if variable is None and ax is None and contours is None:
        return plot_overview(dataset, coords=coords, values=values, z=z)
    shown = {} if contours is None else {"contours": contours}
    variable = variable or "estimate"
    return plot_map(
        dataset, variable, ax, coords=coords, values=values if variable == "estimate" else None, z=z, **shown
    )
