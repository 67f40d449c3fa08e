"""The host search, its shortcut for dense targets, and the device search, against brute force."""

import jax
import numpy as np
import pytest
import reference

import krigax as kx
from krigax.geometry.neighbors.cells import nearest_by_cell
from krigax.geometry.neighbors.device import find_on_device, trees_of
from krigax.geometry.neighbors.host import Pool, Probe, find
from krigax.geometry.neighbors.screens import hidden
from krigax.geometry.neighbors.tree import beams_for

RANDOM = np.random.default_rng(0)
LAYOUTS = {
    "uniform": RANDOM.uniform(0, 100, (300, 2)),
    "lattice": kx.Grid(np.arange(0, 100, 6), np.arange(0, 100, 6)).points(),
    "clustered": np.vstack([RANDOM.normal(30, 2, (250, 2)), RANDOM.uniform(0, 100, (50, 2))]),
}
del RANDOM
SEARCHES = [
    kx.Search(10),
    kx.Search(10, min_count=4, radius=9),
    kx.Search(radius=12),
    kx.Search(min_count=8, radius=7, expand=True),
    kx.Search(12, sectors=4),
    kx.Search(10, sectors=8, per_sector=2, radius=40),
    kx.Search(10, anisotropy=kx.Anisotropy(30, 0.4)),
]


def brute_force(search, points, target):
    metric = reference.elliptic(30, 0.4) if search.anisotropy else reference.euclidean
    distance, chosen, filled = metric(target[None], points)[0].round(9), [], np.zeros(search.sectors)
    for row in np.argsort(distance, kind="stable"):
        sector = int(np.degrees(np.arctan2(*(points[row] - target))).round(9) % 360 * search.sectors // 360)
        quota = search.per_sector or (search.max_count or np.inf) / search.sectors
        inside = distance[row] <= (search.radius or np.inf) or (
            search.expand and len(chosen) < search.min_count
        )
        if inside and filled[sector] < quota:
            chosen.append(row)
            filled[sector] += 1
    chosen = chosen[: search.max_count]
    return sorted(chosen) if len(chosen) >= search.min_count else []


def pool_of(points, search):
    return Pool(Probe(points[np.lexsort(points.T[::-1])]), search, 1e-10)


@pytest.mark.parametrize("search", SEARCHES, ids=range(len(SEARCHES)))
@pytest.mark.parametrize("points", LAYOUTS.values(), ids=LAYOUTS)
def test_host_search(points, search):
    pool, targets = pool_of(points, search), kx.Grid(*[np.arange(-6, 108, 1.5)] * 2).points()
    sets, member = find([pool], Probe(targets))
    for index in range(0, len(targets), 97):
        rows = sets[member[index]]
        assert rows[rows >= 0].tolist() == brute_force(search, pool.data.points, targets[index])


@pytest.mark.parametrize("search", SEARCHES[1::2] + SEARCHES[4:5], ids=range(4))
def test_device_search(search):
    pool, targets = pool_of(LAYOUTS["lattice"], search), kx.Grid(*[np.arange(-6, 108, 15)] * 2).points()
    with jax.enable_x64(True):
        found = np.asarray(find_on_device([pool], Probe(targets)))
    for rows, target in zip(found, targets, strict=True):
        assert rows[rows >= 0].tolist() == brute_force(search, pool.data.points, target)


def on_a_ring(rng, size):
    angle = rng.uniform(0, 2 * np.pi, size)
    return 50 + (40 + rng.normal(0, 1e-3, (size, 1))) * np.c_[np.cos(angle), np.sin(angle)]


def in_clusters(rng, size):
    return rng.uniform(0, 100, (8, 2))[rng.integers(8, size=size)] + rng.normal(size=(size, 2)) ** 3 / 10


def on_a_lattice(rng, size):
    return np.indices((size // 100, 100)).reshape(2, -1).T * 1.0


@pytest.mark.slow_except("count")
@pytest.mark.parametrize(
    "search",
    [kx.Search(10, 3, 30, anisotropy=kx.Anisotropy(30, 0.4)), kx.Search(12, sectors=4)],
    ids=["count", "sectors"],
)
def test_the_tree_on_the_device_finds_what_the_host_does(search, rng, x64):
    """Ties, hidden labels, absent data and the ring's centre each defeat the first and narrowest pass."""
    targets = np.vstack([rng.integers(-10, 110, (400, 2)) / 2 + 25, [[50, 50]]])
    label, present = rng.integers(2, size=7000), rng.random(7000) < 0.8
    probe = Probe(targets, None, rng.integers(3, size=len(targets)))
    assert beams_for(7000, 36, 2)
    for layout in (on_a_ring, in_clusters, on_a_lattice):
        pool = Pool(Probe(pool_of(layout(rng, 7000), search).data.points, None, label), search, 1e-10)
        sets, member = find([pool.take(np.flatnonzero(present))], probe)
        expected = np.where(sets < 0, -1, np.flatnonzero(present)[sets])[member]
        trees = trees_of([pool]) if search.sectors > 1 else None
        np.testing.assert_array_equal(find_on_device([pool], probe, present, trees), expected)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_the_shortcut_proves_most_targets_and_is_exact(ndim, rng):
    pool = pool_of(rng.uniform(0, 100, (400, ndim)), kx.Search(16))
    targets = kx.Grid(*[np.linspace(0, 100, round(30_000 ** (1 / ndim)))] * ndim).points()
    sets, member = nearest_by_cell(pool.tree, pool.marks, targets, 16, np.inf, 1e-10)
    proven = member >= 0
    assert proven.mean() > 0.9
    assert len(np.unique(sets, axis=0)) == len(sets)
    np.testing.assert_array_equal(
        sets[member[proven]], np.sort(pool.tree.query(targets[proven], 16)[1], axis=1)
    )


def test_nothing_leaks_through_a_screens_vertex():
    segments = np.array([[[0, -1], [0, 0]], [[0, 0], [1, 1.0]]])
    data = np.array([[[2, 0], [0, -0.5], [-3, 0], [2, 9.0]]])
    assert hidden(segments, np.array([[-1.0, 0]]), data, 1e-12).tolist() == [[True, False, False, False]]


def test_a_covering_grid_has_round_nodes_around_the_data():
    grid = kx.Grid.covering([[3, 12], [28, 19]], cell=10)
    assert (grid.x.tolist(), grid.y.tolist(), grid.shape) == ([0, 10, 20, 30], [10, 20], (2, 4))
    with pytest.raises(ValueError, match="larger cell"):
        kx.Grid.covering([[0, 0], [1, 1]], cell=1e-9)
