"""Pumping wells as a drift, against the solutions of steady flow."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import krigax as kx
from krigax.geometry.sphere import EARTH_RADIUS_KM

TRANSMISSIVITY = 80
WELLS = [kx.Well(400, 550, 500, radius=0.3), kx.Well(700, 300, -200)]
MODEL = kx.Cubic(0.2, 900)
COORDS = np.random.default_rng(0).uniform(0, 1000, (40, 2))
TARGETS = np.array([[400.0, 550], [403, 554], [700, 300], [690, 310], [100, 900]])


def thiem(points, wells=WELLS):
    """The head in a confined aquifer: 30, and each well's Q / (2 π T) ln r."""
    distances = [np.hypot(*(points[:, :2] - [w.x, w.y]).T).clip(w.radius or 0.1) for w in wells]
    return 30 + np.array([w.rate for w in wells]) @ np.log(distances) / (2 * np.pi * TRANSMISSIVITY)


def test_thiem_s_solution_and_its_gradient():
    result = kx.krige(
        COORDS, thiem(COORDS) + COORDS[:, 0] / 200, TARGETS, MODEL, drift=1, wells=WELLS, gradient=True
    )
    assert_allclose(result.estimate, thiem(TARGETS) + TARGETS[:, 0] / 200, atol=1e-8)
    assert 1 / (2 * np.pi * result.coefficients["wells"]) == pytest.approx(TRANSMISSIVITY)
    assert result.coefficients["constant"] == pytest.approx(30)
    slopes = [(thiem(TARGETS + step) - thiem(TARGETS - step)) / 2e-4 for step in 1e-4 * np.eye(2)]
    assert_allclose(result.gradient, np.transpose(slopes) + np.array([1 / 200, 0]), atol=1e-7)


def test_blocks_from_a_search_in_3_d(rng):
    coords, targets = (np.column_stack([p, rng.uniform(0, 20, len(p))]) for p in (COORDS, TARGETS))
    result = kx.krige(
        coords, thiem(coords), targets, MODEL, wells=WELLS, neighbors=12, block=40, block_points=(2, 1, 1)
    )
    east = np.array([10, 0, 0])
    assert_allclose(result.estimate, (thiem(targets + east) + thiem(targets - east)) / 2, atol=1e-8)


@pytest.mark.parametrize(
    ("edge", "image_rate"),
    [(kx.FixedHead([[0, 0], [0, 1000]], 30), -500), (kx.NoFlow([[0, 0], [0, 1000]]), 500)],
    ids=["river", "wall"],
)
def test_a_well_beside_an_edge_has_the_heads_of_an_image_well(edge, image_rate):
    well, image = kx.Well(150, 500, 500), kx.Well(-150, 500, image_rate)
    nodes = kx.Grid(np.arange(0, 301, 25), np.arange(350, 651, 25)).points()
    heads, truth = thiem(COORDS, [well, image]), thiem(nodes, [well, image])
    result = kx.krige(COORDS, heads, nodes, MODEL, wells=well, boundaries=edge)
    # The image is not in the drift, so its share is kriged. Any error of the coefficient peaks in the well.
    assert np.sqrt(np.mean((result.estimate - truth) ** 2)) < 0.01 * np.ptp(truth)
    assert 1 / (2 * np.pi * result.coefficients["wells"]) == pytest.approx(TRANSMISSIVITY, rel=0.1)


def test_patches_far_from_every_well(rng):
    coords, targets = (
        rng.uniform(0, 40_000, (1500, 2)),
        np.vstack([TARGETS, rng.uniform(0, 40_000, (200, 2))]),
    )
    result = kx.krige(coords, thiem(coords), targets, kx.Exponential(0.2, scale=900), drift=1, wells=WELLS)
    assert_allclose(result.estimate, thiem(targets), atol=1e-6)
    assert not result.status.any()


def test_the_default_finds_the_cone_of_depression(rng):
    def heads(points):
        return thiem(points) + 0.3 * np.sin(points[:, 0] / 300)

    result = kx.krige(COORDS, heads(COORDS) + rng.normal(0, 0.005, 40), TARGETS, wells=WELLS)
    assert_allclose(result.estimate, heads(TARGETS), atol=0.2)
    assert result.model.warp == 0


def test_wells_on_the_sphere():
    def lonlat(points):
        return np.degrees(points / 1000 / EARTH_RADIUS_KM) + np.array([10, 0])

    wells = [kx.Well(*lonlat(np.array([w.x, w.y])), w.rate, w.radius and w.radius / 1000) for w in WELLS]
    result = kx.krige(
        lonlat(COORDS), thiem(COORDS), lonlat(TARGETS), kx.Linear(1), wells=wells, geographic=True
    )
    assert_allclose(result.estimate, thiem(TARGETS), atol=1e-5)


def test_a_saved_site_keeps_its_wells(tmp_path):
    kx.condition(COORDS, thiem(COORDS), kx.Linear(1), wells=WELLS).save(tmp_path / "site.npz")
    assert_allclose(kx.load(tmp_path / "site.npz").predict(TARGETS).estimate, thiem(TARGETS), atol=1e-8)


def test_a_rate_may_be_traced(x64):
    def heads(rate):
        wells = [WELLS[0], kx.Well(700, 300, rate)]
        return kx.krige(COORDS, thiem(COORDS), TARGETS, kx.Linear(1), wells=wells).estimate

    assert_allclose(jax.jit(heads)(-200.0), thiem(TARGETS), atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wells": [(1, 2, 3)]}, r"wells\[0\] must be a Well"),
        ({"wells": kx.Well(1, 2, 0)}, "every well has a rate of 0"),
        ({"wells": kx.Well(5e5, 5e6, 1)}, "well 0, .* share a coordinate system"),
        ({"wells": WELLS, "mean": 30}, "mean= does not combine with wells="),
        ({"wells": WELLS, "lognormal": True}, "wells= does not combine with lognormal"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        kx.krige(COORDS, thiem(COORDS), TARGETS, MODEL, **options)
