"""Tiles as Dask tasks."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from .._extras import require
from .._sources import Block, CubeSource, Source, Window
from .tile import Selection, Tile

T = TypeVar("T")

_CONNECT_SECONDS = 30
_TASKS_PER_THREAD = 3  # Keeps workers busy while bounding the results that wait to be fetched.


def is_dask_array(data: object) -> bool:
    return hasattr(data, "__dask_graph__")


@contextmanager
def connected(client: Any, source: Source, may_distribute: bool) -> Iterator[Any]:
    """A Client for the user's argument, or None. A Dask array takes the default Client."""
    if client is None:
        distributed = sys.modules.get("distributed")
        if distributed and may_distribute and is_dask_array(source.scene.data):
            try:
                client = distributed.default_client()
            except ValueError:
                client = None
        yield client
        return
    distributed = require("distributed", "dask", "Running on a cluster")
    if isinstance(client, distributed.Client):
        yield client
        return
    if not isinstance(client, str):
        raise ValueError(
            f"client must be a dask.distributed.Client or a scheduler's address, not {client!r}."
        )
    try:
        own = distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {client}. Check the address and that it is running."
        ) from error
    with own:
        yield own


def worker_capacity(client: Any) -> tuple[int, int | None]:
    """The cluster's threads, and the least memory that any of them has."""
    threads = client.nthreads()
    workers = client.scheduler_info()["workers"].values()
    shares = [w["memory_limit"] // w["nthreads"] for w in workers if w.get("memory_limit")]
    return max(1, sum(threads.values())), min(shares, default=None)


def map_on_cluster(
    client: Any,
    source: Source,
    cores: Sequence[Window],
    task: Callable[[Tile], T],
    selection: Selection,
    halo: int,
    n_threads: int,
) -> Generator[T, None, None]:
    """Each task can be rebuilt from the input alone, so Dask redoes whatever a lost worker held."""
    dask = require("dask", "dask", "Running on a cluster")
    # Wrapped once, so that Dask neither searches nor hashes them for each tile.
    work = dask.delayed(_Work(task, selection, n_threads), traverse=False)
    pending: deque[Any] = deque()
    try:
        for core in cores:
            block = _lazy_block(dask, source, core.grown(halo, source.shape))
            pending.append(client.compute(dask.delayed(_work_on)(work, block, tuple(core))))
            while len(pending) >= _TASKS_PER_THREAD * max(2, sum(client.nthreads().values())):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        if pending:
            client.cancel(list(pending))


class _Work:
    def __init__(self, task: Callable[[Tile], Any], selection: Selection, n_threads: int) -> None:
        self.task, self.selection, self.n_threads = task, selection, n_threads


def _work_on(work: _Work, block: Block, core: tuple[int, int, int, int]) -> Any:
    return work.task(Tile(block, Window(*core), work.selection, work.n_threads))


def _lazy_block(dask: Any, source: Source, window: Window) -> Any:
    data = source.scene.data
    if is_dask_array(data):
        shown = source.scene._stored_mask(*window.slices)
        return dask.delayed(_cube_block)(data[window.slices], shown, tuple(window))
    if isinstance(source, CubeSource) and not isinstance(data, np.ndarray):
        return dask.delayed(_read)(dask.delayed(source, traverse=False), tuple(window))
    # An array in this process has no other way to the workers.
    return dask.delayed(source.read(window), traverse=False)


def _cube_block(values: Any, shown: Any, window: tuple[int, int, int, int]) -> Block:
    return Block.of_cube(values, shown, Window(*window))


def _read(source: Source, window: tuple[int, int, int, int]) -> Block:
    return source.read(Window(*window))
