"""Reaching a Dask cluster, and running a long stream of tasks on it."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice, starmap
from typing import TYPE_CHECKING, TypeVar

from krigax.base.arrays import whole_number
from krigax.base.forks import jax_has_started
from krigax.base.notices import require

if TYPE_CHECKING:
    from dask.delayed import Delayed
    from distributed import Client, LocalCluster

_Value = TypeVar("_Value")
_CONNECT_SECONDS = 5
_LOOPBACK = "127.0.0.1"
_TASKS_PER_THREAD = 8


@contextmanager
def connect(scheduler: str | None = None, workers: int | None = None) -> "Iterator[Client | None]":
    """Give a `distributed.Client` for the length of a `with` block, or None if neither argument is given.

    Parameters
    ----------
    scheduler : the address of a running scheduler, such as "tcp://head:8786". It is left running.
    workers : start this many processes of one thread, reachable from this machine only, and stop them after.
    """
    if scheduler is not None and workers is not None:
        raise ValueError("give a scheduler to join or a number of workers to start, not both")
    if scheduler is not None:
        with _join_scheduler(scheduler) as client:
            yield client
    elif workers is not None:
        with (
            _sharing_cards(whole_number("workers", workers, 1)),
            _start_cluster(workers) as cluster,
            require("distributed", "dask").Client(cluster, set_as_default=False) as client,
        ):
            yield client
    else:
        yield None


def _join_scheduler(scheduler: str) -> "Client":
    """Return a client of the scheduler at this address."""
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise ValueError(f"scheduler must be an address such as tcp://head:8786, not {scheduler!r}")
    distributed = require("distributed", "dask")
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"cannot reach a Dask scheduler at {scheduler}: check that it runs, and that this is the address "
            f"that `dask scheduler` printed ({error})"
        ) from None


@contextmanager
def _sharing_cards(workers: int) -> Iterator[None]:
    """Set the environment so that the workers started in this context share the GPUs' memory.

    By default each process would claim three quarters of every GPU, as this one may already have done.
    """
    share = 0.2 / workers if jax_has_started() else 0.8 / (workers + 1)
    settings = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    if "XLA_CLIENT_MEM_FRACTION" not in os.environ:
        settings["XLA_PYTHON_CLIENT_MEM_FRACTION"] = f"{share:.4g}"
    added = {name: value for name, value in settings.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


def _start_cluster(workers: int) -> "LocalCluster":
    """Start and return a local cluster of single-threaded workers."""
    return require("distributed", "dask").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host=_LOOPBACK,
        dashboard_address=None,
        # Without a dashboard the scheduler still serves its health over HTTP, by default on a fixed port.
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
    )


def shared(value: _Value, client: "Client | None") -> "_Value | Delayed":
    """Return `value` in a form that many tasks can take, and that is sent to the cluster only once.

    Unlike a scattered value, it survives the loss of its worker.
    """
    if client is None:
        return value
    return client.persist(require("dask", "dask").delayed(value, traverse=False))


def computed(
    function: Callable[..., _Value], arguments: Iterable[tuple[object, ...]], client: "Client | None"
) -> Generator[_Value, None, None]:
    """Yield the results of the calls, in any order. Only a batch or two of their tasks exist at a time."""
    tasks = starmap(require("dask", "dask").delayed(function), arguments)
    return _on_threads(tasks) if client is None else _on_cluster(tasks, client)


def _on_threads(tasks: "Iterator[Delayed]") -> Generator[_Value, None, None]:
    dask = require("dask", "dask")
    threads = dask.config.get("num_workers", None) or require("dask.system", "dask").CPU_COUNT
    # Leaving the block waits for the pool, so no task is still writing once an error has been raised.
    with ThreadPoolExecutor(threads) as pool:
        while batch := list(islice(tasks, _TASKS_PER_THREAD * threads)):
            yield from dask.compute(*batch, scheduler="threads", pool=pool)


def _on_cluster(tasks: "Iterator[Delayed]", client: "Client") -> Generator[_Value, None, None]:
    running = require("distributed", "dask").as_completed(loop=client.loop)
    try:
        # The next batch is sent while one is still running, and follows the cluster's present size.
        while batch := list(islice(tasks, _TASKS_PER_THREAD * max(1, sum(client.nthreads().values())))):
            running.update(client.compute(batch))
            while running.count() > len(batch):
                yield next(running).result()
        yield from (future.result() for future in running)
    finally:
        client.cancel(list(running.futures))
