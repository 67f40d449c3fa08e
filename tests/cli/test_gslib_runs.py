"""Parameter files, against what GSLIB 2.907 wrote for them."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from support import public

from krigax.io.gslib.parameters import read_parameters
from krigax.io.gslib.records import read_records
from krigax.methods.gslib import differences

AGREEING = (
    "sk ok lvm ked drift_quadratic block_ked angles_3d nested octant_3d cross_ked cross_holes jack co_simple "
    "co_3d octant_cross co_min drift_xx_only drift_x_xy jack_on_data_ked jack_no_true cross_trim file_extra "
    "file_wrapped"
)


def numbers(path):
    return np.loadtxt(path, skiprows=2 + int(Path(path).read_text().splitlines()[1].split()[0]))


def parameters(case):
    return next(public(f"gslib_runs/{case}").glob("*.par"))


def both(run, case):
    printed = run(f"gslib '{parameters(case)}' -o ours.out").stdout
    assert "differ" not in printed
    return numbers("ours.out"), numbers(public(f"gslib_runs/{case}/expected.out"))


@pytest.mark.slow_except("sk", "co_simple")
@pytest.mark.parametrize("case", AGREEING.split())
def test_gslib_s_own_answer(run, case):
    assert_allclose(*both(run, case), rtol=5e-8, atol=5e-8)


def test_data_on_the_borders_of_the_octants(run):
    ours, theirs = both(run, "octant_cluster")
    unlike = np.abs(ours - theirs).max(axis=1) > 5e-8
    nodes = read_parameters(parameters("octant_cluster")).grid.points()[unlike]
    nearest = np.sort(cdist(nodes, numbers(public("gslib_runs/data/cluster.dat"))[:, :2]))[:, :16]
    assert unlike.sum() <= 6 and (np.diff(nearest) == 0).any(axis=1).all()


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ("co_ordinary", "Lagrange"),
        ("power", "cancels the nugget"),
        ("lvm_one_datum", "local mean"),
        ("co_secondary_radius", "secondary search radii"),
    ],
)
def test_where_gslib_is_wrong_the_run_says_so(case, reason):
    (note,) = differences(read_parameters(parameters(case)))
    assert "differ" in note and reason in note


def test_a_short_row_is_not_filled_from_the_next():
    Path("short.dat").write_text("title\n3\nx\ny\nv\n1 2 3\n4 5\n6 7 8\n9 1 2\n")
    with pytest.raises(ValueError, match="line 7"):
        read_records(Path("short.dat"))
