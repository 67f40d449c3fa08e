"""Choosing the figure for a result in time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from krigax.base.times import as_dates
from krigax.base.typing import Array
from krigax.models.forecast import Forecast
from krigax.plot.time import Visits, plot_dates, plot_series
from krigax.results.datasets import to_dataset
from krigax.results.provenance import Provenance


def draw_in_time(
    layers: dict[str, Array],
    forecast: Forecast,
    provenance: Provenance,
    variable: str | None,
    ax: Axes | None,
    field: int,
    z: float | None,
    levels: Sequence[float],
    names: Sequence[str] = (),
) -> np.ndarray:
    """Draw a grid as a panel of its times, or points as the series at their places, and return the axes.

    With `levels` and no variable, it is the chance of exceeding the first. `names` are those of the points.
    """
    low, median, high = (forecast.at_score(score) for score in special.ndtri([0.025, 0.5, 0.975]))
    chances = {f"exceedance_{level:.12g}": forecast.exceedance(level) for level in levels}
    derived = {"median": median, "lower_95": low, "upper_95": high, "interval_width": high - low}
    dataset = to_dataset(layers | derived | chances, provenance)
    if not 0 <= field < (fields := dataset.sizes.get("field", 1)):
        raise ValueError(f"field={field}, but the result has {fields} field(s)")
    dataset, variable = (
        dataset.isel(field=field, missing_dims="ignore"),
        variable or next(iter(chances), "estimate"),
    )
    if variable not in dataset.data_vars:
        raise ValueError(
            f"there is no layer {variable!r}; give one of {', '.join(map(str, dataset.data_vars))}"
        )
    is_central = variable in ("estimate", "median")
    label = provenance.value_name if is_central else dataset[variable].attrs.get("long_name", variable)
    visits = _visits(provenance, field) if is_central else None
    if "point" in dataset.dims:
        return plot_series(dataset, variable, label, ax, visits, names)
    if "y" not in dataset.dims:
        raise ValueError("a panel of maps needs a grid with x and y: for a line, plot to_xarray()")
    maps = dataset[variable] if "time" in dataset.dims else dataset[variable].expand_dims("time")
    if "z" in maps.dims:
        maps, visits = maps.sel(z=np.median(maps["z"]) if z is None else z, method="nearest"), None
    return plot_dates(maps, label, ax, visits, provenance.geographic)


def _visits(provenance: Provenance, field: int) -> Visits | None:
    """Return the data of a field, unless they were traced."""
    coords, times, values = provenance.coords, provenance.times, provenance.values
    if coords is None or times is None or values is None:
        return None
    values = values.reshape(len(values), -1)[:, field]
    known = ~np.isnan(values)
    return Visits(
        coords[known],
        (as_dates(times) if provenance.frame.time_kind == "dates" else times)[known],
        values[known],
    )
