"""Boundaries with covariates, in a fit and in a design."""

import re
from itertools import combinations

import jax
import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.stats import multivariate_normal

import krigax as kx
from krigax.fitting.evidence import evidence_for, for_likelihood, likelihood_of
from krigax.fitting.regression import JITTER
from krigax.problem.options import Options
from krigax.problem.pose import pose

RANDOM = np.random.default_rng(0)
WELLS = RANDOM.uniform(5, 95, (20, 2))
del RANDOM
GRID = kx.Grid(*[np.arange(0, 101, 2.5)] * 2)
MODEL = kx.Spherical(1, 80)
RIVER = np.column_stack([np.linspace(0, 100, 5), np.full(5, 100)])
EDGE = kx.NoFlow([[0, 0], [100, 0]], spacing=25, step=2.5)


def ground(points):
    """Even in y, so that a multiple of it has no flow across the edge."""
    return np.sin(points[..., 0] / 20) + np.cos(points[..., 1] / 25)


def lines(head):
    return [kx.FixedHead(RIVER, head, spacing=25), EDGE]


@pytest.mark.exhaustive("default")
@pytest.mark.slow_except("given")
@pytest.mark.parametrize("model", [MODEL, None], ids=["given", "default"])
def test_a_head_that_follows_its_covariate_is_found(model):
    truth, on_grid = 10 + 3 * ground(GRID.points()), ground(GRID.points()).reshape(GRID.shape)
    options = {"covariates": ground(WELLS), "boundaries": lines(10 + 3 * ground(RIVER))}
    data = WELLS, 10 + 3 * ground(WELLS)
    exact = kx.krige(*data, GRID, model, target_covariates=on_grid, boundary_covariates=ground, **options)
    assert_allclose(exact.estimate.ravel(), truth, atol=1e-6)
    # Beyond the grid's edge the covariate is carried on by its slope, which misses its curvature.
    from_grid = kx.krige(*data, GRID, model, target_covariates=on_grid, **options)
    assert_allclose(from_grid.estimate.ravel(), truth, atol=3 * (2.5 / 25) ** 2 * 10)


def test_covariates_far_from_the_lines_are_warned_of(rng):
    plane, heads = WELLS @ [1, 2], rng.normal(size=20)
    options = {"covariates": plane, "boundaries": lines(0)}
    with pytest.warns(kx.KrigaxWarning, match="boundary_covariates="):
        guessed = kx.cross_validate(WELLS, heads, MODEL, **options)
    known = kx.cross_validate(WELLS, heads, MODEL, boundary_covariates=lambda at: at @ [1, 2], **options)
    assert_allclose(guessed.estimate, known.estimate, atol=1e-8)
    with pytest.raises(ValueError, match="boundary_covariates gave shape"):
        kx.cross_validate(WELLS, heads, MODEL, boundary_covariates=lambda at: at, **options)


@pytest.mark.slow
def test_the_covariates_of_lines_are_matched_by_name_and_class():
    def named(at):
        return pd.DataFrame({"ground": ground(at), "rock": np.where(at[:, 0] < 40, "sand", "clay")})

    def numbers(at):
        return np.column_stack([ground(at), at[:, 0] < 40])

    def validate(at_wells, along):
        options = {"covariates": at_wells(WELLS), "boundary_covariates": along, "boundaries": lines(0)}
        return kx.cross_validate(WELLS, np.sin(WELLS[:, 1]), MODEL, **options).estimate

    assert_allclose(validate(named, lambda at: named(at)[["rock", "ground"]]), validate(numbers, numbers))


def joint_covariance(reach=80):
    """Of the wells, the river's five heads and the edge's five differences."""
    edge = RIVER * [1, 0]
    points = np.concatenate([WELLS, RIVER, edge - [0, 2.5], edge + np.array([0, 2.5])])
    stencil = np.eye(35)[:30]
    stencil[25:] = (np.eye(35)[25:30] - np.eye(35)[30:]) / 2
    return stencil @ reference.spherical(1, reach)(reference.euclidean(points, points)) @ stencil.T


def given_the_lines(matrix, conditions):
    gain = matrix[:20, 20:] @ np.linalg.inv(matrix[20:, 20:])
    return multivariate_normal(gain @ conditions, matrix[:20, :20] - gain @ matrix[20:, :20])


STAGE = np.array([1, 0.5, 0.8, 0, -0.4])
CONDITIONS = np.append(STAGE, np.zeros(5))


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", ["all", 19])
def test_the_likelihood_is_that_of_the_wells_given_the_conditions(neighbors, rng):
    heads, options = rng.normal(size=20), {"boundaries": lines(STAGE), "neighbors": neighbors}
    known = kx.log_likelihood(WELLS, heads, MODEL, mean=0, **options)
    assert known == pytest.approx(given_the_lines(joint_covariance(), CONDITIONS).logpdf(heads), abs=1e-5)

    def of_contrasts(rows):
        """With an unknown mean, which the heads carry and the differences do not."""
        basis = null_space((np.arange(30) < 25)[None, rows] * 1.0)
        density = multivariate_normal(cov=basis.T @ joint_covariance()[rows, rows] @ basis)
        return density.logpdf(np.append(heads, CONDITIONS)[rows] @ basis)

    expected = of_contrasts(slice(None)) - of_contrasts(slice(20, None))
    assert kx.log_likelihood(WELLS, heads, MODEL, **options) == pytest.approx(expected, abs=1e-5)


@pytest.mark.exhaustive
def test_a_fit_with_boundaries_finds_the_model():
    heads = given_the_lines(joint_covariance(), CONDITIONS).rvs(200, random_state=1).T
    fit = kx.fit(WELLS, heads, kx.Spherical(3, 50), boundaries=lines(STAGE))
    assert (fit.model.sill, fit.model.range) == pytest.approx((1, 80), rel=0.06)


@pytest.mark.slow
def test_fields_with_gaps_behind_a_wall_share_one_small_program(rng, x64):
    """Every copy of the neighbourhoods' solve takes many seconds to compile, several times in one fit."""
    wells, heads = rng.uniform(5, 95, (40, 2)), rng.normal(size=(40, 12))
    # The fields have from 20 to 40 wells, and two of them have the same ones.
    heads[np.arange(40)[:, None] < np.append(np.arange(0, 22, 2), 2)] = np.nan
    walls = [*lines(STAGE), kx.NoFlow([[50, 0], [50, 60]], spacing=20)]
    problem = for_likelihood(pose([kx.Variable(wells, heads)], MODEL, Options(boundaries=walls)))
    evidence = evidence_for(problem, "reml")
    program = jax.jit(likelihood_of).lower(evidence, MODEL, JITTER).as_text()
    assert len(re.findall(r"call @answer_traced", program)) == 1
    alone = for_likelihood(pose([kx.Variable(wells, heads[:, 0])], MODEL, Options(boundaries=walls)))
    earlier = evidence_for(alone, "reml").earlier
    assert evidence.stacks[0].earlier.shape[-1] == earlier.shape[-1]


@pytest.mark.exhaustive
def test_a_fault_keeps_its_throw_out_of_a_fit():
    random = np.random.default_rng(3)
    wells, fault = random.uniform(0, 100, (120, 2)), [[[50, -1], [50, 101]]]
    heads = reference.simulate(wells, lambda h: 200 - 0.1 * h, 0, 0) + 30 * (wells[:, 0] > 50)
    assert kx.fit(wells, heads, kx.Linear(1), barriers=fault).model.slope == pytest.approx(0.1, rel=0.3)
    assert kx.fit(wells, heads, kx.Linear(1)).model.slope > 1


@pytest.mark.slow
@pytest.mark.parametrize("barriers", [None, [[[45, -1], [55, 101]]]], ids=["open", "faulted"])
def test_a_design_with_boundaries_is_the_best_of_all(barriers):
    candidates = np.concatenate([RIVER[1:2], WELLS[:8]])
    targets, options = kx.Grid(*[np.arange(10, 100, 20)] * 2), {"boundaries": lines(40), "barriers": barriers}
    plan = kx.design_sampling(candidates, targets, MODEL, 2, criterion="mean", **options)
    errors = {
        pair: np.sqrt(kx.krige(candidates[list(pair)], [40, 40], targets, MODEL, **options).variance)
        for pair in combinations(range(1, 9), 2)
    }
    assert tuple(plan.sites) == min(errors, key=lambda pair: errors[pair].mean())
    assert_allclose(plan.standard_error, errors[tuple(plan.sites)])
