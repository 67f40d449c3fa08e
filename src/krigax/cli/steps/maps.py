"""What `krige` and `cokrige` share: the options of a map, and its files and figures."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from krigax.cli.flags.files import MapContent, Places
from krigax.cli.flags.groups import refuse
from krigax.cli.flags.syntax import one_or_all, repeated, sizes
from krigax.cli.messages import in_words, say, wrote
from krigax.cli.steps.fields import field_names, say_findings, value_name
from krigax.cli.steps.files import check_outputs, draw
from krigax.cli.steps.fitting import covariate_names
from krigax.cli.steps.layers import check_layer
from krigax.cli.steps.survey import Survey, site_labels
from krigax.cli.steps.targets import Targets, target_covariates, target_mask
from krigax.io.output.attributes import layer_attributes
from krigax.io.output.dataset import write_dataset
from krigax.io.output.formats import check_output, find_format
from krigax.io.output.groups import with_group_axis
from krigax.io.source import counted, naming
from krigax.io.tables.points import PointTable
from krigax.plot.maps import plot_map


def map_options(content: MapContent, places: Places, survey: Survey, targets: Targets) -> dict[str, Any]:
    if content.block is None:
        refuse("needs --block", block_points=content.block_points)
    # Where the gradient is not defined, a flow plot goes without arrows.
    arrows = not (survey.covariates or survey.lognormal or survey.primary.geographic)
    options = {
        "block": sizes("--block", content.block),
        "block_points": sizes("--block-points", content.block_points, whole=True),
        "gradient": content.gradient or (content.plot_variable == "flow" and arrows),
        "target_covariates": target_covariates(survey, targets),
        "mask": target_mask(places, survey, targets),
    }
    return {name: value for name, value in options.items() if value is not None}


def labelled(result: Any, name: str) -> Any:
    """The result, with the name that its figures and files give to the values."""
    return replace(result, _provenance=replace(result._provenance, value_name=name))


@dataclass
class MapWriter:
    output: Path | None
    plot: Path | None
    content: MapContent
    survey: Survey
    inputs: list[Path]
    transmissivity: float | None
    at: PointTable | None = None  # the file of target points, which `check` notes

    def check(self, targets: Targets) -> None:
        content, self.at = self.content, targets.table
        if self.output is None:
            if self.plot is None:
                raise ValueError("there is nothing to write: give -o FILE, such as -o map.nc, or --plot")
            refuse("needs --output", format=content.format)
        else:
            check_output(self.output, self.inputs, content.format, targets=targets.places)
        if self.plot is None:
            refuse("needs --plot", plot_variable=content.plot_variable, contours=content.contours)
        if content.plot_variable == "flow":
            refuse("does not combine with the flow plot, which has its own", contours=content.contours)
        if self.transmissivity is not None and not self.transmissivity > 0:
            raise ValueError(f"--transmissivity must be positive, not {self.transmissivity}")
        check_outputs(self.inputs, self.output, None, self._plots())
        check_layer(content, self.survey, list(self._levels()), self.transmissivity is not None)
        self._contours()

    def write(self, result: Any) -> None:
        table, names = self.survey.primary, field_names(self.survey.primary)
        dataset = self._dataset(labelled(result, value_name(table)))
        self._summarize(result, dataset)
        if self.output is not None:
            crs, format = self.survey.primary.crs, self.content.format
            holds_text = find_format(self.output, format).name != "gslib"
            sites = site_labels(self.at) if self.at and holds_text else {}
            named = dataset.assign_coords({name: ("point", own) for name, own in sites.items()})
            if table._pivot:
                named = with_group_axis(named, table._pivot.name, table._pivot.groups)
            wrote(*write_dataset(named, self.output, format=format, crs=crs, inputs=self.inputs))
        variable, contours = self.content.plot_variable, self._contours()
        for field, path in enumerate(self._plots()):
            if variable in self._added_layers(result):
                layers = dataset.isel(field=field, missing_dims="ignore")
                axes = plot_map(
                    layers, str(variable), contours=contours or False, coords=self.survey.primary.coords
                )
            else:
                with naming("--plot-variable" if variable else "--plot"):
                    axes = labelled(result, names[field]).plot(variable, contours=contours, field=field)
            draw(axes, path)

    def _plots(self) -> list[Path]:
        names = field_names(self.survey.primary)
        if self.plot is None or len(names) == 1:
            return [self.plot] if self.plot else []
        words = (re.sub(r"[^\w.-]+", "_", name) for name in names)
        return [self.plot.with_stem(f"{self.plot.stem}_{word}") for word in words]

    def _levels(self) -> dict[str, float]:
        return {f"exceedance_{n:.12g}": n for n in repeated("--exceedance", self.content.exceedance)}

    def _contours(self) -> Any:
        contours = one_or_all(sorted(set(repeated("--contours", self.content.contours))), whole=True)
        return [contours] if isinstance(contours, float) else contours

    def _added_layers(self, result: Any) -> dict[str, Any]:
        layers = {name: result.exceedance(level) for name, level in self._levels().items()}
        if self.content.gradient and self.transmissivity is not None:
            flux = np.moveaxis(result.darcy_flux(self.transmissivity), -1, 0)
            layers |= {f"flux_{axis}": part for axis, part in zip("xyz", flux, strict=False)}
        return layers

    def _dataset(self, result: Any) -> Any:
        dataset = result.to_xarray()
        dims = dataset["estimate"].dims
        for name, layer in self._added_layers(result).items():
            dataset[name] = dims, layer, layer_attributes(name, dataset.attrs["value_name"])
        return dataset.assign_coords(field=field_names(self.survey.primary)) if "field" in dims else dataset

    def _summarize(self, result: Any, dataset: Any) -> None:
        say_findings(result.findings, self.survey.primary)
        say(f"Kriged with {in_words(dataset.attrs['options'])}.")
        names = self.survey.primary.names
        groups = self.survey.primary.groups
        names = names if groups is None else (f"{names[0]} in {counted(len(groups), 'group')}",)
        for name, estimate in zip(names, np.reshape(result.estimate, (-1, len(names))).T, strict=True):
            known = estimate[~np.isnan(estimate)]
            span = f", from {known.min():.6g} to {known.max():.6g}" if known.size else ""
            say(f"Estimated {name} at {known.size:,} of {counted(estimate.size, 'target')}{span}.")
        for name, level in self._levels().items():
            say(f"The layer {name} holds the probability of exceeding {level:.12g}.")
        for key, name in covariate_names(self.survey).items():
            if f"drift_{key}" in dataset:
                say(f"The layer drift_{key} holds the coefficient of {name}.")
