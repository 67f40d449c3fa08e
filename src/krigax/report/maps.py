"""The section on the map and its uncertainty."""

from functools import partial

import numpy as np
import xarray as xr

from krigax.plot.groundwater import plot_groundwater
from krigax.plot.maps import plot_map
from krigax.report.blocks import Block, Figures, Heading, Picture, Section, Table, percent
from krigax.report.pictures import inches_for, picture, some_of
from krigax.report.subject import Field, Subject
from krigax.results.skew import WHY_THE_MEDIAN

_MOST_TABULATED, _MOST_MARKED, _MOST_ACROSS = 30, 1_500, 800


def map_section(subject: Subject) -> Section:
    """Return the section with each field's estimates and their intervals."""
    leading = "median" if all(field.log_span for field in subject.shown) else "estimate"
    blocks: list[Block] = [
        f"The {leading} is the best single guess at each place, and is smoother than the truth. The 95 % "
        "interval should hold the true value 19 times in 20: where it is wide, the map is least sure."
    ]
    if len(subject.shown) < len(subject.names):
        blocks += [f"This page shows {len(subject.shown)} of the {len(subject.names):,} fields."]
    for field in subject.shown:
        blocks += [Heading(field.name)] if len(subject.names) > 1 else []
        blocks += [WHY_THE_MEDIAN] if field.log_span else []
        if 0 < field.layers.sizes.get("point", 0) <= _MOST_TABULATED:
            blocks += [_table(subject, field)]
        blocks += [Figures(_pictures(subject, field, level)) for level in _levels(subject, field.layers)]
    return Section("map", "Map and uncertainty", blocks)


def _table(subject: Subject, field: Field) -> Table:
    """Return a table of the estimate, its 95 % interval and the chances asked for, at each target."""
    places = zip(*(field.layers[axis].to_numpy() for axis in "xyz"[: len(subject.axes)]), strict=True)
    headings = {field.leading: field.leading, "lower_95": "95 % from", "upper_95": "to"}
    headings |= {"estimate": "mean"} if field.log_span else {}
    columns = {", ".join(subject.axes): [", ".join(f"{x:.10g}" for x in place) for place in places]}
    for name, heading in headings.items():
        columns[heading] = list(map(field.number, field.layers[name].to_numpy()))
    for level in subject.levels:
        chances = field.layers[f"exceedance_{level:.12g}"].to_numpy()
        columns[f"chance above {level:.12g}"] = list(map(percent, chances))
    return Table(f"Estimates of {field.name}", list(columns), list(zip(*columns.values(), strict=True)))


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
    """Return the picture of the leading layer, and then those of the others."""
    known, ndim = ~np.isnan(field.values), subject.coords.shape[1]
    # Seen from above, the data of all depths would hide one another.
    from_above = ndim == 3 and layers["z"].ndim > 0
    # The map of a dense survey is also too rough for legible contours.
    sparse = bool(known.sum() <= _MOST_MARKED)
    marked = sparse and not from_above
    coords, values = (subject.coords[known], field.values[known]) if marked else (None, None)
    censoring = field.censoring[known] if marked else None
    inches = inches_for(layers["x"].to_numpy(), layers["y"].to_numpy() if ndim > 1 else None)
    where = "" if ndim < 3 else ", seen from above" if from_above else f" at z = {layers['z'].item():g}"
    dots = f" Dots are the measurements{' near that level' * (ndim == 3)}." if marked else ""
    dots += " Triangles are the data that are only limits." if marked and field.censoring.any() else ""
    caption = f"The {field.leading} of {field.name}{where}{' and its 95 % interval' * (ndim == 1)}.{dots}"
    draw = partial(
        plot_map, layers, coords=coords, values=values, log_span=field.log_span, censoring=censoring
    )
    if subject.about.lines and ndim == 2 and "y" in layers.dims:
        leading = partial(
            plot_groundwater,
            layers,
            boundaries=subject.about.lines,
            coords=coords,
            values=values,
            log_span=field.log_span,
            censoring=censoring,
        )
    else:
        standards = sorted(subject.levels) if field.log_span else []
        leading = partial(draw, field.leading, contours=sparse and (standards or True))
    others = _other_captions(subject, field, where)
    return [
        picture(caption, leading, inches),
        *(picture(words, partial(draw, name), inches) for name, words in others.items()),
    ]


def _other_captions(subject: Subject, field: Field, where: str) -> dict[str, str]:
    """Return a caption for each layer that is drawn after the leading one, in their order."""
    ndim, chances = subject.coords.shape[1], {}
    why = "" if subject.levels else ", as about a tenth of the data are"
    if subject.levels or field.log_span or (ndim < 3 and len(subject.shown) == 1):
        chances = {
            name: f"The probability of a value above {name.removeprefix('exceedance_')}{where}{why}."
            for name in map(str, field.layers.data_vars)
            if name.startswith("exceedance_")
        }
    if field.log_span is None:
        return ({"interval_width": f"The width of the 95 % interval{where}."} if ndim > 1 else {}) | chances
    upper = {"upper_95": f"The upper end of the 95 % interval{where}."} if ndim > 1 else {}
    return chances | upper | {"estimate": f"The mean{where}, which is for totals and not for areas."}
