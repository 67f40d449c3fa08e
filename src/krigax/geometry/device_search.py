"""The neighbour search in JAX, for traced coordinates and accelerators. It compares all pairs, in tiles."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp

from krigax.base.arrays import Array
from krigax.geometry.neighbors import Pool, Probe, join
from krigax.geometry.search import MAX_NEIGHBORS, candidate_limit, choose, count_limit, search_space

_PAIRS_AT_ONCE = 2**20
# Room for the data that tie with the last neighbour; more tie only on a 3-D lattice or a circle.
_TIES = 32

jax.tree_util.register_dataclass(Probe)
jax.tree_util.register_dataclass(
    Pool,
    data_fields=["data", "tolerance", "screens"],
    meta_fields=["search", "on_sphere", "required", "ordered"],
)


@jax.jit
def find_on_device(pools: Sequence[Pool], targets: Probe, present: Array = None) -> Array:
    """The neighbours (targets, m) of each target, as `neighbors.find` numbers them, among those `present`."""
    pools, targets = jax.lax.stop_gradient((pools, targets))
    found, start = [], 0
    for pool in pools:
        own = True if present is None else present[None, start : start + pool.size]
        batch = max(1, min(len(targets.points), _PAIRS_AT_ONCE // pool.size))
        found.append(jax.lax.map(partial(_find_one, pool, own), targets, batch_size=batch))
        start += pool.size
    return join(pools, found)


def _find_one(pool: Pool, present: Array, target: Probe) -> Array:
    # A fresh pool, so that its cached properties hold no tracer of an inner loop.
    pool, search, target = replace(pool), pool.search, jax.tree.map(lambda part: part[None], target)
    width = min(count_limit(search) or pool.size, pool.size)
    if width > MAX_NEIGHBORS:
        raise ValueError(f"a search on the device among over {MAX_NEIGHBORS:,} data needs a max_count")
    at = search_space(search, target.points)
    distance = jnp.linalg.norm(pool.space - at, axis=1)[None]
    distance = jnp.where(present & pool.visible(target, jnp.arange(pool.size)[None]), distance, jnp.inf)
    count = candidate_limit(search, pool.size) if search.sectors > 1 else min(width + _TIES, pool.size)
    # XLA's fast selection is for float32 only; the candidates are then ordered in full precision.
    index = jax.lax.top_k(-distance.astype(jnp.float32), count)[1]
    distance, index = jax.lax.sort_key_val(jnp.take_along_axis(distance, index, 1), index)
    sector = pool.sectors(at, index)
    index, taken, _ = choose(
        search, distance, index, jnp.isfinite(distance), sector, pool.tolerance, pool.size
    )
    ordered = jnp.sort(jnp.where(taken, index, pool.size)[0])[:width]
    return jnp.where(ordered == pool.size, -1, ordered)
