"""The sample variogram in space and time, and its fit."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import case

import krigax as kx

DATA = case("points_in_time")


def sample_of(times=DATA.day, bins=(0, 20, 40, 60), **options):
    return kx.variogram(DATA[["x", "y"]], DATA.value, bins, times=times, **options)


def test_the_classes_agree_with_gstat():
    known, sample = case("gstat_space_time_variogram"), sample_of(time_lags=range(4))
    assert_allclose(sample.to_frame()[["time_lag", "distance", "pairs", "gamma"]], known, rtol=1e-10)


def test_visits_off_the_schedule_count_toward_the_nearest_lag(rng):
    sample = sample_of(30 * DATA.day + rng.uniform(-3, 3, len(DATA)), time_lags=[0, 30, 60, 90])
    assert_allclose(sample.gamma, case("gstat_space_time_variogram").gamma)
    assert len(sample_of().plot().get_legend().texts) == 6


@pytest.mark.slow
def test_a_fit_recovers_the_model_behind_its_sample():
    truth = kx.ProductSum(kx.Spherical(2, 45), kx.Exponential(1.5, scale=2), 0.4)
    sample = sample_of(bins=8)
    lags = np.column_stack([sample.distance, 0 * sample.distance, sample.time_lag])
    exact = replace(sample, gamma=truth.covariance_at([0, 0, 0]) - truth.covariance_at(lags))
    fit = kx.fit_variogram(exact, kx.ProductSum(kx.Spherical(1, 30), kx.Exponential(1, scale=5), 1))
    assert_allclose(fit.model.covariance_at(lags), truth.covariance_at(lags), rtol=1e-4)
    assert len(fit.plot().lines) == 6


def test_a_model_with_no_part_in_time_is_refused():
    with pytest.raises(ValueError, match="a part in time"):
        kx.fit_variogram(sample_of(), kx.Spherical(1, 30))
