"""A fault as a term of the covariance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import krigax as kx
from krigax.geometry.faults import step_function, step_profile
from krigax.geometry.sphere import EARTH_RADIUS_KM

LINE = np.array([[480.0, 200], [520, 800]])
FIELD = kx.Nugget(0.01) + kx.Matern(1, 200, 2.5)
MODEL = FIELD + kx.Fault(LINE, 9, 700)


def slit(points):
    """The potential of flow round a straight wall, scaled to step by 1 at its middle."""
    first, last = LINE @ [1, 1j]
    u = (points @ [1, 1j] - (first + last) / 2) / ((last - first) / 2)
    return (np.sqrt(u - 1) * np.sqrt(u + 1) - u).imag / 2


def step(line, tips, points):
    return step_function(step_profile(np.array(line, float), tips), tips, *np.array(points, float).T)


def covariance(a, b):
    """MODEL's covariance without the nugget, written out."""
    u, v = cdist(a, b) / 200, cdist(a, b) / 700
    factors = np.outer(step(LINE, "both", a), step(LINE, "both", b))
    return (1 + u + u * u / 3) * np.exp(-u) + 9 * factors * (1 + v) * np.exp(-v)


def by_hand(coords, values, targets):
    """The estimates of ordinary kriging, and the covariance of their errors without the targets' nugget."""
    size = len(coords)
    matrix = np.pad(covariance(coords, coords) + 0.01 * np.eye(size), (0, 1), constant_values=1)
    matrix[-1, -1] = 0
    right = np.vstack([covariance(coords, targets), np.ones(len(targets))])
    weights = np.linalg.solve(matrix, right)
    return values @ weights[:-1], covariance(targets, targets) - weights.T @ right


COORDS = np.random.default_rng(0).uniform(0, 1000, (60, 2))
HEADS = 3 * slit(COORDS) + np.sin(COORDS[:, 0] / 300) + np.random.default_rng(1).normal(0, 0.05, 60)
TARGETS = np.array([[499.0, 500], [501, 500], [470, 230], [530, 900], [100, 100]])


def test_the_step_is_the_potential_of_flow_round_a_wall():
    assert_allclose(step(LINE, "both", COORDS), slit(COORDS), atol=0.005)


@pytest.mark.parametrize("tips", ["both", "first", "last", "neither"])
def test_a_hooked_fault_steps_on_its_line_and_nowhere_else(tips):
    hook = [[0, 0], [10, 0], [10, 6], [4, 6], [4, 3]]
    x = np.linspace(-20, 30, 50_000)
    for y, crossings in ((-1, []), (2, [10]), (4.5, [4, 10]), (8, [])):
        jumps = abs(np.diff(step(hook, tips, np.column_stack([x, y + 0 * x])))) > 0.01
        assert_allclose(x[:-1][jumps], crossings, atol=0.002)


def test_a_fault_with_no_tips_is_a_plain_step():
    assert_allclose(step([[500, -50], [500, 1050]], "neither", COORDS), (COORDS[:, 0] < 500) - 0.5, atol=1e-4)
    ring = kx.Fault([[200, 200], [800, 200], [800, 800], [200, 800], [200, 200]], 1, 1)
    assert_allclose(step(ring.line, ring.tips, COORDS), (abs(COORDS - 500) < 300).all(axis=1), atol=1e-12)


def test_points_on_the_line_fall_to_one_side():
    on = np.column_stack([np.full(5, 500), [300, 400, 500, 600, 700]])
    line = [[500, 200], [500, 400], [500, 800]]
    assert_allclose(step(line, "both", on), step(line, "both", on - [1e-3, 0]), atol=1e-4)


@pytest.mark.parametrize("neighbors", [None, kx.Search(radius=2000, min_count=1)], ids=["dense", "nearest"])
def test_kriging_with_a_fault(neighbors):
    result = kx.krige(COORDS, HEADS, TARGETS, MODEL, neighbors=neighbors, gradient=True)
    estimate, errors = by_hand(COORDS, HEADS, TARGETS)
    assert_allclose(result.estimate, estimate, atol=1e-8)
    assert_allclose(result.variance, errors.diagonal() + 0.01, atol=1e-8)
    assert estimate[0] - estimate[1] == pytest.approx(3, abs=0.3)
    east, west = (by_hand(COORDS, HEADS, TARGETS + np.array([h, 0]))[0] for h in (1e-3, -1e-3))
    assert_allclose(result.gradient[:, 0], (east - west) / 2e-3, atol=1e-7)


@pytest.mark.slow
def test_blocks_that_straddle_a_fault():
    result = kx.krige(COORDS, HEADS, TARGETS, MODEL, block=40, block_points=2, covariance=True)
    points = TARGETS[:, None] + [[-10, -10], [-10, 10], [10, -10], [10, 10]]
    estimate, errors = by_hand(COORDS, HEADS, points.reshape(-1, 2))
    assert_allclose(result.estimate, estimate.reshape(5, 4).mean(axis=1), atol=1e-8)
    assert_allclose(result.covariance, errors.reshape(5, 4, 5, 4).mean(axis=(1, 3)), atol=1e-8)


@pytest.mark.slow
def test_a_measured_gradient_beside_a_fault():
    slope = kx.MeasuredGradient(TARGETS[2:3], [[0.02, -0.01]])
    result = kx.krige(COORDS, HEADS, TARGETS, MODEL, boundaries=slope, gradient=True)
    assert_allclose(result.gradient[2], [0.02, -0.01], atol=1e-7)


def test_cross_validation_with_a_fault():
    result = kx.cross_validate(COORDS, HEADS, MODEL)
    estimate, errors = by_hand(COORDS[1:], HEADS[1:], COORDS[:1])
    assert_allclose([result.estimate[0], result.variance[0]], [estimate[0], errors[0, 0] + 0.01], atol=1e-8)


@pytest.mark.exhaustive
def test_realizations_step_across_a_fault():
    drawn = kx.simulate(COORDS, HEADS, TARGETS, MODEL, size=4000, seed=1).realizations
    errors = by_hand(COORDS, HEADS, TARGETS)[1] + 0.01 * np.eye(5)
    assert_allclose(np.cov(drawn), errors, atol=0.08 * errors.max())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the data do not fix")
def test_a_fit_tells_a_sealing_fault_from_an_open_one():
    start = FIELD + kx.Fault(LINE, 1, 1e6)  # With so long a scale, the sill is the square of the one step.
    sills = [
        kx.fit(COORDS, heads, start, fixed="fault.scale").model.structures[2].sill
        for heads in (HEADS, HEADS - 3 * slit(COORDS))
    ]
    assert sills[0] ** 0.5 == pytest.approx(3, abs=0.3)
    assert sills[1] < 0.1


@pytest.mark.slow
def test_a_fault_on_the_sphere_and_across_the_date_line():
    def lonlat(points):
        return np.degrees((points - 500) / 1000 / EARTH_RADIUS_KM) / [np.cos(np.radians(40)), 1] + [180, 40]

    model = kx.Nugget(0.01) + kx.Matern(1, 0.2, 2.5) + kx.Fault(lonlat(LINE), 9, 0.7)
    result = kx.krige(lonlat(COORDS), HEADS, lonlat(TARGETS), model, geographic=True)
    assert_allclose(result.estimate, by_hand(COORDS, HEADS, TARGETS)[0], atol=1e-3)


@pytest.mark.slow
def test_a_fault_in_one_of_two_variables():
    joint = kx.Coregionalization([(FIELD, np.eye(2)), (kx.Fault(LINE, 1, 700), [[0, 0], [0, 9]])])
    variables = [kx.Variable(COORDS[:9], HEADS[:9]), kx.Variable(COORDS, HEADS)]
    result, (estimate, errors) = (
        kx.cokrige(variables, TARGETS, joint, predict=1),
        by_hand(COORDS, HEADS, TARGETS),
    )
    assert_allclose([result.estimate, result.variance], [estimate, errors.diagonal() + 0.01], atol=1e-8)


def test_a_fault_as_text_and_in_a_file(tmp_path):
    model = FIELD + kx.Fault(LINE + 5_000_000.125, 9, 700, tips="last")
    kx.save_model(model, tmp_path / "model.json")
    for again in (
        kx.parse_model(str(model)),
        kx.parse_model(repr(model)),
        kx.load_model(tmp_path / "model.json"),
    ):
        assert repr(again) == repr(model)
    assert "[[5000480.125, 5000200.125], [5000520.125, 5000800.125]]" in str(model)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.variogram(10), "a Fault has no variogram"),
        (lambda: kx.fit_variogram(([1, 2, 3], [1, 2, 3]), MODEL), "has no variogram: fit it with"),
        (lambda: kx.Correlated(MODEL, FIELD, 0.5), "Correlated does not take a Fault"),
        (lambda: kx.Fault(LINE, 1, 1, tips="all"), "tips must be one of"),
        (lambda: kx.Fault(LINE[:1], 1, 1), "zero length"),
        (lambda: kx.krige(COORDS[:, 0], HEADS, [5], MODEL), "needs 2-D or 3-D"),
        (lambda: kx.krige(COORDS + 5e6, HEADS, TARGETS + 5e6, MODEL), "share a coordinate system"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
