"""Censored data under given models, against closed forms, rejection sampling and the hidden truth."""

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import krigax as kx

MODEL = kx.Nugget(0.1) + kx.Exponential(1, scale=3)
COORDS = np.array([0.0, 1, 1.5, 2.5, 4, 5, 7])
VALUES = np.array([0.9, 0, 0, 0.5, -0.3, 1, 0.2])
MARKS = np.array(["", "<", "<", "<", "", ">", ""])
TARGETS = np.array([0.5, 1, 2, 5, 6])
ONE = np.arange(7) == 1


def covariance(a, b):
    lag = cdist(np.reshape(a, (len(a), -1)), np.reshape(b, (len(b), -1)))
    return 0.1 * (lag == 0) + np.exp(-lag / 3)


def given(known, places, prior=0):
    """The normal distribution at the places, given the `known` data. `prior` is the mean's variance."""
    among, across = (
        covariance(COORDS[known], COORDS[known]) + prior,
        covariance(places, COORDS[known]) + prior,
    )
    weights = np.linalg.solve(among, across.T).T
    return weights @ VALUES[known], covariance(places, places) + prior - weights @ across.T


def by_rejection(prior=0):
    """Draws at the targets that keep to all the bounds, and the share of the draws that did."""
    bounded = MARKS != ""
    mean, spread = given(~bounded, np.concatenate([COORDS[bounded], TARGETS]), prior)
    drawn = np.random.default_rng(0).multivariate_normal(mean, spread, 1_000_000, method="eigh", tol=1e-5)
    kept = ((drawn[:, :4] > VALUES[bounded][None]) == (MARKS[bounded] == ">")[None]).all(axis=1)
    return drawn[kept, 4:], kept.mean()


def survey(count, seed=0):
    """A field of the model, with about half of it under one of two detection limits."""
    generator = np.random.default_rng(seed)
    coords = generator.uniform(0, np.sqrt(count) * 1.5, (count, 2))
    truth = np.linalg.cholesky(covariance(coords, coords)) @ generator.normal(size=count)
    limit = generator.choice([-0.2, 0.4], count)
    return coords, np.maximum(truth, limit), truth < limit, truth


def test_one_bound_gives_the_truncated_normal_and_its_likelihood():
    mean, spread = given(~ONE, COORDS[ONE])
    deviation = np.sqrt(spread.item())
    truth = stats.truncnorm(-np.inf, -mean.item() / deviation, mean.item(), deviation)
    result = kx.krige(COORDS, VALUES, TARGETS, MODEL, mean=0, censored=ONE)
    np.testing.assert_allclose([result.estimate[1], result.variance[1]], truth.stats(), rtol=1e-6)
    others = stats.multivariate_normal(cov=covariance(COORDS[~ONE], COORDS[~ONE])).logpdf(VALUES[~ONE])
    found = kx.log_likelihood(COORDS, VALUES, MODEL, mean=0, censored=ONE)
    np.testing.assert_allclose(found, others + stats.norm.logcdf(0, mean.item(), deviation), rtol=1e-6)


@pytest.mark.parametrize(
    "options", [{"mean": 0}, {}, {"neighbors": kx.Search(radius=100)}, {"dtype": "float32"}], ids=str
)
def test_several_bounds_agree_with_rejection_sampling(options):
    drawn, _ = by_rejection(0 if "mean" in options else 1e4)
    result = kx.krige(COORDS, VALUES, TARGETS, MODEL, censored=MARKS, **options)
    np.testing.assert_allclose(result.estimate, drawn.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(result.variance, drawn.var(axis=0), rtol=0.05)


def test_the_likelihood_and_the_realizations_agree_with_rejection_sampling():
    (drawn, share), known = by_rejection(), MARKS == ""
    measured = stats.multivariate_normal(cov=covariance(COORDS[known], COORDS[known])).logpdf(VALUES[known])
    site = kx.condition(COORDS, VALUES, MODEL, mean=0, censored=MARKS)
    np.testing.assert_allclose(site.log_likelihood(), measured + np.log(share), atol=0.03)
    ours = site.sample(TARGETS, size=4000, seed=1).realizations
    np.testing.assert_allclose(ours.mean(axis=1), drawn.mean(axis=0), atol=0.04)
    np.testing.assert_allclose(np.cov(ours), np.cov(drawn.T), atol=0.03)


def test_a_limit_is_transformed_with_the_values():
    logs = kx.krige(COORDS, VALUES, TARGETS, MODEL, mean=0, censored=MARKS)
    result = kx.krige(COORDS, np.exp(VALUES), TARGETS, MODEL, mean=0, censored=MARKS, lognormal=True)
    np.testing.assert_allclose(result.estimate, np.exp(logs.estimate + logs.variance / 2))


def test_a_bound_on_another_variable_is_taken_as_one():
    model = kx.Coregionalization([(kx.Exponential(1, scale=3), [[1, 0.8], [0.8, 1]])])
    variables = [
        kx.Variable([100.0], [0.0], mean=0),
        kx.Variable([0.0, 200], [-1, 0], mean=0, censored=[1, 0]),
    ]
    truth, result = stats.truncnorm(-np.inf, -1), kx.cokrige(variables, [0.0], model)
    np.testing.assert_allclose(result.estimate, 0.8 * truth.mean(), rtol=1e-6)
    np.testing.assert_allclose(result.variance, 0.36 + 0.64 * truth.var(), rtol=1e-6)


def test_each_field_is_answered_as_if_alone_and_a_saved_site_keeps_its_bounds(tmp_path):
    marks = [MARKS, np.where(ONE, "<", ""), np.full(7, "")]
    site = kx.condition(COORDS, np.column_stack([VALUES] * 3), MODEL, mean=0, censored=np.column_stack(marks))
    alone = [kx.condition(COORDS, VALUES, MODEL, mean=0, censored=mark) for mark in marks]
    expected = np.column_stack([one.predict(TARGETS).estimate for one in alone])
    np.testing.assert_allclose(kx.load(site.save(tmp_path / "site.npz")).predict(TARGETS).estimate, expected)
    np.testing.assert_allclose(site.log_likelihood(), sum(one.log_likelihood() for one in alone))


def test_derivatives_pass_through_the_bounds(x64):
    def estimate(values, censored):
        return kx.krige(COORDS, values, TARGETS, MODEL, mean=0, censored=censored).estimate[2]

    below, step = MARKS == "<", 1e-5 * np.arange(7)
    value, gradient = jax.jit(jax.value_and_grad(estimate))(VALUES, below)
    np.testing.assert_allclose(value, estimate(VALUES, below), rtol=1e-7)
    change = (estimate(VALUES + step, below) - estimate(VALUES - step, below)) / 2
    np.testing.assert_allclose(gradient @ step, change, rtol=1e-5)


def test_cross_validation_scores_a_bound_by_what_it_rules_out():
    marks = np.array(["", "<", "", "", "", "<", ""])
    values = np.array([0.9, -2, 0, 0.5, -0.3, 5, 0.2])
    result = kx.cross_validate(COORDS, values, MODEL, mean=0, censored=marks)
    rest = kx.krige(COORDS[~ONE], values[~ONE], COORDS, MODEL, mean=0, censored=marks[~ONE])
    assert result.censoring.tolist() == [0, -1, 0, 0, 0, -1, 0]
    np.testing.assert_allclose(result.residual[[1, 5]], [-2 - rest.estimate[1], 0])
    np.testing.assert_allclose(result.zscore[[1, 5]], [result.residual[1] / np.sqrt(rest.variance[1]), 0])
    assert result.outliers[1] and not result.outliers[5]
    measured = marks == ""
    np.testing.assert_allclose(result.coverage, ((abs(result.zscore[measured]) < 1.96).sum() + 0.95) / 7)
    np.testing.assert_allclose(result.r2, np.corrcoef(values[measured], result.estimate[measured])[0, 1] ** 2)


@pytest.mark.exhaustive
def test_a_fit_maximises_the_censored_likelihood_and_finds_the_hidden_variance():
    coords, values, below, truth = survey(120)
    start = kx.Nugget(0.1) + kx.Exponential(30, scale=3)
    fixed = ["nugget.sill", "exponential.scale"]
    fit, whole = (
        kx.fit(coords, values, start, censored=below, fixed=fixed),
        kx.fit(coords, truth, start, fixed=fixed),
    )
    sill = fit.model.structures[1].sill

    def likelihood(factor):
        model = kx.Nugget(0.1) + kx.Exponential(factor * sill, scale=3)
        return kx.log_likelihood(coords, values, model, censored=below)

    assert fit.converged and likelihood(0.98) < -fit.loss > likelihood(1.02)
    np.testing.assert_allclose(-fit.loss, likelihood(1))
    np.testing.assert_allclose(sill, whole.model.structures[1].sill, rtol=0.3)


@pytest.mark.slow
def test_in_patches_the_hidden_values_are_recovered_without_bias():
    coords, values, below, truth = survey(1100)
    site = kx.condition(coords, values, MODEL, censored=below)
    result = site.predict(coords[below])
    zscore = (truth[below] - result.estimate) / np.sqrt(result.variance)
    assert site.plan.strategy == "patches"
    assert abs(zscore.mean()) < 0.15 and 0.9 < zscore.std() < 1.1


def test_an_indicator_is_known_only_where_the_limit_decides_it():
    with pytest.warns(kx.KrigaxWarning, match="2 censored data do not say on which side of 1, 6"):
        result = kx.krige_indicators(
            [0, 1, 2, 3], [2, 0, 5, 7], [9], [1, 2, 5, 6], kx.Nugget(1), censored=["<", "", ">", ""]
        )
    np.testing.assert_allclose(result.uncorrected, [[1 / 3, 2 / 4, 2 / 4, 2 / 3]])


def test_methods_that_need_exact_values_refuse_bounds():
    for call in (
        lambda: kx.krige(COORDS, VALUES, TARGETS, kx.Intrinsic(select="ratio"), censored=MARKS),
        lambda: kx.krige(COORDS, VALUES, TARGETS, MODEL, local_variance=True, censored=MARKS),
        lambda: kx.fit(COORDS, VALUES, MODEL, method="cv", censored=MARKS),
        lambda: kx.fit(COORDS, VALUES, MODEL, method="gls", censored=MARKS),
        lambda: kx.krige_indicators(COORDS, list("abababa"), TARGETS, censored=MARKS),
    ):
        with pytest.raises(ValueError, match="censored="):
            call()
