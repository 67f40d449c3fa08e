"""With a given model, today's answers are those of release abbb5b1, for each of the calls in `calls.py`."""

import numpy as np
import pytest
from released import calls

# Each tolerance is a share of the largest magnitude in the recorded array.
GIVEN_MODEL = 1e-9
# Fitted parameters may move with the optimiser's last step.
FITTED = 1e-4
# Float32 rounds to 1e-7, and these systems have condition numbers of up to about a thousand.
FLOAT32 = 1e-4
# A simulation's normal scores are float32 whatever its dtype, and their last bit depends on the compiler.
DRAWS = 1e-7
# Where the release could not differentiate, the record holds central differences.
DIFFERENCES = 1e-6

QUICK = (
    "dense-ordinary-plain",
    "dense-boxcox-plain",
    "dense-normal_score+bounds-plain",
    "dense-gaps-plain",
    "dense-aquifer-plain",
    "dense-ordinary-jit",
    "compact-ordinary-plain",
    "nearest-ordinary-plain",
    "nearest-ordinary-vmap",
    "nearest-ordinary-grad_model",
    "search-ordinary-plain",
    "patches-ordinary-plain",
    "nearest-ordinary-spatial_folds-plain",
    "patches-ordinary-folds-plain",
    "dense-ordinary-simulate-plain",
    "nearest-fine_grid-simulate-plain",
    "dense-grid+mask-lazy-plain",
)
GIVEN = [name for name in calls.NAMES if not name.startswith("default")]
DEFAULT = [name for name in calls.NAMES if name.startswith("default") and "grad" not in name]


def tolerance_of(name, key):
    if key == "derivative" and name in calls.RAISED_IN_RELEASE:
        return DIFFERENCES
    _, options, verb, _ = calls.parts_of(name)
    if "float32" in options:
        return FLOAT32
    if verb.startswith("fit"):
        return FITTED
    return DRAWS if verb == "simulate" else GIVEN_MODEL


@pytest.fixture(scope="module")
def recorded():
    return calls.recorded()


@pytest.mark.exhaustive(*(name for name in GIVEN if not name.endswith("plain") and name not in QUICK))
@pytest.mark.slow_except(*QUICK)
@pytest.mark.parametrize("name", GIVEN)
def test_the_answer_is_the_released_one(name, recorded):
    found = calls.answer(name)
    assert found.keys() == recorded[name].keys()
    for key, expected in recorded[name].items():
        assert (found[key].shape, found[key].dtype) == (expected.shape, expected.dtype), key
        if expected.dtype.kind == "f":
            allowed = tolerance_of(name, key) * np.abs(expected[np.isfinite(expected)]).max()
            np.testing.assert_allclose(found[key], expected, rtol=0, atol=allowed, err_msg=key)
        else:
            np.testing.assert_array_equal(found[key], expected, err_msg=key)


@pytest.mark.exhaustive(
    *(name for name in DEFAULT if not name.startswith("default-ordinary") or "jit" in name)
)
@pytest.mark.slow_except("default-ordinary-plain")
@pytest.mark.parametrize("name", DEFAULT)
def test_the_default_answers_in_the_released_form(name, recorded):
    """The default may make a better map, with the same arrays and within the release's own error."""
    found, released = calls.answer(name), recorded[name]
    assert found.keys() == released.keys()
    for key, expected in released.items():
        assert (found[key].shape, found[key].dtype) == (expected.shape, expected.dtype), key
        np.testing.assert_array_equal(np.isfinite(found[key]), np.isfinite(expected), err_msg=key)
    if {"estimate", "variance"} <= released.keys():
        change = np.nanmean((found["estimate"] - released["estimate"]) ** 2)
        assert change < np.nanmean(released["variance"])
