"""The figure for a client: choosing what a result's sheet shows, and in which words."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from krigax.base.checks import check_choice
from krigax.base.messages import Message, Option
from krigax.base.numbers import plain_number
from krigax.base.typing import Array, FilePath
from krigax.geometry.sphere import unwrap
from krigax.io.crs import crs_name, unit_name
from krigax.io.output.figures import save_figure
from krigax.io.source import counted
from krigax.plot.sheet.content import Pump, Sheet, Trace, Vertices
from krigax.plot.sheet.draw import draw_sheet, sheet_style
from krigax.plot.sheet.levels import round_levels, value_texts
from krigax.results.datasets import to_dataset
from krigax.results.figure_options import FigureOptions
from krigax.results.occasions import occasion_of
from krigax.results.outlines import rings_of
from krigax.results.provenance import Provenance
from krigax.results.skew import skewed_span, wide_span
from krigax.results.views import Scene

_IN_DATA_UNITS = {
    "estimate": "Kriged estimate",
    "flow": "Kriged estimate",
    "median": "Kriged median",
    "lower_95": "Lower end of the 95 % interval",
    "upper_95": "Upper end of the 95 % interval",
}


class Kriged(Protocol):
    """What a sheet reads of a `KrigingResult`."""

    @property
    def _provenance(self) -> Provenance: ...
    @property
    def estimate(self) -> Array: ...
    def _layers(self) -> dict[str, Array]: ...
    def quantile(self, p: float) -> Array: ...
    def interval(self) -> tuple[Array, Array]: ...
    def exceedance(self, level: float) -> Array: ...


@dataclass(frozen=True)
class Quantity:
    """What was measured, and its unit if that is known."""

    name: str
    unit: str

    @classmethod
    def of(cls, value_name: str, unit: str | None) -> Quantity:
        """Return the quantity of a name such as "benzene (µg/L)". A given `unit` outranks the name's."""
        found = re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]", value_name)
        name, stated = found.groups() if found else (value_name, "")
        unit = stated if unit is None else unit
        return cls(name.removesuffix(f"_{unit}") or name, unit)

    def amount(self, number: float) -> str:
        return f"{plain_number(number)}\N{NO-BREAK SPACE}{self.unit}".strip()

    def titled(self, words: str) -> str:
        return f"{words} ({self.unit})" if self.unit else words

    @property
    def capitalized(self) -> str:
        """The name with a capital, unless it has one elsewhere, as pH does, or may be an acronym."""
        return (
            self.name[:1].upper() + self.name[1:] if self.name.islower() and len(self.name) > 3 else self.name
        )


def write_sheet(result: Kriged, options: FigureOptions, page: str, path: FilePath | None) -> Figure:
    """Return the figure that the options ask for, after writing it to any `path`."""
    with sheet_style():
        figure = draw_sheet(sheet_of(result, options), page)
        if path is not None:
            save_figure(figure, path, whole_page=True)
    return figure


def sheet_of(result: Kriged, options: FigureOptions) -> Sheet:
    """Return the sheet that the options ask for."""
    provenance, field = result._provenance, options.field
    options.check_targets(provenance.places)
    if provenance.coords is None or provenance.values is None:
        raise ValueError(
            "a figure needs the data, which a result forgets when it passes through jit, vmap or grad: "
            "krige once more outside them"
        )
    columns = provenance.values.reshape(len(provenance.values), -1)
    if not 0 <= field < columns.shape[1]:
        raise ValueError(f"field={field}, but the result has {columns.shape[1]} field(s)")
    quantity = Quantity.of(options.quantity or provenance.value_name, options.unit)
    if options.unit is None and not quantity.unit and (columns.shape[1] == 1 or options.occasion):
        quantity = Quantity(quantity.name, Quantity.of(provenance.value_name, None).unit)
    skewed = skewed_span(provenance, result.estimate, result.quantile(0.5), field)
    variable = options.variable or ("median" if skewed else "estimate")
    standards, layer = options.standards, _layer(result, variable, options)
    span = _log_span(columns[:, field], skewed, variable, options.scale)
    occasion = occasion_of(provenance, options.time, ~np.isnan(columns[:, field]))
    shown = layer.isel(time=occasion.step, missing_dims="ignore")
    scene = _scene(provenance, shown, occasion.rows, options, wide_span(columns[:, field]) is not None)
    view = (
        scene.plan(options.z, options.reach)
        if options.line is None
        else scene.section(options.line, options.reach)
    )
    if (chance := _level_of_chance(variable, standards)) is not None:
        heading, key_title = (
            "Chance of exceeding",
            f"Chance that {quantity.name} is above {quantity.amount(chance)} (%)",
        )
        heading += f" {quantity.amount(chance)}"
    elif variable in _IN_DATA_UNITS:
        heading, key_title = _IN_DATA_UNITS[variable], quantity.titled(quantity.capitalized)
    elif variable == "interval_width":
        heading, key_title = "Width of the 95 % interval", quantity.titled("Width of the 95 % interval")
    else:
        heading = key_title = variable.replace("_", " ").capitalize()
    heavy = {
        level: f"{options.standard_word}, {quantity.amount(level)}"
        for level in standards
        if variable in _IN_DATA_UNITS
    }
    levels = _levels(layer, scene, options, span, variable, chance is not None)
    if span is not None and min([*heavy, *levels], default=1) <= 0:
        raise ValueError(
            Message("on a logarithmic scale the contours must be positive: give ", Option("scale", "linear"))
        )
    notes = [
        *options.notes,
        *(
            ["The values span orders of magnitude, so the median is mapped."]
            if skewed and variable == "median"
            else []
        ),
    ]
    notes += [f"Coordinates are in {crs_name(provenance.frame.crs)}."] if provenance.frame.crs else []
    heading += f" for {when}" if (when := options.occasion or occasion.label) else ""
    return Sheet(
        view,
        levels,
        span is not None,
        "Purples"
        if chance is not None
        else "BuPu"
        if variable not in _IN_DATA_UNITS
        else "YlOrBr"
        if span
        else "YlGnBu",
        key_title + ", log scale" * (span is not None),
        heavy,
        f"Measurement above {quantity.amount(standards[0])}" if standards else "",
        variable == "flow",
        quantity.capitalized if options.title is None else options.title,
        f"{heading}, from {_data_words(scene)}. {occasion.words} {view.words}",
        notes,
    )


def _level_of_chance(variable: str, standards: Sequence[float]) -> float | None:
    """Return the level of a variable such as "exceedance_5", or None for another variable."""
    if variable == "exceedance":
        if not standards:
            raise ValueError(Message("the chance of exceeding needs a ", Option("standard")))
        return standards[0]
    found = re.fullmatch(r"exceedance_(-?\d+\.?\d*(e[-+]?\d+)?)", variable)
    return float(found[1]) if found else None


def _layer(result: Kriged, variable: str, options: FigureOptions) -> xr.DataArray:
    """Return one field of the variable, along z, y, x and time."""
    low, high = result.interval()
    layers = result._layers() | {"flow": result.estimate, "median": result.quantile(0.5)}
    layers |= {"lower_95": low, "upper_95": high, "interval_width": high - low}
    if (level := _level_of_chance(variable, options.standards)) is not None:
        layers[variable] = 100 * result.exceedance(level)
    check_choice("variable", variable, (*layers, "exceedance"))
    wanted = {name: layers[name] for name in ("estimate", "status", variable)}
    layer = to_dataset(wanted, result._provenance)[variable].isel(field=options.field, missing_dims="ignore")
    return layer.astype(float).where(np.isfinite(layer))


def _log_span(
    values: np.ndarray, skewed: tuple[float, float] | None, variable: str, scale: str | None
) -> tuple[float, float] | None:
    """Return the ends of the logarithmic scale, or None for a linear one."""
    if scale == "linear" or variable not in (*_IN_DATA_UNITS, "interval_width"):
        return None
    if scale == "log":
        if (values < 0).any() or not (values > 0).any():
            raise ValueError(Message(Option("scale", "log"), " needs data that are not negative"))
        return wide_span(values) or (float(values[values > 0].min()), float(np.nanmax(values)))
    # On a linear scale, one band would then hold most of the data.
    crowded = (
        np.nanmax(values, initial=0) > 20 * np.median(values[values > 0]) if (values > 0).any() else False
    )
    return skewed or (wide_span(values) if crowded else None)


def _levels(
    layer: xr.DataArray,
    scene: Scene,
    options: FigureOptions,
    span: tuple[float, float] | None,
    variable: str,
    is_chance: bool,
) -> np.ndarray:
    """Return the contour levels. All the times, levels and sections of a layer get the same ones."""
    if options.levels is not None:
        return options.levels
    count = options.contours if isinstance(options.contours, int | np.integer) else None
    if is_chance and count is None:
        return np.array([5.0, 25, 50, 75, 95])
    known = layer.to_numpy()[np.isfinite(layer.to_numpy())]
    if not known.size:
        return np.empty(0)
    if span is not None:
        return round_levels(span[0], max(span[1], known.max()), count or 6, True)
    # The tip of a cone of depression would leave few levels for the rest of the map.
    low, high = np.quantile(known, [0.002, 0.998])
    if variable in _IN_DATA_UNITS:
        low, high = np.clip(
            [min(low, scene.values.min()), max(high, scene.values.max())], known.min(), known.max()
        )
    return round_levels(low, high, count or 10, False)


def _scene(
    provenance: Provenance, layer: xr.DataArray, current: np.ndarray, options: FigureOptions, wide: bool
) -> Scene:
    """Return the layer with the data of its field, and with the lines and wells of the run."""
    assert provenance.coords is not None and provenance.values is not None
    values = provenance.values.reshape(len(provenance.values), -1)[:, options.field]
    known = ~np.isnan(values) & np.isfinite(provenance.coords).all(axis=1)
    if not known.any():
        raise ValueError(f"field {options.field} has no data to draw")
    sides = np.zeros(len(values)) if provenance.censoring is None else provenance.censoring[:, options.field]

    def placed(places: np.ndarray) -> np.ndarray:
        """Return the places with their longitudes in the grid's turn."""
        places = np.array(places, float)
        if provenance.geographic:
            places[:, :2] = unwrap(places[:, :2], layer["x"].to_numpy().mean())
        return places

    wells = [] if provenance.wells is None else placed(provenance.wells).tolist()
    names = (*provenance.line_names, *[None] * len(provenance.lines))
    return Scene(
        layer,
        placed(provenance.coords[known]),
        values[known],
        value_texts(values[known], wide),
        sides[known],
        site_names_of(provenance, options.site_names)[known].tolist(),
        current[known],
        options.standards[0] if options.standards else np.inf,
        [
            Trace(kind, placed(line), name)
            for (kind, line), name in zip(provenance.lines, names, strict=False)
        ],
        [placed(ring) for ring in _outline(provenance, options)],
        [
            Pump((x, y), rate, name or "")
            for (x, y, rate), name in zip(wells, provenance.well_names, strict=True)
        ],
        provenance.geographic,
        options.distance_unit or distance_unit_of(provenance),
        options.fade,
        "Extent of the survey"
        if options.outline is None and provenance.background.outline_is_hull
        else "Site outline",
    )


def site_names_of(provenance: Provenance, given: Sequence[object] | np.ndarray | None) -> np.ndarray:
    """Return a name for each row of the data: the given one, the file's, or else ""."""
    assert provenance.coords is not None
    names = provenance.background.site_names if given is None else given
    if names is None:
        return np.full(len(provenance.coords), "")
    if np.asarray(names, object).shape != (len(provenance.coords),):
        raise ValueError(
            f"site_names needs a name for each of the {len(provenance.coords):,} rows of the data"
        )
    return np.array(
        [" ".join(str(name).split()) if name == name and name is not None else "" for name in names]
    )


def distance_unit_of(provenance: Provenance) -> str | None:
    """Return the unit of the coordinates, if their system or their columns' names tell it."""
    if provenance.geographic:
        return None
    return unit_name(provenance.frame.crs) if provenance.frame.crs else provenance.background.distance_unit


def _outline(provenance: Provenance, options: FigureOptions) -> Sequence[Vertices]:
    if options.outline is None:
        return provenance.background.outline
    if not (rings := rings_of(options.outline, provenance.frame.crs)):
        raise ValueError("outline holds no polygon")
    return rings


def _data_words(scene: Scene) -> str:
    below = int(np.count_nonzero(scene.censoring < 0))
    return counted(len(scene.values), "measurement") + f", including {counted(below, 'non-detect')}" * bool(
        below
    )
