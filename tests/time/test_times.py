"""Kriging in space and time, and in many dimensions, with a given model."""

import datetime

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from support import case

import krigax as kx
from krigax.base.times import read_times
from krigax.geometry.neighbors.device import find_on_device
from krigax.geometry.sphere import chord_to_arc, embed
from krigax.problem.options import Options
from krigax.problem.request import Request
from krigax.validation.time_folds import time_folds

START = np.datetime64("2020-03-01T00")
SPACE, TIME = kx.Nugget(0.25) + kx.Spherical(2, 60), kx.Nugget(0.1) + kx.Exponential(1.5, scale=3)
JOINT = kx.Nugget(0.05) + kx.Exponential(0.8, scale=30)
MODELS = {
    "separable": kx.Separable(
        kx.Nugget(0.1) + kx.Spherical(0.9, 60), kx.Nugget(0.2) + kx.Exponential(0.8, scale=3), 2.5
    ),
    "product_sum": kx.ProductSum(SPACE, TIME, 0.4),
    "metric": kx.Metric(JOINT, 12),
    "sum_metric": kx.SumMetric(SPACE, TIME, JOINT, 12),
    "metric_nearest": kx.Metric(JOINT, 12),
}
MODEL = MODELS["product_sum"]
DATA = case("points_in_time")
COORDS, VALUES = DATA[["x", "y"]].to_numpy(), DATA.value.to_numpy()
GRID = kx.Grid([20, 50, 80], [30, 60])


def dates(days):
    return START + (24 * np.asarray(days)).astype("timedelta64[h]")


def ordinary(among, to, values):
    """Return the estimates of ordinary kriging from these covariances."""
    matrix = np.block([[among, np.ones((len(among), 1))], [np.ones(len(among)), 0]])
    return values @ np.linalg.solve(matrix, np.vstack([to, np.ones(to.shape[1])]))[:-1]


def job_of(coords, times, model, **options):
    variable = kx.Variable(coords, np.arange(len(coords)), times=times, **options)
    return Request.of([variable], model, Options()).pose().job


@pytest.fixture(scope="module")
def site():
    return kx.condition(COORDS, VALUES, MODEL, times=dates(DATA.day))


@pytest.mark.slow_except("product_sum")
@pytest.mark.parametrize("name", MODELS)
def test_the_classical_models_agree_with_gstat(name):
    known = case("gstat_space_time").query("case == @name")
    neighbors = 20 if name.endswith("nearest") else None
    times = {"times": dates(DATA.day), "target_times": dates(known.day)}
    result = kx.krige(COORDS, VALUES, known[["x", "y"]], MODELS[name], neighbors=neighbors, **times)
    assert_allclose([result.estimate, result.variance], [known.estimate, known.variance], atol=1e-7, rtol=0)


def test_a_grid_gets_a_map_for_each_time(site, tmp_path):
    when, mask = dates([2, 3.5, 9]), np.array([[True, True, False], [True, True, True]])
    cube = site.predict(GRID, target_times=when, mask=mask)
    assert cube.estimate.shape == cube.status.shape == (2, 3, 3)
    for step, time in enumerate(when):
        points = site.predict(GRID.points(), target_times=time)
        assert_allclose(cube.estimate[..., step], np.where(mask, points.estimate.reshape(2, 3), np.nan))
    assert_allclose(site.predict(GRID, target_times="2020-03-03", mask=mask).estimate, cube.estimate[..., 0])
    assert (points.to_frame().time == when[-1]).all()
    with xr.open_dataset(cube.save(tmp_path / "cube.nc")[0]) as saved:
        assert saved.estimate.dims == ("time", "y", "x")
        assert_array_equal(saved.time, when)
    assert len(pd.read_csv(cube.save(tmp_path / "cube.csv")[0])) == 18
    assert [ax.get_title()[:10] for ax in cube.plot()] == ["2020-03-03", "2020-03-04", "2020-03-10"]
    (series,) = site.predict(COORDS[[0] * 9], target_times=dates(range(9))).plot()
    assert_array_equal(series.lines[1].get_ydata(), VALUES[(COORDS[0] == COORDS).all(axis=1)])


def test_a_saved_site_keeps_its_times(site, tmp_path):
    loaded = kx.load(site.save(tmp_path / "site.npz"))
    assert_array_equal(*(one.predict(GRID, target_times=dates([1.5])).estimate for one in (site, loaded)))
    with pytest.raises(ValueError, match="holds numbers, and the data's times are dates"):
        loaded.predict(GRID, target_times=3)


@pytest.mark.slow
def test_longitude_and_latitude_with_a_covariate_that_changes(rng):
    lonlat, grid = COORDS / 100 + [179.5, 50], kx.Grid([179.7, 180.2], [50.5])
    layer, covariate = rng.normal(size=(1, 2, 3)), rng.normal(size=len(VALUES))
    keywords = {"times": DATA.day, "target_times": [1, 2.5, 9], "geographic": True, "covariates": covariate}
    result = kx.krige(lonlat, VALUES + 5 * covariate, grid, MODEL, target_covariates=layer, **keywords)
    places, times = np.vstack([lonlat, grid.points().repeat(3, axis=0)]), np.r_[DATA.day, [1, 2.5, 9] * 2]
    arcs = chord_to_arc(cdist(embed(places), embed(lonlat)))
    lags = np.stack([arcs, 0 * arcs, times[:, None] - times[: len(lonlat)]], axis=-1)
    drift = np.column_stack([np.ones(len(places)), np.r_[covariate, layer.ravel()]])
    rows = np.hstack([MODEL.covariance_at(lags), drift])
    matrix = np.vstack([rows[:-6], np.hstack([drift[:-6].T, np.zeros((2, 2))])])
    assert_allclose(
        result.estimate.ravel(), rows[-6:] @ np.linalg.solve(matrix, np.r_[VALUES + 5 * covariate, 0, 0])
    )


@pytest.mark.slow
def test_a_search_in_five_dimensions_follows_the_scales(rng):
    scales = np.array([1, 1000, 0.01, 5, 50])
    coords, targets, values = (
        rng.normal(size=(200, 5)) * scales,
        rng.normal(size=(3, 5)) * scales,
        rng.normal(size=200),
    )
    result = kx.krige(coords, values, targets, kx.Exponential(1, scale=scales), neighbors=12)
    for target, estimate in zip(targets / scales, result.estimate, strict=True):
        near = np.argsort(cdist([target], coords / scales)[0])[:12]
        points = coords[near] / scales
        assert_allclose(
            estimate, ordinary(np.exp(-cdist(points, points)), np.exp(-cdist(points, [target])), values[near])
        )
    assert list(result.to_frame().filter(regex=r"^[xyz]\d?$")) == ["x", "y", "z", "x3", "x4"]


@pytest.mark.slow
def test_patches_follow_the_scales(rng):
    coords, targets, values = rng.uniform(size=(1100, 2)), rng.uniform(size=(20, 2)), rng.normal(size=1100)
    plain, stretched = (
        kx.krige(
            coords * unit, values, targets * unit, kx.Exponential(1, scale=0.2 * np.array(unit))
        ).estimate
        for unit in ([1, 1], [1, 4096])
    )
    assert_allclose(stretched, plain, atol=1e-9)


@pytest.mark.slow
def test_a_target_sees_its_own_record_and_its_neighbours_of_the_day(rng, x64):
    places, days = rng.uniform(0, 100, (30, 2)), np.arange(60.0)
    coords, times = places.repeat(60, axis=0), np.tile(days, 30)
    kept = ~((np.arange(1800) < 60) & (abs(times - 30) < 15))
    job = job_of(coords[kept], times[kept], MODEL)
    probe = job.placement.probe(np.array([[*places[0], 30], [41, 57, 12.3]]))
    rows, points = job.neighbors(probe), job.pools[0].data.points
    lags = points[rows[0][rows[0] >= 0]] - probe.points[0]
    own = ~lags[:, :2].any(axis=1)
    assert own.sum() >= 16 and (lags[:, 2] == 0).sum() >= 8
    assert np.isin(lags[~own, 2], lags[own, 2]).sum() >= 12
    assert len(np.unique(points[rows[1], :2], axis=0)) >= 25
    assert_array_equal(find_on_device(job.pools, probe), rows)


@pytest.mark.slow
def test_outages_are_hidden_from_a_search():
    keywords = {"times": DATA.day.to_numpy(), "neighbors": 20}
    label = time_folds(DATA[["x", "y", "day"]].to_numpy(), "outages", 0, False)
    checked, rest = kx.cross_validate(COORDS, VALUES, MODEL, folds="outages", **keywords), label != 2
    changed = kx.cross_validate(COORDS, VALUES + 50 * ~rest, MODEL, folds="outages", **keywords)
    assert_allclose(changed.estimate[~rest], checked.estimate[~rest])
    assert checked.rmse < VALUES.std() and (checked.to_frame().time == DATA.day).all()


@pytest.mark.parametrize(("kind", "column"), [("stations", "x"), ("periods", "day")])
def test_a_fold_holds_whole_stations_or_dates(kind, column):
    label = pd.Series(time_folds(DATA[["x", "y", "day"]].to_numpy(), kind, 0, False))
    assert (label.groupby(DATA[column]).nunique() == 1).all() and label.nunique() == DATA[column].nunique()


@pytest.mark.slow
def test_the_derivative_by_a_scale_and_a_time(x64):
    def estimate(scale, time):
        model = SPACE.on(0, 1) * kx.Exponential(1, scale=scale).on(2)
        return kx.krige(COORDS, VALUES, [[40, 50]], model, times=DATA.day, target_times=time).estimate[0]

    differences = [(estimate(3 + a, 2.4 + b) - estimate(3 - a, 2.4 - b)) / 2e-5 for a, b in 1e-5 * np.eye(2)]
    assert_allclose(jax.jit(jax.grad(estimate, (0, 1)))(3.0, 2.4), differences, rtol=1e-5)


@pytest.mark.slow
def test_draws_along_a_path_keep_a_cycle_and_a_stations_offset():
    model = kx.Nugget(1).on(0) + kx.Exponential(1, scale=5).on(0) * kx.Periodic(1, 10).on(1)
    drawn = kx.simulate(
        None, None, kx.Grid(np.arange(80)), model, target_times=np.arange(40), size=64
    ).realizations
    assert_allclose(drawn[:, 10:], drawn[:, :-10], atol=1e-3)
    found = [np.mean((drawn[1:] - drawn[:-1]) ** 2) / 2, np.mean((drawn[:, 3:] - drawn[:, :-3]) ** 2) / 2]
    assert_allclose(found, 2 - model.covariance_at([[1, 0], [0, 3]]), rtol=0.1)


@pytest.mark.slow
def test_draws_of_a_smooth_cycle_at_nearly_equal_phases_keep_their_variance():
    model = kx.Matern(1, scale=8, smoothness=2.5).on(0, 1) * kx.Periodic(1, 365.25, 1.7).on(2)
    times = np.array([0, 100, 200, 365, 465, 565, 730, 830, 930, 1095])
    grid = kx.Grid(np.arange(24), np.arange(24))
    drawn = kx.simulate(None, None, grid, model, target_times=times, size=64).realizations
    assert drawn.std(axis=-1).max() < 1.5


def test_dates_of_every_kind_count_in_days():
    zoned = pd.Series(pd.to_datetime(["1970-01-02 13:00"])).dt.tz_localize("Europe/Paris")
    for given in (
        ["1970-01-02T12:00"],
        ["1970-01-02 14:00+02:00"],
        [datetime.datetime(1970, 1, 2, 12)],
        zoned,
    ):
        assert read_times("times", given) == (1.5, "dates")
    assert read_times("times", datetime.date(1970, 2, 1)) == read_times("times", "1970-02") == (31, "dates")
    with pytest.warns(kx.KrigaxWarning, match="row 1 is in another time zone"):
        read_times("times", ["2020-01-01T00:00Z", "2020-01-01T00:00+01:00"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": ["2020-01-01", "03/04/2020", "2020-01-03"]}, "row 1 .* day or the month first"),
        ({"times": ["2020-01-01", "2020-01-02", "soon"]}, "row 2 is 'soon', which is not a date"),
        ({"times": ["2020-01-01", "2020-01-02T00:00Z", "2020-01-03"]}, "row 1 .* only one has a time zone"),
        ({"times": ["2020-01-01", None, "2020-01-03"]}, "row 1 has no time"),
        ({"times": [1, 2]}, "one for each of the 3 data"),
        ({"times": None}, "needs the times of the data"),
        ({"target_times": None}, "give target_times="),
        ({"target_times": [1, 2, 3]}, "one for each of the 2 points"),
        ({"model": kx.Intrinsic(select="ratio")}, "model of a map does not apply"),
        ({"wells": [kx.Well(1, 1, 1)]}, "steady state"),
    ],
)
def test_bad_times_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        kx.krige(
            COORDS[:3],
            VALUES[:3],
            COORDS[3:5],
            **{"model": MODEL, "times": [1, 2, 3], "target_times": 2} | changes,
        )


def test_a_model_that_takes_days_for_metres_is_warned_of():
    with pytest.warns(kx.KrigaxWarning, match="as one unit of distance"):
        job_of(COORDS, DATA.day, SPACE)


def test_a_verb_with_no_time_refuses_times(tmp_path):
    with pytest.raises(ValueError, match="times= is taken by krige"):
        kx.krige_to_zarr(COORDS, VALUES, GRID, MODEL, path=tmp_path / "map.zarr", times=DATA.day)


@pytest.mark.slow
def test_draws_have_the_joint_distribution_and_give_trends(site):
    when, years = dates([1.5, 4.5, 9]), np.array([1.5, 4.5, 9]) / 365.25
    kriged, drawn = (
        site.predict(GRID, target_times=when, covariance=True),
        site.sample(GRID, 4000, target_times=when),
    )
    assert_allclose(
        np.cov(drawn.realizations.reshape(18, -1)), kriged.covariance, atol=0.08 * kriged.variance.max()
    )
    assert_allclose(drawn.trend().realizations[1, 2], np.polyfit(years, drawn.realizations[1, 2], 1)[0])
    assert_allclose(drawn.total(), 900 * drawn.realizations.sum(axis=(0, 1)))
    assert_allclose(drawn.plot_total().lines[0].get_ydata(), np.median(drawn.total(), axis=1))
