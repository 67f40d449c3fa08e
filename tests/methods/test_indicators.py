"""Indicator kriging, against gstat."""

import numpy as np
import pytest
from support import case, survey

import krigax as kx

X, Z = survey("maricopa_moisture", "moisture")
ANSWERS = case("gstat_indicators")
AT, LEVELS = ANSWERS[["x", "y"]].to_numpy(), [17, 19.5, 22]
MODELS = [kx.Nugget(0.02) + kx.Spherical(0.2, reach) for reach in (200, 300, 450)]


def test_gstat_and_the_order_relations():
    result, raw = kx.krige_indicators(X, Z, AT, LEVELS, MODELS), ANSWERS.to_numpy()[:, 2:]
    np.testing.assert_allclose(result.uncorrected, raw, atol=1e-7)
    faulty = ((raw < 0) | (raw > 1)).any(axis=1) | (np.diff(raw) < 0).any(axis=1)
    assert faulty.any() and not faulty.all()
    np.testing.assert_allclose(result.probabilities[~faulty], raw[~faulty], atol=1e-7)
    assert (np.diff(result.probabilities, prepend=0, append=1) >= 0).all()
    assert list(result.to_frame())[-3:] == list(ANSWERS)[-3:]


def test_classes_are_honoured_and_sum_to_one(tmp_path):
    soil = np.array(["sand", "loam", "clay"], object)[np.digitize(Z, [17.05, 22.05])]
    result = kx.krige_indicators(X, soil, np.vstack([X[:5], AT]), model=MODELS[1], classes=[*soil, "peat"])
    assert result.classes.tolist() == ["clay", "loam", "peat", "sand"]
    assert result.most_likely[:5].tolist() == soil[:5].tolist() and not result.probabilities[:, 2].any()
    np.testing.assert_allclose(result.probabilities.sum(axis=1), 1)
    np.testing.assert_allclose(
        1 - result.uncorrected[5:, 0], kx.krige(X, 1.0 * (Z <= 22), AT, MODELS[1]).estimate
    )


def test_with_no_model_each_variogram_is_fitted(tmp_path):
    result = kx.krige_indicators(X, Z, kx.Grid(range(0, 1500, 100), [50, 150, 250]), [0, 19.5])
    assert str(result.models[1]) == str(kx.fit_variogram(kx.variogram(X, 1.0 * (Z <= 19.5))).model)
    assert not result.probabilities[..., 0].any()
    assert [ax.get_title("left") for ax in result.plot()] == [
        "probability of 0 or less",
        "probability of 19.5 or less",
    ]
    assert result.save(tmp_path / "chances.nc")[0].exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thresholds": [20, 18]}, "ascending"),
        ({}, "hardly classes"),
        ({"thresholds": [20], "transform": "sqrt"}, "does not combine with transform="),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        kx.krige_indicators(X, Z, AT, model=MODELS[0], **options)
