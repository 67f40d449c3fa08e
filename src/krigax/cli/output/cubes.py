"""All that is written of maps in time: a cube or series, a trend, totals, and their figures."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from krigax.base.times import time_labels
from krigax.base.typing import Array
from krigax.cli.flags.checks import refuse
from krigax.cli.flags.figures import ClientFlags
from krigax.cli.flags.files import Layers, MapContent
from krigax.cli.flags.syntax import exceedances
from krigax.cli.flags.times import Trending
from krigax.cli.messages import Notes, say, shown_warnings, with_flags, wrote
from krigax.cli.output.checks import TABLE_ENDINGS, check_outputs, check_store
from krigax.cli.output.client import ClientFiles
from krigax.cli.output.figures import write_figure
from krigax.cli.output.layers import chosen_layers, only_layers
from krigax.cli.output.maps import labelled, save_map, to_map
from krigax.cli.output.summary import show_run, show_table
from krigax.cli.steps.labels import site_labels, value_name
from krigax.cli.steps.measurements import Measurements
from krigax.cli.steps.targets import MapTargets
from krigax.geometry.grid import Grid
from krigax.io.output.formats import check_output
from krigax.io.output.tables import write_table
from krigax.io.output.zarr_cube import check_cube, write_cube
from krigax.results.kriging import KrigingResult
from krigax.results.simulation import Simulation

_SHARES = {"lower_95": 0.025, "median": 0.5, "upper_95": 0.975}


@dataclass(frozen=True)
class CubeFile:
    """The file of a result in time. It is checked when this is made, before anything is computed."""

    targets: MapTargets
    inputs: list[Path]
    path: Path | None
    flags: Layers
    counts: Mapping[str, int]  # the maps that each layer has for one time

    def __post_init__(self) -> None:
        chosen, places = self._chosen or self.counts, self.targets.places
        if self.path is None:
            refuse("needs --output", format=self.flags.format, layers=self.flags.layers)
        elif self._is_store:
            if not isinstance(places, Grid):
                raise ValueError("a .zarr output needs a grid: for the points of --at, write a .csv or .nc")
            check_store(self.inputs, self.path)
            check_cube(self.path)
        else:
            times = np.asarray(self.targets.times).size if isinstance(places, Grid) else 1
            layers = {name: self.counts[name] for name in chosen}
            check_output(
                self.path, self.inputs, self.flags.format, targets=places, layers=layers, groups=times
            )

    @property
    def file(self) -> Path | None:
        """The path, unless it is that of a folder."""
        return None if self._is_store else self.path

    def write(self, dataset: xr.Dataset) -> None:
        sites, dataset = self.targets.data[0], only_layers(dataset, self._chosen)
        if self.path is not None and self._is_store:
            wrote(write_cube(dataset, self.path, sites.crs))
        elif self.path is not None:
            wrote(*save_map(dataset, sites, self.targets, self.path, self.flags.format, self.inputs))

    @property
    def _is_store(self) -> bool:
        return self.path is not None and self.path.suffix.lower() == ".zarr"

    @property
    def _chosen(self) -> list[str] | None:
        return chosen_layers(self.flags.layers, list(self.counts))


class CubeFiles:
    """The outputs of kriging in time, which are checked when this is made."""

    def __init__(
        self,
        data: Measurements,
        targets: MapTargets,
        inputs: list[Path],
        output: Path | None,
        plot: Path | None,
        flags: MapContent,
    ) -> None:
        taken = "format", "layers", "block", "block_points", "exceedance", "gradient", "plot_variable"
        for_client = "report", "contours", *(field.name for field in fields(ClientFlags))
        unused = replace(flags, **{name: getattr(MapContent(), name) for name in (*taken, *for_client)})
        refuse("is for one map, and does not combine with --time; --by maps each date alone", unused)
        self.targets, self.plot, self.variable = targets, plot, flags.plot_variable
        self.exceedance = flags.exceedance_levels
        self.needs_gradient, self.notes = flags.gradient, data.notes
        if not (flags.figure or flags.report):
            refuse("needs --figure or --report, with --time", contours=flags.contours)
        self.client = ClientFiles(data, targets, inputs, flags, list(self.exceedance.values()))
        axes = [*"xyz"[: targets.data[0].coords.shape[1]], "t"] * flags.gradient
        layers = [
            "estimate",
            "variance",
            "status",
            *_SHARES,
            *self.exceedance,
            *(f"gradient_{a}" for a in axes),
        ]
        if plot is None and flags.figure is None:
            refuse("needs --plot or --figure", plot_variable=self.variable)
        elif self.variable not in (None, "interval_width", *layers, *["flow"] * (plot is None)):
            raise ValueError(
                f"--plot-variable takes interval_width, {', '.join(layers)}; not {self.variable!r}"
            )
        self.cube = CubeFile(targets, inputs, output, flags, dict.fromkeys(layers, 1))
        check_outputs(
            inputs, [(self.cube.file, ()), (flags.report, (".html", ".htm"))], [plot, *self.client.figures]
        )

    def write(self, result: KrigingResult) -> None:
        """Print a summary of the maps, and write each output."""
        from krigax.results.figures_in_time import draw_in_time

        sites, table = self.targets.data[0], self.targets.table
        show_run("Kriged", result._provenance, sites)
        result, known = labelled(result, sites), result.estimate[~np.isnan(result.estimate)]
        span = f", from {known.min():.6g} to {known.max():.6g}" if known.size else ""
        say(f"Estimated {value_name(sites)} at {known.size:,} of {result.estimate.size:,} targets{span}.")
        notes = [with_flags(line) for line in (*self.notes, *shown_warnings)]
        self.cube.write(to_map(result, sites, _added_layers(result, self.exceedance)))
        if self.plot is not None:
            names = site_labels(table, Notes()).get("name", ()) if table else ()
            levels, parts = list(self.exceedance.values()), (result._layers(), result._distribution())
            axes = draw_in_time(*parts, result._provenance, self.variable, None, 0, None, levels, list(names))
            write_figure(axes, self.plot)
        self.client.write(result, notes)


@dataclass(frozen=True)
class SimulatedCubeFiles:
    """The outputs of a simulation in time, which are checked when this is made."""

    cube: CubeFile
    plot: Path | None
    totals: Path | None
    plot_total: Path | None
    trending: Trending

    @staticmethod
    def layers(flags: Layers, kept: int) -> dict[str, int]:
        """Return the maps that each layer has for one time, if `kept` realizations are among them."""
        summaries = dict.fromkeys(["mean", "variance", "status", *_SHARES, *exceedances(flags.exceedance)], 1)
        return summaries | ({"realizations": kept} if kept else {})

    def __post_init__(self) -> None:
        targets, trend, figure = self.cube.targets, self.trending.trend, self.trending.plot_trend
        if not isinstance(targets.places, Grid):
            maps = {"totals": self.totals, "plot_total": self.plot_total, "plot": self.plot}
            refuse("needs a grid with --time, not --at", self.trending, **maps)
        elif np.asarray(targets.times).size < 2:
            refuse("needs two or more --times", self.trending)
        elif targets.places.ndim != 2:
            refuse("needs a grid with x and y only", plot_trend=figure)
        if trend is not None:
            check_output(trend, self.cube.inputs, targets=targets.places)
        outputs = [(self.cube.file, ()), (trend, ()), (self.totals, TABLE_ENDINGS)]
        check_outputs(self.cube.inputs, outputs, [self.plot, self.plot_total, figure])

    def write(self, drawn: Simulation) -> None:
        """Print the totals and areas through time with their intervals, and write each output."""
        sites, levels = self.cube.targets.data[0], exceedances(self.cube.flags.exceedance)
        show_run("Simulated", drawn._provenance, sites)
        drawn = labelled(drawn, sites)
        if self.cube.path is not None:
            self.cube.write(to_map(drawn, sites, _added_layers(drawn, levels)))
        if isinstance(self.cube.targets.places, Grid):
            self._write_totals(drawn, list(levels.values()))
        if self.plot is not None:
            write_figure(drawn.plot(), self.plot)
        if self.trending != Trending():
            self._write_trend(drawn.trend())

    def _write_totals(self, drawn: Simulation, levels: list[float]) -> None:
        times = time_labels(drawn._provenance.frame.stated_times)
        totals = {"total": drawn.total()} | {
            f"area_above_{level:.12g}": drawn.area_above(level) for level in levels
        }
        tables = (
            pd.DataFrame(
                {"quantity": name, "time": times, "mean": sums.mean(axis=1)}
                | {end: np.quantile(sums, share, axis=1) for end, share in _SHARES.items()}
            )
            for name, sums in totals.items()
        )
        say("A total is the sum of each node's value times the size of its cell.")
        show_table(pd.concat(tables), None)
        if self.totals is not None:
            keys = {
                "time": np.repeat(times, drawn.size),
                "realization": np.tile(np.arange(drawn.size), len(times)),
            }
            wrote(
                write_table(
                    pd.DataFrame(keys | {name: np.ravel(sums) for name, sums in totals.items()}), self.totals
                )
            )
        if self.plot_total is not None:
            write_figure(drawn.plot_total(above=levels[0] if levels else None), self.plot_total)

    def _write_trend(self, slopes: Simulation) -> None:
        from krigax.plot.time import plot_trend

        targets, name = self.cube.targets, slopes._provenance.value_name
        layers = _added_layers(slopes, {"chance_of_rise": 0.0})
        dataset = to_map(slopes, targets.data[0], layers).drop_vars("realizations").rename(mean="trend")
        dataset["chance_of_rise"].attrs = {"long_name": "probability that the trend is a rise", "units": "1"}
        say(f"The trend, in {name}, is from {dataset['trend'].min():.4g} to {dataset['trend'].max():.4g}.")
        if (path := self.trending.trend) is not None:
            wrote(*save_map(dataset, targets.data[0], targets, path, None, self.cube.inputs))
        if (path := self.trending.plot_trend) is not None:
            geographic = slopes._provenance.geographic
            write_figure(plot_trend(dataset["trend"], dataset["chance_of_rise"], name, geographic), path)


def _added_layers(result: KrigingResult | Simulation, levels: Mapping[str, float]) -> dict[str, Array]:
    """Return the median, the 95 % interval and the chance of exceeding each level, as layers."""
    ends = result.quantile(list(_SHARES.values()))
    chances = {name: result.exceedance(level) for name, level in levels.items()}
    return {name: ends[..., number] for number, name in enumerate(_SHARES)} | chances
