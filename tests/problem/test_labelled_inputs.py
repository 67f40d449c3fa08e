"""Frames, xarray objects, classes and dates are taken by what they mean, not by position."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import krigax as kx

MODEL = kx.Nugget(0.1) + kx.Spherical(1, 50)
RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame(RANDOM.uniform(0, 40, (24, 2)), columns=["x", "y"])
del RANDOM
X, Y = np.arange(0.0, 50, 10), np.arange(0.0, 50, 10) + 1
GRID = kx.Grid(X, Y)


def layers(x, y):
    return {"elev": x * x + 0 * y, "slope": y * y + 0 * x}


def truth(elev, slope):
    return 20 - 0.01 * elev + 0.1 * slope


AT_DATA = pd.DataFrame(layers(DATA.x, DATA.y))
ON_GRID = layers(*np.meshgrid(X, Y))
CUBE = xr.Dataset({name: (("y", "x"), layer) for name, layer in ON_GRID.items()}, {"x": X, "y": Y})
RESIDUALS = np.sin(DATA.x / 5)


def guided(target_covariates, targets=GRID, covariates=AT_DATA, coords=DATA, residuals=0):
    """With no residuals, the estimate is `truth` of the targets' covariates, wherever the targets are."""
    options = {"covariates": covariates, "target_covariates": target_covariates}
    return kx.krige(coords, truth(**AT_DATA) + residuals, targets, MODEL, **options).estimate


def test_columns_are_matched_by_name():
    at = CUBE.to_dataframe(["y", "x"]).reset_index()
    assert_allclose(guided(at[["slope", "elev"]], at[["y", "x"]]), truth(at.elev, at.slope), atol=1e-8)
    assert_allclose(guided(at, at), truth(at.elev, at.slope), atol=1e-8)
    by_name, in_order = (guided(at, to, residuals=RESIDUALS) for to in (at[["y", "x"]], GRID.points()))
    assert_allclose(by_name, in_order, atol=1e-8)
    with pytest.raises(ValueError, match="lacks 'elev'"):
        guided(at[["slope", "x"]], at)


@pytest.mark.parametrize("names", [("x", "y"), ("Easting", "Northing"), ("lon", "lat")])
def test_coordinates_with_y_first(names):
    plain = guided(CUBE, residuals=RESIDUALS)
    turned = DATA.set_axis(names, axis=1).iloc[:, ::-1]
    assert_allclose(guided(CUBE, coords=turned, residuals=RESIDUALS), plain, atol=1e-8)
    with pytest.warns(kx.KrigaxWarning, match="taken in the order given"):
        bare = guided(
            CUBE.to_dataframe(["y", "x"]), GRID.points()[:, ::-1], coords=turned, residuals=RESIDUALS
        )
    assert_allclose(bare, plain.ravel(), atol=1e-8)


def test_latitude_first_beside_bare_targets_is_refused():
    with pytest.raises(ValueError, match=r"give the columns as \['lon', 'lat'\]"):
        kx.krige(DATA.set_axis(["lat", "lon"], axis=1), DATA.x, [[1, 2]], MODEL, geographic=True)


def test_rows_in_another_order_are_pointed_out():
    with pytest.warns(kx.KrigaxWarning, match="another order"):
        guided(CUBE, covariates=AT_DATA[::-1])


NORTH_UP = CUBE[["slope", "elev"]].isel(y=slice(None, None, -1))
SPELLINGS = {
    "dataset": NORTH_UP,
    "lat and lon": NORTH_UP.rename(x="lon", y="lat"),
    "x first": NORTH_UP.rename(x="longitude", y="latitude").transpose(),
    "any names": NORTH_UP.rename(x="i", y="j").transpose(),
    "a band": NORTH_UP.expand_dims(band=[1]),
    "stacked": NORTH_UP.to_dataarray(),
    "a turn west": NORTH_UP.assign_coords(x=(X - 360).astype("float32")),
    "no labels": CUBE.drop_vars(["x", "y"]).transpose(),
    "dictionary": dict(reversed(ON_GRID.items())),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_layers_are_aligned_by_their_labels(spelling):
    assert_allclose(guided(SPELLINGS[spelling]), truth(**ON_GRID), atol=1e-8)


def test_a_dataset_on_a_descending_grid_and_in_tiles():
    assert_allclose(guided(NORTH_UP, kx.Grid(X, Y[::-1])), truth(**ON_GRID), atol=1e-8)
    options = {"covariates": AT_DATA, "target_covariates": NORTH_UP.chunk()}
    assert_allclose(kx.krige_lazy(DATA, truth(**AT_DATA), GRID, MODEL, **options).estimate, truth(**ON_GRID))


def test_a_lazy_layer_stays_unread():
    def unreadable(block):
        raise AssertionError("read too soon")

    layer = CUBE.elev.chunk().data.map_blocks(unreadable, meta=np.empty((0, 0)))
    for covariates in (AT_DATA.elev, pd.Categorical(CODES)):
        lazy = kx.krige_lazy(DATA, MEANS, GRID, MODEL, covariates=covariates, target_covariates=layer)
        assert lazy.estimate.shape == GRID.shape
        with pytest.raises(AssertionError, match="read too soon"):
            lazy.compute()


def test_layers_that_cannot_be_aligned_are_refused():
    with pytest.raises(ValueError, match="other y coordinates"):
        guided(CUBE.assign_coords(y=Y + 5).rename(y="lat"))
    with pytest.raises(ValueError, match="which is the grid's x"):
        guided(CUBE.assign_coords(y=X).rename(x="i", y="j"))


CODES = np.tile([11, 41, 82], 8)
MEANS = np.where(CODES == 41, 15.0, 10.0)
NAMES = {11: "water", 41: "forest", 82: "crops", 90: "marsh"}


@pytest.mark.parametrize("kind", ["categorical", "text", "list"])
def test_each_class_has_its_mean_and_an_unseen_one_a_status(kind):
    wanted = np.resize([11, 41, 82, 90], GRID.shape)
    named = np.vectorize(NAMES.get)
    at_data, at_targets = {
        "categorical": (pd.Series(CODES, dtype="category"), wanted * 1.0),
        "text": (pd.DataFrame({"cover": named(CODES)}), {"cover": named(wanted)}),
        "list": (named(CODES).tolist(), named(wanted).tolist()),
    }[kind]
    with pytest.warns(kx.KrigaxWarning) as caught:
        result = kx.krige(DATA, MEANS, GRID, MODEL, covariates=at_data, target_covariates=at_targets)
    assert "class that no datum has" in str(caught[0].message)
    assert_allclose(result.estimate, np.resize([10, 15, 10, np.nan], GRID.shape))
    assert (result.status == np.where(wanted == 90, kx.Status.MASKED, 0)).all()


def test_classes_in_cross_validation():
    result = kx.cross_validate(DATA, MEANS, MODEL, covariates=pd.Categorical(CODES))
    assert_allclose(result.estimate, MEANS)


def test_a_stray_word_among_numbers_is_no_class():
    with pytest.raises(ValueError, match="real numbers"):
        kx.cross_validate(DATA, MEANS, MODEL, covariates=[*range(23), "oops"])


@pytest.mark.parametrize(
    "wanted",
    [
        pd.to_datetime(["2024-01-04", "2024-01-20"]).as_unit("s"),
        pd.Series(pd.to_datetime(["2024-01-04 01:00+01:00", "2024-01-20 01:00+01:00"])),
        [datetime.date(2024, 1, 4), datetime.datetime(2024, 1, 20)],
        kx.Grid(np.array(["2024-01-04", "2024-01-20"], "datetime64[D]")),
        [19726, 19742],
    ],
    ids=["seconds", "zoned", "python", "grid", "days"],
)
def test_dates_count_days(wanted):
    days = pd.date_range("2024-01-01", periods=20, freq="2D").to_numpy("datetime64[ns]")
    result = kx.krige(days, np.arange(20.0), wanted, kx.Linear(1))
    assert_allclose([result.estimate, result.variance], [[1.5, 9.5], [1, 1]])


def test_the_hidden_cells_of_a_masked_mask_are_not_wanted():
    heights = np.ma.masked_equal(np.where(np.eye(5), -9999, ON_GRID["elev"]), -9999)
    result = kx.krige(DATA, MEANS, GRID, MODEL, mask=heights < 500)
    assert (np.isnan(result.estimate) == (heights.mask | (heights.data >= 500))).all()


def test_a_fill_value_in_an_array_is_pointed_out():
    with pytest.warns(kx.KrigaxWarning, match=r"9\.96921e\+36"):
        kx.krige(DATA, np.where(CODES == 11, 9.96921e36, 1), GRID, MODEL)


def test_a_length_with_no_name_gets_advice():
    with pytest.raises(TypeError, match=r"Exponential\(1, range=30\).*Exponential\(1, scale=30\)"):
        kx.Exponential(1, 30)


@pytest.mark.slow
def test_calls_without_targets_match_their_variables_by_name():
    joint = kx.Coregionalization([(kx.Nugget(1), np.eye(2) / 9), (kx.Spherical(1, 50), [[1, 0.8], [0.8, 1]])])
    sites, values = DATA.set_axis(["across", "along"], axis=1), np.sin(DATA.to_numpy() / 7)

    def answers(second):
        variables = [kx.Variable(sites[:16], values[:16, 0]), kx.Variable(second, values[:, 1])]
        helper = kx.Variable(second, None)
        plan = kx.design_sampling(sites[:6], second[6:], joint, 2, existing=second[20:], helpers=[helper])
        likelihood, validated = kx.log_likelihood(variables, joint), kx.cross_validate(variables, joint)
        return [likelihood, *validated.estimate, *plan.standard_error]

    assert_allclose(answers(sites[["along", "across"]]), answers(sites))


@pytest.mark.parametrize(
    "call", [kx.cross_validate, kx.log_likelihood, kx.fit, kx.variogram, kx.variogram_map]
)
def test_every_call_warns_of_rows_in_another_order(call):
    model = [] if "variogram" in call.__name__ else [MODEL]
    with pytest.raises(kx.KrigaxWarning, match="values has the rows of coords in another order"):
        call(DATA, truth(**AT_DATA)[::-1], *model)


@pytest.mark.slow
def test_lines_with_named_axes_are_matched_too():
    def validate(order):
        def frame(rows):
            return pd.DataFrame(rows, columns=["x", "y"])[order]

        slope = kx.MeasuredGradient(frame([[5, 30]]), frame([[1, -2]]).to_numpy(), step=1)
        lines = {"boundaries": [kx.FixedHead(frame([[0, 41], [40, 45]]), 0), slope]}
        barriers = [frame([[20, 0], [22, 15]])]
        return kx.cross_validate(DATA[order], np.sin(DATA.x), MODEL, barriers=barriers, **lines).estimate

    assert_allclose(validate(["y", "x"]), validate(["x", "y"]))
