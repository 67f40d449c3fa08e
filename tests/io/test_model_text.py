"""Models as text and as files."""

import json
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import krigax as kx
from krigax.io.models.files import load_details, load_model, save_model
from krigax.io.models.text import parse_model
from krigax.models.model import Covariance

TILTED = kx.Anisotropy(40, 0.6, dip=-20, vertical_ratio=0.3, rake=5)
NESTED = kx.Nugget(0.5) + kx.Spherical(7, 300, kx.Anisotropy(30, 0.4))
MODELS = {
    "nugget": kx.Nugget(1 / 3),
    "sum": NESTED,
    "cubic": kx.Cubic(1e-12, 1e9, TILTED),
    "exponential": kx.Exponential(2, range=100),
    "gaussian": kx.Gaussian(2, range=100),
    "matern": kx.Matern(1, 60, 0.8) + kx.Matern(1, 60, 2.5),
    "hole_effect": kx.HoleEffect(1, 5),
    "linear": kx.Linear(0.1),
    "power": kx.Power(0.05, 1.2, TILTED),
    "polynomial": kx.Polynomial(1, -0.1, 2),
    "spline": kx.Spline(c2=1),
    "polyexponential": kx.PolyExponential(0.1, 2, 3),
    "intrinsic": kx.Intrinsic(),
    "thesing": kx.Intrinsic("polyexponential", "ratio", False, False),
    "coregionalization": kx.Coregionalization(
        [(kx.Nugget(1), [[1e-4, 0.01], [0.01, 5]]), (kx.Spherical(1, 30), [[6e-4, -0.08], [-0.08, 14]])]
    ),
    "correlated": kx.Correlated(NESTED, kx.Gaussian(1, scale=9), -0.7),
    "aquifer": kx.Aquifer(kx.Spherical(0.5, 100), 0.01, 90),
    "aquifer_unfitted": kx.Aquifer(kx.Spherical(0.5, 100)),
}
VERSION_1 = json.loads((Path(__file__).parent / "models_version_1.json").read_text())


def assert_same(model, other, rtol=0):
    assert jax.tree.structure(model) == jax.tree.structure(other)
    for ours, theirs in zip(jax.tree.leaves(model), jax.tree.leaves(other), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=rtol)


@pytest.mark.parametrize("name", MODELS)
def test_printed_models_read_back(name):
    assert_same(parse_model(str(MODELS[name])), MODELS[name], rtol=1e-5)


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("coregionalization", "correlated")])
def test_reprs_read_back_exactly(name):
    assert_same(parse_model(repr(MODELS[name])), MODELS[name])


@pytest.mark.parametrize(
    ("text", "model"),
    [
        ("nugget(.5)+spherical(7,3e2,azimuth=30,ratio=.4)", NESTED),
        (" kx.Nugget(0.5) +\n SPHERICAL(Range=300, sill=7, anisotropy=anisotropy(30, 0.4))", NESTED),
        ("hole_effect(1, 5)", MODELS["hole_effect"]),
        ("intrinsic", kx.Intrinsic()),
        (f"({NESTED}) * [[2]]", kx.Coregionalization([(NESTED, [[2]])])),
        (f"Coregionalization([({NESTED!r}, [[2.0]])])", kx.Coregionalization([(NESTED, [[2]])])),
        (
            f"Correlated({NESTED!r}, model_b=Nugget(1), correlation=0.5)",
            kx.Correlated(NESTED, kx.Nugget(1), 0.5),
        ),
    ],
    ids=range(7),
)
def test_other_spellings(text, model):
    assert_same(parse_model(text), model)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "cannot read"),
        ("spherical(7, 300", "cannot read"),
        ("sperical(7, 300)", "no model 'sperical'; the models are nugget, spherical"),
        ("spherical(7)", r"'range'; it takes \(sill, range"),
        ("exponential(7, 300)", "scale= or as the practical range="),
        ("spherical(-7, 300)", "must not be negative"),
        ("nugget(1) # + linear(1)", "holds a #"),
        ("nugget(1) - linear(1)", "cannot read"),
        ("0.5 + linear(1)", "cannot be a term"),
        ("intrinsic() + nugget(1)", "cannot be a term"),
        ("nugget(1) + linear(1) * [[1]]", "has no matrix"),
        ("anisotropy(30, 0.5)", "not a model"),
        ("print('run')", "no model 'print'"),
        ("nugget((1).real)", "cannot read"),
        ("nugget(1)+" * 1900 + "nugget(1)", "too many terms"),
        ("(" * 30_000, "past the limit"),
    ],
    ids=range(16),
)
def test_faulty_text_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        parse_model(text)


ATOMS = st.sampled_from(
    ["1", "0", "-2", ".5", "1e999", "9" * 400, "true", "none", "'a'", "[[1]]", "[]", "linear(1)"]
)
KEYS = st.sampled_from(["", "", "", "scale=", "ratio=", "anisotropy=", "order=", "nugget=", "**"])
NAMES = st.sampled_from([*MODELS, "spherical", "anisotropy"])


def compounds(parts):
    arguments = st.lists(st.tuples(KEYS, parts).map("".join), max_size=3).map(", ".join)
    operators = st.sampled_from([" + ", " * ", ", ", ""])
    return st.builds("{}({})".format, NAMES, arguments) | st.tuples(parts, operators, parts).map("".join)


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(compounds(st.recursive(ATOMS, compounds, max_leaves=4)) | st.text(max_size=20))
def test_any_text_gives_a_model_or_our_own_error(text):
    try:
        model = parse_model(text)
    except ValueError as error:
        assert type(error) is ValueError
    else:
        assert isinstance(model, Covariance | kx.Intrinsic)


@pytest.mark.parametrize("name", MODELS)
def test_files_keep_every_digit_and_version_1_stays_readable(tmp_path, write, name):
    save_model(MODELS[name], tmp_path / "new.json")
    assert_same(load_model(tmp_path / "new.json"), MODELS[name])
    assert_same(load_model(write(json.dumps(VERSION_1[name]), "old.json")), MODELS[name])


def test_fitted_models_and_their_details(tmp_path):
    fitted = eqx.tree_at(lambda model: model.sill, kx.Nugget(1), jax.numpy.asarray(0.25))
    save_model(fitted, tmp_path / "m.json", details={"drift": np.int64(1), "errors": np.array([0.5, np.nan])})
    assert_same(load_model(tmp_path / "m.json"), kx.Nugget(0.25))
    assert load_details(tmp_path / "m.json") == {"drift": 1, "errors": [0.5, None]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "format version 2.*upgrade"),
        ({"format": "other"}, "not a krigax model file"),
        ({"model": {"type": "nugget", "sill": -1}}, "must not be negative"),
        ({"model": {"type": "nugget", "sill": 1, "colour": 2}}, "colour"),
        ({"model": {"type": "sum", "structures": [1]}}, "needs a list"),
        ({"model": None}, "not a model"),
    ],
)
def test_faulty_files_are_refused(write, change, message):
    with pytest.raises(ValueError, match=message):
        load_model(write(json.dumps(VERSION_1["nugget"] | change), "m.json"))
