"""Maps of indicators and of classes, for each command that may be given such values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import krigax as kx
from krigax.cli.flags.checks import refuse
from krigax.cli.flags.files import Support
from krigax.cli.flags.kriging import Lines, Modelling, Searching, Solving
from krigax.cli.messages import say, wrote
from krigax.cli.output.checks import TABLE_ENDINGS, check_map, check_outputs
from krigax.cli.output.figures import write_figure
from krigax.cli.output.layers import chosen_layers
from krigax.cli.output.maps import labelled, save_map
from krigax.cli.output.simulations import describe_coverage, intervals, size_name
from krigax.cli.output.summary import show_table
from krigax.cli.steps.lines import read_lines
from krigax.cli.steps.measurements import Measurements
from krigax.cli.steps.models import read_model_without_values
from krigax.cli.steps.targets import MapTargets, target_options, targets_for
from krigax.cli.steps.variables import build_variables, keywords_of
from krigax.io.output.tables import write_table
from krigax.io.tables.groups import group_labels
from krigax.methods.indicators import IndicatorKeywords

NOT_FOR_CLASSES = "does not combine with values that are classes"


@dataclass(frozen=True)
class IndicatorRun:
    """A run's data and the flags that indicators take. `models` has one for all, one for each, or none."""

    data: Measurements
    inputs: list[Path]
    output: Path | None
    plot: Path | None
    support: Support
    models: Sequence[str]
    drift: list[str] | None
    searching: Searching
    barriers: list[Path] | None
    progress: bool | None

    @classmethod
    def of_classes(
        cls,
        data: Measurements,
        inputs: list[Path],
        output: Path | None,
        plot: Path | None,
        support: Support,
        modelling: Modelling,
        searching: Searching,
        lines: Lines,
        solving: Solving,
    ) -> "IndicatorRun":
        """Return the run for the flags of `krige` or `simulate`, after refusing those that need amounts."""
        of_amounts = (
            replace(modelling, model=None, drift=None),
            replace(lines, barriers=None),
            replace(solving, progress=None),
            replace(support, format=None, layers=None, block=None, block_points=None),
        )
        refuse(NOT_FOR_CLASSES, *of_amounts)
        models = [modelling.model] if modelling.model else []
        flags = modelling.drift, searching, lines.barriers, solving.progress
        return cls(data, inputs, output, plot, support, models, *flags)

    def krige(self, levels: list[float] | None) -> None:
        """Map the chance of a value at or below each level, or with no levels, that of each class."""
        if not (self.output or self.plot):
            raise ValueError("there is nothing to write: give -o FILE, such as -o chances.nc, or --plot")
        table, targets = self.data.primary, targets_for(self.data, {})
        names = self._class_layers() if levels is None else [f"at_most_{level:.12g}" for level in levels]
        chosen = self._check_files(targets, dict.fromkeys([*names, "status"], 1))
        model, options = self._arguments(targets)
        chances = kx.krige_indicators(table.coords, table.values, targets.places, levels, model, **options)
        self._write(labelled(chances, table), targets, chosen)
        if levels is None:
            say("The layer most_likely holds the number of the likeliest class, and -1 where there is none.")

    def simulate(self, size: int, seed: int, keep: bool, totals: Path | None) -> None:
        """Draw maps of the classes, and print the share and the area of each."""
        table, targets = self.data.primary, targets_for(self.data, {})
        layers = dict.fromkeys([*self._class_layers(), "status"], 1) | (
            {"realizations": size} if keep else {}
        )
        chosen = self._check_files(targets, layers, totals) or list(layers)
        model, options = self._arguments(targets)
        drawn = kx.simulate_classes(
            table.coords, table.values, targets.places, model, size=size, seed=seed, **options
        )
        drawn = labelled(drawn, table)
        areas, names = drawn.areas(), group_labels(drawn.classes)
        columns = {
            f"{size_name(targets.places)}_of_{name}": row for name, row in zip(names, areas, strict=True)
        }
        frame = pd.DataFrame({"realization": np.arange(size)} | columns)
        shares = {
            "share": areas.mean(axis=1) / (areas.sum(axis=0).mean() or np.nan),
            "share_of_data": [np.mean(table.values == label) for label in drawn.classes],
        }
        say(*describe_coverage(drawn.status, targets))
        show_table(intervals(frame).assign(**shares), None)
        self._write(drawn, targets, chosen)
        if totals is not None:
            wrote(write_table(frame, totals))

    def _class_layers(self) -> list[str]:
        return [*(f"class_{number}" for number in range(len(set(self.data.primary.values)))), "most_likely"]

    def _check_files(
        self, targets: MapTargets, layers: dict[str, int], totals: Path | None = None
    ) -> list[str] | None:
        """Return the layers that --layers chooses, after checking that every output can be written."""
        chosen = chosen_layers(self.support.layers, list(layers))
        check_map(
            self.inputs, self.output, self.support, targets, {name: layers[name] for name in chosen or layers}
        )
        check_outputs(self.inputs, [(self.output, ()), (totals, TABLE_ENDINGS)], [self.plot])
        return chosen

    def _arguments(self, targets: MapTargets) -> "tuple[kx.Model | list[kx.Model] | None, IndicatorKeywords]":
        """Return the model and the keywords of the call."""
        data = self.data
        given = [read_model_without_values(text, data.primary)[0] for text in self.models]
        stated = [candidate for candidate in given if isinstance(candidate, kx.Model)]
        if len(stated) < len(given):
            raise ValueError("indicators need models of one variable, such as 'spherical(0.2, 300)'")
        lines = read_lines(Lines(barriers=self.barriers), data.primary, data.reading, data.notes)
        (variable,) = build_variables(data, Modelling(drift=self.drift), self.searching)
        options = IndicatorKeywords(
            geographic=data.primary.geographic, barriers=lines.get("barriers"), progress=self.progress
        )
        options.update(keywords_of(variable))
        options.update(target_options(self.support, data.covariates, targets))
        return stated[0] if len(stated) == 1 else stated or None, options

    def _write(
        self, result: "kx.IndicatorResult | kx.ClassSimulation", targets: MapTargets, layers: list[str] | None
    ) -> None:
        dataset = result.to_xarray()
        for name, model in zip(dataset.data_vars, result.models, strict=False):
            say(f"The layer {name} holds the {dataset[name].attrs['long_name']}, by {model}.")
        if self.output is not None:
            table = self.data.primary
            wrote(*save_map(dataset, table, targets, self.output, self.support.format, self.inputs, layers))
        if self.plot is not None:
            write_figure(result.plot(), self.plot)
