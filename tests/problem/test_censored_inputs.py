"""How `censored=` reaches the table of observations, and the step that turns a bound into a datum."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import krigax as kx
from krigax.engine.censoring import pseudo_data
from krigax.problem.options import Options
from krigax.problem.pose import pose_with_notices
from krigax.strategies.fields import jobs_of


def jobs(coords, values, censored, **keywords):
    variable = kx.Variable(coords, values, censored=censored, **keywords)
    return jobs_of(pose_with_notices([variable], kx.Intrinsic(), Options())[0])


@pytest.mark.parametrize(
    "censored",
    [
        [">", True, None, "<", False],
        np.array([">", "<", "", " <", ""]),
        pd.Series([">", "<", np.nan, "<", pd.NA]),
        [">", 1, 0, 1.0, np.nan],
    ],
)
def test_each_spelling_follows_its_row_through_sorting_and_gaps(censored):
    (job,) = jobs([4, 3, 2, 1, 0], [9, 1, 5, np.nan, 6], censored)
    assert job.table.values[:, 0].tolist() == [6, 5, 1, 9]
    assert job.table.sites.censoring.tolist() == [0, 0, -1, 1]


def test_a_survey_with_no_bound_is_an_ordinary_one():
    assert jobs([0, 1, 2], [1, 2, np.nan], [False, False, True])[0].table.sites.censoring is None


def test_each_field_has_its_own_bounds():
    censored = [[True, False, False], [False, False, False], [False, False, True]]
    first, second, third = jobs([0, 1, 2], [[1, 2, np.nan], [3, 4, 5], [6, 7, 8]], censored)
    assert first.table.sites.censoring.tolist() == [-1, 0, 0]
    assert second.table.sites.censoring is None
    assert third.table.sites.censoring.tolist() == [0, -1]


@pytest.mark.parametrize("traced", ["nothing", "values", "coords"])
def test_at_one_site_a_measurement_outranks_bounds_and_the_tightest_the_rest(traced, x64):
    coords, values = np.repeat([0.0, 1, 2, 3], [3, 2, 2, 2]), np.array([1.0, 4, 6, 2, 1, 7, 9, 5, 3])
    censored = ["<", "", "", "<", "<", ">", ">", "<", ">"]

    def table(coords, values):
        (job,) = jobs(coords, values, censored)
        present = np.ones(job.size, bool) if job.present is None else job.present
        return job.table.values[:, 0], job.table.sites.censoring, present

    merged, sides, present = {
        "nothing": lambda: table(coords, values),
        "values": lambda: jax.jit(lambda v: table(coords, v))(values),
        "coords": lambda: jax.jit(table)(coords, values),
    }[traced]()
    assert np.asarray(merged)[present].tolist() == [5, 1, 9, 4]
    assert np.asarray(sides)[present].tolist() == [0, -1, 1, 0]


@pytest.mark.parametrize(
    ("values", "censored", "message"),
    [
        ([1, 1, np.nan], [True, True, False], "all 2 data are non-detects"),
        ([[1, 1], [2, 1], [3, 1]], [[0, 1]] * 3, "all 3 data of field 1 are non-detects"),
        ([1, 2, 3], [True, False], r"censored has shape \(2,\)"),
        ([1, 2, 3], True, r"censored has shape \(\)"),
        ([1, 2, 3], ["", "ND", ""], "censored: row 1 holds 'ND'"),
        ([1, 2, 3], [0, 0, -1], "censored: row 2 holds -1"),
    ],
)
def test_bad_censoring_is_refused(values, censored, message):
    with pytest.raises(ValueError, match=message):
        kx.krige([0, 1, 2], values, [0.5], censored=censored)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-7), ("float32", 2e-3)])
def test_a_pseudo_datum_gives_the_moments_of_the_truncated_cavity(side, dtype, tolerance):
    inside = np.array([-20, -6, -4.01, -3.99, -1, 0, 1, 3])
    limit, ones = 1 - side * 2 * inside, np.ones(len(inside), dtype)
    value, noise, log_probability = pseudo_data(ones, 4 * ones, limit.astype(dtype), side * ones)
    truth, gain = stats.truncnorm(-inside, np.inf), 4 / (4 + noise.astype(float))
    assert value.dtype == noise.dtype == dtype
    np.testing.assert_allclose(gain * (value - 1), side * 2 * truth.mean(), rtol=tolerance)
    np.testing.assert_allclose(gain * noise, 4 * truth.var(), rtol=tolerance)
    np.testing.assert_allclose(log_probability, stats.norm.logcdf(inside), rtol=tolerance)


def test_pseudo_data_and_their_derivatives_are_finite_in_the_far_tails():
    mean, side = np.float32([-1e6, -50, 0, 50, 1e6, 3]), np.float32([-1, -1, -1, -1, -1, 0])

    def total(mean, variance):
        return sum(part.sum() for part in pseudo_data(mean, variance, 0 * side, side))

    value, gradients = jax.jit(jax.value_and_grad(total, (0, 1)))(mean, np.abs(side))
    assert np.isfinite(value) and np.isfinite(gradients).all()
