import socket

import dask
import pytest

from krigax.cluster import client as cluster


def test_no_cluster_is_asked_for():
    with cluster.connect() as client:
        assert client is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scheduler": "tcp://127.0.0.1:0", "workers": 2}, "not both"),
        ({"workers": 0}, "workers must be a whole number"),
        ({"scheduler": ""}, "must be an address"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message), cluster.connect(**arguments):
        pass


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ValueError, match=f"cannot reach .* {address}"), cluster.connect(address):
            pass


def test_tasks_are_drawn_a_batch_at_a_time():
    numbers = iter(range(100))
    with dask.config.set(num_workers=2):
        results = cluster.computed(abs, ((-number,) for number in numbers), None)
        assert next(results) == 0
    assert next(numbers) == 16
    assert list(results) == [*range(1, 16), *range(17, 100)]
