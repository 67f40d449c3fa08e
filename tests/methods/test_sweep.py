"""The range sweep and the estimate of `Correlated`, against Clarke and Dane (1991)."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import case, survey

import krigax as kx

UNIT = kx.Spherical(1, 1)
WATER, CLAY = (kx.Variable(*survey("auburn_soil", name), drift=1, neighbors=20) for name in ("water", "clay"))


@cache
def auburn(name):
    return kx.sweep(*survey("auburn_soil", name), UNIT, case(f"auburn_{name}_sweep")["range"], neighbors=20)


def residuals(model):
    return kx.cross_validate(WATER.coords, WATER.values, model, drift=1, neighbors=20).residual


@pytest.mark.slow_except("clay")
@pytest.mark.parametrize("name", ["water", "clay"])
def test_sums_of_squares_match_the_paper(name):
    printed = case(f"auburn_{name}_sweep")[["ss_constant", "ss_linear", "ss_quadratic"]]
    np.testing.assert_allclose(auburn(name).mean_square * 59, printed, rtol=0.04)


def test_the_paper_s_choice_for_clay_has_the_least_interquartile_range_nearby():
    best, printed = auburn("clay").best("interquartile"), case("auburn_clay_sweep")
    assert best.drift == 1
    assert abs(best.range - printed["range"][printed.iqr_linear.argmin()]) <= 0.5
    assert best.model.range == best.range


def test_each_criterion_follows_its_definition():
    errors = pd.DataFrame({reach: residuals(kx.Spherical(1, reach)) for reach in (5, 8, 12)})
    table = kx.sweep(WATER.coords, WATER.values, UNIT, errors.columns, drifts=[1], neighbors=20)
    expected = {
        "mean_square": (errors**2).mean(),
        "mean_absolute": errors.abs().mean(),
        "interquartile": errors.quantile(0.75) - errors.quantile(0.25),
        "interdecile": errors.quantile(0.9) - errors.quantile(0.1),
        "mean_rank": errors.abs().rank(axis=1).mean(),
    }
    for name, scores in expected.items():
        np.testing.assert_allclose(getattr(table, name)[:, 0], scores, rtol=1e-12)
        assert table.best(name).range == scores.idxmin()


def test_nested_ranges_keep_their_proportions():
    model = kx.Nugget(0.1) + kx.Spherical(1, 2) + kx.Exponential(3, range=8)
    best = kx.sweep(WATER.coords, WATER.values, model, [20], drifts=1, neighbors=20).best()
    nugget, short, long = best.model.structures
    assert (nugget.sill, short.range, long.range, long.sill) == pytest.approx((0.1, 5, 20, 3))


def test_table_and_figure(tmp_path):
    table = auburn("water")
    table.save(tmp_path / "sweep.csv")
    row = pd.read_csv(tmp_path / "sweep.csv").query("range == 6 and drift == 2")
    assert row.interdecile.item() == pytest.approx(table.interdecile[4, 2])
    lines = table.plot(criterion="mean_rank").lines
    np.testing.assert_array_equal(lines[1].get_ydata(), table.mean_rank[:, 1])
    with pytest.raises(ValueError, match="criterion must be one of 'mean_square'"):
        table.best("rmse")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ranges": []}, "ranges must be"),
        ({"ranges": [3, 0]}, "ranges must be"),
        ({"drifts": []}, "drifts must list"),
        ({"drift": 1}, "takes drifts="),
        ({"model": kx.Linear(1)}, "have a range"),
        ({"model": None}, "have a range"),
    ],
)
def test_bad_sweeps(change, message):
    with pytest.raises(ValueError, match=message):
        kx.sweep(WATER.coords, WATER.values, **({"model": UNIT, "ranges": [5]} | change))


def test_correlated_is_estimated_as_in_the_paper():
    fit = kx.fit_correlated([WATER, CLAY], kx.Spherical(1, 6), kx.Spherical(1, 9))
    found = fit.model.correlation, fit.model.model_a.sill, fit.model.model_b.sill
    # The sweeps' tolerance: these are the same residuals, with the same ties among neighbours.
    assert found == pytest.approx((0.6273, 0.0002116, 13.36), rel=0.04)
    assert fit.residual.shape == (58, 2)
    assert (fit.model.model_a.range, fit.model.model_b.range) == (6, 9)


def test_correlated_keeps_the_shares_of_the_sill_and_ignores_row_order():
    model = kx.Nugget(1) + kx.Spherical(1, 2) + kx.Exponential(2, range=8)
    opposite = kx.Variable(WATER.coords[::-1], -10 * WATER.values[::-1], drift=1, neighbors=20)
    joint = kx.fit_correlated([WATER, opposite], model, model).model
    assert joint.correlation == pytest.approx(-1)
    sills = np.array([25, 25, 50]) * (residuals(model) ** 2).sum() / 58
    np.testing.assert_allclose([part.sill for part in joint.model_b.structures], sills)


@pytest.mark.parametrize(
    ("variables", "model", "message"),
    [
        ([WATER], UNIT, "must be two"),
        ([WATER, kx.Variable(CLAY.coords + 0.5, CLAY.values)], UNIT, "0 sites in common"),
        ([WATER, kx.Variable(CLAY.coords, CLAY.values * 0)], UNIT, "variable 1 is constant"),
        ([WATER, CLAY], kx.Linear(1), "with a sill"),
        ([WATER, WATER], kx.Spherical(1, 30), "not positive definite"),
    ],
)
def test_bad_correlated_fits(variables, model, message):
    with pytest.raises(ValueError, match=message):
        kx.fit_correlated(variables, kx.Spherical(1, 6), model)
