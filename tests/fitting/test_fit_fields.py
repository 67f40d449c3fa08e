"""Likelihoods and fits of many fields, against those of each field alone."""

import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import krigax as kx
from krigax.fitting.evidence import evidence_for, likelihood_of
from krigax.problem.options import Options
from krigax.problem.pose import pose

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(0, 100, (60, 2))
WHOLE = np.column_stack([reference.simulate(X, reference.spherical(2, 50), 0.3, seed) for seed in range(4)])
V = np.where(RANDOM.random(WHOLE.shape) < [[0.1, 0.1, 0.1, 0.6]], np.nan, WHOLE)
del RANDOM
MODEL = kx.Nugget(0.3) + kx.Exponential(2, scale=20)
pytestmark = pytest.mark.filterwarnings("ignore::krigax.KrigaxWarning")


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"drift": 1}, {"neighbors": 8}], ids=["exact", "vecchia"])
def test_the_likelihood_is_the_sum_over_the_fields(options):
    alone = [kx.log_likelihood(X, column, MODEL, **options) for column in V.T]
    assert_allclose(kx.log_likelihood(X, V, MODEL, **options), sum(alone), rtol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "model"), [("reml", kx.Nugget(0.2) + kx.Linear(0.1)), ("ml", MODEL)])
def test_one_corrected_factorisation_gives_that_sum(x64, method, model):
    evidence = evidence_for(
        pose([kx.Variable(X, V[:, :3], drift=1)], model, Options()), method, corrected=True
    )
    assert len(evidence.corrected) == 1 and not evidence.stacks
    alone = [kx.log_likelihood(X, column, model, drift=1, method=method) for column in V.T[:3]]
    assert_allclose(likelihood_of(evidence, model, np.zeros((1, 1)))[0], sum(alone), rtol=1e-11)


@pytest.mark.exhaustive
def test_one_model_is_fitted_to_all_the_data_of_every_field():
    found = kx.fit(X, V, MODEL)
    assert_allclose(-found.loss, kx.log_likelihood(X, V, found.model), rtol=1e-8)
    for leaf in range(3):
        for factor in (0.98, 1.02):
            leaves, form = jax.tree.flatten(found.model)
            leaves[leaf] = leaves[leaf] * factor
            assert kx.log_likelihood(X, V, jax.tree.unflatten(form, leaves)) < -found.loss
    assert (np.isnan(found.residual) == np.isnan(V)).all()
    means = [kx.krige(X, column, [[1e6, 0]], found.model).estimate[0] for column in V.T]
    assert_allclose(found.coefficients["constant"], means, atol=1e-7)


@pytest.mark.slow
def test_each_field_gets_its_own_fit():
    values = np.column_stack([V[:, :3], np.full(60, np.nan), np.ones(60)])
    with pytest.warns(kx.KrigaxWarning, match=r"\(column 3\) have too few data.*\(column 4\) do not vary"):
        fits = kx.fit(X, values, MODEL, per_field=True)
    for found, column in zip(fits[:3], V.T, strict=False):
        alone = kx.fit(X, column, MODEL)
        assert_allclose(found.loss, alone.loss, rtol=1e-8)
        assert_allclose(jax.tree.leaves(found.model), jax.tree.leaves(alone.model), rtol=1e-3, atol=1e-6)
        assert_allclose([*found.standard_errors.values()], [*alone.standard_errors.values()], rtol=1e-2)
        assert_allclose(found.residual, alone.residual, atol=1e-4)
    assert not fits[3].converged and np.isnan(fits[3].loss)
    assert str(fits[4].model) == "nugget(sill=0)"


def test_what_cannot_be_fitted_to_each_field_is_refused():
    with pytest.raises(ValueError, match="per_field=True takes"):
        kx.fit(X, V, MODEL, method="cv", per_field=True)
    with pytest.raises(ValueError, match="take one model"):
        kx.log_likelihood(X, V, [MODEL] * 4)
