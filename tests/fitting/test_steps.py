"""The rules for one step of the optimiser."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from krigax.fitting import steps
from krigax.fitting.minimize import minimize_traced
from krigax.fitting.steps import Expansion, ScoringSteps


@pytest.mark.parametrize("understated", [2, 5])
def test_secants_save_steps_where_the_information_understates_a_curvature(x64, monkeypatch, understated):
    information, least = np.array([[9.0, 2.0], [2.0, 30.0]]), np.array([1.0, -0.5])
    curvature = information + np.diag([0, 30.0 * (understated - 1)])

    def expansion(vector):
        gradient = curvature @ (vector - least)
        return Expansion((vector - least) @ gradient / 2, gradient, jnp.asarray(information), 1e-8, ())

    def descend():
        return minimize_traced(expansion, ScoringSteps(lambda _: (), (1.0, 1.0)), jnp.zeros(2), np.array(200))

    corrected = descend()
    monkeypatch.setattr(steps, "_with_secant", lambda curvature, *_: curvature)
    assert_allclose(corrected.state.vector, least, atol=1e-3)
    assert corrected.done and corrected.best.steps < descend().best.steps
