"""A simulation's summaries, as layers, tables and figures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from krigax.base.typing import Array
from krigax.cli.flags.files import Support
from krigax.cli.messages import say, wrote
from krigax.cli.output.checks import TABLE_ENDINGS, check_map, check_outputs
from krigax.cli.output.figures import figure_paths, write_figure
from krigax.cli.output.layers import chosen_layers
from krigax.cli.output.maps import labelled, save_map, to_map
from krigax.cli.output.summary import show_run, show_table
from krigax.cli.steps.labels import distance_unit, field_names
from krigax.cli.steps.points import Sites
from krigax.cli.steps.targets import MapTargets
from krigax.engine.status import Status
from krigax.geometry.grid import Grid
from krigax.io.output.formats import FORMATS, check_capacity
from krigax.io.output.tables import write_table
from krigax.results.simulation import Simulation


@dataclass(frozen=True)
class SimulationFiles:
    """The outputs of a simulation. They are checked when this is made, before anything is computed."""

    targets: MapTargets
    inputs: list[Path]
    output: Path | None
    flags: Support
    plot: Path | None
    totals: Path | None
    plot_total: Path | None
    exceedance: Mapping[str, float]  # the levels, by the names of their layers
    size: int
    keeps: bool  # whether the realizations are kept

    def __post_init__(self) -> None:
        sites = self.targets.data[0]
        figures = [*figure_paths(self.plot, sites), *figure_paths(self.plot_total, sites)]
        counts = {
            name: self.size if name == "realizations" else 1 for name in self._chosen() or self._layers()
        }
        check_map(self.inputs, self.output, self.flags, self.targets, counts)
        if self.totals is not None and self.totals.suffix.lower() == ".xlsx":
            check_capacity(FORMATS["xlsx"], self.size * len(field_names(sites)), 3 + len(self.exceedance))
        check_outputs(self.inputs, [(self.output, ()), (self.totals, TABLE_ENDINGS)], figures)

    def _layers(self) -> list[str]:
        summaries = ["mean", "variance", "status", "lower_95", "upper_95", *self.exceedance]
        return summaries + ["realizations"] * self.keeps

    def _chosen(self) -> list[str] | None:
        return chosen_layers(self.flags.layers, self._layers())

    def write(self, drawn: Simulation) -> None:
        """Print the intervals of the totals and the areas, and write each output."""
        sites, levels = self.targets.data[0], list(self.exceedance.values())
        show_run("Simulated", drawn._provenance, sites)
        drawn = labelled(drawn, sites)  # Its system is what gives areas on the ground.
        totals = _total_table(drawn, sites, levels)
        say(_describe_totals(drawn, sites), *describe_coverage(drawn.status, self.targets))
        show_table(intervals(totals), None)
        if self.output is not None:
            dataset = to_map(drawn, sites, _summary_layers(drawn, self.exceedance))
            wrote(
                *save_map(
                    dataset, sites, self.targets, self.output, self.flags.format, self.inputs, self._chosen()
                )
            )
        if self.totals is not None:
            wrote(write_table(totals, self.totals))
        names, above = field_names(sites), levels[0] if levels else None
        for field, path in enumerate(figure_paths(self.plot, sites)):
            write_figure(labelled(drawn, sites, names[field]).plot(field=field), path)
        for field, path in enumerate(figure_paths(self.plot_total, sites)):
            write_figure(labelled(drawn, sites, names[field]).plot_total(above=above, field=field), path)


def _summary_layers(drawn: Simulation, levels: Mapping[str, float]) -> dict[str, Array]:
    """Return the 95 % interval and the chance of exceeding each level, as layers."""
    ends = drawn.quantile([0.025, 0.975])
    chances = {name: drawn.exceedance(level) for name, level in levels.items()}
    return {"lower_95": ends[..., 0], "upper_95": ends[..., 1], **chances}


def _total_table(drawn: Simulation, sites: Sites, levels: Sequence[float]) -> pd.DataFrame:
    """Return the total and the area above each level, with a row for each realization of each field."""
    names = field_names(sites)
    columns = {"field": np.repeat(names, drawn.size)} if len(names) > 1 else {}
    columns |= {"realization": np.tile(np.arange(drawn.size), len(names)), "total": np.ravel(drawn.total())}
    return pd.DataFrame(
        columns
        | {
            f"{size_name(drawn._provenance.places)}_above_{level:.12g}": np.ravel(drawn.area_above(level))
            for level in levels
        }
    )


def intervals(totals: pd.DataFrame) -> pd.DataFrame:
    """Return the mean, the median and the central 95 % of each quantity in a `_total_table`."""
    keys = ["field"] if "field" in totals else []
    long = totals.drop(columns="realization").melt(keys, var_name="quantity")
    groups = long.groupby([*keys, "quantity"], sort=False)["value"]
    shares = {"lower_95": 0.025, "median": 0.5, "upper_95": 0.975}
    return pd.DataFrame(
        {"mean": groups.mean()} | {name: groups.quantile(share) for name, share in shares.items()}
    ).reset_index()


def _describe_totals(drawn: Simulation, sites: Sites) -> str:
    """Return a sentence on what a total is, and in which unit."""
    grid = drawn._provenance.places
    if not isinstance(grid, Grid):
        return "A total is the sum over the target points."
    unit = ("{}", "square {}", "square {} times the unit of z")[grid.ndim - 1].format(distance_unit(sites))
    return f"A total is the sum of each node's value times the {size_name(grid)} of its cell, in {unit}."


def describe_coverage(status: Array, targets: MapTargets) -> Iterator[str]:
    """Yield a line if targets within the mask were left out for want of a covariate."""
    wanted = np.size(status) if targets.mask is None else int(targets.mask.sum())
    if (drawn := np.count_nonzero(~(np.asarray(status) & Status.MASKED).astype(bool))) < wanted:
        yield f"The totals and areas cover only the {drawn:,} of {wanted:,} targets that have covariates."


def size_name(places: Grid | np.ndarray | None) -> str:
    """Return the word for the size of a part of the map."""
    return ("length", "area", "volume")[places.ndim - 1] if isinstance(places, Grid) else "points"
