"""The default on the surveys that mislead a plain fit. Each has a known truth."""

import re
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import krigax as kx

# Surveys of 65 to 128 data share their programs.
COUNT = 100


def field(rng, points, scale=150):
    """Return a draw of a smooth Gaussian field of variance 1."""
    h = cdist(points, points) / scale
    return np.linalg.cholesky((1 + h) * np.exp(-h) + 1e-8 * np.eye(len(h))) @ rng.normal(size=len(h))


def survey(seed, scale=150, count=COUNT):
    """Return a generator, the sites and the targets, and the field at each."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 1000, (count + 200, 2))
    return rng, *np.split(points, [count]), *np.split(field(rng, points, scale), [count])


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize("factor", [10, 0.1, -1])
def test_a_slip_is_named_and_spoils_nothing(factor):
    rng, coords, targets, values, _ = survey(1)
    values = 300 + 4 * values + coords[:, 0] / 50 + 0.2 * rng.normal(size=COUNT)
    slipped, others = values * np.where(np.arange(COUNT) == 41, factor, 1), np.arange(COUNT) != 41
    places = np.vstack([coords[41], targets])
    result, without = kx.krige(coords, slipped, places), kx.krige(coords[others], values[others], places)
    assert f"row 41 ({slipped[41]:.8g} at" in result.findings and "Suspect" not in without.findings
    assert result.estimate[0] == slipped[41]
    assert_allclose(result.quantile(0.5)[1:], without.quantile(0.5)[1:], atol=1e-3)
    near = np.linalg.norm(targets - coords[41], axis=1).argmin() + 1
    assert result.variance[near] > 2 * without.variance[near]


@pytest.mark.exhaustive
def test_a_slip_in_a_large_survey_is_found_and_also_when_traced(x64):
    coords = np.random.default_rng(2).uniform(0, 1000, (5000, 2))
    values = 50 + np.sin(coords[:, 0] / 100) + np.random.default_rng(3).normal(0, 0.1, 5000)
    values[4321] = 500
    assert "row 4321 (500 at" in kx.krige(coords, values, coords[:5] + 1).findings
    few, beside = np.s_[4280:4340], coords[4321:4322] + 1
    traced = jax.jit(lambda z: kx.krige(coords[few], z, beside).estimate)(values[few])
    assert_allclose(traced, kx.krige(coords[few], values[few], beside).estimate, atol=1e-7)
    assert abs(traced[0] - 50) < 2


def test_the_high_values_of_a_skewed_survey_are_no_suspects_and_keep_the_mean():
    means = []
    for seed in range(30):
        rng, coords, targets, values, _ = survey(seed, 50)
        values = np.exp(values + rng.normal(size=COUNT))
        result = kx.krige(coords, values, targets)
        assert "Suspect" not in result.findings and "strongly skewed" in result.findings
        means.append([result.estimate.mean(), values.mean()])
    assert np.divide(*np.sum(means, axis=0)) == pytest.approx(1, abs=0.08)


def test_findings_claim_only_what_is_there():
    def findings(seed, stretch):
        rng, coords, _, values, _ = survey(seed, 60)
        return kx.krige(coords * [stretch, 1], values + 0.2 * rng.normal(size=COUNT), [[0, 0]]).findings

    plain, stretched = ([findings(seed, stretch) for seed in range(12)] for stretch in (1, 3))
    assert sum("azimuth" in text for text in plain) <= 2
    assert sum("skewed" in text for text in plain) <= 2
    azimuths = [int(found) for text in stretched for found in re.findall(r"azimuth (\d+)", text)]
    assert len(azimuths) >= 10 and max(abs(np.array(azimuths) - 90)) < 20


def test_a_slope_is_followed_as_far_as_the_data_show_one():
    errors = {0: [], 0.008: []}
    for seed in range(8):
        _, coords, targets, values, actual = survey(seed, 50)
        targets, model = targets + np.array([600, 0]), kx.Nugget(0.001) + kx.Matern(1, 50, 1.5)
        for slope, found in errors.items():
            data, beyond = (coords, values + slope * coords[:, 0], targets), targets[:, 0] > 1150
            maps = kx.krige(*data), kx.krige(*data, model, drift=int(slope > 0))
            found.append([(one.estimate - actual - slope * targets[:, 0])[beyond][:80] for one in maps])
    for found in errors.values():
        default, informed = np.swapaxes(found, 0, 1)
        assert rms(default) < 1.25 * rms(informed)


@pytest.mark.slow
def test_a_patchy_plot_leaves_the_far_map_alone():
    errors = []
    for seed in range(4):
        rng, coords, targets, values, actual = survey(seed)
        plot, far = (
            coords[0] + rng.uniform(-4, 4, (120, 2)),
            np.linalg.norm(targets - coords[0], axis=1) > 300,
        )
        more = np.vstack([coords, plot]), np.append(values, values[0] + 0.8 * rng.normal(size=120))
        results = [kx.krige(*data, targets) for data in (more, (coords, values))]
        errors.append([rms((result.estimate - actual)[far]) for result in results])
        assert "within clusters" in results[0].findings
    assert np.divide(*np.mean(errors, axis=0)) < 1.15


@pytest.mark.slow
def test_covariates_are_curved_ranked_and_held_past_their_range(tmp_path):
    rng, coords, targets, values, actual = survey(5)
    table = pd.DataFrame(rng.uniform(-1, 1, (COUNT + 200, 2)), columns=["idle", "wetness"])
    effect = 3 * np.cos(3 * table.wetness.to_numpy())
    data, given = (coords, values + effect[:COUNT], targets), {"covariates": table[:COUNT]}
    result = kx.krige(*data, **given, target_covariates=table[COUNT:])
    assert rms(result.estimate - actual - effect[COUNT:]) < 1.5 * rms(
        kx.krige(coords, values, targets).estimate - actual
    )
    assert re.search(r"wetness [5-9]\d %, idle [0-4] %; their effect is curved", result.findings)

    kx.save_model(result.model, tmp_path / "model.json")
    model = kx.load_model(tmp_path / "model.json")
    assert_allclose(
        kx.krige(*data, model, **given, target_covariates=table[COUNT:]).estimate, result.estimate
    )
    assert repr(kx.parse_model(repr(model))) == repr(model)
    with pytest.raises(ValueError, match="fitted with 2 covariates"):
        kx.krige(*data, model, covariates=table.idle[:COUNT], target_covariates=table.idle[COUNT:])
    with pytest.warns(kx.KrigaxWarning, match="fitted with covariates"):
        assert kx.krige(*data, model).model.covariates is None

    with pytest.warns(kx.KrigaxWarning, match="wetness at 200 of 200 targets"):
        far = kx.krige(*data, **given, target_covariates=table[COUNT:].assign(wetness=9))
    assert abs(far.estimate).max() < 2 * abs(data[1]).max() and (far.variance > 10 * result.variance).all()


@pytest.mark.exhaustive
def test_a_straight_covariate_is_followed_past_its_range():
    rng, coords, targets, values, actual = survey(6)
    height = rng.uniform(0, 500, COUNT)
    with pytest.warns(kx.KrigaxWarning, match="far outside its range"):
        result = kx.krige(
            coords, values - height / 100, targets, covariates=height, target_covariates=np.full(200, 1500)
        )
    assert rms(result.estimate - (actual - 15)) < 1


@pytest.mark.slow
def test_a_river_is_no_evidence_for_the_fit():
    _, coords, targets, values, _ = survey(7, count=40)
    river = kx.FixedHead([[0, 0], [0, 1000]], head=[0.5, -0.5])
    with warnings.catch_warnings(action="ignore"):
        result = kx.krige(coords, values, targets, boundaries=[river])
    alone = kx.krige(coords, values, targets, block=1).model  # a block takes no warp either
    assert_allclose(result.model.variogram([50, 300]), alone.variogram([50, 300]), rtol=0.02)


@pytest.mark.parametrize("side", ["<", pytest.param(">", marks=pytest.mark.slow)])
def test_bounds_give_calibrated_forecasts_of_what_they_hide(side):
    scores, errors, sign = [], [], 1 if side == "<" else -1
    for seed in range(6):
        rng, coords, targets, values, actual = survey(seed, 100)
        limits = np.quantile(values, rng.choice([0.3, 0.6], COUNT))
        hidden, given = values < limits, sign * np.maximum(values, limits)
        places, actual = np.vstack([coords[hidden], targets]), sign * np.append(values[hidden], actual)
        result = kx.krige(coords, given, places, censored=np.where(hidden, side, ""))
        errors.append([rms(one.estimate - actual) for one in (result, kx.krige(coords, given, places))])
        low, high = result.interval()
        scores += list((low < actual) & (actual < high))
        assert (result.variance > 0).all()
    assert 0.88 < np.mean(scores) < 0.995
    assert np.divide(*np.mean(errors, axis=0)) < 0.75
