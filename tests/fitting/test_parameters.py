import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import krigax as kx
from krigax.fitting.minimize import minimize
from krigax.fitting.parameters import parameterize
from krigax.fitting.steps import GradientSteps

TILTED = kx.Anisotropy(30, 0.4)
MODELS = [
    kx.Nugget(0.5) + kx.Spherical(7, 300, TILTED) + kx.Spherical(1, 20),
    kx.Exponential(2, scale=40) + kx.Gaussian(1, range=90) + kx.Cubic(1, 50),
    kx.Matern(2, 30, 0.8) + kx.Matern(1, 60),
    kx.Linear(0.1, TILTED) + kx.Power(0.05, 1.2),
    kx.Polynomial(0.1, -1e-6, 1e-10),
    kx.Spline(0.1, 1e-5, -1e-3),
    kx.PolyExponential(0.02, 1, 1e-6),
    kx.Coregionalization([(kx.Nugget(1), [[1, 0], [0, 2]]), (kx.Spherical(1, 30), [[4, 3], [3, 9]])]),
    kx.Correlated(kx.Spherical(1, 6), kx.Nugget(1) + kx.Spherical(2, 9), 0.6),
    kx.Aquifer(kx.Spherical(0.5, 100), 0.01, 90),
]


def space_of(model, fixed=(), ndim=2):
    return parameterize(model, fixed, variance=5, length=100, ndim=ndim)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_the_start_is_the_model_and_every_vector_is_permissible(model, x64):
    space = space_of(model)
    assert len(space.names) == len(space.start) == len(space.values(space.start))
    traced = jax.jit(lambda space, vector: space.model(vector))(space, space.start)
    for rebuilt in (space.model(space.start), traced):
        np.testing.assert_allclose(
            *(np.hstack([np.ravel(x) for x in jax.tree.leaves(m)]) for m in (rebuilt, model)), rtol=1e-9
        )
    for vector in np.random.default_rng(0).normal(0, 5, (20, len(space.start))):
        space.model(vector)._check(2)


@pytest.mark.parametrize(
    ("model", "fixed"), [(MODELS[4], "c1"), (MODELS[4], ["c1", "c2"]), (MODELS[5], "c2"), (MODELS[5], "c0")]
)
def test_joint_rules_hold_around_a_fixed_coefficient(model, fixed):
    space = space_of(model, fixed)
    assert str(space.model(space.start)) == str(model)
    for vector in np.random.default_rng(0).normal(0, 1, (30, len(space.start))) ** 3:
        space.model(vector)._check(2)


def test_names_and_ways_to_fix_them():
    def held(model, fixed):
        return set(space_of(model).names) - set(space_of(model, fixed).names)

    assert held(MODELS[0], "nugget") == {"nugget.sill"}
    assert held(MODELS[0], "range") == {"spherical1.range", "spherical2.range"}
    assert held(MODELS[0], ["spherical2.sill", "anisotropy"]) == {
        "spherical2.sill",
        "spherical1.azimuth",
        "spherical1.ratio",
    }
    assert held(MODELS[1], "exponential.range") == {"exponential.scale"}
    assert held(MODELS[7], "nugget") == {"nugget.sill[0,0]", "nugget.sill[1,0]", "nugget.sill[1,1]"}
    assert held(MODELS[8], "b.range") == {"b.spherical.range"}
    assert space_of(kx.Polynomial(c1=1)).names == ("polynomial.c1",)
    assert "spherical.vertical_ratio" in space_of(kx.Spherical(1, 9, TILTED), ndim=3).names
    with pytest.raises(ValueError, match=r"no parameter 'rnage'.*nugget\.sill"):
        space_of(MODELS[0], "rnage")


def test_an_ellipse_is_stated_by_its_major_axis():
    space = space_of(kx.Spherical(1, 50, kx.Anisotropy(120, 2)))
    values = dict(zip(space.names, space.values(space.start), strict=True))
    expected = {"spherical.range": 100, "spherical.sill": 1, "spherical.azimuth": 30, "spherical.ratio": 0.5}
    assert values == pytest.approx(expected)


def valley(vector, centre):
    return (centre - vector[0]) ** 2 + 10 * (vector[1] - vector[0] ** 2) ** 2


def test_minimize_finds_the_optimum_and_compiles_once(compiles_nothing):
    first = minimize(valley, GradientSteps(), [-1, 1], 500, np.float64(1))
    with compiles_nothing():
        second = minimize(valley, GradientSteps(), [-1, 1], 500, np.float64(2))
    assert first.converged and second.converged
    np.testing.assert_allclose([first.vector, second.vector], [[1, 1], [2, 4]], atol=1e-6)
    assert not minimize(valley, GradientSteps(), [-1, 1], 3, np.float64(1)).converged


def test_minimize_takes_any_optimiser_and_reports_a_broken_loss():
    found = minimize(lambda v: ((v - 3) ** 2).sum(), GradientSteps(optax.adam(0.1)), [0.0], 5000)
    assert found.converged and found.vector == pytest.approx(3, abs=1e-4)
    assert not minimize(lambda v: jnp.log(v).sum(), GradientSteps(optax.sgd(0.1)), [-1.0], 5000).converged
    with pytest.raises(ValueError, match="optax"):
        GradientSteps("adam")


class Stable(kx.Structure):
    variance: jax.Array
    scale: jax.Array
    power: jax.Array
    shift: tuple[jax.Array]

    def _profile(self, r):
        return self.variance * jax.numpy.exp(-((r / self.scale) ** self.power))

    def _rules(self, ndim):
        return {"variance": self.variance >= 0, "power": (self.power > 0) & (self.power <= 2)}


@pytest.mark.parametrize(
    "wrap", [lambda model: model, lambda model: 2 * model.on(0)], ids=["alone", "wrapped"]
)
def test_a_users_own_parameters_are_free_within_their_rules(wrap, rng):
    space = space_of(wrap(Stable(3.0, 20.0, 0.5, (-4.0,))))
    assert space.names == ("stable.variance", "stable.scale", "stable.power", "stable.shift[0]")
    np.testing.assert_allclose(space.values(space.start), [3, 20, 0.5, -4], rtol=1e-9)
    variance, _, power, shift = np.array([space.values(v) for v in rng.normal(0, 4, (100, 4))]).T
    assert 0 < variance.min() < 0.01 and variance.max() > 1000
    assert 0 < power.min() < 0.01 and 1.99 < power.max() <= 2
    assert shift.min() < -10 and shift.max() > 10


def test_a_product_has_one_free_amplitude_and_a_preset_keeps_its_members_tied():
    space, time = kx.Spherical(2, 50), kx.Nugget(0.2) + kx.Exponential(0.8, scale=3)
    assert set(space_of(space.on(0, 1) * time.on(2), ndim=3).names) == {
        f"product.{name}"
        for name in ("spherical.sill", "spherical.range", "nugget.sill", "exponential.scale")
    }
    assert len(space_of(kx.ProductSum(space, time, 0.5), ndim=3).names) == 6
    assert len(space_of(kx.Separable(space, time), ndim=3).names) == 4
    assert space_of(kx.Matern(1, [1, 2]), ["sill", "scale[0]"]).names == ("matern.scale[1]",)
