import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from support import survey
from thesing import identify_and_krige

import krigax as kx

pytestmark = pytest.mark.filterwarnings("ignore:.*NOT_CONVERGED")
MARICOPA = survey("maricopa_moisture", "moisture")
RANDOM = np.random.default_rng(0)
X, T = RANDOM.uniform(0, 100, (120, 2)), RANDOM.uniform(10, 90, (20, 2))
del RANDOM
Z = reference.simulate(X, reference.cubic(2, 70), 0.03, 1) + X[:, 0] / 20


def test_the_default_on_maricopa():
    scores = kx.cross_validate(*MARICOPA)
    assert scores.rmse <= 1.60
    assert 0.88 <= scores.coverage <= 0.99
    coords, values = MARICOPA
    # Nothing about the hidden value, not even the choice of candidates, reaches its estimate.
    for row in (3, 40):
        alone = kx.krige(np.delete(coords, row, 0), np.delete(values, row), coords[row])
        assert scores.estimate[row] == pytest.approx(alone.estimate[0], rel=1e-9)


def test_far_from_the_data_the_default_levels_off_but_follows_a_true_plane():
    turn = np.arange(20)
    far = 50 + 400 * np.column_stack([np.cos(turn), np.sin(turn)])
    smooth = reference.simulate(X, reference.cubic(2, 70), 1e-4, 1)
    assert np.abs(kx.krige(X, smooth, far).estimate - smooth.mean()).max() < np.ptp(smooth)
    assert_allclose(kx.krige(X, X @ [1, 2], far).estimate, far @ [1, 2], atol=1e-4)


def test_the_slope_of_the_default_does_not_soar_beside_a_datum():
    steps = np.array([[1e-3, 0], [2e-3, 0], [1e-2, 0], [1.1e-2, 0]])
    near = kx.krige(X, Z, (X[None] + steps[:, None]).reshape(-1, 2)).estimate.reshape(4, -1)
    nearest, farther = np.diff(near, axis=0)[::2] / 1e-3
    assert_allclose(nearest, farther, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "count", "r2"), [("polynomial", 10, 0.622), ("spline", 13, 0.710)])
def test_thesings_cases_without_nugget(family, count, r2):
    scores = kx.cross_validate(*MARICOPA, kx.Intrinsic(family, "ratio", nugget=False), neighbors=count)
    assert scores.r2 == pytest.approx(r2, abs=0.03)


@pytest.mark.parametrize("select", ["ratio", "cv"])
@pytest.mark.parametrize("nugget", [False, True])
def test_the_batched_rule_against_a_loop_over_nodes(select, nugget):
    result = kx.krige(X, Z, T, kx.Intrinsic("polynomial", select, nugget), neighbors=10)
    expected = np.array([identify_and_krige(X, Z, target, 10, select, nugget) for target in T]).T
    assert result.structure.order.tolist() == expected[2].tolist()
    settled = result.status == 0
    assert settled.mean() > 0.8
    # The loop stops at 1e-5, or where its damping freezes it; the package goes on to the fixed point.
    assert_allclose(result.estimate[settled], expected[0, settled], atol=2e-3)
    assert_allclose(result.variance[settled], expected[1, settled], rtol=2e-2)


def as_model(family, order, c):
    if family == "polyexponential":
        return kx.Nugget(c["nugget"]) + kx.PolyExponential(c["b"], order, c["amplitude"])
    return kx.Nugget(c["nugget"]) + (kx.Spline if family == "spline" else kx.Polynomial)(
        c["c0"], c["c1"], c["c2"]
    )


@pytest.mark.exhaustive("False-cv-polyexponential", "False-ratio-polyexponential")
@pytest.mark.slow
@pytest.mark.parametrize("family", ["spline", "polyexponential"])
@pytest.mark.parametrize("select", ["ratio", "cv"])
@pytest.mark.parametrize("nugget", [False, True])
def test_the_reported_structure_gives_the_reported_answer(family, select, nugget):
    result = kx.krige(X, Z, T, kx.Intrinsic(family, select, nugget), neighbors=13)
    assert nugget or not result.structure.coefficients["nugget"].any()
    assert (result.status == 0).mean() > 0.7
    for i in np.flatnonzero(result.status == 0)[:6]:
        order = int(result.structure.order[i])
        model = as_model(family, order, {name: c[i] for name, c in result.structure.coefficients.items()})
        expected = reference.krige(X, Z, T[i : i + 1], model.covariance, degree=order, count=13)
        assert_allclose([result.estimate[i], result.variance[i]], expected[:, 0], rtol=1e-5)


@pytest.mark.exhaustive("polyexponential-True", "polynomial-True", "spline-False")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "nugget"),
    [("auto", True), ("auto", False), ("polynomial", True), ("spline", False), ("polyexponential", True)],
)
def test_the_blend_is_near_the_true_model(family, nugget):
    coords, noise = np.random.default_rng(3).uniform(0, 100, (700, 2)), 0.2 * nugget
    values = reference.simulate(coords, reference.spherical(1, 40), noise, 4)
    result = kx.krige(coords[:200], values[:200], coords[200:], kx.Intrinsic(family, nugget=nugget))
    best = reference.krige(
        coords[:200], values[:200], coords[200:], reference.spherical(1, 40), nugget=noise, count=32
    )
    low, high = result.interval(0.95)
    assert np.std(result.estimate - values[200:]) < 1.04 * np.std(best[0] - values[200:])
    assert 0.9 < np.mean((low < values[200:]) & (values[200:] < high)) < 0.99


def test_the_blend_finds_an_anisotropy(rng):
    coords = rng.uniform(0, 100, (200, 2))
    matrix = reference.spherical(1, 90)(reference.elliptic(60, 0.2)(coords, coords))
    found = kx.krige(coords, np.linalg.cholesky(matrix) @ rng.normal(size=200), T).structure.coefficients
    assert abs(found["azimuth"][0] - 60) < 15
    assert found["ratio"][0] < 0.5


def test_a_node_on_a_datum_takes_its_structure_from_the_others():
    spec, others = kx.Intrinsic(select="cv"), np.arange(len(X)) != 5
    on, without = (
        kx.krige(X, Z, X[5], spec, neighbors=10),
        kx.krige(X[others], Z[others], X[5], spec, neighbors=10),
    )
    assert (on.estimate[0], on.variance[0]) == (Z[5], 0)
    for name, coefficient in on.structure.coefficients.items():
        assert_allclose(coefficient, without.structure.coefficients[name], rtol=1e-7)


def test_fields_are_identified_apart():
    both = kx.krige(X, np.column_stack([Z, np.cos(X[:, 0])]), T)
    assert_allclose(both.estimate[:, 0], kx.krige(X, Z, T).estimate)
    assert both.structure.order.shape == both.variance.shape == (20, 2)


@pytest.mark.slow
def test_noise_is_filtered(rng):
    """The errors of one draw are so correlated that their mean square varies by a third, so it takes many."""
    truth = np.sin(X[:, :1] / 20) + np.cos(X[:, 1:] / 25)
    result = kx.krige(X, truth + 0.3 * rng.normal(size=(120, 30)), X, noise=0.09)
    assert np.std(result.estimate - truth, axis=0).max() < 0.2
    assert 0.5 < np.mean((result.estimate - truth) ** 2 / result.variance) < 2


@pytest.mark.exhaustive("lon/lat", "1")
@pytest.mark.slow
@pytest.mark.parametrize("ndim", [1, 3, "lon/lat"])
def test_other_spaces(ndim, rng):
    coords = rng.uniform(0, 10, (330, 2 if ndim == "lon/lat" else ndim))
    values = np.sin(coords.sum(axis=1) / 4)
    coords = coords + np.array([175, 40]) if ndim == "lon/lat" else coords
    result = kx.krige(coords[:300], values[:300], coords[300:], geographic=ndim == "lon/lat")
    assert np.std(result.estimate - values[300:]) < 0.02


@pytest.mark.parametrize("option", [{"mean": 1}, {"local_variance": True}, {"smoothing": 0.5}])
def test_options_that_need_a_sill_are_refused(option):
    with pytest.raises(ValueError, match=f"Intrinsic does not combine with {next(iter(option))}"):
        kx.krige(X, Z, T, **option)
