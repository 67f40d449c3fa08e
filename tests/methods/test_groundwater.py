from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import case, survey

import krigax as kx
from krigax.conditioning.groundwater_checks import check_groundwater, head_misfit
from krigax.problem.options import Options
from krigax.problem.pose import pose
from krigax.results.reporting import report

GRID = kx.Grid(*[np.arange(0, 501, 10)] * 2)
CUBIC = {"model": kx.Cubic(1, 710), "drift": 1}
WELLS = survey("basin_wells", "head")


def basin(points):
    return 25 + 20 * np.cos(np.pi * points[:, 0] / 500) * np.cosh(np.pi * points[:, 1] / 500) / np.cosh(np.pi)


TOP = np.column_stack([np.linspace(0, 500, 21), np.full(21, 500)])
SIDES = [kx.FixedHead(TOP, basin(TOP)), kx.NoFlow([[0, 500], [0, 0], [500, 0], [500, 500]])]


def basin_error(coords, heads, **options):
    return np.sqrt(
        np.mean(
            (kx.krige(coords, heads, GRID, **CUBIC, **options).estimate.ravel() - basin(GRID.points())) ** 2
        )
    )


@pytest.mark.slow
def test_the_basin():
    assert basin_error(*WELLS) == pytest.approx(2.12, abs=0.005)
    assert basin_error(*WELLS, boundaries=SIDES) <= 1.35


@pytest.mark.slow
def test_boundaries_halve_the_error_over_random_layouts():
    layouts = np.random.default_rng(0).uniform(25, 475, (20, 12, 2))
    alone, bounded = np.mean(
        [[basin_error(x, basin(x), boundaries=b) for b in (None, SIDES)] for x in layouts], axis=0
    )
    assert bounded <= alone / 2


def test_no_flow_holds_between_the_points():
    along, options = np.linspace(0, 500, 401), {"boundaries": SIDES, "gradient": True, **CUBIC}
    greatest = np.linalg.norm(kx.krige(*WELLS, GRID, **options).gradient, axis=-1).max()
    for side, normal in ((kx.Grid([0, 500], along), 0), (kx.Grid(along, [0]), 1)):
        assert abs(kx.krige(*WELLS, side, **options).gradient[..., normal]).max() < 0.02 * greatest


@pytest.mark.exhaustive("intrinsic")
@pytest.mark.slow_except("exact")
@pytest.mark.parametrize(
    "options",
    [CUBIC, {"model": kx.Spherical(1, 700), "drift": 1, "neighbors": 8}, {}],
    ids=["exact", "differences", "intrinsic"],
)
def test_a_discharge_gives_darcys_gradient(options):
    """Wells on one contour say nothing of the slope. Walking north, left to right is toward +x."""
    wells = np.column_stack([np.full(9, 250.0), np.linspace(50, 450, 9)])
    line = kx.Flux([[100, 0], [100, 500]], discharge=20, transmissivity=2)
    result = kx.krige(
        wells, np.full(9, 30.0), [[60, 300], [400, 120]], boundaries=[line], gradient=True, **options
    )
    assert_allclose(result.estimate, [30 + 0.02 * 190, 30 - 0.02 * 150], atol=1e-5)
    assert_allclose(result.darcy_flux(2), [[20 / 500, 0]] * 2, atol=1e-7)


def test_measured_gradients_are_honoured_and_the_gradient_is_the_surfaces():
    measured = kx.MeasuredGradient([[100, 300], [400, 200]], [[0.02, -0.01], [np.nan, 0.03]])
    targets = np.array([[100, 300], [400, 200], [77, 88], [77 + 1e-3, 88], [77 - 1e-3, 88]])
    result = kx.krige(*WELLS, targets, boundaries=[measured], gradient=True, **CUBIC)
    assert_allclose([*result.gradient[0], result.gradient[1, 1]], [0.02, -0.01, 0.03], atol=1e-9)
    assert result.gradient[2, 0] == pytest.approx((result.estimate[3] - result.estimate[4]) / 2e-3, rel=1e-5)


def test_a_barrier_parts_two_blocks():
    coords = np.random.default_rng(1).uniform(0, 500, (60, 2))
    fault, targets = [[250, -50], [250, 550]], [[249, 250], [251, 250]]
    heads = np.where(coords[:, 0] < 250, 10.0, 20.0)
    assert_allclose(
        kx.krige(coords, heads, targets, kx.Spherical(1, 300), barriers=[fault]).estimate, [10, 20]
    )


def test_an_inner_wall_is_a_screen():
    coords, wall = np.random.default_rng(1).uniform(0, 500, (30, 2)), kx.NoFlow([[250, -50], [250, 550]])
    result = kx.krige(
        coords,
        np.where(coords[:, 0] < 250, 10.0, 20.0),
        [[249, 250], [251, 250]],
        kx.Spherical(1, 300),
        boundaries=[wall],
    )
    assert_allclose(result.estimate, [10, 20])


@pytest.fixture(scope="module")
def aquifer():
    return [kx.Variable(*survey("aquifer_heads", "head")), kx.Variable(*survey("aquifer_log_t", "log_t"))]


AQUIFER = kx.Aquifer(log_t=kx.Spherical(0.5, 100), gradient=0.01, flow_azimuth=90)


@pytest.mark.slow
def test_the_synthetic_aquifer(aquifer):
    truth = case("aquifer_truth")
    nodes = truth[["x", "y"]]

    def error(result, column):
        return np.sqrt(np.mean((result.estimate - truth[column]) ** 2))

    assert error(kx.krige(aquifer[0].coords, aquifer[0].values, nodes, AQUIFER), "head") == pytest.approx(
        0.0553, abs=1e-4
    )
    for model in (AQUIFER, kx.Aquifer(kx.Spherical(0.5, 100))):
        assert error(kx.cokrige(aquifer, nodes, model), "head") <= 0.042
        assert error(kx.cokrige(aquifer, nodes, model, predict=1), "log_t") <= 0.42


@pytest.mark.slow
def test_transmissivity_comes_back_from_its_logarithm(aquifer):
    measured = [aquifer[0], replace(aquifer[1], values=np.exp(aquifer[1].values))]
    targets = np.vstack([aquifer[1].coords[0], [505, 495]])
    log_t, t = (
        kx.cokrige(aquifer, targets, AQUIFER, predict=1),
        kx.cokrige(measured, targets, AQUIFER, predict=1, lognormal=True),
    )
    assert_allclose(t.interval(0.9), np.exp(log_t.interval(0.9)))
    assert t.estimate[0] == pytest.approx(measured[1].values[0])
    assert 1 < t.estimate[1] / np.exp(log_t.estimate[1]) < np.exp(log_t.variance[1])


@pytest.mark.slow
def test_the_aquifer_is_fitted_by_likelihood(aquifer):
    fit = kx.fit(aquifer, kx.Aquifer(kx.Spherical(2, 30)))
    assert fit.model.gradient == pytest.approx(0.01, rel=0.1)
    assert fit.model.flow_azimuth == pytest.approx(90, abs=5)
    assert fit.model.log_t.sill == pytest.approx(0.5, rel=0.35)
    assert fit.model.log_t.range == pytest.approx(100, rel=0.35)


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", ["all", 16])
def test_turning_and_moving_the_problem(aquifer, neighbors):
    def answer(degrees, shift):
        sin, cos = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))

        def move(points):
            return np.array(points) @ np.array([[cos, -sin], [sin, cos]]) + shift

        lines = [
            kx.FixedHead(move([[200, 200], [200, 800]]), 8),
            kx.NoFlow(move([[200, 800], [800, 800], [800, 700]])),
            kx.NoFlow(move([[501, 403], [523, 567]])),
            kx.Flux(move([[800, 200], [800, 600]]), 4, 1, perpendicular=True),
        ]
        wiggle = [np.random.default_rng(0).uniform(-1, 1, v.coords.shape) for v in aquifer]
        variables = [
            replace(v, coords=move(v.coords + w), neighbors=neighbors)
            for v, w in zip(aquifer, wiggle, strict=True)
        ]
        model = kx.Aquifer(kx.Spherical(0.5, 100), 0.01, 90 + degrees)
        return kx.cokrige(variables, move(GRID.points()[::300] + 251.3), model, boundaries=lines)

    turned, plain = answer(37, np.array([500_000, 5_400_000])), answer(0, 0)
    assert_allclose([turned.estimate, turned.variance], [plain.estimate, plain.variance], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("model", [kx.Cubic(1, 710), kx.Linear(1)])
def test_lines_that_touch_cross_repeat_and_meet_wells(model):
    coords, heads = np.vstack([WELLS[0], [250, 250], [100, 400]]), np.append(WELLS[1], [24, 27])
    lines = [
        kx.FixedHead([[250, 0], [250, 100], [250, 100], [250, 300]], 24),
        kx.FixedHead([[200, 50], [300, 50]], 24),
        kx.FixedHead([[250, 300], [250, 0]], 24),
        kx.NoFlow([[0, 0], [0, 500], [0, 500], [500, 500]]),
        kx.NoFlow([[0, 0], [250, 0]]),
        kx.NoFlow([[0, 500], [0, 0]]),
        kx.Flux([[0, 400], [200, 400]], 1, 1),
    ]
    result = kx.krige(coords, heads, [[250, 70], [230, 50], [250, 250], [100, 400]], model, boundaries=lines)
    assert not result.status.any()
    assert_allclose(result.estimate, [24, 24, 24, 27], atol=0.15)


def test_a_well_that_contradicts_its_river_wins_with_a_warning():
    with pytest.warns(kx.KrigaxWarning, match="well's 30 is kept"):
        result = kx.krige(
            [[0, 0], [5, 5]],
            [30, 35],
            [[0, 0]],
            kx.Linear(1),
            boundaries=[kx.FixedHead([[0, 0], [9, 0]], 20)],
        )
    assert result.estimate[0] == 30


@pytest.mark.parametrize(
    "other", [[[50, -33], [50, 41]], [[100, 0], [100, 50]], [[37, 0], [37, 50]], [[20, 0], [60, 0]]]
)
def test_two_heads_at_one_point_name_the_lines(other):
    lines = [kx.FixedHead([[0, 0], [100, 0]], 20, name="river"), kx.FixedHead(other, 21)]
    with pytest.raises(
        ValueError, match=r"line 0 \(FixedHead 'river'\) and boundary line 1.*different heads"
    ):
        kx.krige(*WELLS, GRID, boundaries=lines, **CUBIC)


def test_a_zero_length_line_is_named():
    with pytest.raises(ValueError, match=r"NoFlow 'dyke'.*zero length"):
        kx.NoFlow([[1, 2], [1, 2]], name="dyke")
    with pytest.raises(ValueError, match=r"barrier 1.*zero length"):
        kx.krige(*WELLS, GRID, barriers=[[[0, 0], [1, 1]], [[1, 2], [1, 2]]])


def checked(variables, model, **options):
    """The checks of a run, without its kriging."""
    with jax.enable_x64(True):
        problem = pose(variables, model, Options(**options))
    check_groundwater(problem)
    return problem


@pytest.mark.parametrize("unit", [500, 5, 1e-3])
def test_raw_transmissivity_is_not_taken_for_its_logarithm(aquifer, unit):
    log_t = aquifer[1].values - aquifer[1].values.mean()
    checked([aquifer[0], replace(aquifer[1], values=log_t + np.log(unit))], AQUIFER)
    with pytest.raises(ValueError, match="cannot be ln T"):
        checked([aquifer[0], replace(aquifer[1], values=np.exp(log_t) * unit)], AQUIFER)


def test_heads_that_contradict_the_aquifer_are_noticed(aquifer):
    heads, log_t = aquifer
    problem = checked(aquifer, AQUIFER)
    assert head_misfit(problem) == pytest.approx(1, abs=0.3)
    faulted = replace(heads, values=heads.values + 2 * (heads.coords[:, 0] < 500))
    with pytest.warns(kx.KrigaxWarning, match="do not fit the aquifer"):
        checked([faulted, log_t], AQUIFER)
    checked([replace(faulted, noise=1), log_t], AQUIFER)
    with pytest.warns(kx.KrigaxWarning, match="far above the variance"):
        checked(aquifer, kx.Aquifer(kx.Spherical(20, 100), 0.01, 90))


@pytest.mark.parametrize("scale", [1, 1000])
def test_a_line_in_degrees_among_projected_wells_is_refused(scale):
    wells, line = kx.Variable(WELLS[0] * scale + [5e5, 5.3e6], WELLS[1]), [[15, 47.8], [15.1, 47.9]]
    for lines in ({"boundaries": [kx.NoFlow(line)]}, {"barriers": [line]}):
        with pytest.raises(ValueError, match=r"it looks like degrees.*--crs"):
            checked([wells], kx.Linear(1), **lines)


def test_fixed_heads_far_from_the_wells_are_noticed():
    with pytest.warns(kx.KrigaxWarning, match="heads of 0 to 0, far outside"):
        checked([kx.Variable(WELLS[0], WELLS[1] + 100)], kx.Linear(1), boundaries=[kx.FixedHead(TOP, 0)])


def test_blank_nodes_are_put_down_to_the_lines():
    problem = checked([kx.Variable(*WELLS)], kx.Linear(1), boundaries=SIDES)
    with pytest.warns(kx.KrigaxWarning, match="behind a no-flow line.*mask="):
        report(problem, np.array([kx.Status.NO_DATA], np.uint8))


def test_heads_between_gauges_have_a_gradient():
    def total(heads):
        return kx.FixedHead([[0, 0], [1, 0], [4, 0], [5, 0]], heads).head.sum()

    assert_allclose(jax.jit(jax.grad(total))(np.array([8, np.nan, 4, np.nan])), [1.75, 0, 2.25, 0])
