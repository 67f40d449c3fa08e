"""The moments of a warped forecast, against adaptive integration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from scipy.special import boxcox, inv_boxcox

from krigax.models.forecast import Forecast
from krigax.models.warp import Warp


@pytest.mark.parametrize(("curvature", "power"), [(0, 0.3), (0.7, 1 / 3), (-3, 1 / 3), (2, 0), (1, -0.1)])
@pytest.mark.parametrize("limits", [(-np.inf, np.inf), (0, np.inf), (-0.1, 0.2), (9, np.inf), (-np.inf, -2)])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_moments(curvature, power, limits, dtype):
    def unwarped(latent):
        """The inverse of a Box-Cox curve from 1 + c x = 0.5 to 6, and its tangents outside."""
        within = np.clip(curvature * latent, boxcox(0.5, power), boxcox(6, power))
        grown = inv_boxcox(within, power)
        return (grown - 1 + (curvature * latent - within) * grown ** (1 - power)) / curvature

    def expected(function):
        def truth(score):
            latent = 0.3 + 0.8 * score
            return 0.1 + (unwarped(latent) if curvature else latent)

        def density(score):
            return function(np.clip(truth(score), *limits)) * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)

        return integrate.quad(density, -12, 12, points=np.linspace(-6, 6, 25), limit=400, epsabs=1e-12)[0]

    mean = expected(lambda value: value)
    parts = np.array([[0.3], [0.8], [0.1], [curvature], [power], [5]], dtype)
    found = Forecast(*parts[:3], Warp(*parts[3:]), tuple(np.array(limits, dtype))).moments()
    tolerance = 1e-7 if dtype == "float64" else 1e-5
    assert_allclose(
        np.ravel(found), [mean, expected(lambda value: (value - mean) ** 2)], tolerance, tolerance
    )


def test_a_forecast_with_no_doubt_keeps_its_value():
    forecast = Forecast(np.array([0.3, -1]), np.zeros(2), 0.1, Warp(np.array(0.7), 1 / 3, 5.0), (0, np.inf))
    mean, variance = forecast.moments()
    assert (mean.tolist(), variance.tolist()) == (forecast.at_score(0.0).tolist(), [0, 0])


@pytest.mark.parametrize("warp", [Warp(0.0, 0.3, 0.0), Warp(0.7, 0.0, 5.0), Warp(-3.0, 0.4, 2.0)])
def test_a_warp_has_an_inverse_and_a_slope(warp):
    offsets, step = np.linspace(-12, 12, 41), 1e-6
    assert_allclose(warp.inverse(warp.forward(offsets)), offsets, atol=1e-12)
    slopes = (warp.forward(offsets + step) - warp.forward(offsets - step)) / (2 * step)
    assert_allclose(np.exp(warp.log_slope(offsets)), slopes, rtol=1e-6)
