"""The rows that a tile is given hold the neighbours that its nodes have among all the data."""

import numpy as np
import pytest

import krigax as kx
from krigax.cluster.tile_rows import needed_rows
from krigax.cluster.tiling import Tiling
from krigax.geometry.neighbors.host import find
from krigax.problem.options import Options
from krigax.problem.pose import pose

RANDOM = np.random.default_rng(0)
LATTICE = kx.Grid(np.arange(0, 101, 2), np.arange(0, 101, 2)).points()
LAYOUTS = {
    "clustered": np.concatenate([RANDOM.uniform(0, 100, (2000, 2)), RANDOM.normal(30, 2, (500, 2))]),
    "tied": LATTICE,
}
del RANDOM
GRID = kx.Grid(np.arange(-12, 113, 3), np.arange(0, 101, 5))
ELLIPSE = kx.Anisotropy(azimuth=30, ratio=0.3)
SEARCHES = {
    "count": 8,
    "radius": kx.Search(radius=6),
    "count in a radius": kx.Search(8, min_count=3, radius=4),
    "ellipse": kx.Search(8, anisotropy=ELLIPSE),
    "sectors": kx.Search(8, sectors=4),
    "sectors in an ellipse": kx.Search(radius=15, sectors=4, per_sector=2, anisotropy=ELLIPSE),
    "expand": kx.Search(12, min_count=5, radius=2, expand=True),
    "expand by sectors": kx.Search(8, min_count=3, radius=2, sectors=4, expand=True),
}


def neighbours(job, nodes, hidden=None):
    """Each node's data, told by their values, in the order that the solver gets them."""
    sets, member = find(job.pools, job.placement.probe(nodes.points(), hidden))
    return [job.table.values[rows[rows >= 0], 0].tolist() for rows in sets[member]]


def share_of_the_data(coords, grid, neighbors, tile=7, hide_nearest=False, **options):
    """Compare every tile with the whole, and return the mean share of the rows that one was given."""
    variable = kx.Variable(coords, np.arange(len(coords)), neighbors=neighbors)
    job = pose([variable], kx.Exponential(1, scale=10), Options(**options)).job
    job = job.labelled(np.arange(job.size)) if hide_nearest else job
    tiling, shares = Tiling.of(grid, tile, 1), []
    for place in tiling:
        nodes = tiling.nodes(grid, place)
        hidden = job.pools[0].tree.query(job.placement.flat(nodes.points()))[1] if hide_nearest else None
        cut = job.take(needed_rows(job, nodes))
        assert neighbours(cut, nodes, hidden) == neighbours(job, nodes, hidden)
        assert cut.width == job.width or neighbors.max_count is None
        shares.append(cut.size / job.size)
    return np.mean(shares)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("search", SEARCHES)
def test_a_tile_finds_the_same_neighbours_in_a_fraction_of_the_data(layout, search):
    share = share_of_the_data(LAYOUTS[layout], GRID, SEARCHES[search])
    assert share < (0.6 if "sectors" in search else 0.2)


def test_a_node_that_may_not_see_its_own_datum_still_has_a_full_neighbourhood():
    assert share_of_the_data(LATTICE, kx.Grid([10, 50], [20, 100]), 5, tile=1, hide_nearest=True) < 0.01


@pytest.mark.parametrize("ndim", [1, 3])
def test_lines_and_volumes(ndim):
    coords = np.random.default_rng(1).uniform(0, 100, (3000, ndim))
    assert share_of_the_data(coords, kx.Grid(*[np.linspace(0, 100, 10)] * ndim), 8, tile=4) < 0.5


@pytest.mark.parametrize("neighbors", [8, kx.Search(radius=900), kx.Search(8, sectors=4)])
@pytest.mark.parametrize("tile", [5, (25, 2)])
def test_lon_lat_over_the_poles_and_the_date_line(neighbors, tile):
    coords = np.random.default_rng(2).uniform([-180, -90], [180, 90], (3000, 2))
    globe = kx.Grid(np.linspace(0, 360, 25), np.linspace(-90, 90, 13))
    assert share_of_the_data(coords, globe, neighbors, tile, geographic=True) < 0.9


def test_boundary_points_are_cut_apart_from_the_wells():
    river = kx.FixedHead([[-1, 0], [-1, 100]], [-5, -1], spacing=1)
    assert share_of_the_data(LATTICE, GRID, 8, boundaries=[river]) < 0.2


def test_behind_barriers_only_a_radius_limits_the_rows():
    fault = [[[41, -10], [41, 90], [47, 90], [47, -10]]]
    assert share_of_the_data(LATTICE, GRID, kx.Search(8, radius=9), barriers=fault) < 0.25
    assert share_of_the_data(LATTICE, GRID, 8, barriers=fault) == 1
