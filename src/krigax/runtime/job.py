"""A checked problem, ready to be asked about any targets."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from krigax.base.arrays import Array, cast, is_traced, namespace
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Observations, Sites
from krigax.engine.solver import Solver
from krigax.geometry.device_search import find_on_device
from krigax.geometry.neighbors import Pool, Probe, find
from krigax.geometry.placement import Placement
from krigax.geometry.search import count_limit
from krigax.runtime.execution import Execution

_PROBES = 64


@dataclass(frozen=True)
class Job:
    predictor: Any  # a Predictor; with a given model, Kriging
    table: Observations
    present: Array  # false for a traced row that is NaN or merged away; None if all rows count
    pools: tuple[Pool, ...]
    is_global: bool
    placement: Placement
    covariate_columns: tuple[int, ...]  # where the predicted variable's covariates stand in the table
    covariate_centre: Array
    execution: Execution
    dtype: str

    @property
    def size(self) -> int:
        return len(self.table.values)

    @property
    def width(self) -> int:
        """The most observations that a neighbourhood can hold."""
        return sum(min(count_limit(pool.search) or pool.size, pool.size) for pool in self.pools)

    @property
    def is_traced(self) -> bool:
        return is_traced(self.predictor, self.table, self.present)

    def using(self, solver: Solver) -> Predictor:
        return replace(self.predictor, setting=replace(self.predictor.setting, solver=solver))

    def sites(self, probe: Probe, covariates: Array = None) -> Sites:
        """The targets as functionals of the predicted variable."""
        like, count = self.table.sites, len(probe.points)
        columns = [np.zeros(count)] * len(like.covariates)
        for own, column in enumerate(self.covariate_columns):
            columns[column] = covariates[:, own] - self.covariate_centre[own]
        variable = None if like.variable is None else np.full(count, self.predictor.setting.predict, np.int32)
        chart = None if like.chart is None else tuple(probe.plan.T)
        label = probe.label if self.predictor.reads_labels else None
        return cast(
            Sites(tuple(probe.points.T), variable, None, tuple(columns), chart, None, label), self.dtype
        )

    def labelled(self, label: Array) -> "Job":
        """The job with a label for each row: a target sees no row that has its own label."""
        ends = np.cumsum([pool.size for pool in self.pools])
        pools = [
            replace(p, data=replace(p.data, label=label[end - p.size : end]))
            for p, end in zip(self.pools, ends, strict=True)
        ]
        return replace(self, pools=tuple(pools))

    def neighbors(self, probe: Probe) -> Array:
        """The rows (targets, m) that each target sees."""
        if is_traced(probe, self.pools):
            return find_on_device(self.pools, probe, self.present)
        sets, member = find(self.pools, probe)
        return self.only_present(sets[member])

    def only_present(self, rows: Array) -> Array:
        return rows if self.present is None else jnp.where(self.present[rows], rows, -1)

    def probes(self) -> Sites:
        """Points among the data, where a global system is tried for sanity whatever the targets are."""
        sites = self.table.sites
        first = np.linspace(0, self.size - 1, _PROBES).astype(int)
        second = (first + 1 + np.arange(_PROBES) ** 2) % self.size

        def between(columns: tuple[Array, ...]) -> tuple[Array, ...]:
            return tuple(0.6 * column[first] + 0.4 * column[second] for column in columns)

        position = between(sites.position)
        if self.placement.geographic:
            xp = namespace(position)
            stretch = xp.sqrt(sum(x[first] ** 2 for x in sites.position) / sum(x**2 for x in position))
            position = tuple(x * stretch for x in position)
        variable = (
            None if sites.variable is None else np.full(_PROBES, self.predictor.setting.predict, np.int32)
        )
        return Sites(
            position, variable, None, between(sites.covariates), sites.chart and between(sites.chart)
        )
