"""Parameter files of kt3d and cokb3d, their data and their output."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import public

from krigax.io.gslib.data import load_data, write_results
from krigax.io.gslib.jobs import Job, SearchLimits
from krigax.io.gslib.parameters import read_parameters

GRID = {
    "debug": "0",
    "log": "run.dbg",
    "out": "run.out",
    "x": "3 5 10",
    "y": "2 5 10",
    "z": "1 7 1",
    "block": "1 1 1",
}
KT3D = {
    "data": "my wells.dat",
    "columns": "1 2 0 3 4",
    "trim": "0 100",
    "option": "0",
    "jack": "my wells.dat",
    "jack_columns": "2 1 0 3 4",
    **GRID,
    "counts": "1 8",
    "octant": "2",
    "radii": "40 20 0",
    "angles": "30 0 0",
    "kind": "1 0",
    "drift": "0 0 0 0 0 0 0 0 0",
    "trend": "0",
    "gridded": "drift.dat",
    "column": "1",
    "nugget": "1 0.5",
    "type": "1 2 0 0 0",
    "ranges": "30 30 30",
}
COKB3D = {
    "data": "my wells.dat",
    "count": "2",
    "columns": "1 2 0 3 4",
    "trim": "0 100",
    "colocated": "0",
    "covariate": "none.dat",
    "column": "4",
    **GRID,
    "counts": "1 8 6",
    "radii": "40 40 40\n9 9 9\n0 0 0",
    "kind": "1",
    "means": "3 4",
    "first": "1 1\n1 1\n1 4 0 0 0\n30 30 30",
    "cross": "2 1\n1 0\n1 3 0 0 0\n30 30 30",
    "second": "2 2\n2 0\n1 9 0 0 0\n30 30 30\n2 5 0 0 0\n60 60 60",
}


def text_of(lines):
    return "START OF PARAMETERS:\n" + "".join(f"{line}    -0, a comment\n" for line in lines.values())


@pytest.fixture
def job_of(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("wells\n4\nx\ny\nv\ns\n1 2 0 5\n3 4 -1 6\n5 6 7 8\n7 8 100 -1\n", "my wells.dat")
    write("drift\n1\ns\n1\n2\n3\n4\n5\n-999\n", "drift.dat")
    return lambda lines=KT3D, **changes: read_parameters(write(text_of(lines | changes), "run.par"))


def test_the_public_job_gives_kt3d_s_numbers_in_its_layout(tmp_path):
    job = read_parameters(public("gslib/kt3d.par"))
    data, published = load_data(job), np.loadtxt(public("gslib/kt3d.out"), skiprows=4)
    assert (job.kind, job.mode, job.search) == ("simple", "grid", SearchLimits(4, 8, 20, None))
    distances = np.linalg.norm(job.grid.points()[:, None] - data.coords, axis=2)
    order = np.argsort(distances, axis=1)[:, :9]
    reach, near = np.take_along_axis(distances, order, axis=1), order[:, :8]
    left = job.model.covariance(
        np.linalg.norm(data.coords[near][:, None] - data.coords[near][:, :, None], axis=3)
    )
    right = job.model.covariance(reach[:, :8])
    weights = np.linalg.solve(left, right[..., None])[..., 0]
    estimate = job.mean + (weights * (data.values[near] - job.mean)).sum(axis=1)
    path = write_results(job, data, estimate, 1 - (weights * right).sum(axis=1), tmp_path / "kt3d.out")
    untied = reach[:, 8] - reach[:, 7] > 1e-9
    assert untied.mean() > 0.5
    assert_allclose(np.loadtxt(path, skiprows=4)[untied], published[untied], atol=2e-5)
    ours, theirs = (file.read_text().splitlines() for file in (path, public("gslib/kt3d.out")))
    assert ours[2:4] == theirs[2:4]
    assert list(map(float, ours[1].split())) == list(map(float, theirs[1].split()))


def test_the_older_public_layouts():
    job = read_parameters(public("gslib/kt3d_five_columns.par"))
    assert (job.mode, job.data.axes, job.data.values, job.data.secondary) == ("cross", (1, 2, 0), (3,), 4)
    joint = read_parameters(public("gslib/cokb3d.par"))
    assert (joint.kind, joint.grid.shape, joint.secondary_search.max_count) == ("ordinary", (10, 50, 50), 8)
    assert_allclose(joint.model.variogram(60), [[50, 14.5, 5], [14.5, 24, 3.8], [5, 3.8, 2.9]])


@pytest.mark.parametrize(
    ("code", "ranges", "expected"),
    [
        (1, "30 15 0", 1.375),
        (2, "30 15 0", 2 - 2 * np.exp(-1.5)),
        (3, "30 15 0", 2 - 2 * np.exp(-0.75)),
        (4, "1.5 .75 0", 2 * 15**1.5),
    ],
)
def test_structures_follow_gslib_s_formulas(job_of, code, ranges, expected):
    model = job_of(type=f"{code} 2 30 0 0", ranges=ranges).model
    assert_allclose([model.variogram(15, azimuth=30), model.variogram(7.5, azimuth=120)], 0.5 + expected)


def test_search_drift_and_dimensions(job_of):
    flat = job_of(drift="1 0 0 0 1 0 1 0 0", block="4 2 1")
    assert (flat.drift, flat.discretization, flat.cell) == (((1, 0), (0, 2), (1, 1)), (4, 2), (10, 10))
    assert (flat.search.radius, flat.search.anisotropy.ratio, flat.search.per_octant) == (40, 0.5, 2)
    tilted = job_of(radii="40 20 10", angles="30 10 0")
    assert (tilted.search.anisotropy.dip, tilted.search.anisotropy.vertical_ratio) == (10, 0.25)
    assert_array_equal(load_data(tilted).coords, [[1, 2, 7], [5, 6, 7]])


def test_external_drift_on_the_grid(job_of):
    job = job_of(kind="3 0")
    data = load_data(job)
    assert_array_equal([data.values, data.secondary], [[0, 7], [5, 8]])
    assert_array_equal(data.target_secondary, [[1, 2, 3], [4, 5, np.nan]])
    with pytest.raises(ValueError, match="would replace the input"):
        write_results(job, data, np.ones(6), np.ones(6), "drift.dat")


def test_cross_validation_and_jackknife(job_of):
    job = job_of(option="1", columns="4 1 2 0 3 0")
    data = load_data(job)
    assert data.holes.tolist() == [5, 8]
    path = write_results(job, data, [1, 1, np.nan, 1], [2, 2, np.nan, 2])
    rows = np.loadtxt(path, skiprows=9)
    assert_array_equal(rows[::2], [[1, 2, 7, 0, 1, 2, 1], [5, 6, 7, 7, -999, -999, -999]])
    assert rows[1::2, 3].tolist() == [-1, 100]
    data = load_data(job_of(option="2"))
    assert_array_equal(np.c_[data.targets, data.true_values][:2], [[2, 1, 0], [4, 3, -1]])


def test_cokriging_trims_each_variable_alone(job_of):
    job = job_of(COKB3D)
    assert (job.kind, job.means, job.secondary_search.radius) == ("standardized", (3, 4), 9)
    assert_array_equal(job.model.matrices, [[[1, 0], [0, 0]], [[4, 3], [3, 9]], [[0, 0], [0, 5]]])
    assert_array_equal(load_data(job).values, [[0, 5], [np.nan, 6], [7, 8]])


@pytest.mark.parametrize(
    ("lines", "changes", "message"),
    [
        (KT3D, {"option": "-1"}, "line 5: .*indicator"),
        (KT3D, {"type": "5 2 0 0 0"}, "hole effect"),
        (KT3D, {"kind": "4 0"}, "kriging type must be one of"),
        (KT3D, {"kind": "1"}, "2 numbers must give the kriging type"),
        (KT3D, {"drift": "0 0 1 0 0 0 0 0 0"}, "drift term z needs a column"),
        (KT3D, {"kind": "2 0", "columns": "1 2 0 3 0"}, "secondary variable"),
        (KT3D, {"option": "2", "columns": "4 1 2 0 3 0"}, "jackknife by drill hole"),
        (KT3D, {"x": "99999 0 1", "y": "99999 0 1"}, "past the limit"),
        (KT3D, {"nugget": "2 0"}, "ends before"),
        (KT3D, {"columns": "1 2 0 9 0"}, "no column 9"),
        (KT3D, {"trim": "200 300"}, "trimming limits"),
        (KT3D, {"data": "lost.dat"}, "names lost.dat"),
        (KT3D, {"kind": "3 0", "y": "3 5 10"}, "6 rows, but the grid has 9"),
        (COKB3D, {"colocated": "1"}, "lacks co-located"),
        (COKB3D, {"column": "4\n0\nmean.dat\n4"}, "newcokb3d"),
        (COKB3D, {"cross": "1 1\n0 1"}, "two different variograms"),
        (COKB3D, {"cross": "1 2\n0 9"}, "not positive semi-definite"),
        (COKB3D, {"cross": "1 3\n0 0"}, "no variogram for variables 1 and 2"),
    ],
)
def test_what_cannot_be_run_is_refused_by_name(job_of, lines, changes, message):
    with pytest.raises(ValueError, match=message):
        load_data(job_of(lines, **changes))


def test_other_programs_are_refused(write):
    with pytest.raises(ValueError, match="parameters for SGSIM"):
        read_parameters(write("Parameters for SGSIM\n" + text_of(KT3D), "run.par"))


WORDS = st.lists(
    st.sampled_from(["0", "1", "2", "3", "-1", ".5", "1e300", "1e999", "99999", "a", "\n"]), max_size=6
)


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.sampled_from([KT3D, COKB3D]), st.data())
def test_any_edit_gives_a_job_or_our_own_error(tmp_path_factory, lines, draws):
    changes = draws.draw(st.dictionaries(st.sampled_from(list(lines)), WORDS.map(" ".join), max_size=2))
    path = tmp_path_factory.getbasetemp() / "any.par"
    path.write_text(text_of(lines | changes))
    try:
        job = read_parameters(path)
    except ValueError as error:
        assert type(error) is ValueError and str(error).startswith(str(path))
    else:
        assert isinstance(job, Job)
