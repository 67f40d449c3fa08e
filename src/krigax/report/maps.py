"""The section on the map and its uncertainty."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from krigax.base.times import as_dates
from krigax.geometry.grid import Grid
from krigax.plot.maps import plot_map
from krigax.report.blocks import Block, Figures, Heading, Picture, Section, Table, percent
from krigax.report.pictures import inches_for, picture, sheet_picture, some_of
from krigax.report.subject import Field, Subject
from krigax.results.figure_options import FigureOptions, can_be_contoured
from krigax.results.occasions import occasion_of
from krigax.results.sheets import sheet_of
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
        if can_be_contoured(subject.about.places):
            blocks += [Figures(_sheets(subject, field, cut)) for cut in _cuts(subject, field)]
        else:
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


def _cuts(subject: Subject, field: Field) -> list[FigureOptions]:
    """Return the options of each map of a field: one in 2-D, and in 3-D, one for each level and section.

    Unless others were asked for, they are three levels, and a section through the greatest datum. In time,
    the maps are of the first time and the last.
    """
    options, places = subject.options, subject.about.places
    assert isinstance(places, Grid)
    shared = replace(
        options.figure, field=field.index, quantity=field.quantity.name, unit=field.quantity.unit
    )
    if subject.times is not None:
        ends = np.unique(subject.times[[0, -1]])
        return [
            replace(shared, time=end)
            for end in (as_dates(ends) if subject.about.frame.time_kind == "dates" else ends)
        ]
    heights, sections = options.heights, options.sections
    if places.ndim == 3 and not (heights or len(sections)):
        shares = np.array([5, 3, 1] if len(subject.shown) == 1 else [3]) / 6
        heights = list(dict.fromkeys(places.axes[2][(shares * places.shape[0]).astype(int)].tolist()))
        corners = places.points([0, places.size - 1])[:, :2]
        line, shorter = corners.copy(), np.ptp(corners, axis=0).argmin()
        line[:, shorter] = np.clip(subject.coords[np.nanargmax(field.values), shorter], *corners[:, shorter])
        sections = [line] if places.shape[0] > 1 and not field.layers["estimate"].isnull().any() else []
    cuts = [replace(shared, z=z) for z in heights] + [replace(shared, section=line) for line in sections]
    return cuts or [shared]


def _sheets(subject: Subject, field: Field, cut: FigureOptions) -> list[Picture]:
    """Return the finished map of a field, then one of each chance that was asked for, then the others."""
    sheet = sheet_of(subject.result, cut)
    where = f" {sheet.view.words}" if sheet.view.words else ""
    if subject.times is not None:
        occasion = occasion_of(subject.about, cut.time, ~np.isnan(field.values))
        where = f" It is for {occasion.label}. {occasion.words}"
    pictures = [sheet_picture(f"The {field.leading} of {field.name}, with the measurements.{where}", sheet)]
    for level in subject.levels:
        chance = replace(cut, variable="exceedance", standards=[level], contours=None)
        caption = f"The probability of a value above {field.quantity.amount(level)}.{where}"
        pictures += [sheet_picture(caption, sheet_of(subject.result, chance))]
    if subject.times is not None:
        if occasion.label == subject.time_labels(subject.times[-1:])[0]:
            width = replace(cut, variable="interval_width", contours=None, standards=())
            pictures += [
                sheet_picture(f"The width of the 95 % interval.{where}", sheet_of(subject.result, width))
            ]
        return pictures
    if cut.section is not None:
        return pictures
    layers = _thinned(field.layers if cut.z is None else field.layers.sel(z=cut.z, method="nearest"))
    return pictures + _pictures(subject, field, layers, beside_sheets=True)


def _thinned(layers: xr.Dataset) -> xr.Dataset:
    return layers.isel({axis: slice(None, None, -(-layers.sizes[axis] // _MOST_ACROSS)) for axis in "xy"})


def _levels(subject: Subject, layers: xr.Dataset) -> list[xr.Dataset]:
    """Return the datasets to draw, thinned to what a picture can show.

    A 3-D grid gives a few horizontal levels, from the top down. Anything else gives one dataset.
    """
    if "point" in layers.dims:
        return [layers.isel(point=some_of(layers.sizes["point"]))]
    layers = _thinned(layers) if "y" in layers.dims else layers
    if "z" not in layers.dims:
        return [layers]
    shares = np.array([5, 3, 1] if len(subject.shown) == 1 else [3]) / 6
    return [layers.isel(z=level) for level in dict.fromkeys((shares * layers.sizes["z"]).astype(int))]


def _pictures(
    subject: Subject, field: Field, layers: xr.Dataset, beside_sheets: bool = False
) -> list[Picture]:
    """Return small pictures of the leading layer and of the others, less those that sheets show."""
    known, ndim = ~np.isnan(field.values), subject.coords.shape[1]
    # Seen from above, the data of all depths would hide one another.
    from_above = ndim == 3 and layers["z"].ndim > 0
    marked = known.sum() <= _MOST_MARKED and not from_above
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
    captions = _other_captions(subject, field, where)
    if not beside_sheets:
        captions = {field.leading: caption} | captions
    elif subject.levels:
        captions = {name: words for name, words in captions.items() if not name.startswith("exceedance_")}
    return [picture(words, partial(draw, name), inches) for name, words in captions.items()]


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
