"""The neighbour search in JAX, for traced coordinates and accelerators. It compares all pairs, in tiles."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Int

from krigax.base.typing import Array
from krigax.geometry.neighbors.host import Pool, Probe, join, take_probe
from krigax.geometry.search import MAX_NEIGHBORS, candidate_limit, choose, count_limit

_PAIRS_AT_ONCE = 2**20
_SEARCHED_AGAIN_AT_ONCE = 256
# Room for the data that tie with the last neighbour; more tie only on a 3-D lattice or a circle.
_TIES = 32

jax.tree_util.register_dataclass(Probe)
jax.tree_util.register_dataclass(
    Pool,
    data_fields=["data", "tolerance", "screens"],
    meta_fields=["search", "on_sphere", "required", "ordered"],
)


@jax.jit
def find_on_device(
    pools: Sequence[Pool], targets: Probe, present: Bool[Array, " n"] | None = None
) -> Int[Array, "t m"]:
    """The neighbours (targets, m) of each target, as `host.find` numbers them, among those `present`."""
    pools, targets = jax.lax.stop_gradient((pools, targets))
    found, start = [], 0
    for pool in pools:
        pool_present = True if present is None else present[None, start : start + pool.size]
        batch = max(1, min(len(targets.points), _PAIRS_AT_ONCE // pool.size))
        found.append(jax.lax.map(partial(_find_one, pool, pool_present), targets, batch_size=batch))
        start += pool.size
    return join(pools, found)


@jax.jit
def among_present(
    pools: Sequence[Pool], targets: Probe, rows: Int[Array, "t m"], present: Bool[Array, " n"]
) -> Int[Array, "t m"]:
    """The neighbours among the data that are `present`, given the neighbours `rows` among all the data.

    Only a target that lost a neighbour is searched again, so complete data cost nothing.
    """
    width = rows.shape[1]
    lost = ((rows >= 0) & ~present[rows]).any(axis=1)
    if any(candidate_limit(pool.search, pool.size) < pool.size for pool in pools):
        # A search with limited candidates reaches farther when any datum is missing, so all are redone.
        lost |= ~present.all()
    # A radius holds no more data than it did before some went missing, so `width` is enough.
    pools = [
        pool
        if count_limit(pool.search)
        else replace(pool, search=replace(pool.search, max_count=max(width, pool.search.min_count)))
        for pool in pools
    ]
    order = jnp.argsort(~lost)
    batch = max(1, min(len(rows), _SEARCHED_AGAIN_AT_ONCE))

    def search_again(step: Int[Array, ""], rows: Int[jax.Array, "t m"]) -> Int[Array, "t m"]:
        chosen = order.at[step * batch + jnp.arange(batch)].get(mode="clip")
        found = find_on_device(pools, take_probe(targets, chosen), present)
        found = jnp.pad(found, ((0, 0), (0, max(0, width - found.shape[1]))), constant_values=-1)
        # As unsigned numbers, the empty slots sort last.
        return rows.at[chosen].set(jnp.sort(found.astype(jnp.uint32), axis=1)[:, :width].astype(rows.dtype))

    return jax.lax.fori_loop(0, -(-lost.sum() // batch), search_again, rows)


def _find_one(pool: Pool, present: Bool[Array, "1 n"] | bool, target: Probe) -> Int[Array, " m"]:
    """The sorted neighbours of one target in one pool, padded with -1."""
    # A fresh pool, so that its cached properties hold no tracer of an inner loop.
    pool = replace(pool)
    search = pool.search
    target = jax.tree.map(lambda part: part[None], target)
    width = min(count_limit(search) or pool.size, pool.size)
    if width > MAX_NEIGHBORS:
        raise ValueError(f"a search on the device among over {MAX_NEIGHBORS:,} data needs a max_count")
    at, every = pool.in_space(target.points), jnp.arange(pool.size)[None]
    lags = pool.space[None] - at[:, None] if pool.turning_ratio is None else pool.lags(at, every)
    distance = jnp.linalg.norm(lags, axis=2)
    distance = jnp.where(present & pool.visible(target, every), distance, jnp.inf)
    count = candidate_limit(search, pool.size) if search.sectors > 1 else min(width + _TIES, pool.size)
    # XLA's fast selection is for float32 only; the candidates are then ordered in full precision.
    index = jax.lax.top_k(-distance.astype(jnp.float32), count)[1]
    distance, index = jax.lax.sort_key_val(jnp.take_along_axis(distance, index, 1), index)
    sector = pool.sectors(at, index)
    ranked, taken, _ = choose(
        search, distance, index, jnp.isfinite(distance), sector, pool.tolerance, pool.size
    )
    ordered = jnp.sort(jnp.where(taken, ranked, pool.size)[0])[:width]
    return jnp.where(ordered == pool.size, -1, ordered)
