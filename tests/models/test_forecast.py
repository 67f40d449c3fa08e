"""The moments of a warped forecast, against adaptive integration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from krigax.models.forecast import Forecast


@pytest.mark.parametrize("curvature", [0, 0.7, -3])
@pytest.mark.parametrize("limits", [(-np.inf, np.inf), (0, np.inf), (-0.1, 0.2), (9, np.inf), (-np.inf, -2)])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_moments(curvature, limits, dtype):
    def expected(function):
        def truth(score):
            latent = 0.3 + 0.8 * score
            return 0.1 + (((1 + curvature * latent / 3) ** 3 - 1) / curvature if curvature else latent)

        def density(score):
            return function(np.clip(truth(score), *limits)) * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)

        return integrate.quad(density, -12, 12, points=np.linspace(-6, 6, 25), limit=400, epsabs=1e-12)[0]

    mean = expected(lambda value: value)
    parts = np.array([[0.3], [0.8], [0.1], [curvature]], dtype)
    found = Forecast(*parts, tuple(np.array(limits, dtype))).moments()
    tolerance = 1e-7 if dtype == "float64" else 1e-5
    assert_allclose(
        np.ravel(found), [mean, expected(lambda value: (value - mean) ** 2)], tolerance, tolerance
    )


def test_a_forecast_with_no_doubt_keeps_its_value():
    forecast = Forecast(np.array([0.3, -1]), np.zeros(2), 0.1, np.array(0.7), (0, np.inf))
    mean, variance = forecast.moments()
    assert (mean.tolist(), variance.tolist()) == (forecast.at_score(0.0).tolist(), [0, 0])
