"""A checked problem, ready to be asked about any targets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from krigax.base.arrays import cast, is_traced, namespace
from krigax.base.typing import Array, DTypeName
from krigax.engine.kriging import Kriging, Predictor, as_kriging
from krigax.engine.observations import Observations, Sites
from krigax.engine.solvers.solver import Solver
from krigax.geometry.neighbors.device import Trees, among_present, find_on_device
from krigax.geometry.neighbors.host import Pool, Probe, find
from krigax.geometry.placement import Placement
from krigax.geometry.search import count_limit
from krigax.runtime.execution import Execution, pairs_at_once
from krigax.runtime.targets import Targets

StrategyName: TypeAlias = Literal["dense", "nearest", "patches"]
_TRIAL_SITES = 64
# The most rows and targets, together, of a job that is brief.
_BRIEF = 2**13
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Job:
    """One table of observations, a pool to search for each kind of them, and a predictor. A pytree."""

    predictor: Predictor
    table: Observations
    # False for a traced row that is NaN or merged away; None if all rows count.
    present: Bool[Array, " n"] | None
    pools: tuple[Pool, ...]
    placement: Placement
    covariate_centre: Float[Array, " c"]
    # Where the predicted variable's covariates stand in the table.
    covariate_columns: tuple[int, ...] = field(metadata=_STATIC)
    strategy: StrategyName = field(metadata=_STATIC)
    execution: Execution = field(metadata=_STATIC)
    dtype: DTypeName = field(metadata=_STATIC)
    # The call's fields that this job answers; None for all.
    fields: tuple[int, ...] | None = field(default=None, metadata=_STATIC)
    # `has_gaps`, as it was before the values passed into a transformation.
    had_gaps: bool | None = field(default=None, metadata=_STATIC)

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
    def is_dense(self) -> bool:
        return self.strategy == "dense"

    @property
    def is_traced(self) -> bool:
        return is_traced(self.predictor, self.table, self.present)

    def is_brief(self, targets: int = 0) -> bool:
        """Whether the host's work for this many targets is on small arrays, and so mostly Python's."""
        return self.strategy == "patches" and self.size + targets <= _BRIEF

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
        return self.had_gaps if is_traced(values) else bool(np.isnan(values).any())

    @property
    def fields_apart(self) -> bool | None:
        """Whether each field needs its own weights; None where tracing hides that."""
        return (self.table.values.shape[1] > 1 and not self.predictor.shares_weights) or self.has_gaps

    def holding(self, held: Bool[np.ndarray, " n"]) -> tuple[Pool, ...]:
        """Return the pools with only the rows of the table that are `held`."""
        return tuple(pool.take(rows) for pool, rows in zip(self.pools, self._by_pool(held), strict=True))

    def keeping(self, held: Bool[np.ndarray, " n"]) -> Job:
        """Return the job with only the rows of the table that are `held`."""
        return self if held.all() else self.take(self._by_pool(held))

    def _by_pool(self, held: Bool[np.ndarray, " n"]) -> list[np.ndarray]:
        """Return the `held` rows of each pool, numbered within that pool."""
        return list(map(np.flatnonzero, np.split(held, np.cumsum([pool.size for pool in self.pools])[:-1])))

    def of_field(self, number: int) -> Job:
        """Return the job of one field that is not traced, without the rows that it lacks."""
        values, residuals = self.table.values[:, number, None], self.table.residuals[:, number, None]
        table, predictor = (
            Observations(self.table.sites, residuals, values),
            self.predictor.of_field(np.array(number)),
        )
        alone = replace(self, predictor=predictor, table=table, fields=(number,), had_gaps=False)
        return alone.keeping(~np.isnan(values[:, 0]))

    def take(self, rows: list[np.ndarray]) -> Job:
        """Return the job with only these rows of each pool."""
        starts = np.cumsum([0, *(pool.size for pool in self.pools)])
        joined = np.concatenate([kept + start for kept, start in zip(rows, starts, strict=False)])
        return replace(
            self,
            table=jax.tree.map(lambda column: column[joined], self.table),
            pools=tuple(pool.take(kept) for pool, kept in zip(self.pools, rows, strict=True)),
        )

    def solved_by(self, solver: Solver) -> Predictor:
        """Return the predictor with this solver."""
        return replace(self.predictor, setting=replace(self.predictor.setting, solver=solver))

    def located(self, targets: Targets) -> tuple[Probe, Sites]:
        """Return the targets as a probe for the search, and as sites for the engine."""
        probe = self.placement.probe(targets.points, targets.label)
        return probe, self.sites(probe, targets.covariates)

    def sites(self, probe: Probe, covariates: Float[Array, "t c"] | None = None) -> Sites:
        """Return the targets as sites of the predicted variable."""
        like, count = self.table.sites, len(probe.points)
        columns: list[Array] = [np.zeros(count)] * len(like.covariates)
        if covariates is not None:
            for number, column in enumerate(self.covariate_columns):
                columns[column] = covariates[:, number] - self.covariate_centre[number]
        variable = None if like.variable is None else np.full(count, self.predictor.setting.predict, np.int32)
        chart = None if like.chart is None or probe.plan is None else (*probe.plan.T, *probe.points.T[3:])
        return cast(Sites(tuple(probe.points.T), variable, None, tuple(columns), chart), self.dtype)

    def labelled(self, label: Int[Array, " n"]) -> Job:
        """Return the job with a label for each row. A target sees no row that has its own label."""
        ends = np.cumsum([pool.size for pool in self.pools])
        pools = [
            replace(p, data=replace(p.data, label=label[end - p.size : end]))
            for p, end in zip(self.pools, ends, strict=True)
        ]
        return replace(self, pools=tuple(pools))

    def neighbors(self, probe: Probe) -> Int[Array, "t m"]:
        """Return the rows (targets, m) that each target sees."""
        known, room = self.known_neighbors(probe), pairs_at_once(self.execution)
        return neighbors_among(self.pools, probe, known, self.present, None, room)

    def known_neighbors(self, probe: Probe) -> np.ndarray | None:
        """Return the rows that each target would see if all were present; None if places are traced."""
        if is_traced(probe, self.pools):
            return None
        sets, member = find(self.pools, probe)
        return sets[member]

    def only_present(self, rows: Int[Array, "t m"]) -> Int[Array, "t m"]:
        """Return the rows, with -1 in place of those that are absent."""
        return rows if self.present is None else jnp.where(self.present[rows], rows, -1)

    def trial_sites(self) -> Sites:
        """Return points among the data, at which a dense system is tested whatever the targets are."""
        sites = self.table.sites
        first = np.linspace(0, self.size - 1, _TRIAL_SITES).astype(int)
        second = (first + 1 + np.arange(_TRIAL_SITES) ** 2) % self.size

        def between(columns: tuple[Array, ...]) -> tuple[Array, ...]:
            return tuple(0.6 * column[first] + 0.4 * column[second] for column in columns)

        position = between(sites.position)
        if self.placement.geographic:
            xp = namespace(position)
            stretch = xp.sqrt(
                sum(x[first] ** 2 for x in sites.position[:3]) / sum(x**2 for x in position[:3])
            )
            position = (*(x * stretch for x in position[:3]), *position[3:])
        variable = (
            None
            if sites.variable is None
            else np.full(_TRIAL_SITES, self.predictor.setting.predict, np.int32)
        )
        return Sites(
            position, variable, None, between(sites.covariates), sites.chart and between(sites.chart)
        )


def neighbors_among(
    pools: tuple[Pool, ...],
    probe: Probe,
    known: Int[Array, "t m"] | None,
    present: Bool[Array, " n"] | None,
    trees: Trees,
    room: int,
) -> Int[Array, "t m"]:
    """Return the present rows that each target sees, starting from the `known` ones if there are any."""
    if known is None:
        return find_on_device(pools, probe, present, trees, room)
    return known if present is None else among_present(pools, probe, known, present, trees, room)


def gap_patterns(values: Float[Array, "n r"]) -> list[np.ndarray]:
    """Return the fields (columns), grouped by the rows that they lack."""
    groups: dict[bytes, list[int]] = {}
    for number, gaps in enumerate(np.packbits(np.isnan(values), axis=0).T):
        groups.setdefault(gaps.tobytes(), []).append(number)
    return [np.array(group) for group in groups.values()]
