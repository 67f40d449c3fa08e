"""GSLIB jobs, against GSLIB's own output and against the kriging equations."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support import public

RANDOM = np.random.default_rng(5)
SITES, (VALUES, OTHER, THIRD) = RANDOM.uniform(0, 10, (8, 2)), RANDOM.normal(3, 1, (3, 8))
del RANDOM
NODES = np.array([[2, 3], [6, 3], [2, 7], [6, 7]])
GRIDDED = np.array([2.5, 3, 3.5, 4])
FRAME = "0\njob.dbg\njob.out\n2 2 4\n2 3 4\n1 0 1\n{block}\n"
STRUCTURE = "1 {}\n1 {} 0 0 0\n10 10 10\n"


def covariance(a, b, nugget=0.2, sill=0.8):
    h = np.minimum(cdist(a, b) / 10, 1)
    return nugget * (h == 0) + sill * (1 - 1.5 * h + 0.5 * h**3)


def solve(left, right, values, drift=None, target_drift=None):
    if drift is not None:
        left = np.block([[left, drift], [drift.T, np.zeros((drift.shape[1],) * 2)]])
        right = np.vstack([right, target_drift.T])
    return values @ np.linalg.solve(left, right)[: len(values)]


def geo_eas(name, *columns):
    table = np.column_stack(columns)
    names = "".join(f"\ncolumn_{letter}" for letter in "abcdef"[: table.shape[1]])
    np.savetxt(name, table, header=f"title\n{table.shape[1]}{names}", comments="")


def output(name="job.out"):
    return np.loadtxt(name, skiprows=2 + int(Path(name).read_text().splitlines()[1].split()[0]))


@pytest.fixture
def gslib(run):
    geo_eas("data.dat", SITES, VALUES, OTHER, THIRD, np.arange(8) // 2)
    geo_eas("grid.dat", GRIDDED)

    def run_parameters(text, status=0):
        Path("job.par").write_text(f"START OF PARAMETERS:\ndata.dat\n{text}")
        return run("gslib job.par", status)

    return run_parameters


def kt3d(kind=0, mode=0, holes=0, block="1 1 1", x_drift=0, trend=0, octant=0):
    return (
        f"{holes} 1 2 0 3 4\n-99 99\n{mode}\ntests.dat\n1 2 0 3 4\n{FRAME.format(block=block)}1 8\n{octant}\n"
        f"20 20 20\n0 0 0\n{kind} 2.3\n{x_drift} 0 0 0 0 0 0 0 0\n{trend}\n"
        f"grid.dat\n1\n{STRUCTURE.format(0.2, 0.8)}"
    )


def simple(keep, targets):
    return 2.3 + solve(
        covariance(SITES[keep], SITES[keep]), covariance(SITES[keep], targets), VALUES[keep] - 2.3
    )


def test_kt3d_gives_its_own_output_on_untied_cells(run):
    run(f"gslib '{public('gslib/kt3d.par')}'")
    nodes = np.stack(np.meshgrid(*[np.arange(50) + 0.5] * 2), axis=-1).reshape(-1, 2)
    distances = np.sort(cdist(nodes, output(public("gslib/cluster.dat"))[:, :2]), axis=1)
    untied = distances[:, 8] - distances[:, 7] > 1e-6
    assert untied.sum() > 2000
    np.testing.assert_allclose(
        output("kt3d.out")[untied], output(public("gslib/kt3d.out"))[untied], atol=1e-5
    )


def test_locally_varying_mean(gslib):
    gslib(kt3d(kind=2))
    expected = GRIDDED + solve(covariance(SITES, SITES), covariance(SITES, NODES), VALUES - OTHER)
    np.testing.assert_allclose(output()[:, 0], expected)


@pytest.mark.slow
def test_the_trend_of_an_external_and_a_linear_drift(gslib):
    assert "unlike kt3d's" in gslib(kt3d(kind=3, x_drift=1, trend=1)).stdout
    drifts = np.c_[np.ones(8), SITES[:, 0], OTHER], np.c_[np.ones(4), NODES[:, 0], GRIDDED]
    np.testing.assert_allclose(
        output()[:, 0], solve(covariance(SITES, SITES), np.zeros((8, 4)), VALUES, *drifts)
    )


def test_blocks_from_one_datum_an_octant(gslib):
    gslib(kt3d(block="2 1 1", octant=1))
    for node, estimate in zip(NODES, output()[:, 0], strict=True):
        order = np.argsort(cdist([node], SITES)[0])
        nearest = order[np.unique((SITES[order] > node) @ [1, 2], return_index=True)[1]]
        assert estimate == pytest.approx(simple(nearest, node + np.array([[-1, 0], [1, 0]])).mean())


def test_cross_validation_leaves_out_a_drill_hole(gslib):
    gslib(kt3d(mode=1, holes=6))
    np.testing.assert_allclose(output()[:2, 4], simple(slice(2, None), SITES[:2]))
    assert "blocks" in gslib(kt3d(mode=1, block="2 2 1"), status=2).stderr


def test_a_jackknife_hides_a_datum_on_its_target(gslib):
    geo_eas("tests.dat", [SITES[0], NODES[0]], [1, 1], [1, 1])
    gslib(kt3d(mode=2))
    expected = *simple(slice(1, None), SITES[:1]), *simple(slice(None), NODES[:1])
    np.testing.assert_allclose(output()[:, 4], expected)


@pytest.mark.slow_except("0")
@pytest.mark.parametrize("kind", [0, 1, 2])
def test_cokb3d(gslib, kind):
    sills, means = np.array([[1, 0.5, 0.2], [0.5, 2, 0.1], [0.2, 0.1, 1]]), np.array([3, 2.5, 3.5])
    pairs = zip(*np.triu_indices(3), strict=True)
    printed = gslib(
        f"3\n1 2 0 3 4 5\n-99 99\n0\nnone.dat\n1\n{FRAME.format(block='1 1 1')}1 8 16\n"
        "20 20 20\n20 20 20\n0 0 0\n"
        f"{kind}\n3 2.5 3.5\n"
        + "".join(f"{i + 1} {j + 1}\n{STRUCTURE.format(0, sills[i, j])}" for i, j in pairs)
    )
    left, right = (
        np.kron(sills, covariance(SITES, SITES, 0, 1)),
        np.kron(sills[:, :1], covariance(SITES, NODES, 0, 1)),
    )
    drifts = [(), (np.ones((24, 1)), np.ones((4, 1))), (np.repeat(np.eye(3), 8, axis=0), np.eye(3)[[0] * 4])][
        kind
    ]
    residuals = np.concatenate([VALUES, OTHER, THIRD]) - np.repeat(means, 8)
    np.testing.assert_allclose(output()[:, 0], 3 + solve(left, right, residuals, *drifts))
    assert "its 8 nearest data" in printed.stdout
