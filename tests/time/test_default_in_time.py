"""The default with times, and in more than three dimensions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from support import public

import krigax as kx
from krigax.fitting.composite.in_time import Network

pytestmark = pytest.mark.slow
MONTHS = np.arange("2018-01", "2021-01", dtype="datetime64[M]").astype("datetime64[D]")


@pytest.fixture(scope="module")
def wells():
    """Made-up heads at 14 wells, each with its own level, visited on about half of 36 months."""
    rng = np.random.default_rng(0)
    places, days = rng.uniform(0, 20_000, (14, 2)), MONTHS.astype(float)
    regional = np.sin(2 * np.pi * days / 365.25) + 0.2 * rng.normal(size=36).cumsum()
    heads = (
        100 + places[:, :1] / 1000 + 3 * rng.normal(size=(14, 1)) + regional + 0.1 * rng.normal(size=(14, 36))
    )
    seen = rng.random(heads.shape) < 0.45
    return places.repeat(36, axis=0), heads.ravel(), np.tile(MONTHS, 14), seen.ravel()


@pytest.fixture(scope="module")
def site(wells):
    coords, heads, times, seen = wells
    return kx.condition(coords[seen], heads[seen], times=times[seen])


def test_a_missed_visit_is_filled_from_the_wells_own_record(wells, site):
    coords, heads, times, seen = wells
    result = site.predict(coords[~seen], target_times=times[~seen])
    low, high = result.interval()
    assert np.sqrt(np.mean((result.estimate - heads[~seen]) ** 2)) < 0.14  # the noise is 0.1
    assert 0.9 < np.mean((low < heads[~seen]) & (heads[~seen] < high)) < 0.99
    assert "yearly cycle" in result.findings


def test_a_forecast_widens(wells, site):
    later = MONTHS[-1] + np.array([10, 60, 200])
    assert (np.diff(site.predict(wells[0][[0] * 3], target_times=later).variance) > 0).all()


def test_the_model_repeats_the_map_from_text_and_from_a_saved_site(wells, site, tmp_path):
    coords, heads, times, seen = wells
    loaded = kx.load(site.save(tmp_path / "site.npz"))
    given = kx.condition(coords[seen], heads[seen], kx.parse_model(repr(site.model)), times=times[seen])
    first, *others = (
        one.predict([[900, 9000]], target_times="2019-05-17").estimate for one in (site, loaded, given)
    )
    assert_allclose(others, [first] * 2, rtol=1e-12)
    assert loaded.findings == site.findings
    assert repr(kx.fit(coords[seen], heads[seen], times=times[seen]).model) == repr(site.model)


def test_skewed_amounts_bring_their_transform(wells):
    coords, heads, times, seen = wells
    amounts = np.exp((heads - 110) / 3)
    site = kx.condition(coords[seen], amounts[seen], times=times[seen])
    assert site.model.transform == "log"
    given = kx.condition(coords[seen], amounts[seen], kx.parse_model(repr(site.model)), times=times[seen])
    first, second = (one.predict(coords[~seen], target_times=times[~seen]) for one in (site, given))
    assert_allclose(second.estimate, first.estimate, rtol=1e-12)
    assert_allclose(first.estimate, amounts[~seen], rtol=0.2)


@pytest.mark.exhaustive
def test_non_detects_are_bounds(wells):
    coords, heads, times, seen = wells
    limit = np.quantile(heads, 0.3)
    below, deep = heads < limit, ~seen & (heads < limit - 1.5)
    values, keywords = np.maximum(heads, limit)[seen], {"times": times[seen], "target_times": times[deep]}
    assert (
        kx.krige(coords[seen], values, coords[deep], censored=below[seen], **keywords).estimate < limit - 0.3
    ).all()


@pytest.mark.exhaustive
def test_a_real_network_beats_its_peers_in_outages():
    table = pd.read_csv(public("spacetime/midwest_ozone.csv"), parse_dates=["time"])
    best = (
        pd.read_csv(public("spacetime/peer_scores.csv"))
        .set_index(["set", "test"])
        .loc["midwest_ozone", 1]
        .min()
    )
    train, test = table[table.test == 0], table[table.test == 1]
    result = kx.krige(
        train[["x", "y"]], train.value, test[["x", "y"]], times=train.time, target_times=test.time
    )
    assert np.sqrt(np.mean((result.estimate - test.value) ** 2)) < 0.9 * best
    assert test.value.between(*result.interval()).mean() > 0.9


def test_a_step_that_the_blocks_miss_is_fitted_too(rng):
    points = np.column_stack([rng.uniform(size=(400, 2)).repeat(100, axis=0), np.tile(np.arange(100.0), 400)])
    values = rng.normal(size=len(points))
    assert Network(points, values).blocks()[1] is None
    values[12_350:12_400] += 100
    assert {12_349, 12_350} <= set(Network(points, values).blocks()[1])


def test_five_axes_each_get_a_scale(rng):
    units = np.array([1, 1000, 0.01, 5, 50])
    points = rng.uniform(size=(200, 5))
    values = np.linalg.cholesky(
        np.exp(-(cdist(points[:, :2], points[:, :2]) ** 2) * 8) + 1e-4 * np.eye(200)
    ) @ rng.normal(size=200)
    result = kx.krige(points[:150] * units, values[:150], points[150:] * units)
    assert np.sqrt(np.mean((result.estimate - values[150:]) ** 2)) < 0.1 * values.std()
    scales = np.array(result.model.structures[1].scale) / units
    assert scales[2:].min() > 10 * scales[:2].max()
