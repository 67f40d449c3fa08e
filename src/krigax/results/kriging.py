"""What kriging returns."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import jax
import numpy as np
from jaxtyping import Float, Int8, UInt8
from scipy import special

from krigax.base.arrays import certainly, concrete, namespace, safe_sqrt
from krigax.base.checks import as_floats
from krigax.base.messages import Message, Option
from krigax.base.times import TimesLike
from krigax.base.typing import Array, ArrayLike, FilePath, Scalar, ScalarLike
from krigax.geometry.placement import axis_names
from krigax.io.crs import CrsLike
from krigax.io.source import existing
from krigax.models.forecast import Forecast
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance
from krigax.models.transforms import Logarithm
from krigax.results.background import InputFile
from krigax.results.located import Mapped
from krigax.results.provenance import Provenance

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from krigax.results.outlines import OutlineLike


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LocalStructure:
    """What `Intrinsic` identified at each target; for the default, its one model at the local variance.

    Attributes
    ----------
    order : the order of the trend; -1 where there is no estimate.
    coefficients : by name, in the units of the data; see the page on methods.
    """

    order: Int8[Array, "*shape"]
    coefficients: dict[str, Float[Array, "*shape"]]

    @classmethod
    def _deferred(
        cls, order: Int8[Array, "*shape"], coefficients: Callable[[], dict[str, Float[Array, "*shape"]]]
    ) -> LocalStructure:
        """Return a structure whose coefficients are made when first read, as they outweigh the map itself."""
        structure = object.__new__(cls)
        vars(structure).update(order=order, _make_coefficients=coefficients)
        return structure

    if not TYPE_CHECKING:  # or any misspelt attribute would pass the type check

        def __getattr__(self, name: str) -> dict[str, Float[Array, "*shape"]]:
            if name == "coefficients" and (make := vars(self).get("_make_coefficients")):
                return vars(self).setdefault(name, make())
            return object.__getattribute__(self, name)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class KrigingResult(Mapped):
    """Estimates at the targets, shaped like them, with a last axis for several fields. A pytree.

    Attributes
    ----------
    estimate, variance : the prediction and the variance of its error.
    status : `Status` flags of each target; 0 is a plain success. It joins those of all the fields.
    structure : with `Intrinsic`, the order and coefficients at each target.
    local_mean, local_sd : with `local_variance=`; the mean also with `smoothing=`.
    coefficients : of the drift by name, in the user's coordinates: with covariates, or with a drift on all
        the data.
    gradient : with `gradient=True`, of the estimate, on a last axis of length d.
    log_estimate, log_variance : with `lognormal=True`, the kriging of the logarithm.
    covariance : with `covariance=True`, of the errors: (t, t), with a grid's nodes as `Grid.points` has them.
    """

    estimate: Float[Array, "*shape"]
    variance: Float[Array, "*shape"]
    status: UInt8[Array, "*targets"]
    structure: LocalStructure | None = None
    local_mean: Float[Array, "*shape"] | None = None
    local_sd: Float[Array, "*shape"] | None = None
    coefficients: dict[str, Float[Array, "..."]] | None = None
    gradient: Float[Array, "*shape d"] | None = None
    log_estimate: Float[Array, "*shape"] | None = None
    log_variance: Float[Array, "*shape"] | None = None
    covariance: Float[Array, "t t *fields"] | None = None
    _field_status: UInt8[Array, "*shape"] | None = field(default=None, repr=False)
    _forecast: Forecast | None = field(default=None, repr=False)  # where it is not simply normal
    _provenance: Provenance = field(repr=False)

    @property
    def model(self) -> Covariance | Intrinsic | None:
        """The model that was used, or that the default fitted.

        It is None if it was traced, or once the result has passed through JAX.
        """
        return self._provenance.model

    @property
    def field_status(self) -> UInt8[Array, "*shape"]:
        """The `Status` flags of each estimate, so that each of several fields has its own."""
        return self.status if self._field_status is None else self._field_status

    @property
    def findings(self) -> str:
        """With the default, in plain words: the scale, nugget, anisotropy and warp that it found."""
        return self._provenance.findings_text

    def quantile(self, p: ScalarLike | ArrayLike) -> Float[Array, "..."]:
        """Return the value that the truth is below with probability `p`; for several, on a last axis."""
        shares, forecast = as_floats("p", p), self._distribution()
        found = [forecast.at_score(normal_score("p", share)) for share in shares.ravel()]
        return namespace(found).stack(found, axis=-1) if shares.ndim else found[0]

    def interval(self, level: float = 0.95) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
        """Return the (lower, upper) ends of the central interval holding the truth with this probability."""
        forecast, score = self._distribution(), normal_quantile(level)
        return forecast.at_score(-score), forecast.at_score(score)

    def exceedance(self, level: ScalarLike | ArrayLike) -> Float[Array, "*shape"]:
        """Return the probability that the truth is above `level`."""
        return self._distribution().exceedance(as_floats("level", level))

    def darcy_flux(self, transmissivity: ScalarLike | ArrayLike) -> Float[Array, "*shape d"]:
        """Return the discharge per unit width, -T times the gradient.

        T is one number, or shaped like the estimate.
        """
        if self.gradient is None:
            raise ValueError(
                Message("the flux needs the gradient of the head: krige with ", Option("gradient", True))
            )
        transmissivity = as_floats("transmissivity", transmissivity)
        if transmissivity.shape not in ((), self.estimate.shape):
            raise ValueError(
                f"transmissivity has shape {transmissivity.shape}, not () or {self.estimate.shape}"
            )
        if certainly(transmissivity <= 0):
            raise ValueError("transmissivity must be positive: give T itself, not its logarithm")
        return -(transmissivity[..., None] if transmissivity.ndim else transmissivity) * self.gradient

    def to_xarray(self) -> "xr.Dataset":
        """Return an `xarray.Dataset` of every array, with the model and the options as attributes.

        A batch from `jax.vmap` gets a first dimension, "batch".
        """
        from krigax.results.batches import to_batched_dataset

        return self._provenance.frame.labelled(to_batched_dataset(self._layers(), self._provenance))

    def save_contours(
        self,
        path: FilePath,
        levels: int | Sequence[float] | None = None,
        variable: str = "estimate",
        *,
        crs: CrsLike | None = None,
    ) -> Path:
        """Write the contour lines of a layer as .geojson or .gpkg. `levels` is a count, or their values."""
        from krigax.io.output.contours import write_contours

        return write_contours(self._dataset(), path, variable, levels, crs)

    def report(
        self,
        path: FilePath,
        *,
        notes: Sequence[str] = (),
        command: str | None = None,
        names: Sequence[str] | str | None = None,
        exceedance: float | Sequence[float] = (),
        title: str | None = None,
        unit: str | None = None,
        site_names: Sequence[object] | np.ndarray | None = None,
        contours: int | Sequence[float] | None = None,
        outline: "OutlineLike | None" = None,
        distance_unit: str | None = None,
        inputs: Sequence[FilePath] | FilePath = (),
        z: float | Sequence[float] = (),
        sections: Sequence[ArrayLike] = (),
    ) -> Path:
        """Write one self-contained web page: the maps, the data, the model, the checks and the method.

        Parameters
        ----------
        notes, command : lines about the data, and the command that repeats the run.
        names : what was measured, or a name for each field.
        exceedance : levels such as a standard. Each gets a heavy contour, a map of the chance of exceeding
            it, and the area and the total above it.
        title, unit, site_names, contours, outline, distance_unit : as for `figure`.
        inputs : files whose checksums to list, besides those that `read_survey` read.
        z, sections : in 3-D, the heights of the levels to draw, and the vertices of each section.
        """
        from krigax.results.figure_options import FigureOptions, ReportOptions

        if (call := self._provenance.call) is None:
            raise ValueError(
                "a report needs the data and the model, which a result forgets when it passes through jit, "
                "vmap or grad: krige once more outside them"
            )
        figure = FigureOptions(
            title=title,
            unit=unit,
            site_names=site_names,
            standards=sorted(_checked_levels(exceedance)),
            standard_word="Threshold",
            contours=contours,
            outline=outline,
            distance_unit=distance_unit,
        )
        files = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
        options = ReportOptions(
            figure=figure,
            notes=notes.splitlines() if isinstance(notes, str) else [str(note) for note in notes],
            command=command,
            names=names,
            inputs=[
                *self._provenance.background.inputs,
                *(InputFile.of(existing(file)) for file in files),
            ],
            heights=_checked_levels(z, "z"),
            sections=sections,
        )
        return call.write_report(self, path, options)

    def figure(
        self,
        path: FilePath | None = None,
        *,
        title: str | None = None,
        quantity: str | None = None,
        unit: str | None = None,
        site_names: Sequence[object] | np.ndarray | None = None,
        standard: float | Sequence[float] = (),
        contours: int | Sequence[float] | None = None,
        variable: str | None = None,
        scale: Literal["linear", "log"] | None = None,
        outline: "OutlineLike | None" = None,
        distance_unit: str | None = None,
        fade: float | bool = True,
        notes: Sequence[str] | str = (),
        page: str = "A4",
        field: int = 0,
        time: TimesLike | None = None,
        z: float | None = None,
        section: ArrayLike | None = None,
        reach: float | None = None,
    ) -> "Figure":
        """Draw a finished map on a page, write it to `path` if one is given, and return the figure.

        It has labelled contours, the data with their names and values, the lines and pumping wells of the
        run, a legend, a scale bar and a north arrow. A result of `read_survey` knows its names, units and
        outline.

        Parameters
        ----------
        path : a .pdf or .svg file, which is all vectors, or a picture such as .png.
        title, notes : the words above the map, and those below it.
        quantity, unit : what was measured, such as "benzene" and "µg/L".
        site_names : a name for each row of the data.
        standard : a level, or several, to draw as a heavy contour. Data above the least are red.
        contours : about how many round levels to draw, or the levels.
        variable : the estimate by default, or the median for skewed data. Or "flow" for the estimate with
            arrows down its slope, "exceedance" for the chance of exceeding the standard, "interval_width",
            "upper_95", or a name in `to_xarray`.
        scale : of the colours. By default it is "log" for data that span orders of magnitude.
        outline : the site's edge: a file of polygons, a GeoDataFrame, or vertices. The map is cut to it.
        distance_unit : of the coordinates, such as "m" or "ft", if no coordinate system states it.
        fade : the distance from the data beyond which the ground is faded. True chooses one; False is none.
        page : "A4" to "A0", "letter", "legal" or "tabloid". It turns to suit the map, unless it is given as
            "A4 portrait" or "A4 landscape".
        field : which of several fields to draw.
        time : for a result in time, the one of its times to draw; the last by default.
        z, section : in 3-D, the height of a level, or the vertices (k, 2) of a vertical section.
        reach : in 3-D, how far from the level or the section a datum may be and still be shown.
        """
        from krigax.results.figure_options import FigureOptions
        from krigax.results.sheets import write_sheet

        options = FigureOptions(
            title=title,
            quantity=quantity,
            unit=unit,
            site_names=site_names,
            standards=sorted(_checked_levels(standard, "standard")),
            contours=contours,
            variable=variable,
            scale=scale,
            outline=outline,
            distance_unit=distance_unit,
            fade=fade,
            notes=[notes] if isinstance(notes, str) else [str(note) for note in notes],
            field=field,
            time=time,
            z=z,
            section=section,
            reach=reach,
        )
        return write_sheet(self, options, page, path)

    def plot(
        self,
        variable: str | None = None,
        ax: "Axes | None" = None,
        *,
        contours: int | Sequence[float] | None = None,
        field: int = 0,
        z: float | None = None,
        exceedance: float | Sequence[float] = (),
    ) -> "Axes | np.ndarray":
        """Draw the result and return the axes.

        By default: the estimate with the data, the width of the 95 % interval, and for the default model the
        chance of a high value, or for Thesing's rules the order. Data that are skewed over orders of
        magnitude get the median on a logarithmic scale, that chance, and the upper end of the interval.

        `variable` picks one map: a name in `to_xarray`, "median", "interval_width", or "flow" for contours
        with boundary lines and flow arrows. `field` picks one of several fields, and `z` a level of a 3-D
        grid. `exceedance` gives the levels whose chances are drawn, such as a standard.
        """
        from krigax.results.figures import draw

        levels = _checked_levels(exceedance)
        return draw(
            self._layers(), self._distribution(), self._provenance, variable, ax, contours, field, z, levels
        )

    def _dataset(self) -> "xr.Dataset":
        from krigax.results.datasets import to_dataset

        return to_dataset(self._layers(), self._provenance)

    def _distribution(self) -> Forecast:
        """Return the distribution of the true value at each target."""
        if self._forecast is not None:
            return self._forecast
        if self.log_estimate is None or self.log_variance is None:
            return Forecast(self.estimate, safe_sqrt(self.variance))
        return Forecast(self.log_estimate, safe_sqrt(self.log_variance), transform=Logarithm())

    def _layers(self) -> dict[str, Array]:
        layers = {"estimate": self.estimate, "variance": self.variance, "status": self.status}
        if self.structure is not None:
            layers |= {"order": self.structure.order} | self.structure.coefficients
        for name in ("local_mean", "local_sd", "log_estimate", "log_variance"):
            layers |= {} if getattr(self, name) is None else {name: getattr(self, name)}
        layers |= {f"drift_{name}": array for name, array in (self.coefficients or {}).items()}
        if (gradient := self.gradient) is not None:
            names = axis_names(gradient.shape[-1], self._provenance.frame.time_kind is not None)
            layers |= {f"gradient_{name}": gradient[..., axis] for axis, name in enumerate(names)}
        if self._forecast is not None:
            layers |= dict(zip(("lower_95", "upper_95"), self.interval(), strict=True))
        return layers


def _checked_levels(given: float | Sequence[float], name: str = "exceedance") -> list[float]:
    """Return the levels of an argument, each once."""
    levels = np.ravel(as_floats(name, given))
    if not np.isfinite(levels).all():
        raise ValueError(f"{name} must be a finite level or a list of them, not {given}")
    return list(dict.fromkeys(levels.tolist()))


def normal_quantile(level: float) -> float:
    """Return half the width, in standard deviations, of the central interval with this probability."""
    normal_score("level", level)
    return normal_score("level", 0.5 + level / 2)


def normal_score(name: str, probability: Scalar) -> float:
    """Return the standard normal quantile of a probability. An error calls the argument `name`."""
    share = concrete(probability)
    if share is None:
        raise ValueError(f"{name} cannot be traced: give a plain number, such as 0.95")
    if not 0 < share < 1:
        raise ValueError(f"{name} must be a probability between 0 and 1, such as 0.95, not {probability}")
    return float(special.ndtri(share))
