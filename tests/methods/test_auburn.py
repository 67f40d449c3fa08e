"""Local variance and cokriging against the tables of Clarke and Dane (1991), and against gstat."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from support import case, survey

import krigax as kx

RANGES = {"water": 6, "clay": 9}
TOLERANCES = {"water": 0.001, "clay": 0.06}
WATER, CLAY = kx.Spherical(0.0002116, 6), kx.Spherical(13.36, 9)
JOINT = kx.Correlated(WATER, CLAY, 0.6273)
NODES = case("auburn_cokriging_grid")[["x", "y"]].to_numpy()


def variables(neighbors=20, drift=1, factors=(1, 1)):
    surveys = [survey("auburn_soil", name) for name in RANGES]
    return [
        kx.Variable(coords, values * factor, drift=drift, neighbors=neighbors)
        for (coords, values), factor in zip(surveys, factors, strict=True)
    ]


def untied(name):
    return case(name).query("tied == 0")


def rows_of(table, coords):
    distance, rows = cKDTree(coords).query(table[["x", "y"]])
    assert distance.max() < 0.01
    return rows


def assert_matches(table, result, rows, tolerance, estimate_tolerance=None):
    ours = {name: getattr(result, name) for name in ("estimate", "local_sd", "local_mean")}
    for name, column in (ours | {"se": np.sqrt(result.variance)}).items():
        printed = table[name].notna().to_numpy()
        assert printed.sum() >= 10
        limit = estimate_tolerance if name == "estimate" and estimate_tolerance else tolerance
        np.testing.assert_allclose(column[rows][printed], table[name][printed], 0, limit, err_msg=name)


@pytest.mark.parametrize("name", RANGES)
def test_kriging_tables(name):
    table, model = untied(f"auburn_{name}_grid"), kx.Spherical(1, RANGES[name])
    result = kx.krige(
        *survey("auburn_soil", name), table[["x", "y"]], model, drift=1, neighbors=20, local_variance=True
    )
    assert_matches(table, result, slice(None), TOLERANCES[name])


@pytest.mark.parametrize("name", RANGES)
def test_cross_validation_tables(name):
    table, (coords, values) = untied(f"auburn_{name}_cv"), survey("auburn_soil", name)
    model = kx.Spherical(1, RANGES[name])
    result = kx.cross_validate(coords, values, model, drift=1, neighbors=20, local_variance=True)
    assert_matches(table, result, rows_of(table, coords), TOLERANCES[name])


def test_cokriging_table():
    table = untied("auburn_cokriging_grid")
    result = kx.cokrige(variables(), table[["x", "y"]], JOINT, local_variance=True)
    assert_matches(table, result, slice(None), TOLERANCES["water"], 0.0003)


def test_cokriging_cross_validation_table():
    table, both = untied("auburn_cokriging_cv"), variables()
    result = kx.cross_validate(both, JOINT, local_variance=True)
    assert_matches(table, result, rows_of(table, both[0].coords), TOLERANCES["water"], 0.0003)


def test_coregionalization_agrees_with_gstat():
    table = case("gstat_cokriging")
    model = kx.Coregionalization(
        [(kx.Nugget(1), [[1e-4, 0.01], [0.01, 5]]), (kx.Spherical(1, 30), [[6e-4, 0.08], [0.08, 14]])]
    )
    result = kx.cokrige(variables("all", 0), table[["x", "y"]], model)
    np.testing.assert_allclose(result.estimate, table.estimate, rtol=1e-7)
    np.testing.assert_allclose(result.variance, table.variance, rtol=1e-7)


def test_zero_correlation_gives_plain_kriging():
    joint = kx.cokrige(variables(), NODES, kx.Correlated(WATER, CLAY, 0), local_variance=True)
    plain = kx.krige(
        *survey("auburn_soil", "water"), NODES, WATER, drift=1, neighbors=20, local_variance=True
    )
    for name in ("estimate", "variance", "local_mean", "local_sd"):
        np.testing.assert_allclose(getattr(joint, name), getattr(plain, name), rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("factors", [(1e6, 1), (1, 1e6), (1, 1e-6)])
@pytest.mark.parametrize(("neighbors", "local_variance"), [(20, True), ("all", False)])
def test_units_change_nothing(factors, neighbors, local_variance):
    parts = [kx.Spherical(m.sill * f**2, m.range) for m, f in zip((WATER, CLAY), factors, strict=True)]
    scaled, plain = (
        kx.cokrige(variables(neighbors, 1, units), NODES, model, local_variance=local_variance)
        for units, model in ((factors, kx.Correlated(*parts, 0.6273)), ((1, 1), JOINT))
    )
    np.testing.assert_allclose(scaled.estimate / factors[0], plain.estimate, rtol=1e-10)
    np.testing.assert_allclose(scaled.variance / factors[0] ** 2, plain.variance, rtol=1e-10)


@pytest.mark.parametrize("neighbors", ["all", 20, 1])
def test_an_impermissible_correlation_is_refused_whatever_the_search(neighbors):
    model = kx.Correlated(kx.Spherical(1, 6), kx.Spherical(1, 30), 0.5)
    with pytest.raises(ValueError, match=r"not positive definite.*lower the correlation"):
        kx.cokrige(variables(neighbors), NODES, model)


def test_an_impermissible_correlation_is_found_among_many_data():
    coords = np.random.default_rng(0).uniform(0, 300, (5000, 2))
    both = [kx.Variable(coords, column, neighbors=1) for column in coords.T]
    with pytest.raises(ValueError, match="not positive definite"):
        kx.cokrige(both, NODES, kx.Correlated(kx.Spherical(1, 6), kx.Spherical(1, 30), 0.5))


def test_an_impermissible_coregionalization_is_refused():
    with pytest.raises(ValueError, match="not positive semi-definite"):
        kx.Coregionalization([(kx.Spherical(1, 30), [[6e-4, 0.1], [0.1, 14]])])


@pytest.mark.parametrize(
    "empty", [kx.Variable(np.zeros((0, 2)), []), kx.Variable(NODES, np.full(len(NODES), np.nan))]
)
def test_a_variable_with_no_data_is_refused(empty):
    with pytest.raises(ValueError, match="variable 1: there are no data"):
        kx.cokrige([variables()[0], empty], NODES, JOINT)
