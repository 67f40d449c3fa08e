"""Transforms and declustering, against SciPy, GSLIB's example and kriging by hand on the other scale."""

import jax
import numpy as np
import pytest
from scipy import stats
from support import public, survey

import krigax as kx
from krigax.problem.ties import places_in_ties

X, MOISTURE = survey("maricopa_moisture", "moisture")
Z = np.exp((MOISTURE + np.random.default_rng(0).normal(0, 0.01, len(X))) / 3)
AT = np.array([[400.0, 100], [803, 151], [1210, 260], X[7]])
MODEL = kx.Nugget(0.1) + kx.Spherical(0.9, 300)


def by_hand(transform, values=Z):
    if transform == "normal_score":
        scores = stats.norm.ppf((stats.rankdata(values) - 0.5) / len(values))
        return scores, lambda latent: np.interp(latent, np.sort(scores), np.sort(values))
    if transform == "sqrt":
        return np.sqrt(values), lambda latent: np.maximum(latent, 0) ** 2
    exponent = max(np.linspace(0, 2, 41), key=lambda own: stats.boxcox_llf(own, values))
    return stats.boxcox(values, exponent), lambda latent: stats._morestats.special.inv_boxcox(
        latent, exponent
    )


@pytest.mark.parametrize("transform", ["sqrt", "boxcox", "normal_score"])
def test_results_come_back_in_the_units_of_the_data(transform):
    values = MOISTURE**2 + Z if transform == "boxcox" else Z
    latent, inverse = by_hand(transform, values)
    np.testing.assert_allclose(kx.transform_values(values, transform), latent, atol=1e-9)
    plain, result = kx.krige(X, latent, AT, MODEL), kx.krige(X, values, AT, MODEL, transform=transform)
    np.testing.assert_allclose(result.quantile([0.3, 0.5]), inverse(plain.quantile([0.3, 0.5])), rtol=1e-9)
    np.testing.assert_allclose(result.exceedance(result.quantile(0.8))[:3], 0.2, rtol=1e-6)
    assert result.estimate[3] == pytest.approx(values[7]) and result.variance[3] == 0
    draws = result.quantile((np.arange(4000) + 0.5) / 4000)
    np.testing.assert_allclose(result.estimate, draws.mean(axis=1), rtol=5e-3)
    np.testing.assert_allclose(result.variance, draws.var(axis=1), rtol=0.05, atol=1e-20)
    checked = kx.cross_validate(X, values, MODEL, transform=transform)
    np.testing.assert_allclose(checked.zscore, kx.cross_validate(X, latent, MODEL).zscore, atol=1e-7)


def test_log_is_lognormal():
    named, flagged = kx.krige(X, Z, AT, MODEL, transform="log"), kx.krige(X, Z, AT, MODEL, lognormal=True)
    np.testing.assert_array_equal(named.estimate, flagged.estimate)


@pytest.mark.slow
@pytest.mark.parametrize("transform", ["boxcox", "normal_score"])
def test_each_field_has_its_own_transform(transform):
    values = np.column_stack([Z, MOISTURE])
    values[:9, 1] = np.nan
    weights = kx.decluster(X, values, 200)
    both = kx.krige(X, values, AT, MODEL, transform=transform, weights=weights)
    alone = kx.krige(X[9:], MOISTURE[9:], AT, MODEL, transform=transform, weights=weights[9:, 1])
    np.testing.assert_allclose(both.estimate[:, 1], alone.estimate, rtol=1e-8)
    np.testing.assert_allclose(both.quantile(0.9)[:, 1], alone.quantile(0.9), rtol=1e-8)


def test_equal_values_keep_their_share():
    rain = np.maximum(Z - np.quantile(Z, 0.4), 0)
    np.testing.assert_allclose(
        kx.transform_values(rain, "normal_score"), by_hand("normal_score", rain)[0], atol=1e-9
    )
    far = kx.krige(X, rain, [[1e5, 0]], MODEL, mean=0, transform="normal_score")
    assert far.exceedance(0) == pytest.approx(0.6, abs=0.02) and far.interval()[0] == 0


@pytest.mark.slow
def test_realizations_have_the_distribution_of_the_data():
    drawn = kx.simulate(X, Z, AT + 1e5, MODEL, mean=0, transform="normal_score", size=1000)
    assert stats.ks_2samp(drawn.realizations[0], Z).statistic < 0.06


def test_the_default_takes_a_transform():
    result, plain = kx.krige(X, Z, AT, transform="sqrt"), kx.krige(X, np.sqrt(Z), AT, bounds=(None, None))
    np.testing.assert_allclose(result.quantile(0.7), plain.quantile(0.7) ** 2, rtol=1e-9)
    assert "square roots" in result.findings


@pytest.mark.exhaustive
def test_a_gradient_passes_through_the_table_of_scores(x64):
    def total(values):
        return kx.krige(X, values, AT[:3], MODEL, transform="normal_score").estimate.sum()

    step = np.random.default_rng(1).normal(size=len(Z)) * 1e-7
    value, slope = jax.jit(jax.value_and_grad(total))(Z)
    assert value == pytest.approx(total(Z), rel=1e-9)
    assert slope @ step == pytest.approx((total(Z + step) - total(Z - step)) / 2, rel=1e-4)


def test_declustering_finds_the_mean_of_a_preferential_sample():
    table = kx.read_points(public("gslib/cluster.dat"), x=1, y=2, z=0, value=3)
    weights = kx.decluster(table.coords, table.values)
    # Deutsch and Journel: 4.35 as sampled, 2.52 declustered, 2.58 in truth.
    assert weights.mean() == pytest.approx(1) and np.average(table.values, weights=weights) == pytest.approx(
        2.55, abs=0.1
    )


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (Z - 50, {"transform": "sqrt"}, "is negative"),
        (Z * 0, {"transform": "boxcox"}, "zero or negative"),
        (Z, {"transform": "cube"}, "transform must be one of"),
        (Z, {"weights": Z}, "kriging itself allows for clusters"),
        (Z, {"transform": "normal_score", "weights": -Z}, "not positive"),
        (Z, {"transform": "sqrt", "block": 10}, "block= does not combine with transform="),
        (Z, {"transform": "sqrt", "lognormal": True}, "give one transform"),
    ],
)
def test_refusals(values, options, message):
    with pytest.raises(ValueError, match=message):
        kx.krige(X, values, AT, MODEL, **options)


@pytest.mark.parametrize("tied_at", [0, 4])
def test_many_tied_values_keep_their_mean_under_normal_scores(rng, tied_at):
    gauges, rain = rng.uniform(0, 100, (75, 2)), rng.permutation(np.r_[[tied_at] * 55, rng.gamma(2, 3, 20)])
    scores = kx.transform_values(rain, "normal_score")
    assert (scores.mean(), scores.var()) == pytest.approx((0, 1), abs=0.03)
    far, *at_data = kx.krige(
        gauges, rain, [[900, 900], *gauges], kx.Nugget(1), transform="normal_score"
    ).estimate
    assert far == pytest.approx(rain.mean(), rel=0.03)
    np.testing.assert_allclose(at_data, rain, atol=1e-9)
    order, places = rng.permutation(75), places_in_ties(rain[:, None], gauges)
    np.testing.assert_array_equal(places_in_ties(rain[order, None], gauges[order]), places[order])
    np.testing.assert_allclose(jax.jit(places_in_ties)(rain[:, None], gauges), places, rtol=1e-6)
