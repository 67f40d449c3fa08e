"""What a run would ask of a GPU: the CPU stands in for one, and the bytes and steps are counted."""

import os
from types import SimpleNamespace
from unittest.mock import Mock

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import krigax as kx
from krigax.cluster import client as cluster
from krigax.runtime import execution, kernels
from krigax.runtime.programs import program
from krigax.strategies.dense import strategy as dense

RANDOM = np.random.default_rng(0)
X, Z = RANDOM.uniform(0, 100, (200, 2)), RANDOM.normal(size=200)
del RANDOM
MODEL = kx.Nugget(0.1) + kx.Spherical(2, 60)


def pretend_a_card(monkeypatch, gigabytes=80):
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes * 2**30})
    monkeypatch.setattr(execution, "devices_of", lambda _: (card,))


@pytest.mark.slow
def test_what_crosses_follows_the_problem_and_not_the_card(monkeypatch):
    grid, two = kx.Grid(*[np.linspace(0, 100, 90)] * 2), kx.Execution(threads=2)
    expected, crossed = kx.krige(X, Z, grid, MODEL, neighbors="all"), []

    def counting(*settings):
        def call(*arguments):
            outcome = kernels.compiled(*settings)(*arguments)
            on_host = [leaf for leaf in jax.tree.leaves((arguments, outcome)) if isinstance(leaf, np.ndarray)]
            crossed.append(sum(leaf.nbytes for leaf in on_host))
            return outcome

        return call

    monkeypatch.setattr(dense, "compiled", counting)
    pretend_a_card(monkeypatch)
    result = kx.krige(X, Z, grid, MODEL, neighbors="all", execution=two)
    assert_allclose([result.estimate, result.variance], [expected.estimate, expected.variance], atol=1e-9)
    assert len(crossed) == 2
    assert sum(crossed) < 4 * (grid.points().nbytes + 17 * grid.size)


def test_no_cpu_option_goes_to_another_platform(monkeypatch):
    calls = []
    monkeypatch.setattr(program, "_default_device", lambda: Mock(platform="gpu"))
    monkeypatch.setattr(program, "executable_for", lambda call: calls.append(call) or Mock())
    program.Program(np.negative)(1.0)
    assert [call.options for call in calls] == [{}]


@pytest.mark.parametrize(("started", "held_here"), [(True, 0.75), (False, 0.2)])
def test_workers_share_the_cards(monkeypatch, started, held_here):
    monkeypatch.setattr(cluster, "jax_has_started", lambda: started)
    before = dict(os.environ)
    with cluster._sharing_cards(3):
        assert held_here + 3 * float(os.environ["XLA_PYTHON_CLIENT_MEM_FRACTION"]) < 1
    assert dict(os.environ) == before


def test_a_worker_starts_with_its_share():
    with cluster.connect(workers=1) as client:
        seen = client.submit(os.getenv, "XLA_PYTHON_CLIENT_PREALLOCATE").result(60)
    assert seen == "false"
