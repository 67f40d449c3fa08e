"""Maps of classes: the data, the proportions and the model's continuity are honoured. Made-up data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import krigax as kx
from krigax.uncertainty.classes import ClassSampler

MODEL = kx.Exponential(0.2, scale=12)
GRID = kx.Grid(np.arange(0.0, 100, 2), np.arange(0.0, 100, 2))
RANDOM = np.random.default_rng(0)
NODES = RANDOM.choice(GRID.size, 24, replace=False)
SOILS = RANDOM.permutation(["clay"] * 12 + ["peat"] * 4 + ["sand"] * 8)
del RANDOM


@pytest.fixture(scope="module")
def drawn():
    return kx.simulate(GRID.points(NODES), SOILS, GRID, MODEL, size=100, seed=1)


def test_every_realization_has_the_data_and_the_chances_are_those_of_kriging(drawn):
    assert (drawn.realizations.reshape(GRID.size, -1)[NODES] == SOILS[:, None]).all()
    chances = kx.krige_indicators(GRID.points(NODES), SOILS, GRID, None, MODEL).probabilities
    assert np.abs(drawn.probabilities - chances).mean() < 0.05  # 100 draws alone give about 0.035
    assert_allclose(drawn.areas().mean(axis=1) / 100**2, [1 / 2, 1 / 6, 1 / 3], atol=0.05)
    assert_allclose(drawn.areas().sum(axis=0), 100**2)


@pytest.mark.parametrize(
    ("grid", "steps"), [(kx.Grid(np.arange(0.0, 2000, 2)), (1, 3, 8)), (GRID, (6, 12))], ids=["1-D", "2-D"]
)
def test_far_from_the_data_the_draws_have_the_proportions_and_the_variogram(rng, grid, steps):
    """On a line the method is exact. On a plane, lags under the model's scale come out rougher."""
    shares, data = np.array([0.6, 0.1, 0.3]), 1e4 + rng.random((6, grid.ndim))
    sampler = ClassSampler.of(grid.points(), np.tile(shares, (grid.size, 1)), data, [MODEL] * 3, False)
    far = sampler.draw(rng.random((grid.size, 200))).reshape(*grid.shape, -1)
    assert_allclose([(far == code).mean() for code in range(3)], shares, atol=0.025)
    for step in steps:
        changes = ((far[step:] == 0) != (far[:-step] == 0)).mean()
        assert changes / 2 == pytest.approx(0.6 * 0.4 * (1 - np.exp(-2 * step / 12)), rel=0.06)


def test_a_seed_repeats_and_a_mask_is_left_out(drawn):
    again = kx.simulate(GRID.points(NODES)[::-1], pd.Categorical(SOILS[::-1]), GRID, MODEL, size=3, seed=1)
    assert_array_equal(again.codes, drawn.codes[..., :3])
    west = np.broadcast_to(GRID.x < 50, GRID.shape)
    masked = kx.simulate(GRID.points(NODES), SOILS, GRID, MODEL, size=3, mask=west)
    assert_array_equal(masked.realizations.mask[..., 0], ~west)
    assert_allclose(masked.areas().sum(axis=0), 100**2 / 2)


def test_tables_hold_the_words_and_grids_a_legend(drawn, tmp_path):
    table = pd.read_csv(*drawn.save(tmp_path / "soil.csv", layers=["most_likely", "realizations"]))
    assert table.realizations_7[NODES].tolist() == table.most_likely[NODES].tolist() == SOILS.tolist()
    assert drawn.to_xarray().realizations.flag_meanings == "clay peat sand"
    with pytest.raises(ValueError, match="classes does not combine with block="):
        kx.simulate(GRID.points(NODES), SOILS, GRID, MODEL, block=2)
