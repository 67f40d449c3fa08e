import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from support import survey

import krigax as kx
from krigax.sklearn import KrigingRegressor

COORDS, MOISTURE = survey("maricopa_moisture", "moisture")
MODEL = kx.Exponential(7, scale=100)
TARGETS = np.array([[100.0, 100], [110, 100], [700, 200], [1400, 60]])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::krigax.KrigaxWarning", "ignore::sklearn.exceptions.SkipTestWarning")
def test_the_estimator_checks_pass_with_no_exemption():
    # As a drift, each number of columns would compile programs of its own.
    results = check_estimator(KrigingRegressor(kx.Exponential(1, scale=1), trend=LinearRegression()))
    assert sum(own["status"] == "passed" for own in results) >= 45


def test_it_agrees_with_a_gaussian_process_with_a_vague_mean():
    kernel = ConstantKernel(1e7) + 7 * Matern(100, nu=0.5)
    process = GaussianProcessRegressor(kernel, alpha=0.5, optimizer=None).fit(COORDS, MOISTURE)
    regressor = KrigingRegressor(MODEL, noise=0.5).fit(COORDS, MOISTURE)
    for asked in ("return_std", "return_cov"):
        ours, theirs = (own.predict(TARGETS, **{asked: True}) for own in (regressor, process))
        np.testing.assert_allclose(ours[0], theirs[0], atol=1e-5)
        np.testing.assert_allclose(ours[1], theirs[1], atol=1e-5)
    drawn = regressor.sample_y(TARGETS, 4000, random_state=1)
    np.testing.assert_allclose(drawn.mean(axis=1), theirs[0], atol=4 * np.sqrt(theirs[1].max() / 4000))
    np.testing.assert_allclose(np.cov(drawn), theirs[1], atol=4 * theirs[1].max() * np.sqrt(2 / 4000))
    assert not np.allclose(regressor.sample_y(TARGETS, 4000, random_state=2), drawn)


def test_named_columns_are_the_coordinates_and_the_rest_a_drift():
    clay = np.random.default_rng(0).normal(size=79)
    table = pd.DataFrame(np.column_stack([clay, np.vstack([COORDS, TARGETS])]), columns=["clay", "e", "n"])
    values = MOISTURE + 3 * clay[:75]
    regressor = KrigingRegressor(MODEL, coordinates=["e", "n"]).fit(table[:75], values)
    plain = kx.krige(COORDS, values, TARGETS, MODEL, covariates=clay[:75], target_covariates=clay[75:])
    np.testing.assert_allclose(regressor.predict(table[75:]), plain.estimate)


@pytest.mark.slow
def test_a_flexible_trend_leaves_honest_errors():
    random = np.random.default_rng(0)
    table = np.column_stack([np.vstack([COORDS, COORDS + 17]), random.uniform(-1, 1, 150)])
    values = np.sin(table[:, 0] / 200) + 5 * table[:, 2] ** 2 + 0.3 * random.normal(size=150)
    # These trees pass through their data, so that their own residuals are all zero.
    trees = ExtraTreesRegressor(20, random_state=0)
    regressor = KrigingRegressor(kx.Nugget(1) + kx.Spherical(1, 300), fit_model=True, trend=trees)
    estimate, deviation = regressor.fit(table[:75], values[:75]).predict(table[75:], return_std=True)
    assert 0.7 < np.std((values[75:] - estimate) / deviation) < 1.4
    assert regressor.score(table[75:], values[75:]) > 0.5


@pytest.mark.exhaustive
def test_a_search_over_a_pipeline_in_two_processes():
    pipeline = make_pipeline(StandardScaler(), KrigingRegressor())
    models = [kx.Exponential(1, scale=1e-4), kx.Exponential(1, scale=1)]
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(pipeline, {"krigingregressor__model": models}, cv=folds, n_jobs=2, refit=False)
    scores = search.fit(COORDS, MOISTURE).cv_results_["mean_test_score"]
    assert scores[0] < 0.05 < scores[1]


def test_with_no_model_it_is_the_default():
    regressor = KrigingRegressor().fit(COORDS, MOISTURE)
    np.testing.assert_allclose(regressor.predict(TARGETS), kx.krige(COORDS, MOISTURE, TARGETS).estimate)
    assert "nugget" in regressor.findings_


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"coordinates": 3}, "X has 2 column"),
        ({"coordinates": ["x", "y"]}, "with no names"),
        ({"coordinates": [0, 0]}, "different columns"),
        ({"neighbors": -1}, "neighbors"),
        ({"trend": LinearRegression(), "bounds": (0, None)}, "does not combine"),
    ],
)
def test_fit_refuses_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        KrigingRegressor(MODEL, **parameters).fit(COORDS, MOISTURE)


def test_names_and_classes_mean_what_they_do_for_krige():
    table = pd.DataFrame(
        {"soil": pd.Categorical(np.tile([1, 2, 3], 25)), "y": COORDS[:, 1], "x": COORDS[:, 0]}
    )
    places = pd.DataFrame({"soil": pd.Categorical([2, 2, 1, 3]), "y": TARGETS[:, 1], "x": TARGETS[:, 0]})
    model, values = (
        kx.Exponential(7, scale=100, anisotropy=kx.Anisotropy(30, 0.5)),
        MOISTURE + 9 * (table.soil == 2),
    )
    plain = kx.krige(COORDS, values, TARGETS, model, covariates=table.soil, target_covariates=places.soil)
    for relabel in (lambda soil: soil, lambda soil: soil.map({1: "clay", 2: "loam", 3: "sand"}).astype(str)):
        regressor = KrigingRegressor(model).fit(table.assign(soil=relabel(table.soil)), values)
        np.testing.assert_allclose(
            regressor.predict(places.assign(soil=relabel(places.soil))), plain.estimate
        )
    with pytest.warns(kx.KrigaxWarning, match="class that no datum has|lack a covariate"):
        assert np.isnan(regressor.predict(places.assign(soil=["peat", "clay", "clay", "clay"]))[0])
    assert KrigingRegressor(model).fit(table[["y", "x"]], values)._axes == [1, 0]
