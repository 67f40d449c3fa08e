"""Barriers as faults in the default's model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import krigax as kx
from krigax.geometry.fault_network import faults_along

WALL = [[500, 200], [500, 800]]
COORDS = np.random.default_rng(0).uniform(0, 1000, (60, 2))
NODES = kx.Grid(*[np.arange(25, 1000, 50)] * 2).points()
CORNERS = np.array([[0, 0], [0, 10], [10, 0], [10, 10.0]])


def flow_round_the_wall(points):
    """The head of uniform flow to the east past a wall, where it steps by 6 at most."""
    u = (points[:, 1] - 500 + 1j * (500 - points[:, 0])) / 300
    return 100 + 3 * (np.sqrt(u - 1) * np.sqrt(u + 1)).imag


HEADS = flow_round_the_wall(COORDS) + np.random.default_rng(1).normal(0, 0.02, 60)


@pytest.fixture(scope="module")
def faulted():
    return kx.krige(COORDS, HEADS, NODES, barriers=[WALL])


@pytest.mark.slow
def test_flow_round_a_wall(faulted):
    assert np.sqrt(np.mean((faulted.estimate - flow_round_the_wall(NODES)) ** 2)) < 0.03
    assert "a step of about 6 across the fault, higher to the west" in faulted.findings
    assert kx.condition(COORDS, HEADS, barriers=[WALL]).plan.strategy == "patches"


def test_the_shadow_of_a_tip_has_no_seam():
    transect = np.column_stack([np.linspace(450, 550, len(NODES)), np.full(len(NODES), 850)])
    assert abs(np.diff(kx.krige(COORDS, HEADS, transect, barriers=[WALL]).estimate, 2)).max() < 1e-4


def test_a_fault_that_does_nothing_is_said_to():
    result = kx.krige(
        COORDS, HEADS - flow_round_the_wall(COORDS) + COORDS[:, 0] / 100, NODES, barriers=[WALL]
    )
    assert "no clear step across the fault" in result.findings
    assert_allclose(result.estimate, NODES[:, 0] / 100, atol=0.05)


@pytest.mark.parametrize("barriers", [None, [WALL]], ids=["alone", "with its barrier"])
def test_the_model_repeats_its_map(faulted, barriers):
    again = kx.krige(COORDS, HEADS, NODES, kx.parse_model(repr(faulted.model)), barriers=barriers)
    assert_allclose([again.estimate, again.variance], [faulted.estimate, faulted.variance], rtol=1e-6)


def test_a_saved_site_keeps_its_fault(faulted, tmp_path):
    kx.condition(COORDS, HEADS, barriers=[WALL]).save(tmp_path / "site.npz")
    assert_allclose(kx.load(tmp_path / "site.npz").predict(NODES).estimate, faulted.estimate)


@pytest.mark.exhaustive
def test_validation_realizations_and_gradients_know_the_fault():
    assert np.std(kx.cross_validate(COORDS, HEADS, barriers=[WALL]).estimate - HEADS) < 0.05
    sides = np.array([[499.0, 500], [501, 500], [500, 900]])
    drawn = kx.simulate(COORDS, HEADS, sides, barriers=[WALL], size=50).realizations
    assert_allclose(drawn[0] - drawn[1], 6, atol=0.5)
    slope = kx.krige(COORDS, HEADS, sides, barriers=[WALL], gradient=True).gradient[:, 0]
    assert abs(slope[:2]).max() < 0.002  # The regional slope is 0.01, and nothing holds this one to 0.
    assert slope[2] == pytest.approx(-0.01 * 4 / 7**0.5, rel=0.05)


def test_a_fault_that_parts_the_site():
    heads = np.where(COORDS[:, 0] < 500, 10.0, 20.0)
    result = kx.krige(COORDS, heads, NODES, barriers=[[[500, 0], [500, 1000]]])
    assert_allclose(result.estimate, np.where(NODES[:, 0] < 500, 10, 20), atol=1e-3)


def test_a_lone_well_beyond_a_fault_is_no_suspect():
    edge = np.sort(COORDS[:, 0])[-2:].mean()
    heads = np.sin(COORDS[:, 1] / 300) + 30 * (COORDS[:, 0] > edge)
    result = kx.krige(COORDS, heads, NODES + np.array([1000, 0]), barriers=[[[edge, -3000], [edge, 4000]]])
    assert "Suspect" not in result.findings
    assert result.estimate[::20].min() > 25


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([[[5, 2], [5, 12]]], [([[5, 2], [5, 12]], "first")]),
        ([[[5, 2], [5, 5]], [[6, 8], [5, 5]], [[5, 2], [5, 5]]], [([[5, 2], [5, 5], [6, 8]], "both")]),
        (
            [[[5, -1], [5, 11]], [[8, 3], [5, 3]]],
            [([[5, -1], [5, 11]], "neither"), ([[8, 3], [5, 3], [5, 11]], "first")],
        ),
    ],
    ids=["leaving the site", "end to end", "a junction"],
)
def test_lines_become_faults(lines, expected):
    found = faults_along([np.array(line, float) for line in lines], CORNERS)
    assert [(line.tolist(), tips) for line, tips in found] == expected
