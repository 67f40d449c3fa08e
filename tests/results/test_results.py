"""Cross-validation's options, and what can be done with a result."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import reference
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import lognorm, norm

import krigax as kx

RANDOM = np.random.default_rng(0)
X, GRID = RANDOM.uniform(0, 100, (40, 2)), kx.Grid(np.linspace(0, 100, 6), np.linspace(0, 100, 5))
del RANDOM
Z = reference.simulate(X, reference.spherical(2, 60), 0.1, 1)
MODEL = kx.Nugget(0.1) + kx.Spherical(2, 60)


@pytest.mark.parametrize("neighbors", ["all", 12])
def test_folds_are_left_out_together(neighbors):
    folds = np.array(list("abcd") * 10)
    scores, held = kx.cross_validate(X, Z, MODEL, folds=folds, neighbors=neighbors), folds == "c"
    expected = kx.krige(X[~held], Z[~held], X[held], MODEL, neighbors=neighbors)
    assert_allclose([scores.estimate[held], scores.variance[held]], [expected.estimate, expected.variance])
    assert np.isfinite(kx.cross_validate(X, Z, MODEL, folds=4, neighbors=neighbors).rmse)


@pytest.mark.slow
def test_global_leave_one_out_with_every_output():
    options = {"drift": 1, "local_variance": True, "smoothing": 0.3, "lognormal": True}
    scores, alone = (
        kx.cross_validate(X, np.exp(Z), MODEL, **options),
        kx.krige(X[1:], np.exp(Z[1:]), X[:1], MODEL, **options),
    )
    for name in ("estimate", "variance", "local_mean", "local_sd"):
        assert_allclose(getattr(scores, name)[0], getattr(alone, name)[0])


@pytest.mark.slow
def test_a_datum_that_the_drift_depends_on():
    coords = np.vstack([X[:9, :1] * [1, 0], [50, 50]])
    with pytest.warns(kx.KrigaxWarning, match="1 used a lower drift"):
        scores = kx.cross_validate(coords, Z[:10], MODEL, drift=1)
    assert_allclose(scores.estimate[-1], kx.krige(coords[:9], Z[:9], coords[9], MODEL).estimate[0])


@pytest.mark.slow_except("12")
@pytest.mark.parametrize("neighbors", ["all", 12])
def test_cokriging_removes_the_value_or_the_site(neighbors):
    model = kx.Coregionalization([(kx.Spherical(1, 60), [[2, 1], [1, 1]])])

    def variables(first, second):
        return [
            kx.Variable(X[first:20], Z[first:20], neighbors=neighbors),
            kx.Variable(X[second:], Z[second:] ** 2, neighbors=neighbors),
        ]

    for remove, second in (("value", 0), ("site", 1)):
        scores = kx.cross_validate(variables(0, 0), model, remove=remove)
        assert_allclose(scores.estimate[0], kx.cokrige(variables(1, second), X[:1], model).estimate[0])


def test_scores_keep_the_input_rows_and_flag_an_outlier():
    values = np.where(np.arange(40) == 3, np.nan, Z) + 20 * (np.arange(40) == 7)
    with pytest.warns(kx.KrigaxWarning, match="dropped 1"):
        scores = kx.cross_validate(X, values, MODEL)
    kept = ~np.isnan(values)
    assert np.isnan(scores.estimate).tolist() == (~kept).tolist()
    assert np.nanargmax(scores.zscore) == 7
    assert scores.outliers[7]
    assert scores.r2 == pytest.approx(np.corrcoef(values[kept], scores.estimate[kept])[0, 1] ** 2)
    assert scores.rmse == pytest.approx(np.sqrt(np.nanmean((values - scores.estimate) ** 2)))
    assert scores.coverage == pytest.approx(np.mean(abs(scores.zscore[kept]) < 1.959964))
    assert scores.to_frame().outlier[7] == 1
    assert scores.plot().size == 4


def test_intervals_and_exceedance():
    result = kx.krige(X, Z, GRID, MODEL)
    truth = norm(result.estimate, np.sqrt(result.variance))
    assert_allclose(result.interval(0.8), truth.interval(0.8))
    assert_allclose(result.exceedance(0.5), truth.sf(0.5))
    assert kx.krige(X, Z, X, MODEL).exceedance(0).tolist() == (Z > 0).tolist()


@pytest.mark.slow
def test_simple_lognormal_kriging_has_the_lognormal_moments():
    logs, result = (
        kx.krige(X, Z, GRID, MODEL, mean=0),
        kx.krige(X, np.exp(Z), GRID, MODEL, mean=0, lognormal=True),
    )
    truth = lognorm(np.sqrt(logs.variance), scale=np.exp(logs.estimate))
    assert_allclose(
        [result.estimate, result.variance, result.exceedance(2)], [truth.mean(), truth.var(), truth.sf(2)]
    )


def test_ordinary_lognormal_kriging_is_unbiased():
    """E exp(λᵀY + shift) = E exp(Y) needs shift = (Var Y - λᵀKλ) / 2. Unit fields reveal the weights."""
    result = kx.krige(X, np.exp(np.eye(40)), [[50, 50]], MODEL, lognormal=True, neighbors=12)
    weights, matrix = result.log_estimate[0], MODEL.covariance(reference.euclidean(X, X))
    assert_allclose(np.log(result.estimate[0]) - weights, (2.1 - weights @ matrix @ weights) / 2)


@pytest.mark.slow
def test_chosen_monomials_are_in_the_users_coordinates():
    result = kx.krige(X, 2 + X[:, 0] ** 2 - X[:, 1], GRID, MODEL, drift=["x^2", "y"])
    assert_allclose(result.estimate, 2 + GRID.x**2 - GRID.y[:, None], atol=1e-8)
    assert result.coefficients == pytest.approx({"constant": 2, "y": -1, "xx": 1})


def test_tables_files_and_figures(tmp_path):
    result = kx.krige(X, Z, GRID)
    assert list(result.to_frame())[:6] == ["x", "y", "estimate", "variance", "status", "order"]
    result.save(tmp_path / "map.nc")
    result.save(tmp_path / "map.csv")
    with xr.open_dataset(tmp_path / "map.nc") as stored:
        assert stored.estimate.sel(x=20, y=75) == result.estimate[3, 1]
        assert "neighbors=all" in stored.attrs["options"]
    assert_allclose(pd.read_csv(tmp_path / "map.csv").variance, result.variance.ravel())
    assert result.plot().size == 3
    assert result.plot("c0").get_aspect() == 1
    plt.close("all")


def test_smoothing_owns_up_to_missing_the_data():
    result = kx.krige(X, Z, X, MODEL, smoothing=0.4)
    assert_allclose(result.estimate, result.local_mean + 0.6 * (Z - result.local_mean))
    assert_allclose(result.variance, (result.estimate - Z) ** 2, atol=1e-12)


@pytest.mark.slow
def test_leave_one_out_across_the_blocks_of_a_large_factor():
    coords = np.random.default_rng(5).uniform(0, 300, (600, 2))
    values = np.sin(coords[:, 0] / 20)
    scores = kx.cross_validate(coords, values, MODEL)
    alone = kx.krige(coords[1:], values[1:], coords[:1], MODEL)
    assert_allclose([scores.estimate[0], scores.variance[0]], [alone.estimate[0], alone.variance[0]])
