"""Patches cover all of space, hold the data that they answer for, and are the same when traced."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from krigax.geometry.patches.device import DeviceLayout, covering
from krigax.geometry.patches.host import THINNINGS, Box, Layout, grid_cells, grid_side

RANDOM = np.random.default_rng(0)
# Each with whether its two halves serve.
SURVEYS = {
    "line": (RANDOM.random((129, 1)), True),
    "square": (RANDOM.random((160, 2)), True),
    "lattice": (np.indices((12, 12)).reshape(2, -1).T * 1.0, True),
    "tall": (RANDOM.random((140, 3)) * [1, 1, 5], True),
    "too many": (RANDOM.random((161, 2)), False),
    "crowded": (RANDOM.normal(size=(150, 2)) ** 3, False),
}
del RANDOM


def layout_of(name):
    points = SURVEYS[name][0]
    return Layout(Box.around(points, None, layered=False)(points), [len(points)])


@pytest.mark.parametrize("name", SURVEYS)
def test_every_place_is_covered_by_patches_that_hold_their_own_data(name):
    layout = layout_of(name)
    (centres, radii), ndim = layout.balls, layout.points.shape[1]
    assert (len(radii) == 2 * ndim) == SURVEYS[name][1]
    targets = np.array(list(itertools.product([-99, *np.linspace(-0.6, 0.6, 25), 99], repeat=ndim)))
    assert len(set().union(*layout.covering(targets).values())) == len(targets)
    inside = cdist(centres, layout.points) < radii[:, None]
    for own, members in zip(inside, layout.members(layout.balls), strict=True):
        assert np.isin(np.flatnonzero(own), members).all()


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_each_grid_keeps_the_first_of_the_data_nearest_to_a_cells_centre(ndim, rng):
    points = (rng.uniform(-1, 1, (300, ndim)) ** 5 / 2).round(4)  # crowded, and with repeats
    spacing, kept = np.full(300, grid_side(THINNINGS)), range(300)
    for level in reversed(range(THINNINGS)):
        (cells, distance), best = grid_cells(points, level), {}
        for row in sorted(kept, key=lambda row: (distance[row], row)):
            best.setdefault(tuple(cells[row]), row)
        kept = list(best.values())
        spacing[kept] = grid_side(level)
    assert_array_equal(Layout(points, [300]).spacing, spacing)


def test_halves_stay_put_as_data_move(rng):
    layout = layout_of("square")
    moved = Layout(layout.points + 1e-5 * rng.normal(size=layout.points.shape), layout.sizes)
    assert_array_equal(moved.balls.centre, layout.balls.centre)


@jax.jit
def traced(points, present):
    layout = DeviceLayout(points, [len(points)], present)
    return layout.balls, layout.members(layout.balls)


@pytest.mark.parametrize("name", ["square", "lattice", "too many", "crowded"])
def test_absent_rows_and_tracing_change_nothing(name, x64, rng):
    host = layout_of(name)
    points = np.concatenate([host.points, rng.normal(size=(200 - len(host.points), 2))])
    balls, members = jax.device_get(traced(points, np.arange(200) < len(host.points)))
    assert_same_patches(host, balls, members)


@pytest.mark.slow
def test_a_large_clustered_survey_is_laid_out_and_looked_up_by_trees(x64, rng):
    points = rng.uniform(0, 100, (8, 2))[rng.integers(8, size=14_000)] + rng.normal(size=(14_000, 2)) ** 3
    host, targets = Layout(Box.around(points, None, False)(points), [len(points)]), rng.normal(size=(999, 2))
    balls, members = jax.device_get(traced(host.points, np.ones(len(points), bool)))
    assert_same_patches(host, balls, members)
    number = np.full(len(balls.radius) + 1, -1)
    number[:-1][balls.radius > 0] = cdist(balls.centre[balls.radius > 0], host.balls.centre).argmin(axis=1)
    covers = number[np.asarray(jax.jit(covering)(balls, targets / 3))]
    found = {(patch, target) for target, own in enumerate(covers) for patch in own[own >= 0]}
    assert found == {(patch, target) for patch, own in host.covering(targets / 3).items() for target in own}


def assert_same_patches(host, balls, members):
    used = balls.radius > 0
    gaps = cdist(host.balls.centre, balls.centre[used])
    assert len(gaps) == used.sum() and gaps.min(axis=1).max() < 1e-12
    same = gaps.argmin(axis=1)
    assert_allclose(balls.radius[used][same], host.balls.radius)
    assert_array_equal(members[used][same], host.members(host.balls))
