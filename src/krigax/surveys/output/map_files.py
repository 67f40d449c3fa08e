"""All that is written of one map: its layers, contours, figures and report."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

import numpy as np

from krigax.base.messages import Message
from krigax.base.typing import Array
from krigax.geometry.grid import Grid
from krigax.io.output.contours import check_contours, write_contours
from krigax.io.source import counted, naming, option
from krigax.results.kriging import KrigingResult
from krigax.surveys.fields import field_names, value_name
from krigax.surveys.measurements import Measurements
from krigax.surveys.output.files import check_map, check_outputs, draw, figure_paths
from krigax.surveys.output.maps import labelled, save_map, to_map, with_groups
from krigax.surveys.targets import MapTargets

# Whether these exist depends on the model and the search.
_FROM_MODEL = (
    r"(low|upp)er_95|order|nugget|sill|amplitude|b|c[012]|azimuth|(vertical_)?ratio|local_(mean|sd)"
    r"|drift_(constant|[xyz]{1,3}|covariate_\d+)"
)


@dataclass(frozen=True)
class MapFiles:
    data: Measurements
    targets: MapTargets
    inputs: list[Path]
    output: Path | None
    plot: Path | None
    transmissivity: float | None
    _: KW_ONLY
    format: str | None
    plot_variable: str | None  # that of the contour lines too
    contours: int | list[float] | None
    contour_lines: Path | None
    report: Path | None
    exceedance: Mapping[str, float]  # the levels, by the names of their layers
    gradient: bool

    @property
    def needs_gradient(self) -> bool:
        """Where the gradient is not defined, a flow plot goes without arrows."""
        arrows = not (self.data.covariates or self.data.transform)
        return self.gradient or (self.plot_variable == "flow" and arrows)

    def check(self) -> None:
        places = self.targets.places
        check_map(self.inputs, self.output, self.format, self.targets)
        if self.contour_lines is not None:
            check_contours(self.contour_lines, places if isinstance(places, Grid) else None)
        if self.transmissivity is not None and not self.transmissivity > 0:
            raise ValueError(
                Message(option("transmissivity"), f" must be positive, not {self.transmissivity}")
            )
        outputs = [(self.output, ()), (self.contour_lines, ()), (self.report, (".html", ".htm"))]
        check_outputs(self.inputs, outputs, figure_paths(self.plot, self.data.primary))
        self._check_variable()

    def summary(self, result: KrigingResult) -> Iterator[str]:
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

    def write(self, result: KrigingResult, notes: Sequence[str], command: str) -> Iterator[list[Path]]:
        """Give the files of each output once it is written. `notes` and `command` are for the report."""
        table, added, variable = self.data.primary, self._added_layers(result), self.plot_variable
        result, names = labelled(result, table), field_names(table)
        dataset = to_map(result, table, added)
        if self.output is not None:
            yield save_map(dataset, table, self.targets, self.output, self.format, self.inputs)
        if self.contour_lines is not None:
            low, high = result.interval()
            layers = with_groups(to_map(result, table, added | {"interval_width": high - low}), table)
            traced = "estimate" if variable is None or variable == "flow" else variable
            yield [write_contours(layers, self.contour_lines, traced, self.contours, table.crs)]
        for field, path in enumerate(figure_paths(self.plot, table)):
            if variable is not None and variable in added:
                from krigax.plot.maps import plot_map

                own = dataset.isel(field=field, missing_dims="ignore")
                yield [draw(plot_map(own, variable, contours=self.contours, coords=table.coords), path)]
                continue
            with naming(option("plot_variable" if variable else "plot")):
                axes = labelled(result, table, names[field]).plot(
                    variable, contours=self.contours, field=field
                )
            yield [draw(axes, path)]
        if self.report is not None:
            names = names if len(names) > 1 else [value_name(table)]
            yield [result.report(self.report, notes=notes, command=command, names=names)]

    def _check_variable(self) -> None:
        axes = "xyz"[: self.data.primary.coords.shape[1]] if self.gradient else ""
        vectors = ("gradient", "flux") if self.transmissivity else ("gradient",)
        known = ["estimate", "variance", "interval_width", "status", "flow", *self.exceedance]
        known += ["log_estimate", "log_variance"] if self.data.transform == "log" else []
        known += [f"{vector}_{axis}" for vector in vectors for axis in axes]
        name = self.plot_variable
        if name is not None and name not in known and not re.fullmatch(_FROM_MODEL, name):
            raise ValueError(
                Message(
                    option("plot_variable", name),
                    f" is not a layer of this map; give one of {', '.join(known)}, or one that the model "
                    "adds, such as upper_95 or drift_x",
                )
            )

    def _added_layers(self, result: KrigingResult) -> dict[str, Array]:
        layers = {name: result.exceedance(level) for name, level in self.exceedance.items()}
        if self.gradient and self.transmissivity is not None:
            flux = np.moveaxis(np.asarray(result.darcy_flux(self.transmissivity)), -1, 0)
            layers |= {f"flux_{axis}": part for axis, part in zip("xyz", flux, strict=False)}
        return layers
