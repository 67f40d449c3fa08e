"""The section on the map and its uncertainty."""

from functools import partial

import numpy as np
import xarray as xr

from krigax.plot.groundwater import plot_groundwater
from krigax.plot.maps import plot_map
from krigax.report.blocks import Block, Figures, Heading, Picture, Section, Table
from krigax.report.pictures import inches_for, picture, some_of
from krigax.report.subject import Field, Subject

_MOST_TABULATED, _MOST_MARKED, _MOST_ACROSS = 30, 1_500, 800


def map_section(subject: Subject) -> Section:
    """Return the section with each field's estimates and their intervals."""
    blocks: list[Block] = [
        "The estimate is the best single guess at each place, and is smoother than the truth. The 95 % "
        "interval should hold the true value 19 times in 20: where it is wide, the map is least sure."
    ]
    if len(subject.shown) < len(subject.names):
        blocks += [f"This page shows {len(subject.shown)} of the {len(subject.names):,} fields."]
    for field in subject.shown:
        blocks += [Heading(field.name)] if len(subject.names) > 1 else []
        if 0 < field.layers.sizes.get("point", 0) <= _MOST_TABULATED:
            blocks += [_table(subject, field)]
        blocks += [Figures(_pictures(subject, field, level)) for level in _levels(subject, field.layers)]
    return Section("map", "Map and uncertainty", blocks)


def _table(subject: Subject, field: Field) -> Table:
    """Return a table of the estimate and its 95 % interval at each target."""
    places = zip(*(field.layers[axis].to_numpy() for axis in "xyz"[: len(subject.axes)]), strict=True)
    layers = (field.layers[name].to_numpy() for name in ("estimate", "lower_95", "upper_95"))
    rows = [
        [", ".join(f"{coordinate:.10g}" for coordinate in place), *map(field.number, figures)]
        for place, *figures in zip(places, *layers, strict=True)
    ]
    header = ", ".join(subject.axes), "estimate", "95 % from", "to"
    return Table(f"Estimates of {field.name}", header, rows)


def _levels(subject: Subject, layers: xr.Dataset) -> list[xr.Dataset]:
    """Return the datasets to draw, thinned to what a picture can show.

    A 3-D grid gives a few horizontal levels, from the top down. Anything else gives one dataset.
    """
    if "point" in layers.dims:
        return [layers.isel(point=some_of(layers.sizes["point"]))]
    if "y" in layers.dims:
        layers = layers.isel(
            {axis: slice(None, None, -(-layers.sizes[axis] // _MOST_ACROSS)) for axis in "xy"}
        )
    if "z" not in layers.dims:
        return [layers]
    shares = np.array([5, 3, 1] if len(subject.shown) == 1 else [3]) / 6
    return [layers.isel(z=level) for level in dict.fromkeys((shares * layers.sizes["z"]).astype(int))]


def _pictures(subject: Subject, field: Field, layers: xr.Dataset) -> list[Picture]:
    """Return the pictures of the estimate and, where they apply, of its interval and an exceedance."""
    known, ndim = ~np.isnan(field.values), subject.coords.shape[1]
    # In 3-D the data lie above and below the picture.
    marked = ndim < 3 and known.sum() <= _MOST_MARKED
    coords, values = (subject.coords[known], field.values[known]) if marked else (None, None)
    inches = inches_for(layers["x"].to_numpy(), layers["y"].to_numpy() if ndim > 1 else None)
    where = "" if ndim < 3 else ", seen from above" if layers["z"].ndim else f" at z = {layers['z'].item():g}"
    dots = " Dots are the measurements." if marked else ""
    caption = f"The estimate of {field.name}{where}{' and its 95 % interval' * (ndim == 1)}.{dots}"
    if subject.about.lines and ndim == 2 and "y" in layers.dims:
        lines = subject.about.lines
        estimate = partial(plot_groundwater, layers, boundaries=lines, coords=coords, values=values)
    else:
        # The map of a dense survey is too rough for legible contours.
        with_contours = bool(known.sum() <= _MOST_MARKED)
        estimate = partial(plot_map, layers, "estimate", contours=with_contours, coords=coords, values=values)
    others = {"interval_width": f"The width of the 95 % interval{where}."} if ndim > 1 else {}
    for name in map(str, layers.data_vars):
        if name.startswith("exceedance_") and ndim < 3 and len(subject.shown) == 1:
            level = name.removeprefix("exceedance_")
            others[name] = f"The probability of a value above {level}, as about a tenth of the data are."
    return [
        picture(caption, estimate, inches),
        *(
            picture(other_caption, partial(plot_map, layers, name, coords=coords), inches)
            for name, other_caption in others.items()
        ),
    ]
