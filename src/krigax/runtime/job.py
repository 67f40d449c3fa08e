"""A checked problem, ready to be asked about any targets."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import cast, is_traced, namespace
from krigax.base.typing import Array, DTypeName
from krigax.engine.kriging import Kriging, Predictor, as_kriging
from krigax.engine.observations import Observations, Sites
from krigax.engine.solvers.solver import Solver
from krigax.geometry.neighbors.device import among_present, find_on_device
from krigax.geometry.neighbors.host import Pool, Probe, find
from krigax.geometry.placement import Placement
from krigax.geometry.search import count_limit
from krigax.models.per_field import Stacked
from krigax.runtime.execution import Execution

_PROBES = 64


@dataclass(frozen=True)
class Job:
    predictor: Predictor
    table: Observations
    present: (
        Bool[Array, " n"] | None
    )  # false for a traced row that is NaN or merged away; None if all rows count
    pools: tuple[Pool, ...]
    is_global: bool
    placement: Placement
    covariate_columns: tuple[int, ...]  # where the predicted variable's covariates stand in the table
    covariate_centre: Float[Array, " c"]
    execution: Execution
    dtype: DTypeName
    fields: np.ndarray | None = None  # the call's fields that this job answers; None for all
    corrected: bool = False  # global fields with gaps share one factorisation

    @property
    def kriging(self) -> Kriging:
        """The predictor of a job with a given model."""
        return as_kriging(self.predictor)

    @property
    def size(self) -> int:
        return len(self.table.values)

    @property
    def width(self) -> int:
        """The most observations that a neighbourhood can hold."""
        return sum(min(count_limit(pool.search) or pool.size, pool.size) for pool in self.pools)

    @property
    def needs_every_row(self) -> bool:
        """Whether a target's answer can depend on data however far away."""
        return self.is_global

    @property
    def is_traced(self) -> bool:
        return is_traced(self.predictor, self.table, self.present)

    def check(self, test: Callable[[], None]) -> None:
        """Run a test that needs the job's numbers. Under tracing there are none, and it passes."""
        if not self.is_traced:
            test()

    @property
    def has_gaps(self) -> bool | None:
        """Whether `table.values` holds NaN, for a row that a field lacks; None where tracing hides that."""
        values = self.table.values
        if values.shape[1] == 1:
            return False
        return None if is_traced(values) else bool(np.isnan(values).any())

    @property
    def fields_apart(self) -> bool | None:
        """Whether the fields have weights of their own; None where tracing hides that."""
        return isinstance(getattr(self.predictor, "model", None), Stacked) or self.has_gaps

    def holding(self, held: np.ndarray) -> tuple[Pool, ...]:
        """The pools with only the rows of the table that are `held`."""
        ends = np.cumsum([pool.size for pool in self.pools])[:-1]
        return tuple(
            pool.take(np.flatnonzero(own)) for pool, own in zip(self.pools, np.split(held, ends), strict=True)
        )

    def take(self, rows: list[np.ndarray]) -> "Job":
        """The job with only these rows of each pool."""
        starts = np.cumsum([0, *(pool.size for pool in self.pools)])
        joined = np.concatenate([own + start for own, start in zip(rows, starts, strict=False)])
        return replace(
            self,
            table=jax.tree.map(lambda column: column[joined], self.table),
            pools=tuple(pool.take(own) for pool, own in zip(self.pools, rows, strict=True)),
        )

    def using(self, solver: Solver) -> Predictor:
        return replace(self.predictor, setting=replace(self.predictor.setting, solver=solver))

    def sites(self, probe: Probe, covariates: Float[Array, "t c"] | None = None) -> Sites:
        """The targets as functionals of the predicted variable."""
        like, count = self.table.sites, len(probe.points)
        columns: list[Array] = [np.zeros(count)] * len(like.covariates)
        if covariates is not None:
            for own, column in enumerate(self.covariate_columns):
                columns[column] = covariates[:, own] - self.covariate_centre[own]
        variable = None if like.variable is None else np.full(count, self.predictor.setting.predict, np.int32)
        chart = None if like.chart is None or probe.plan is None else tuple(probe.plan.T)
        label = probe.label if self.predictor.reads_labels else None
        return cast(
            Sites(tuple(probe.points.T), variable, None, tuple(columns), chart, None, label), self.dtype
        )

    def labelled(self, label: Int[Array, " n"]) -> "Job":
        """The job with a label for each row: a target sees no row that has its own label."""
        ends = np.cumsum([pool.size for pool in self.pools])
        pools = [
            replace(p, data=replace(p.data, label=label[end - p.size : end]))
            for p, end in zip(self.pools, ends, strict=True)
        ]
        return replace(self, pools=tuple(pools))

    def neighbors(self, probe: Probe) -> Int[Array, "t m"]:
        """The rows (targets, m) that each target sees."""
        return neighbors_among(self.pools, probe, self.known_neighbors(probe), self.present)

    def known_neighbors(self, probe: Probe) -> np.ndarray | None:
        """The rows that each target would see if all were present; None if the places are traced."""
        if is_traced(probe, self.pools):
            return None
        sets, member = find(self.pools, probe)
        return sets[member]

    def only_present(self, rows: Int[Array, "t m"]) -> Int[Array, "t m"]:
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


def neighbors_among(
    pools: tuple[Pool, ...], probe: Probe, known: Int[Array, "t m"] | None, present: Bool[Array, " n"] | None
) -> Int[Array, "t m"]:
    if known is None:
        return find_on_device(pools, probe, present)
    return known if present is None else among_present(pools, probe, known, present)
