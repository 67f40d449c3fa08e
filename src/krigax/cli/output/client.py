"""The figure and the report for a client."""

import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from krigax.base.times import time_labels
from krigax.cli.flags.checks import refuse
from krigax.cli.flags.figures import FigureStyle, Presentation
from krigax.cli.flags.files import MapContent
from krigax.cli.flags.syntax import contour_levels, number_or_name, numbers, repeated
from krigax.cli.messages import wrote
from krigax.cli.output.background import background_of
from krigax.cli.output.figures import figure_paths
from krigax.cli.steps.labels import field_names, value_name
from krigax.cli.steps.measurements import Measurements
from krigax.cli.steps.targets import MapTargets
from krigax.results.figure_options import FigureOptions, ReportOptions, check_reportable
from krigax.results.kriging import KrigingResult
from krigax.results.outlines import rings_of


class ClientFiles:
    """The outputs of --figure and --report. Their flags are checked when this is made."""

    def __init__(
        self,
        data: Measurements,
        targets: MapTargets,
        inputs: list[Path],
        flags: MapContent,
        levels: Sequence[float],
    ) -> None:
        self.table, self.flags, self.times = data.primary, flags, targets.times
        self.contours = contour_levels(flags.contours)
        self.heights = repeated("--level", flags.level)
        self.sections = [_vertices(text) for text in flags.section or ()]
        self.figures: dict[Path, FigureOptions] = {}
        if flags.figure is None:
            refuse("needs --figure", **_values_of(FigureStyle, flags))
            if flags.report is None:
                refuse("needs --figure or --report", **_values_of(Presentation, flags))
                return
        self.background = background_of(data, inputs, flags.site_names)
        if self.background.site_names is not None and len(self.background.site_names):
            data.notes.add(f"The sites are shown by their names, such as {self.background.site_names[0]}.")
        if flags.outline is not None:
            if not (rings := rings_of(flags.outline, self.table.crs)):
                raise ValueError(f"--outline {flags.outline} holds no polygon")
            self.background = replace(self.background, outline=rings, outline_is_hull=False)
        if len(self.table.names) > 1:
            refuse("names one --value, and there are several", quantity=flags.quantity)
        standards = set(repeated("--standard", flags.standard))
        self.shared = FigureOptions(
            title=flags.title,
            quantity=flags.quantity,
            unit=flags.unit,
            standards=sorted(set(levels)),
            standard_word="Standard" if standards == set(levels) else "Threshold",
            contours=self.contours,
            variable=flags.plot_variable,
            scale=flags.scale,
            distance_unit=flags.distance_unit,
            fade=_fade(flags.fade),
            notes=flags.note or (),
            reach=flags.reach,
        )
        if flags.figure is not None:
            from krigax.plot.sheet.page import page_sizes

            page_sizes(flags.page or "A4")
            self.figures = dict(self._figures(flags.figure))
        if flags.report is not None:
            check_reportable(targets.places, self.table.coords.shape[1], self.times is not None)
        if flags.figure or self.heights or self.sections:
            for cut in self._cuts(self.shared).values():
                cut.check_targets(targets.places)

    def write(self, result: KrigingResult, notes: Sequence[str]) -> None:
        """Write the figures and the report of a result that has its name and its coordinate system."""
        flags = self.flags
        if not (flags.figure or flags.report):
            return
        from krigax.results.sheets import write_sheet

        result = replace(result, _provenance=replace(result._provenance, background=self.background))
        for path, options in self.figures.items():
            write_sheet(result, options, flags.page or "A4", path)
            wrote(path)
        if flags.report is not None:
            names, groups = field_names(self.table), self.table.groups
            assert result._provenance.call is not None
            # Levels that were given for another layer would not suit the report's map.
            of_values = flags.plot_variable in (None, "estimate", "median", "flow")
            report = ReportOptions(
                figure=replace(self.shared, variable=None, contours=self.contours if of_values else None),
                notes=[*(flags.note or ()), *notes],
                command=shlex.join(["krigax", *sys.argv[1:]]),
                names=names if len(names) > 1 else [flags.quantity or value_name(self.table)],
                inputs=self.background.inputs,
                heights=self.heights,
                sections=self.sections,
                field_dates=groups if groups is not None and groups.dtype.kind == "M" else None,
            )
            wrote(result._provenance.call.write_report(result, flags.report, report))

    def _figures(self, path: Path) -> Iterator[tuple[Path, FigureOptions]]:
        """Yield the path and the options of a figure for each field, and for each level and section."""
        shared, names = self.shared, field_names(self.table)
        for field, of_field in enumerate(figure_paths(path, self.table)):
            if self.table.groups is not None:
                options = replace(shared, field=field, occasion=names[field])
            else:
                options = replace(
                    shared, field=field, quantity=names[field] if len(names) > 1 else shared.quantity
                )
            cuts = self._cuts(options)
            for ending, cut in cuts.items():
                yield of_field.with_stem(of_field.stem + ending * (len(cuts) > 1)), cut

    def _cuts(self, shared: FigureOptions) -> dict[str, FigureOptions]:
        """Return the options of each level, section and time, by the ending of its file's name."""
        cuts = {f"_z{height:.12g}": replace(shared, z=height) for height in self.heights}
        cuts |= {
            f"_section{number}": replace(shared, section=line) for number, line in enumerate(self.sections, 1)
        }
        cuts = cuts or {"": shared}
        if self.times is None:
            return cuts
        times = np.unique(self.times)
        endings = (re.sub(r"[^\w.-]+", "_", label) for label in time_labels(times))
        return {
            f"_{when}{ending}": replace(cut, time=time)
            for when, time in zip(endings, times, strict=True)
            for ending, cut in cuts.items()
        }


def _values_of(group: type[FigureStyle | Presentation], flags: MapContent) -> dict[str, str | None]:
    return {field.name: getattr(flags, field.name) for field in fields(group)}


def _vertices(text: str) -> np.ndarray:
    found = numbers("--section", text)
    if len(found) < 4 or len(found) % 2:
        raise ValueError(f"--section takes the x and y of two or more places, as in 0,50,300,80, not {text}")
    return np.reshape(found, (-1, 2))


def _fade(text: str | None) -> float | bool:
    if text is None or text.lower() == "none":
        return text is None
    if isinstance(distance := number_or_name(text), str):
        raise ValueError(f"--fade takes a distance, or none, not {text!r}")
    return distance
