import numpy as np
import pandas as pd

import krigax as kx
from krigax.cluster.fingerprint import digest, stated

INPUTS = [
    kx.Intrinsic(),
    kx.Intrinsic(family="spline"),
    kx.Nugget(0.5) + kx.Spherical(7, 400),
    kx.Nugget(0.5) + kx.Spherical(7, 400, anisotropy=kx.Anisotropy(30, 0.4)),
    kx.Cubic(7, 400),
    kx.Exponential(1, scale=3),
    kx.Gaussian(1, scale=3),
    kx.HoleEffect(1, 3),
    kx.Matern(1, 3, 1.5),
    kx.Linear(2),
    kx.Power(2, 1.5),
    kx.Polynomial(1, 2, 3),
    kx.Spline(1, 2, 3),
    kx.PolyExponential(2, 1),
    kx.Search(8),
    kx.Search(8, radius=5, sectors=4),
    [kx.FixedHead([[0, 0], [1, 1]], 3), kx.NoFlow([[0, 0], [1, 0]], step=0.1)],
    [kx.Flux([[0, 0], [1, 1]], 3, 2), kx.MeasuredGradient([[0, 0]], [[1, np.nan]])],
    [[[0, 0], [1, 1]], [[0, 0], [1, 1], [2, 0]]],
    ["x", "xy"],
    "all",
    [1, 2],
    [[1, 2]],
]


def test_different_inputs_have_different_digests():
    assert len({digest(value) for value in INPUTS}) == len(INPUTS)


def test_the_digests_of_version_1_never_change():
    assert digest(INPUTS) == "4faf7bc2b24eb445967b85f9d489a96d7fc1128ae89cd9053db0c29b186436a8"


def test_the_spelling_of_an_input_does_not_matter():
    spellings = [[0, 1, np.nan], np.array([-0.0, 1, -np.nan], ">f4"), pd.Series([0, 1, None], dtype="Int64")]
    assert len({digest(value) for value in spellings}) == 1
    line = [[0, 0], [1, 1]]
    assert digest(kx.NoFlow(line, name="dam")) == digest(kx.NoFlow(np.array(line)))


def test_a_keyword_at_its_default_is_left_out():
    keywords = {"block_points": 4.0, "lognormal": False, "noise": None, "drift": 1}
    assert stated(kx.krige, keywords) == {"drift": 1}
