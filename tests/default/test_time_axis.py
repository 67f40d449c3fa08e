"""A third coordinate in another unit, which spans a tiny share of the others."""

import numpy as np
import pytest

import krigax as kx


@pytest.mark.slow
def test_days_beside_metres_are_not_taken_for_close_neighbours(rng):
    """Each day has a wave of its own, so a map that blends the days misses by nearly the whole wave."""
    places, days = rng.uniform(0, 30_000, (60, 2)), np.arange(5.0)
    phases = rng.uniform(0, 2 * np.pi, (2, len(days)))
    truth = np.sin(places[:, :1] / 7000 + phases[:1]) + np.sin(places[:, 1:] / 7000 + phases[1:])
    coords = np.column_stack([np.repeat(places, len(days), axis=0), np.tile(days, len(places))])
    estimate = kx.krige(coords[:200], truth[:40].ravel(), coords[200:]).estimate
    blended = np.std(truth[40:] - truth[40:].mean(axis=1, keepdims=True))
    assert np.sqrt(np.mean((estimate - truth[40:].ravel()) ** 2)) < 0.2 * blended
