"""Sampling design against the paper, against exhaustive search, and against kriging."""

from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from support import case, survey

import krigax as kx

CANDIDATES = np.random.default_rng(0).uniform(0, 100, (14, 2))
GRID = kx.Grid(np.linspace(5, 95, 6), np.linspace(5, 95, 7))
MODEL = kx.Exponential(2, scale=40)


def plain_errors(sites, neighbors=None):
    """Universal kriging with a linear drift and MODEL, one target at a time, in NumPy."""

    def error(target):
        near = sites[np.argsort(cdist(target, sites)[0])[:neighbors]]
        points = np.concatenate([near, target])
        rows = np.column_stack([2 * np.exp(-cdist(points, near) / 40), np.ones(len(points)), points])
        system = np.vstack([rows[:-1], np.pad(rows[:-1, -3:].T, ((0, 0), (0, 3)))])
        return np.sqrt(max(2 - rows[-1] @ np.linalg.solve(system, rows[-1]), 0))

    return np.array([error(target[None]) for target in GRID.points()])


@cache
def every_design(size, neighbors=None):
    choices = list(combinations(range(len(CANDIDATES)), size))
    return choices, np.array([plain_errors(CANDIDATES[list(choice)], neighbors) for choice in choices])


def design(size=None, **options):
    return kx.design_sampling(options.pop("candidates", CANDIDATES), GRID, MODEL, size, drift=1, **options)


def assert_consistent(plan, errors, criterion="max"):
    np.testing.assert_allclose(plan.standard_error.ravel(), errors.ravel(), rtol=1e-9, atol=1e-12)
    assert (plan.max_se, plan.mean_se) == pytest.approx((errors.max(), errors.mean()), rel=1e-9)
    assert plan.history[-1] == pytest.approx(getattr(errors, criterion)(), rel=1e-8)
    assert (np.diff(plan.history) < 0).all()


@pytest.mark.slow
@pytest.mark.tuned
def test_the_paper_s_problem():
    candidates, targets = (case(name)[["x", "y"]] for name in ("auburn_soil", "auburn_design_targets"))
    clay = survey("auburn_soil", "clay")
    model = kx.Correlated(kx.Spherical(0.0002116, 6), kx.Spherical(13.36, 9), 0.6273)
    helper = kx.Variable(clay[0], None, drift=1, neighbors=20)
    plan = kx.design_sampling(candidates, targets, model, 16, helpers=[helper], drift=1, neighbors=12)
    assert plan.max_se <= 0.0153
    water = kx.Variable(plan.coords, np.arange(16), drift=1, neighbors=12)
    result = kx.cokrige([water, kx.Variable(*clay, drift=1, neighbors=20)], targets, model)
    assert_consistent(plan, np.sqrt(result.variance))


@pytest.mark.exhaustive("4-None-mean", "11-6-max", "11-None-mean", "4-None-max", "3-None-max", "11-None-max")
@pytest.mark.slow_except("11-6-mean")
@pytest.mark.parametrize("criterion", ["max", "mean"])
@pytest.mark.parametrize(("size", "neighbors"), [(3, None), (4, None), (11, None), (11, 6)])
def test_the_exhaustive_optimum(size, neighbors, criterion):
    choices, errors = every_design(size, neighbors)
    scores = getattr(errors, criterion)(axis=1)
    plan = design(size, criterion=criterion, neighbors=neighbors)
    assert getattr(plan, f"{criterion}_se") == pytest.approx(scores.min(), rel=1e-9)
    assert_consistent(plan, errors[choices.index(tuple(plan.sites))], criterion)


@pytest.mark.slow
def test_existing_sites_stay_and_do_not_count():
    existing = np.array([CANDIDATES[3], [50, 50]])
    plan = design(2, existing=existing)
    pairs = [list(pair) for pair in combinations(range(14), 2) if 3 not in pair]
    scores = [plain_errors(np.concatenate([existing, CANDIDATES[pair]])).max() for pair in pairs]
    assert plan.sites.tolist() == pairs[np.argmin(scores)]
    assert_consistent(plan, plain_errors(np.concatenate([existing, plan.coords])))


@pytest.mark.slow
def test_a_helper_with_all_the_data():
    model = kx.Coregionalization([(kx.Exponential(1, scale=40), [[2, 1.2], [1.2, 1]])])
    helper = kx.Variable(CANDIDATES[:6] + 3, [1, 2, np.nan, 0, 5, 3])
    with pytest.warns(kx.KrigaxWarning, match="dropped 1 of 6") as caught:
        plan = kx.design_sampling(CANDIDATES, GRID, model, 1, helpers=[helper])
    assert len(caught) == 1
    with pytest.warns(kx.KrigaxWarning, match="dropped 1 of 6"):
        variances = [
            kx.cokrige([kx.Variable([site], [0]), helper], GRID, model).variance for site in CANDIDATES
        ]
    assert_consistent(plan, np.sqrt(min(variances, key=np.max)))


@pytest.mark.exhaustive
def test_the_fewest_sites():
    least = {size: every_design(size)[1].max(axis=1).min() for size in (3, 4)}
    assert len(design(max_se=least[3] * 1.0001).sites) == 3
    plan = design(max_se=least[3] * 0.9999)
    assert (len(plan.sites), plan.max_se) == (4, pytest.approx(least[4]))


def test_existing_sites_may_be_enough():
    plan = design(max_se=100, existing=CANDIDATES[:5])
    assert plan.coords.shape == (0, 2)
    assert_consistent(plan, plain_errors(CANDIDATES[:5]))


@pytest.mark.slow
def test_refinement_lowers_the_criterion_within_the_bounds():
    def within(points):
        return points[:, 1] < 50 + 44 * (points[:, 0] < 60)

    refined = design(4, refine=True, within=within)
    assert within(refined.coords).all()
    assert refined.max_se < 0.99 * design(4).max_se
    assert (refined.coords >= CANDIDATES.min(axis=0)).all() and (
        refined.coords <= CANDIDATES.max(axis=0)
    ).all()
    assert_consistent(refined, plain_errors(refined.coords))


def test_refinement_reaches_the_least_maximum():
    # SciPy's SLSQP on `plain_errors` finds 1.288807.
    assert design(4, refine=True).max_se == pytest.approx(1.288807, rel=3e-4)


@pytest.mark.slow
def test_a_radius_search_first_brings_every_target_in_reach():
    line, model = np.arange(30.0), kx.Linear(1)
    plan = kx.design_sampling(line, line, model, 6, neighbors=kx.Search(4, radius=2))
    assert plan.sites.tolist() == [2, 7, 12, 17, 22, 27]
    with pytest.raises(ValueError, match=r"5 of 30 targets get no estimate"):
        kx.design_sampling(line, line, model, 5, neighbors=kx.Search(4, radius=2))


@pytest.mark.exhaustive
def test_many_candidates_with_a_moving_search():
    candidates = np.random.default_rng(1).uniform(0, 100, (600, 2))
    plan, again = (design(11, candidates=candidates, neighbors=6) for _ in range(2))
    assert plan.max_se < every_design(11, 6)[1].max(axis=1).min()
    assert_consistent(plan, plain_errors(plan.coords, 6))
    np.testing.assert_array_equal(plan.history, again.history)


@pytest.mark.slow
def test_longitudes_across_the_date_line():
    places = np.column_stack([[176, 178, 180, -178, -176], np.zeros(5)])
    plan = kx.design_sampling(places, places, kx.Exponential(1, scale=500), 1, geographic=True)
    assert plan.sites.tolist() == [2]
    assert plan.max_se == pytest.approx(np.sqrt(2 - 2 * np.exp(-4 * 111.195 / 500)), rel=1e-4)


def test_repeated_candidates_are_chosen_once():
    plan = design(14, candidates=np.concatenate([CANDIDATES, CANDIDATES]))
    assert plan.sites.tolist() == list(range(14))


def test_table_and_figure(tmp_path):
    plan = design(4)
    plan.save(tmp_path / "sites.csv")
    table = pd.read_csv(tmp_path / "sites.csv")
    np.testing.assert_allclose(table[["x", "y"]], CANDIDATES[table.candidate])
    assert plan.standard_error.shape == GRID.shape
    np.testing.assert_array_equal(plan.plot().collections[-1].get_offsets(), plan.coords)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"size": 15}, "size=15, but there are only 14 candidates"),
        ({"size": 14, "existing": CANDIDATES[:1]}, "only 13 candidates that are distinct"),
        ({"existing": CANDIDATES}, "every candidate is an existing site"),
        ({"within": np.isfinite}, "needs refine=True"),
        ({"size": 2}, "the drift needs at least 3"),
        ({"size": 0}, "size must be a whole number"),
        ({"size": None}, "exactly one of"),
        ({"max_se": 1}, "exactly one of"),
        ({"size": None, "max_se": -1}, "max_se must be positive"),
        ({"size": None, "max_se": 0.01}, "cannot be reached: with all 14 candidates"),
        ({"criterion": "least"}, "criterion must be one of"),
        ({"model": kx.Intrinsic()}, "no values to identify one from"),
        ({"model": kx.Correlated(MODEL, MODEL, 0.5)}, "helpers has 0"),
        ({"helpers": [kx.Variable(CANDIDATES, None)]}, "helpers has 1"),
        ({"helpers": kx.Variable(CANDIDATES, None)}, "helpers must be a list"),
        ({"candidates": []}, "candidates is empty"),
        ({"candidates": [[0, 0], [1, np.nan]]}, "candidates: row 1"),
        ({"existing": [1, 2, 3]}, "existing is 1-D"),
        ({"targets": np.zeros((4, 3))}, "3-D"),
    ],
)
def test_bad_input(change, message):
    arguments = {"candidates": CANDIDATES, "targets": GRID, "model": MODEL, "size": 4, "drift": 1}
    with pytest.raises(ValueError, match=message):
        kx.design_sampling(**(arguments | change))
