"""All that is written of one map: its layers, contours, figures and report."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from krigax.base.messages import Message
from krigax.base.typing import Array
from krigax.cli.flags.checks import refuse
from krigax.cli.flags.files import MapContent
from krigax.cli.flags.syntax import contour_levels
from krigax.cli.messages import say, shown_warnings, with_flags, wrote
from krigax.cli.output.checks import check_map, check_outputs
from krigax.cli.output.client import ClientFiles
from krigax.cli.output.figures import figure_paths, write_figure
from krigax.cli.output.layers import chosen_layers, only_layers
from krigax.cli.output.maps import labelled, save_map, to_map, with_groups
from krigax.cli.output.summary import in_terms_of_files, show_run
from krigax.cli.steps.labels import field_names
from krigax.cli.steps.lines import describe_pumping
from krigax.cli.steps.measurements import Measurements
from krigax.cli.steps.targets import MapTargets
from krigax.geometry.grid import Grid
from krigax.io.output.contours import check_contours, write_contours
from krigax.io.source import counted, naming, option
from krigax.results.kriging import KrigingResult
from krigax.results.skew import skewed_span

# The names of the layers that a map has only with some models and searches.
_MODEL_LAYERS = (
    r"(low|upp)er_95|order|nugget|sill|amplitude|b|c[012]|azimuth|(vertical_)?ratio|local_(mean|sd)"
    r"|drift_(constant|[xyz]{1,3}|covariate_\d+)"
)
_DEFAULT_LAYERS = [
    "order",
    "nugget",
    "sill",
    "b",
    "c0",
    "c1",
    "c2",
    "azimuth",
    "ratio",
    "lower_95",
    "upper_95",
]
_MOST_FILES = 10
_ON_THE_MEDIAN = (
    "The values span orders of magnitude, so the layer median is the one to map. The estimate is the mean, "
    "which lies above a standard on more ground than the truth does: use it for totals."
)


class MapFiles:
    """The outputs of a kriged map. They are checked when this is made, before anything is computed."""

    def __init__(
        self,
        data: Measurements,
        targets: MapTargets,
        inputs: list[Path],
        output: Path | None,
        plot: Path | None,
        flags: MapContent,
        transmissivity: float | None,
        is_default: bool = False,
    ) -> None:
        _refuse_unused_flags(plot, flags)
        self.data, self.targets, self.inputs = data, targets, inputs
        self.output, self.plot, self.flags, self.transmissivity = output, plot, flags, transmissivity
        self.contours = contour_levels(flags.contours)
        self.exceedance = flags.exceedance_levels
        self.client = ClientFiles(data, targets, inputs, flags, list(self.exceedance.values()))
        self._is_default = is_default
        optional = ["median", "interval_width", "lower_95", "upper_95"]
        known = list(dict.fromkeys([*self._certain_layers(), *optional]))
        self.layers = chosen_layers(flags.layers, known, f"{_MODEL_LAYERS}|field_status")
        self._check_files()
        self._check_plot_variable()

    @property
    def needs_gradient(self) -> bool:
        """Whether to krige the gradient: for its layers, or for the arrows of a flow plot.

        With covariates or a transform it is not defined, and a flow plot goes without arrows.
        """
        arrows = self.plot is not None and not (self.data.covariates or self.data.transform)
        return self.flags.gradient or (self.flags.plot_variable == "flow" and arrows)

    def write(self, result: KrigingResult) -> None:
        """Print a summary of the map, and write each of its outputs."""
        table, variable = self.data.primary, self.flags.plot_variable
        findings = tuple(in_terms_of_files(text, self.data) for text in result._provenance.findings)
        result = replace(result, _provenance=replace(result._provenance, findings=findings))
        show_run("Kriged", result._provenance, table)
        say(*self._describe(result))
        median, names = result.quantile(0.5), field_names(table)
        skewed = any(skewed_span(result._provenance, result.estimate, median, i) for i in range(len(names)))
        if skewed:
            say(_ON_THE_MEDIAN)
        # The report lists what was said up to here, and not what comes of writing the other outputs.
        notes = [with_flags(line) for line in (*self.data.notes, *shown_warnings)]
        # The median comes last, so that every other column and band keeps its place.
        added = self._added_layers(result) | ({"median": median} if skewed else {})
        levels = list(self.exceedance.values())
        result = labelled(result, table)
        dataset = to_map(result, table, added)
        if self.output is not None:
            written = dataset
            if self.layers is not None:
                low, high = result.interval()
                optional = {"median": median, "interval_width": high - low, "lower_95": low, "upper_95": high}
                written = only_layers(to_map(result, table, added | optional), self.layers)
            wrote(
                *(
                    paths := save_map(
                        written, table, self.targets, self.output, self.flags.format, self.inputs
                    )
                )
            )
            if len(paths) > _MOST_FILES and self.layers is None:
                say("This format takes a file for each layer; --layers estimate,variance writes only those.")
        if self.flags.contour_lines is not None:
            low, high = result.interval()
            layers = with_groups(
                to_map(result, table, added | {"median": median, "interval_width": high - low}), table
            )
            contoured = "estimate" if variable is None or variable == "flow" else variable
            wrote(write_contours(layers, self.flags.contour_lines, contoured, self.contours, table.crs))
        for field, path in enumerate(figure_paths(self.plot, table)):
            if variable is not None and variable.startswith("flux_"):
                from krigax.plot.maps import plot_map

                layers = dataset.isel(field=field, missing_dims="ignore")
                write_figure(plot_map(layers, variable, contours=self.contours, coords=table.coords), path)
                continue
            with naming(option("plot_variable" if variable else "plot")):
                axes = labelled(result, table, names[field]).plot(
                    variable, contours=self.contours, field=field, exceedance=levels
                )
            write_figure(axes, path)
        self.client.write(result, notes)

    def _describe(self, result: KrigingResult) -> Iterator[str]:
        """Yield lines on the range of the estimates, and on the layers whose names need explaining."""
        names, groups = self.data.primary.names, self.data.primary.groups
        names = names if groups is None else (f"{names[0]} in {counted(len(groups), 'group')}",)
        for name, estimate in zip(names, np.reshape(result.estimate, (-1, len(names))).T, strict=True):
            known = estimate[~np.isnan(estimate)]
            span = f", from {known.min():.6g} to {known.max():.6g}" if known.size else ""
            yield f"Estimated {name} at {known.size:,} of {counted(estimate.size, 'target')}{span}."
        for name, level in self.exceedance.items():
            yield f"The layer {name} holds the probability of exceeding {level:.12g}."
        for key, name in self.data.covariate_terms.items():
            if key in (result.coefficients or ()):
                yield f"The layer drift_{key} holds the coefficient of {name}."
        yield from describe_pumping(result.coefficients)

    def _check_files(self) -> None:
        places = self.targets.places
        check_map(
            self.inputs,
            self.output,
            self.flags,
            self.targets,
            dict.fromkeys(self.layers or self._certain_layers(), 1),
        )
        if self.flags.contour_lines is not None:
            check_contours(self.flags.contour_lines, places if isinstance(places, Grid) else None)
        if self.transmissivity is not None and not self.transmissivity > 0:
            raise ValueError(
                Message(option("transmissivity"), f" must be positive, not {self.transmissivity}")
            )
        outputs = [(self.output, ()), (self.flags.contour_lines, ()), (self.flags.report, (".html", ".htm"))]
        check_outputs(
            self.inputs, outputs, [*figure_paths(self.plot, self.data.primary), *self.client.figures]
        )

    def _certain_layers(self) -> list[str]:
        """Return the layers that the map is known to have before it is made."""
        axes = "xyz"[: self.data.primary.coords.shape[1]] if self.flags.gradient else ""
        vectors = ("gradient", "flux") if self.transmissivity else ("gradient",)
        names = ["estimate", "variance", "status", *self.exceedance, *(_DEFAULT_LAYERS * self._is_default)]
        names += ["log_estimate", "log_variance"] if self.data.transform == "log" else []
        return names + [f"{vector}_{axis}" for vector in vectors for axis in axes]

    def _check_plot_variable(self) -> None:
        """Raise if --plot-variable names a layer that the map cannot have."""
        known = ["estimate", "median", *self._certain_layers()[1:], "interval_width", "flow"]
        name = self.flags.plot_variable
        if name is not None and name not in known and not re.fullmatch(_MODEL_LAYERS, name):
            raise ValueError(
                Message(
                    option("plot_variable", name),
                    f" is not a layer of this map; give one of {', '.join(known)}, or one that the model "
                    "adds, such as upper_95 or drift_x",
                )
            )

    def _added_layers(self, result: KrigingResult) -> dict[str, Array]:
        """Return the layers that the flags add to the result: exceedances and the Darcy flux."""
        layers = {name: result.exceedance(level) for name, level in self.exceedance.items()}
        if self.flags.gradient and self.transmissivity is not None:
            flux = np.moveaxis(np.asarray(result.darcy_flux(self.transmissivity)), -1, 0)
            layers |= {f"flux_{axis}": component for axis, component in zip("xyz", flux, strict=False)}
        return layers


def refuse_no_output(output: Path | None, plot: Path | None, flags: MapContent) -> None:
    """Raise if no flag asks for a file."""
    if not (output or plot or flags.figure or flags.report or flags.contour_lines):
        raise ValueError(
            "there is nothing to write: give -o FILE, such as -o map.nc, --figure, --plot or --report"
        )


def _refuse_unused_flags(plot: Path | None, flags: MapContent) -> None:
    if not (plot or flags.figure or flags.contour_lines):
        contours = None if flags.report else flags.contours
        refuse(
            "needs --plot, --figure or --contour-lines", plot_variable=flags.plot_variable, contours=contours
        )
    if flags.plot_variable == "flow" and not (flags.figure or flags.contour_lines):
        refuse("does not combine with the flow plot, which has its own", contours=flags.contours)
