"""A simulation's summaries, as layers, tables and figures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from krigax.base.typing import Array
from krigax.geometry.grid import Grid
from krigax.io.output.tables import write_table
from krigax.results.simulation import Simulation
from krigax.surveys.fields import field_names
from krigax.surveys.output.files import TABLE, check_map, check_outputs, draw, figure_paths
from krigax.surveys.output.maps import labelled, save_map, to_map
from krigax.surveys.tables import Located, distance_unit
from krigax.surveys.targets import MapTargets


@dataclass(frozen=True)
class SimulationFiles:
    targets: MapTargets
    inputs: list[Path]
    output: Path | None
    format: str | None
    plot: Path | None
    totals: Path | None
    plot_total: Path | None

    def check(self) -> None:
        figures = [
            own for plot in (self.plot, self.plot_total) for own in figure_paths(plot, self.targets.data[0])
        ]
        check_map(self.inputs, self.output, self.format, self.targets)
        check_outputs(self.inputs, [(self.output, ()), (self.totals, TABLE)], figures)

    def write(
        self, drawn: Simulation, levels: Mapping[str, float], totals: pd.DataFrame
    ) -> Iterator[list[Path]]:
        """Give the files of each output once it is written. `levels` are named after their layers."""
        table = self.targets.data[0]
        if self.output is not None:
            dataset = to_map(labelled(drawn, table), table, _summary_layers(drawn, levels))
            yield save_map(dataset, table, self.targets, self.output, self.format, self.inputs)
        if self.totals is not None:
            yield [write_table(totals, self.totals)]
        names, above = field_names(table), next(iter(levels.values()), None)
        for field, path in enumerate(figure_paths(self.plot, table)):
            yield [draw(labelled(drawn, table, names[field]).plot(field=field), path)]
        for field, path in enumerate(figure_paths(self.plot_total, table)):
            yield [draw(labelled(drawn, table, names[field]).plot_total(above=above, field=field), path)]


def _summary_layers(drawn: Simulation, levels: Mapping[str, float]) -> dict[str, Array]:
    ends = drawn.quantile([0.025, 0.975])
    chances = {name: drawn.exceedance(level) for name, level in levels.items()}
    return {"lower_95": ends[..., 0], "upper_95": ends[..., 1], **chances}


def total_table(drawn: Simulation, table: Located, levels: Sequence[float]) -> pd.DataFrame:
    """A row for each realization of each field."""
    names = field_names(table)
    columns = {"field": np.repeat(names, drawn.size)} if len(names) > 1 else {}
    columns |= {"realization": np.tile(np.arange(drawn.size), len(names)), "total": np.ravel(drawn.total())}
    return pd.DataFrame(
        columns | {f"{_measure(drawn)}_above_{n:.12g}": np.ravel(drawn.area_above(n)) for n in levels}
    )


def intervals(totals: pd.DataFrame) -> pd.DataFrame:
    """The mean, median and central 95 % of each quantity in a `total_table`."""
    keys = ["field"] if "field" in totals else []
    long = totals.drop(columns="realization").melt(keys, var_name="quantity")
    groups = long.groupby([*keys, "quantity"], sort=False)["value"]
    shares = {"lower_95": 0.025, "median": 0.5, "upper_95": 0.975}
    return pd.DataFrame(
        {"mean": groups.mean()} | {n: groups.quantile(p) for n, p in shares.items()}
    ).reset_index()


def what_totals_are(drawn: Simulation, table: Located) -> str:
    grid = drawn._provenance.places
    if not isinstance(grid, Grid):
        return "A total is the sum over the target points."
    unit = ("{}", "square {}", "square {} times the unit of z")[grid.ndim - 1].format(distance_unit(table))
    return f"A total is the sum of each node's value times the {_measure(drawn)} of its cell, in {unit}."


def _measure(drawn: Simulation) -> str:
    places = drawn._provenance.places
    return ("length", "area", "volume")[places.ndim - 1] if isinstance(places, Grid) else "points"
