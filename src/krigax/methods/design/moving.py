"""Scoring swaps under a moving search: the engine solves every neighbourhood that a swap changes."""

import numpy as np

from krigax.geometry.neighbors.cells import NeighborSets
from krigax.geometry.neighbors.host import find
from krigax.geometry.search import choose, count_limit
from krigax.methods.design.criteria import Errors, flaws_of, power_mean
from krigax.methods.design.layout import Layout
from krigax.strategies.nearest.tiles import TileSolver

_PAIRS_PER_SWAP = 2**14
_PAIRS_FOR_STARTS = 80_000
_LEAST_TRIED = 12


class MovingScorer:
    """A scorer for moving neighbourhoods. On a large problem, each swap tries only some candidates."""

    def __init__(self, layout: Layout, size: int, random: np.random.Generator) -> None:
        job = layout.job_for(size)
        self.layout, self.random, self.pool = layout, random, job.pools[0]
        self.sites, self.solver = layout.target_sites, TileSolver(job, job.table, len(layout.targets))
        self.at = self.pool.in_space(layout.probe.points)
        self.helper_rows = np.zeros((len(self.at), 0), np.int32)
        if len(job.pools) > 1:
            sets, member = find(job.pools[1:], layout.probe)
            self.helper_rows = np.where(sets < 0, -1, sets + self.pool.size)[member]
        self.tried = min(len(layout.free), max(_LEAST_TRIED, _PAIRS_PER_SWAP // len(self.at)))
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
        sees_new_site = (rows == tried[:, None, None]).any(axis=2)
        source = np.where(sees_new_site, np.arange(len(tried))[:, None], sees_new_site.argmin(axis=0)[None])
        targets = np.arange(len(self.at))[None]
        pairs, pair_of = np.unique(source * len(self.at) + targets, return_inverse=True)
        solved = self._solve(rows.reshape(-1, rows.shape[2])[pairs], pairs % len(self.at))
        variance, flawed = (part[pair_of].reshape(sees_new_site.shape) for part in solved)
        variance = np.nan_to_num(variance)
        scores = power_mean(variance, power, variance.max(axis=1))
        return int(tried[np.lexsort((scores, flawed.sum(axis=1)))[0]])

    def _shortlist(self, design: np.ndarray, slot: int, now: Errors) -> np.ndarray:
        """Return the candidates to try: near the site, near the worst target, and some at random."""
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
        """Return the rows (designs, targets, m) of the designed variable in each target's neighbourhood."""
        pool, count = self.pool, len(designs)
        sites = np.concatenate([designs, np.tile(self.layout.fixed, (count, 1))], axis=1)
        used, place = np.unique(sites, return_inverse=True)
        used = np.broadcast_to(used, (len(self.at), len(used)))
        distance_to_used = np.linalg.norm(pool.lags(self.at, used), axis=2)
        if pool.screens is not None:
            distance_to_used = np.where(pool.visible(self.layout.probe, used), distance_to_used, np.inf)
        distance = distance_to_used[:, place.reshape(sites.shape)].swapaxes(0, 1)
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
        """Return each target's kriging variance from its rows, and its penalty from `flaws_of`."""
        rows = np.concatenate([rows, self.helper_rows[targets]], axis=1).astype(np.int32)
        keys = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}")[:, 0]
        _, first, member = np.unique(keys, return_index=True, return_inverse=True)
        variance, status = np.empty(len(rows)), np.empty(len(rows), np.uint8)
        for items, outcome in self.solver(NeighborSets(rows[first], member), self.sites[targets]):
            variance[items], status[items] = outcome["variance"][:, 0], outcome["status"]
        return variance, np.asarray(flaws_of(variance, status))
