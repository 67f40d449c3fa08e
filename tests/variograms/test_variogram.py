import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from pyproj import Geod
from scipy.spatial.distance import pdist
from support import case, survey

from krigax import KrigaxWarning
from krigax.variograms.estimate import variogram
from krigax.variograms.lag_classes import DistanceClasses, MapCells
from krigax.variograms.map import variogram_map
from krigax.variograms.pair_sums import BLOCK, block_sums

WITTER_POINTS = [(105, 106), (105, 105), (108, 110), (107.5, 106)]
WITTER_VALUES = np.array([[25, 27, 34, 20], [26, 27, 29, 28]], float).T
WITTER_EDGES = np.arange(16) * 0.4


def scattered(count, ndim=2, columns=1, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(0, 100, (count, ndim)), rng.normal(size=(count, columns)).squeeze()


def assert_like_all_pairs(sample, distance, terms, edges, rows=slice(None)):
    table = pd.DataFrame({"distance": distance, "term": terms}).dropna()
    groups = table.groupby(pd.cut(table.distance, edges), observed=True)
    np.testing.assert_array_equal(sample.pairs[rows], groups.size())
    np.testing.assert_allclose(sample.distance[rows], groups.distance.mean(), rtol=1e-10)
    np.testing.assert_allclose(sample.gamma[rows], groups.term.mean(), rtol=1e-10)
    np.testing.assert_allclose(sample.spread[rows], groups.term.std().fillna(0), rtol=1e-8)


def differences(array):
    first, second = np.triu_indices(len(array), 1)
    return array[first] - array[second]


@pytest.mark.parametrize(
    ("columns", "gamma", "spread"),
    [
        (0, [2, 18.5, 98, 40.5, 24.5], [0, 8.49, 0, 0, 0]),
        (1, [0.5, 1.25, 0.5, 4.5, 2], [0, 1.06, 0, 0, 0]),
        ([0, 1], [1.25, 9.88, 49.25, 22.5, 13.25], [1.06, 12.2, 68.94, 25.46, 15.91]),
    ],
)
def test_witters_classes(columns, gamma, spread):
    with pytest.warns(KrigaxWarning, match="10 of 15 distance classes are empty"):
        sample = variogram(WITTER_POINTS, WITTER_VALUES[:, columns], WITTER_EDGES)
    expected = [[1, 2, 1, 1, 1], [1, 2.6, 4.03, 5, 5.83], gamma, spread]
    np.testing.assert_allclose(
        [sample.pairs, sample.distance, sample.gamma, sample.spread], expected, atol=0.0051
    )
    assert sample.sparse.all()


@pytest.mark.parametrize(
    ("columns", "gamma", "spread"),
    [
        ([0], [2, 40.5, 24.5, 12.5, 24.5, 98], [0] * 6),
        ([1], [0.5, 4.5, 2, 2, 0.5, 0.5], [0] * 6),
        ([0, 1], [1.25, 22.5, 13.25, 7.25, 12.5, 49.25], [1.06, 25.46, 15.91, 7.42, 16.97, 68.94]),
    ],
)
def test_witters_clouds(columns, gamma, spread):
    sample = variogram(WITTER_POINTS, WITTER_VALUES[:, columns], cloud=True, cutoff=6)
    expected = [[len(columns)] * 6, [1, 5, 5.83, 2.5, 2.69, 4.03], gamma, spread]
    np.testing.assert_allclose(
        [sample.pairs, sample.distance, sample.gamma, sample.spread], expected, atol=0.0051
    )
    assert sample.sites[-1].tolist() == [2, 3]


@pytest.mark.parametrize(
    ("name", "options"),
    [("classical", {}), ("cressie", {"estimator": "cressie"}), ("azimuth_90", {"azimuth": 90})],
)
def test_gstat(name, options):
    expected = case("gstat_variogram").query("case == @name")
    sample = variogram(*survey("maricopa_moisture", "moisture"), np.arange(16) * 33, **options)
    for column in ("pairs", "distance", "gamma"):
        np.testing.assert_allclose(getattr(sample, column), expected[column], rtol=1e-9)


@pytest.mark.parametrize(
    ("ndim", "edges"),
    [(1, [0, 1, 2]), (2, [2, 3, 7, 20]), (2, [5, 10, 15]), (3, [0, 20, 40]), (2, np.geomspace(1, 60, 40))],
)
def test_blocks_lose_no_pair(ndim, edges):
    coords, values = scattered(1300, ndim)
    assert_like_all_pairs(
        variogram(coords, values, edges), pdist(coords), differences(values) ** 2 / 2, edges
    )


def test_directions_in_3d():
    coords, values = scattered(300, 3)
    sample = variogram(coords, values, [0, 30, 60], azimuth=[90, 0], dip=[30, 90], tolerance=15)
    for dip, axis in ((30, [0.75**0.5, 0, 0.5]), (90, [0, 0, 1])):
        inside = np.degrees(np.arccos(np.abs(differences(coords) @ axis) / pdist(coords))) <= 15
        terms = np.where(inside, differences(values) ** 2 / 2, np.nan)
        assert_like_all_pairs(sample, pdist(coords), terms, [0, 30, 60], sample.dip == dip)


def test_great_circles_across_the_date_line():
    coords, values = scattered(200)
    lonlat = np.column_stack([(coords[:, 0] + 310) % 360 - 180, coords[:, 1] - 10])
    lat, change = np.radians(lonlat[:, 1]), differences(np.radians(lonlat))
    cosines = np.outer(np.cos(lat), np.cos(lat))[np.triu_indices(200, 1)]
    haversine = np.sin(change[:, 1] / 2) ** 2 + cosines * np.sin(change[:, 0] / 2) ** 2
    edges = [0, 2000, 4000, 6000]
    sample = variogram(lonlat, values, edges, geographic=True)
    assert_like_all_pairs(
        sample, 2 * 6371.0088 * np.arcsin(haversine**0.5), differences(values) ** 2 / 2, edges
    )


def test_directions_on_the_sphere_are_those_halfway_along_the_great_circle():
    coords, values = scattered(200)
    lonlat = np.column_stack([(coords[:, 0] + 310) % 360 - 180, coords[:, 1] - 20])
    start, end = (lonlat[rows].T for rows in np.triu_indices(200, 1))
    sphere, edges = Geod(a=6371.0088, f=0), [0, 2000, 4000, 6000]
    heading, _, distance = sphere.inv(*start, *end)
    along = abs(np.cos(np.radians(sphere.fwd(*start, heading, distance / 2)[2] - 60))) >= np.cos(np.pi / 8)
    sample = variogram(lonlat, values, edges, azimuth=60, geographic=True)
    assert_like_all_pairs(sample, distance[along], differences(values)[along] ** 2 / 2, edges)
    cloud = variogram(lonlat, values, cutoff=6000, azimuth=60, geographic=True, cloud=True)
    assert len(cloud.gamma) == sample.pairs.sum()


def test_gaps_in_variables_and_realizations():
    coords, values = scattered(150, columns=2)
    values[:40, 0] = values[100:, 1] = np.nan
    edges, change = [0, 20, 40], differences(values)
    sample = variogram(coords, values, edges, cross=True)
    for a, b in ((0, 0), (0, 1), (1, 1)):
        rows = (sample.variables == (a, b)).all(axis=1)
        assert_like_all_pairs(sample, pdist(coords), change[:, a] * change[:, b] / 2, edges, rows)
    np.testing.assert_allclose(
        variogram(coords, values, edges).gamma, (sample.gamma[:2] + sample.gamma[4:]) / 2
    )


def test_pairs_at_one_site_are_a_class_of_their_own():
    sample = variogram([0, 0, 1], [[1, 1], [3, 5], [2, 2]], [0, 1], cross=True)
    assert sample.distance.tolist() == [0, 1] * 3
    assert sample.gamma[::2].tolist() == [2, 4, 8]


def test_the_trend_is_removed_far_from_the_origin():
    coords, values = scattered(200, columns=2)
    noise, covariate = values.T
    x, y = coords.T
    basis = np.column_stack([x**0, x, y, x * x, x * y, y * y, covariate])
    residuals = noise - basis @ np.linalg.lstsq(basis, noise)[0]
    shifted = coords + np.array([500000, 5400000])
    sample = variogram(shifted, noise + x * y + 9 * covariate, 5, drift=2, covariates=covariate)
    np.testing.assert_allclose(sample.gamma, variogram(coords, residuals, 5).gamma, rtol=1e-7)


def test_a_lattice_gives_the_same_classes_in_any_unit():
    coords = np.indices((12, 12)).reshape(2, -1).T
    values = scattered(144)[1]
    whole, tenths = (variogram(coords * k + 7 * k, values, np.arange(6) * k) for k in (1, 0.1))
    assert whole.pairs[0] == 2 * 12 * 11
    np.testing.assert_array_equal(whole.pairs, tenths.pairs)


def test_sampling_and_dropping_are_reported():
    coords, values = scattered(400)
    with pytest.warns(KrigaxWarning, match="sampled 100 of 400"):
        first, again, other = (variogram(coords, values, max_points=100, seed=seed) for seed in (1, 1, 2))
    assert first.sampled and "sample of 100" in repr(first)
    assert first.gamma.tolist() == again.gamma.tolist() != other.gamma.tolist()
    values[:3] = np.nan
    with pytest.warns(KrigaxWarning, match="dropped 3 of 400"):
        assert variogram(coords, values).distance.max() < pdist(coords).max() / 2


def test_the_map_matches_a_histogram_of_lags():
    coords, values = scattered(500)
    found = variogram_map(coords, values + coords[:, 0] / 9, 3, cutoff=30)
    lags, terms = differences(coords), differences(values + coords[:, 0] / 9) ** 2 / 2
    lags, terms, edges = np.vstack([lags, -lags]), np.tile(terms, 2), np.arange(-35, 36, 10)
    pairs, total = (np.histogram2d(lags[:, 1], lags[:, 0], edges, weights=w)[0] for w in (None, terms))
    np.testing.assert_allclose(found.gamma, total / pairs)
    np.testing.assert_array_equal(found.pairs[:3], pairs[:3])
    assert found.to_frame().query("x == 30 and y == 0").gamma.item() == found.gamma[3, 6]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": [3, 2]}, "ascending"),
        ({"bins": 0}, "bins must"),
        ({"bins": [0, 1], "cutoff": 3}, "not both"),
        ({"cutoff": 1e-6}, "no pair"),
        ({"cutoff": -1}, "positive"),
        ({"azimuth": 0, "dip": 10}, "3-D"),
        ({"azimuth": np.nan}, "finite"),
        ({"azimuth": 0, "tolerance": 0}, "tolerance"),
        ({"cross": True}, "column for each"),
        ({"cloud": True, "bins": 4}, "no classes"),
        ({"estimator": "median"}, "cressie"),
        ({"covariates": [1, 2]}, "covariates has shape"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        variogram(*scattered(20), **options)


def test_too_few_sites():
    with pytest.raises(ValueError, match="at least 2 points"):
        variogram([[0, 0]], [1])
    with pytest.raises(ValueError, match="one site"):
        variogram([[0, 0], [0, 0]], [1, 2])


def test_similar_data_compile_nothing(compiles_nothing):
    variogram(*scattered(900), 15)
    with compiles_nothing():
        variogram(*scattered(1100, seed=1), 12)


@pytest.mark.parametrize(
    "classes",
    [
        DistanceClasses(np.arange(4.0)),
        DistanceClasses(np.array([0.0, 1, 3])),
        MapCells(np.float64(1), np.int32(2)),
    ],
)
def test_the_kernel_lowers_for_cuda(classes, x64):
    kernel = jax.jit(
        lambda blocks, partners, count: block_sums(blocks, partners, count, classes, 2, 64, False)
    )
    module = jax.export.export(kernel, platforms=["cuda"])(
        np.zeros((4, 3, BLOCK)), np.arange(4), 4
    ).mlir_module()
    assert "scatter" in module and "callback" not in module


@pytest.mark.slow
def test_numerical_calls_load_no_heavy_package():
    script = (
        "import sys, krigax.fitting.variogram.fit; from krigax.variograms.estimate import variogram;"
        "variogram([0, 1, 2, 3], [1, 3, 2, 6]); print({'pandas', 'xarray', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
