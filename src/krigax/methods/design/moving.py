"""Scoring swaps under a moving search: the engine solves every neighbourhood that a swap changes."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from krigax.geometry.neighbors.cells import NeighborSets
from krigax.geometry.neighbors.host import Probe, find
from krigax.geometry.search import choose, count_limit
from krigax.methods.design.criteria import Errors, flaws_of, power_mean
from krigax.methods.design.layout import Layout
from krigax.runtime.chunk_solvers import Moving

_PAIRS_A_SWAP = 2**14
_PAIRS_FOR_STARTS = 80_000
_LEAST_TRIED = 12


@dataclass(frozen=True, kw_only=True)
class _Searched(Probe):
    rows: Int[np.ndarray, "t m"]


class _Solver(Moving):
    """The engine's batches, for targets that come with their neighbours."""

    def _search(self, probe: Probe) -> NeighborSets:
        assert isinstance(probe, _Searched)
        keys = np.ascontiguousarray(probe.rows).view(f"V{probe.rows[0].nbytes}")[:, 0]
        _, first, member = np.unique(keys, return_index=True, return_inverse=True)
        return NeighborSets(probe.rows[first], member)


class MovingScorer:
    """On a large problem, a swap tries the candidates near the site or the worst target, and some others."""

    def __init__(self, layout: Layout, size: int, random: np.random.Generator) -> None:
        job = layout.job_for(size)
        self.layout, self.random, self.pool = layout, random, job.pools[0]
        self.sites, self.solver = layout.target_sites, _Solver(job, len(layout.targets))
        self.at = self.pool.in_space(layout.probe.points)
        self.helper_rows = np.zeros((len(self.at), 0), np.int32)
        if len(job.pools) > 1:
            sets, member = find(job.pools[1:], layout.probe)
            self.helper_rows = np.where(sets < 0, -1, sets + self.pool.size)[member]
        self.tried = min(len(layout.free), max(_LEAST_TRIED, _PAIRS_A_SWAP // len(self.at)))
        self.starts = _PAIRS_FOR_STARTS // (size * self.tried * len(self.at) + 1)

    def errors(self, design: np.ndarray) -> Errors:
        variance, flawed = self._solve(self._neighbors(design[None])[0], np.arange(len(self.at)))
        return Errors(variance, int(flawed.sum()))

    def best_swap(self, design: np.ndarray, slot: int, power: float, now: Errors) -> int:
        tried = np.concatenate([design[slot : slot + 1], self._shortlist(design, slot, now)])
        designs = np.tile(design, (len(tried), 1))
        designs[:, slot] = tried
        rows = self._neighbors(designs)
        # All the targets that do not see the new site have the same neighbours whichever it is.
        sees = (rows == tried[:, None, None]).any(axis=2)
        source = np.where(sees, np.arange(len(tried))[:, None], sees.argmin(axis=0)[None])
        targets = np.arange(len(self.at))[None]
        pairs, spread = np.unique(source * len(self.at) + targets, return_inverse=True)
        solved = self._solve(rows.reshape(-1, rows.shape[2])[pairs], pairs % len(self.at))
        variance, flawed = (part[spread].reshape(sees.shape) for part in solved)
        variance = np.nan_to_num(variance)
        scores = power_mean(variance, power, variance.max(axis=1))
        return int(tried[np.lexsort((scores, flawed.sum(axis=1)))[0]])

    def _shortlist(self, design: np.ndarray, slot: int, now: Errors) -> np.ndarray:
        unused = np.setdiff1d(self.layout.free, design)
        if len(unused) <= self.tried:
            return unused
        space, share = self.pool.space, self.tried // 4
        near_site, near_worst = (
            unused[np.argsort(np.linalg.norm(space[unused] - centre, axis=1), kind="stable")]
            for centre in (space[design[slot]], self.at[now.variance.argmax()])
        )
        anywhere = self.random.choice(unused, share, replace=False)
        return np.unique(np.concatenate([near_site[: 2 * share], near_worst[:share], anywhere]))

    def _neighbors(self, designs: np.ndarray) -> np.ndarray:
        """The rows (designs, targets, m) of the designed variable that each target sees."""
        pool, count = self.pool, len(designs)
        sites = np.concatenate([designs, np.tile(self.layout.fixed, (count, 1))], axis=1)
        used, place = np.unique(sites, return_inverse=True)
        used = np.broadcast_to(used, (len(self.at), len(used)))
        apart = np.linalg.norm(pool.lags(self.at, used), axis=2)
        if pool.screens is not None:
            apart = np.where(pool.visible(self.layout.probe, used), apart, np.inf)
        distance = apart[:, place.reshape(sites.shape)].swapaxes(0, 1)
        order = np.argsort(distance, axis=2)
        distance, index = (
            np.take_along_axis(part, order, 2).reshape(-1, sites.shape[1])
            for part in (distance, sites[:, None])
        )
        sector = pool.sectors(np.tile(self.at, (count, 1)), index)
        ranked, taken, _ = choose(pool.search, distance, index, np.isfinite(distance), sector, pool.tolerance)
        # As unsigned numbers, the empty slots sort last.
        rows = np.sort(np.where(taken, ranked, -1).astype(np.uint32), axis=1)[:, : count_limit(pool.search)]
        return rows.view(np.int32).reshape(count, len(self.at), -1)

    def _solve(self, rows: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variance of each target from its rows, and how flawed its estimate is."""
        rows = np.concatenate([rows, self.helper_rows[targets]], axis=1).astype(np.int32)
        probe = _Searched(self.at[targets], rows=rows)
        variance, status = np.empty(len(rows)), np.empty(len(rows), np.uint8)
        for items, outcome in self.solver(probe, self.sites[targets]):
            variance[items], status[items] = outcome["variance"][:, 0], outcome["status"]
        return variance, np.asarray(flaws_of(variance, status))
