"""Inputs that break other kriging packages, on every path."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import reference
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import krigax as kx

RANDOM = np.random.default_rng(0)
X, T = RANDOM.uniform(0, 100, (60, 2)), RANDOM.uniform(5, 95, (25, 2))
del RANDOM
Z = 10 + reference.simulate(X, reference.spherical(2, 60), 0.05, 1)
LATTICE = kx.Grid(np.arange(8) * 10.0, np.arange(8) * 10.0).points()
MODEL = kx.Nugget(0.1) + kx.Spherical(2, 60)
PATHS = {
    "global": {"model": MODEL, "neighbors": "all"},
    "tuned": {"model": MODEL, "neighbors": 12},
    "plain": {"model": MODEL, "neighbors": 12, "execution": kx.Execution(solver="plain")},
    "intrinsic": {},
}
every_path = pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
fixed_paths = pytest.mark.parametrize("path", list(PATHS.values())[:3], ids=list(PATHS)[:3])


def assert_same(a, b, factor=1.0, tolerance=1e-7):
    assert_allclose(a.estimate, b.estimate * factor, rtol=tolerance, atol=0)
    assert_allclose(a.variance, b.variance * factor**2, rtol=10 * tolerance, atol=0)


@every_path
def test_a_repeated_site_is_merged(path):
    coords, targets = np.vstack([[0, 0], [0, 0], X]), [[0, 0], [2, 2]]
    with pytest.warns(kx.KrigaxWarning, match="merged 2 rows at 1 repeated site") as caught:
        result = kx.krige(coords, [9, 11, *Z], targets, **path)
    assert len(caught) == 1
    assert result.estimate[0] == 10
    assert_same(result, kx.krige(coords[1:], [10, *Z], targets, **path))


def test_a_repeated_site_with_noise_counts_twice():
    twice = kx.krige([[0, 0], [0, 0], [5, 0]], [1, 3, 5], T, MODEL, noise=0.4)
    assert_same(twice, kx.krige([[0, 0], [5, 0]], [2, 5], T, MODEL, noise=[0.2, 0.4]))


@pytest.mark.filterwarnings("ignore:.*REGULARIZED")
@every_path
def test_sites_a_hair_apart(path):
    path = path | ({"model": kx.Nugget(0) + kx.Spherical(2, 60)} if path else {})
    result = kx.krige(np.vstack([X, X[0] + 1e-9]), np.append(Z, Z[0] + 1), T, **path)
    assert (abs(result.estimate - Z.mean()) < np.ptp(Z)).all()
    assert (result.variance > 0).all()
    assert not path or (result.status & kx.Status.REGULARIZED).any()


@pytest.mark.slow
@fixed_paths
def test_a_gaussian_model_on_dense_data(path):
    path = path | {"model": kx.Gaussian(1, scale=400)}
    with pytest.warns(kx.KrigaxWarning, match="REGULARIZED"):
        rough, smooth = kx.krige(X, Z, T, **path), kx.krige(X, np.sin(X[:, 0] / 200), T, **path)
    assert (abs(rough.estimate - (Z.min() + Z.max()) / 2) <= np.ptp(Z)).all()
    assert_allclose(smooth.estimate, np.sin(T[:, 0] / 200), atol=1e-4)


@pytest.mark.slow
@every_path
def test_coordinates_far_from_the_origin(path):
    shift, path = np.array([500_000, 5_400_000]), path | ({"drift": 2} if path else {})
    assert_same(kx.krige(X + shift, Z, T + shift, **path), kx.krige(X, Z, T, **path))


@every_path
@pytest.mark.parametrize(("value", "length"), [(1e-8, 1e-3), (1e8, 1e3)])
def test_units_only_rescale(path, value, length):
    """On a lattice, so that rounding would break the many ties differently if it could."""
    values, targets = 10 + reference.simulate(LATTICE, reference.spherical(2, 60), 0.05, 2), LATTICE[:30] + 5
    scaled = {"model": kx.Nugget(0.1 * value**2) + kx.Spherical(2 * value**2, 60 * length)} if path else {}
    result = kx.krige(LATTICE * length, values * value, targets * length, **path | scaled)
    assert_same(result, kx.krige(LATTICE, values, targets, **path), value)


@every_path
def test_row_order_changes_nothing(path, rng):
    values, order = rng.normal(size=64), rng.permutation(64)
    shuffled = kx.krige(LATTICE[order], values[order], LATTICE + 5, **path)
    assert_array_equal(shuffled.estimate, kx.krige(LATTICE, values, LATTICE + 5, **path).estimate)


@every_path
def test_a_target_on_a_datum(path):
    result = kx.krige(X, Z, np.vstack([X, X + 1e-11]), **path)
    assert_array_equal(result.estimate[:60], Z)
    assert_array_equal(result.variance[:60], 0)
    assert (result.variance >= 0).all()


@pytest.mark.slow
@fixed_paths
@pytest.mark.parametrize("count", [2, 30])
def test_a_drift_that_the_data_cannot_carry(path, count):
    line = X[:count, :1] * [0.6, 0.8]
    if path["neighbors"] != "all":
        # Without a radius, a search that takes both of two data would become the global path.
        path = path | {"neighbors": kx.Search(path["neighbors"], radius=1000)}
    with pytest.warns(kx.KrigaxWarning, match="DRIFT_REDUCED"):
        result = kx.krige(line, Z[:count], T, drift=1, **path)
    assert (result.status == kx.Status.DRIFT_REDUCED).all()
    assert_same(result, kx.krige(line, Z[:count], T, **path))


def test_intrinsic_on_a_line_stays_at_order_zero():
    result = kx.krige(X[:, :1] * [0.6, 0.8], np.sin(X[:, 0] / 20), T)
    assert (result.structure.order == 0).all()
    assert (abs(result.estimate) < 1.5).all()


@pytest.mark.parametrize("model", [MODEL, None])
def test_no_datum_within_the_radius(model):
    with pytest.warns(kx.KrigaxWarning, match="2 had too few data") as caught:
        result = kx.krige(X, Z, [[50, 50], [900, 0], [0, 900]], model, neighbors=kx.Search(32, radius=40))
    assert len(caught) == 1
    assert result.status.tolist() == [0, kx.Status.NO_DATA, kx.Status.NO_DATA]
    assert np.isnan([result.estimate, result.variance]).tolist() == [[False, True, True]] * 2


def test_more_neighbours_than_data():
    assert_same(kx.krige(X, Z, T, MODEL, neighbors=10**6), kx.krige(X, Z, T, MODEL, neighbors="all"))


@every_path
def test_missing_values_are_dropped(path):
    with pytest.warns(kx.KrigaxWarning, match="dropped 3 of 60"):
        result = kx.krige(X, np.where(np.arange(60) < 3, np.nan, Z), T, **path)
    assert_same(result, kx.krige(X[3:], Z[3:], T, **path))


@every_path
def test_constant_values(path):
    result = kx.krige(X, np.full(60, 0.1), T, **path)
    assert_array_equal(result.estimate, 0.1)
    assert np.isfinite(result.variance).all()


def test_any_array_like_is_float64():
    coords, values = X.round().astype(int), (10 * Z).astype(int)
    expected = kx.krige(coords.astype(float), values.astype(float), T, MODEL)
    strided = np.repeat(values, 2)[::2]
    strided.flags.writeable = False
    for pair in [
        (coords.tolist(), values.tolist()),
        (pd.DataFrame(coords), pd.Series(values, dtype="Int64")),
        (np.asfortranarray(coords), strided),
    ]:
        result = kx.krige(*pair, T.tolist(), MODEL)
        assert type(result.estimate) is np.ndarray
        assert result.estimate.dtype == np.float64
        assert_array_equal(result.estimate, expected.estimate)


def test_a_north_up_grid_with_its_layers():
    xs, ys = np.linspace(0, 90, 4), np.linspace(80, 10, 3)
    north_up = np.hypot(*np.meshgrid(xs, ys))
    options = {"model": MODEL, "covariates": np.hypot(*X.T)}
    result = kx.krige(X, Z, kx.Grid(xs, ys), target_covariates=north_up, mask=north_up < 100, **options)
    nodes = np.array([(x, y) for y in ys[::-1] for x in xs])
    expected = kx.krige(X, Z, nodes, target_covariates=np.hypot(*nodes.T), **options).estimate
    assert_allclose(result.estimate.ravel(), np.where(np.hypot(*nodes.T) < 100, expected, np.nan))
    assert_array_equal(result.status == kx.Status.MASKED, np.isnan(result.estimate))
    labelled = xr.DataArray(north_up.T, {"x": xs, "y": ys}, ("x", "y"))
    again = kx.krige(X, Z, kx.Grid(xs, ys[::-1]), target_covariates=labelled, **options)
    assert_allclose(again.estimate.ravel(), expected)


@pytest.mark.exhaustive
def test_memory_is_bounded_by_the_chunk_and_the_output(rng):
    many, grid = rng.uniform(0, 100, (200_000, 2)), kx.Grid(*[np.linspace(0, 100, 1000)] * 2)
    for coords, targets in ((X, grid), (many, T)):
        kx.krige(coords, coords[:, 0], T, **PATHS["tuned"])
        tracemalloc.start()
        kx.krige(coords, coords[:, 0], targets, **PATHS["tuned"], execution=kx.Execution(threads=2))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 100e6


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", ["all", 12])
@pytest.mark.parametrize("latitudes", [(-10, 10), (80, 90)])
def test_the_date_line_and_the_pole(neighbors, latitudes):
    def place(unit):
        lon = (130 + unit[:, 0] + 180) % 360 - 180
        return np.column_stack([lon, np.interp(unit[:, 1], (0, 100), latitudes)])

    coords, targets = place(X), np.vstack([place(T), [0, 90]])
    result = kx.krige(coords, Z, targets, kx.Spherical(2, 3000), geographic=True, neighbors=neighbors)
    count = None if neighbors == "all" else neighbors
    expected = reference.krige(
        coords, Z, targets, reference.spherical(2, 3000), metric=reference.haversine, count=count
    )
    assert_allclose([result.estimate, result.variance], expected, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", ["all", 12])
def test_the_drift_is_in_the_users_coordinates(neighbors):
    coords, covariate = X + 1000, np.sin(X[:, 0] / 9) + 4
    values = 3 + 0.5 * coords[:, 0] - 0.2 * coords[:, 1] + 7 * covariate
    model = kx.Spherical(2, 60, kx.Anisotropy(30, 0.3))
    options = {"covariates": covariate, "target_covariates": T[:, 0], "neighbors": neighbors}
    result = kx.krige(coords, values, T + 1000, model, drift=1, **options)
    for name, truth in {"constant": 3, "x": 0.5, "y": -0.2, "covariate_0": 7}.items():
        assert_allclose(result.coefficients[name], truth, rtol=1e-7)


@pytest.mark.exhaustive("intrinsic")
@pytest.mark.slow
@every_path
def test_a_locally_constant_covariate_is_dropped(path):
    with pytest.warns(kx.KrigaxWarning, match="DRIFT_REDUCED"):
        result = kx.krige(X, Z, T, covariates=np.full(60, 0.3), target_covariates=T[:, 0], **path)
    assert (result.status == kx.Status.DRIFT_REDUCED).all()
    assert_same(result, kx.krige(X, Z, T, **path))


def test_points_on_a_barrier_get_an_estimate():
    barrier = [[50, 10], X[0], [50, 90]]
    targets = np.array([*barrier, (barrier[0] + X[0]) / 2, *T])
    assert np.isfinite(kx.krige(X, Z, targets, barriers=[barrier], **PATHS["tuned"]).estimate).all()


def with_entry(array, row, entry):
    array = array.copy()
    array[row] = entry
    return array


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kx.krige(with_entry(X, 7, np.nan), Z, T), "coords: row 7 is NaN or infinite"),
        (lambda: kx.krige(X, Z, with_entry(T, 2, np.inf)), "targets: row 2"),
        (lambda: kx.krige(X, with_entry(Z, 4, np.inf), T), "values: row 4"),
        (lambda: kx.krige(np.empty((0, 2)), [], T), "no data"),
        (lambda: kx.krige(X, Z * np.nan, T), "no data"),
        (lambda: kx.krige(X[:1], Z[:1], T), "one point"),
        (lambda: kx.krige(X.T, Z, T), r"\(2, 60\)"),
        (lambda: kx.krige(X[:3].T, Z[:3], T), r"\(2, 3\).*\(3,\)"),
        (lambda: kx.krige(X, Z, T[:, :1]), "1-D.*2-D"),
        (lambda: kx.Grid(*np.meshgrid([1, 2, 3], [1, 2])), r"\(2, 3\).*meshgrid"),
        (lambda: kx.krige(X, Z, kx.Grid([1, 2, 3], [1, 2]), mask=np.ones((3, 2))), r"\(3, 2\).*\(2, 3\)"),
        (lambda: kx.krige(X, Z, T, covariates=Z, target_covariates=Z), r"\(60,\).*\(25,\)"),
        (lambda: kx.krige(X, Z, T, covariates=Z), "go together"),
        (
            lambda: kx.krige(np.arange(2e4), np.arange(2e4), [1], MODEL, neighbors="all"),
            "20,000.*neighbors=32",
        ),
        (lambda: kx.krige(X, Z, kx.Grid(range(10**5), range(10**5))), "10,000,000,000.*zarr"),
        (lambda: kx.krige(X + [0, 50], Z, T, geographic=True), "swapped"),  # noqa: RUF005
        (lambda: kx.Spherical(-1, 10), "sill must not be negative"),
        (lambda: kx.Spherical(1, 0), "range must be positive"),
        (lambda: kx.Power(1, 2), "between 0 and 2"),
        (lambda: kx.krige(X, Z, T, kx.Polynomial(c1=1)), "linear drift"),
        (lambda: kx.krige(X, Z, T, kx.HoleEffect(1, 10)), "1-D only"),
        (lambda: kx.krige(X, Z, T, kx.Linear(1), mean=3), "needs a model with a sill"),
        (lambda: kx.krige(X, Z, T, kx.Nugget(0)), "no variance"),
        (lambda: kx.krige(X, with_entry(Z, 5, 0), T, lognormal=True), "row 5"),
        (lambda: kx.krige(X, Z, T, noise=-1), "noise"),
        (lambda: kx.krige(X, Z, T, neighbors=0), "neighbors"),
        (lambda: kx.krige(X, Z, T, "spherical(1, 2)"), "parse_model"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("verb", "targets"), [(kx.krige, ([0.5],)), (kx.cross_validate, ())])
def test_a_warning_points_at_the_users_line(verb, targets):
    with pytest.warns(kx.KrigaxWarning, match="dropped 1 of 4") as caught:
        verb([0, 1, 2, 3], [1, np.nan, 2, 4], *targets, kx.Linear(1))
    assert {warning.filename for warning in caught} == {__file__}
