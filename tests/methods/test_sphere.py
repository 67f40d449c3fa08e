"""Directions on longitude and latitude: ellipses, blocks, gradients and boundaries."""

import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from support import survey

import krigax as kx

RANDOM = np.random.default_rng(0)
# Wide enough for north to turn by 50 degrees, and across the date line.
WIDE = np.column_stack([RANDOM.uniform(150, 210, 60), RANDOM.uniform(45, 70, 60)])
VALUES = np.sin(WIDE[:, 0] / 9) + np.cos(WIDE[:, 1] / 5) + RANDOM.normal(0, 0.1, 60)
del RANDOM
COORDS = (WIDE + np.array([180, 0])) % 360 - [180, 0]
TARGETS = np.array([[155, 50], [179.9, 60], [-155, 68], [-170, 47.0]])
ELLIPSE = kx.Anisotropy(30, 0.4)
MODEL = kx.Nugget(0.05) + kx.Spherical(1, 2000, ELLIPSE)


def krige(targets, model, **options):
    return kx.krige(COORDS, VALUES, targets, model, geographic=True, **options)


@pytest.mark.slow
@pytest.mark.parametrize("count", [None, 8])
def test_the_ellipses_of_the_model_and_the_search_follow_north(count):
    metric, neighbors = reference.elliptic_arc(30, 0.4), count and kx.Search(count, anisotropy=ELLIPSE)
    profile = reference.spherical(1, 2000)
    expected = reference.krige(COORDS, VALUES, TARGETS, profile, nugget=0.05, metric=metric, count=count)
    result = krige(TARGETS, MODEL, neighbors=neighbors)
    assert_allclose([result.estimate, result.variance], expected, rtol=1e-8)
    if count:
        with jax.enable_x64(True):
            traced = jax.jit(lambda at: krige(at, MODEL, neighbors=neighbors).estimate)(TARGETS)
        assert_allclose(traced, expected[0], rtol=1e-8)


@pytest.mark.exhaustive("default")
@pytest.mark.slow_except("given")
@pytest.mark.parametrize(("model", "drift"), [(MODEL, 1), (None, None)], ids=["given", "default"])
def test_the_gradient_is_per_km_east_and_north(model, drift):
    steps = 1e-3 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    around = np.concatenate([reference.beneath_tangent_plane(at, steps) for at in TARGETS])
    result = krige(np.concatenate([around, TARGETS]), model, drift=drift, gradient=True)
    change = -np.diff(result.estimate[:16].reshape(4, 2, 2))[..., 0]
    assert_allclose(result.gradient[16:], change / 2e-3, rtol=1e-5)


@pytest.mark.exhaustive
def test_the_defaults_blocks_are_the_means_of_their_points_wherever_they_lie():
    offsets = np.array([[east, north] for east in (-50, 50) for north in (-25, 25)])
    points = np.concatenate([reference.beneath_tangent_plane(at, offsets) for at in TARGETS])
    # Measurement error turns the warp off, as a block does.
    options = {"noise": 1e-3, "bounds": (None, None)}
    blocks, parts = (
        krige(TARGETS, None, block=(200, 100), block_points=2, **options),
        krige(points, None, **options),
    )
    assert_allclose(blocks.estimate, parts.estimate.reshape(4, 4).mean(axis=1), atol=1e-8)
    assert (blocks.variance > 0).all() and (blocks.variance < parts.variance.reshape(4, 4).mean(axis=1)).all()


@pytest.mark.exhaustive("default")
@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [kx.Cubic(1, 0.71, kx.Anisotropy(30, 0.7)), None], ids=["smooth", "default"]
)
def test_a_small_basin_is_mapped_as_in_the_plane(model):
    wells, heads = survey("basin_wells", "head")
    targets = np.random.default_rng(1).uniform(0, 500, (20, 2))

    def mapped(place, geographic):
        lines = [
            kx.FixedHead(place([[0, 500], [500, 500]]), [45, 5], spacing=0.051),
            kx.NoFlow(place([[0, 500], [-100, 0], [500, -50]]), spacing=0.051),
            kx.Flux(place([[500, 0], [550, 500]]), 1, 0.2, spacing=0.051),
            kx.MeasuredGradient(place([[250, 250]]), [[-25, 3]], step=0.01),
        ]
        options = {"drift": 1, "boundaries": lines, "gradient": True, "geographic": geographic}
        return kx.krige(place(wells), heads, place(targets), model, **options)

    plane = mapped(lambda metres: np.divide(metres, 1000), False)
    sphere = mapped(
        lambda metres: reference.beneath_tangent_plane([179.998, 60], np.divide(metres, 1000)), True
    )
    # Over 500 m, north turns by 1.4e-4 radians; the heads span 40.
    assert_allclose(sphere.estimate, plane.estimate, atol=40 * 1.4e-4)
    assert_allclose(sphere.gradient, plane.gradient, atol=0.1)


@pytest.mark.exhaustive
def test_a_fit_finds_the_ellipse():
    random = np.random.default_rng(2)
    coords = np.column_stack([random.uniform(0, 20, 250), random.uniform(55, 65, 250)])
    covariance = np.exp(-reference.elliptic_arc(60, 0.3)(coords, coords) / 300)
    values = np.linalg.cholesky(covariance) @ random.normal(size=(250, 20))
    start = kx.Exponential(1, scale=100, anisotropy=kx.Anisotropy())
    sample = kx.variogram(coords, values, azimuth=range(0, 180, 15), tolerance=7.5, geographic=True)
    for fit in kx.fit(coords, values, start, geographic=True), kx.fit_variogram(sample, start):
        assert fit.model.anisotropy.azimuth == pytest.approx(60, abs=5)
        assert fit.model.anisotropy.ratio == pytest.approx(0.3, abs=0.06)
