"""Choosing the figure for a result."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from krigax.base.typing import Array
from krigax.models.forecast import Forecast
from krigax.plot.groundwater import plot_groundwater
from krigax.plot.maps import plot_map, plot_overview
from krigax.results.datasets import to_dataset
from krigax.results.figures_in_time import draw_in_time
from krigax.results.provenance import Provenance
from krigax.results.skew import WHY_THE_MEDIAN, skewed_span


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
    forecast: Forecast,
    provenance: Provenance,
    variable: str | None,
    ax: Axes | None,
    contours: int | Sequence[float] | None,
    field: int,
    z: float | None,
    levels: Sequence[float],
) -> Axes | np.ndarray:
    """Draw the figure that the arguments of `KrigingResult.plot` ask for, and return its axes."""
    if provenance.frame.times is not None:
        return draw_in_time(layers, forecast, provenance, variable, ax, field, z, levels)
    low, high = (forecast.at_score(score) for score in special.ndtri([0.025, 0.975]))
    # A normal or plain lognormal forecast has no layers for its interval.
    is_lopsided = "upper_95" in layers
    derived = {"median": forecast.at_score(0.0), "lower_95": low, "upper_95": high}
    layers = layers | derived | {"interval_width": high - low}
    if not 0 <= field < (fields := to_dataset(layers, provenance).sizes.get("field", 1)):
        raise ValueError(f"field={field}, but the result has {fields} field(s)")
    log_span, chances = skewed_span(provenance, layers["estimate"], layers["median"], field), levels
    if not levels and (is_lopsided or log_span):
        chances = [] if (level := high_value(provenance, field)) is None else [level]
    layers = layers | {f"exceedance_{level:.12g}": forecast.exceedance(level) for level in chances}
    dataset = to_dataset(layers, provenance).isel(field=field, missing_dims="ignore")
    coords, values, censoring = provenance.coords, provenance.values, None
    if coords is None or values is None:
        coords = values = None
    else:
        values = values.reshape(len(values), -1)[:, field]
        known = ~np.isnan(values)
        coords, values = coords[known], values[known]
        censoring = None if provenance.censoring is None else provenance.censoring[known, field]
    if variable == "flow":
        flow = None
        if "gradient_y" in dataset:
            flow = -dataset["gradient_x"].to_numpy(), -dataset["gradient_y"].to_numpy()
        return plot_groundwater(
            dataset,
            ax,
            boundaries=provenance.lines,
            flow=flow,
            coords=coords,
            values=values,
            censoring=censoring,
        )
    if variable is None and ax is None and contours is None:
        overview = partial(plot_overview, dataset, coords=coords, values=values, z=z, censoring=censoring)
        if log_span is None:
            return overview()
        return overview(log_span=log_span, contours=sorted(levels) or True, note=WHY_THE_MEDIAN)
    variable = variable or ("estimate" if log_span is None else "median")
    return plot_map(
        dataset,
        variable,
        ax,
        contours=contours,
        coords=coords,
        values=values,
        z=z,
        log_span=log_span,
        censoring=censoring,
    )
