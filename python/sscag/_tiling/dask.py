"""Runs the tiles of a pass as tasks on a Dask cluster.

A task carries all that it needs and depends on no scattered data. So Dask can give it to any
worker, and run it again if a worker is lost. Workers read a file themselves, compute the chunks of
a Dask array, or receive the window of an array in memory.

Dask waits silently for ever when no worker can take a task, so a watcher thread tells the user.
"""

from __future__ import annotations

import math
import os
import pickle
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from .. import __version__
from .._base.errors import require
from .._io.adapters import is_dask_array
from .._io.lazy import LazyCube
from .._io.scene import ArrayMask, copy_scene
from .sources import CubeSource, Source
from .tile import Block, Window

T = TypeVar("T")

_CONNECT_SECONDS = 30
_TASKS_PER_THREAD = 4  # Keeps workers busy while bounding the results that wait to be fetched.
_RECOUNT_SECONDS = 2.0
_POLL_SECONDS = 0.01
_MOST_FETCHED = 8


def is_sent_by_client(source: Source) -> bool:
    """Tell whether the values are in this process's memory, and so must be sent to the workers."""
    cubes = (part.stored.data for part in source.parts)
    return not all(isinstance(data, LazyCube) or is_dask_array(data) for data in cubes)


@contextmanager
def connected(
    client: Any, source: Source, note: Callable[[str], None], may_distribute: bool
) -> Iterator[DaskExecutor | None]:
    """Connect to the Dask cluster that the user's `client` argument names, for one run.

    Parameters
    ----------
    client : Client, cluster, str or None
        A client is used as it is. For a cluster or an address, a client is opened and closed here.
    source : Source
        The scene. A Dask array takes Dask's default client if `client` is None.
    note : callable
        Shows a message to the user.
    may_distribute : bool
        False if the method cannot work in tiles, so that no default client is taken.

    Yields
    ------
    DaskExecutor or None
        None if the run is local.
    """
    if client is None and may_distribute and is_dask_array(source.stored.data):
        client = _default_client()
    if client is None:
        yield None
        return
    distributed = require("distributed", "dask", "Running on a cluster")
    if isinstance(client, distributed.Client):
        if client.asynchronous or client.status in ("closing", "closed"):
            raise ValueError("This Dask client is closed or asynchronous. Make a plain new one.")
        with watched(client, note):
            yield DaskExecutor(client, note)
        return
    address = getattr(client, "scheduler_address", client)
    if not isinstance(address, str):
        raise ValueError(
            f"client must be a dask.distributed.Client or a scheduler's address, not {client!r}."
        )
    try:
        new_client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {address}. Check the address and that it is running."
        ) from error
    except ValueError as error:
        raise ValueError(
            f"{address!r} is no scheduler's address, such as tcp://node:8786 ({error})."
        ) from error
    with new_client, watched(new_client, note):
        yield DaskExecutor(new_client, note)


@dataclass(frozen=True)
class DaskExecutor:
    """A runner of passes on a Dask `client`. `note` tells the user why a run is waiting."""

    client: Any
    note: Callable[[str], None]

    def capacity(self) -> tuple[int, int | None]:
        """Wait for a worker. Give the total threads, and the least memory for any one (or None)."""
        with _with_clear_errors():
            if not self._count_threads():
                self.note("Waiting for the first Dask worker.")
                # Unlike wait_for_workers, a task also makes an adaptive cluster start one.
                probe = self.client.submit(os.getpid, pure=False)
                _call_in_thread(probe.result)
            workers = _call_in_thread(partial(list_workers, self.client))
        limits = [w["memory_limit"] // w["nthreads"] for w in workers if w.get("memory_limit")]
        return max(1, sum(w["nthreads"] for w in workers)), min(limits, default=None)

    def map(
        self,
        stage: str,
        source: Source,
        cores: Sequence[Window],
        halo: int,
        work: Callable[[Block, Window], T],
        most_in_flight: int,
    ) -> Generator[T, None, None]:
        """Yield `work(block, core)` for each of `cores` in order, each block having this halo.

        Only a few tasks for each worker thread, and at most `most_in_flight`, are submitted at a
        time.
        """
        submit = _Submitter(self.client, f"sscag_{stage}", source, halo, work)
        waiting, counted, most_pending = iter(cores), -math.inf, 0
        pending: deque[Any] = deque()
        try:
            with _with_clear_errors():
                while True:
                    if time.monotonic() - counted > _RECOUNT_SECONDS:  # Workers come and go.
                        most_pending = _TASKS_PER_THREAD * max(2, self._count_threads())
                        most_pending, counted = min(most_pending, most_in_flight), time.monotonic()
                    pending.extend(
                        map(submit, islice(waiting, max(0, most_pending - len(pending))))
                    )
                    if not pending:
                        return
                    if not pending[0].done():
                        time.sleep(_POLL_SECONDS)
                        continue
                    ready: list[Any] = []
                    while pending and pending[0].done() and len(ready) < _MOST_FETCHED:
                        ready.append(pending.popleft())
                    try:
                        results = _call_in_thread(partial(self.client.gather, ready))
                    finally:
                        _release(ready)
                    yield from results
        finally:
            _release(pending)

    def _count_threads(self) -> int:
        return int(sum(_call_in_thread(self.client.nthreads).values()))


class _Submitter:
    """A function that submits the task of one tile, without waiting for the scheduler."""

    def __init__(self, client: Any, name: str, source: Source, halo: int, work: Any) -> None:
        self.client, self.name, self.source, self.halo = client, name, source, halo
        self.dask = require("dask", "dask", "Running on a cluster")
        # The work is pickled once, so that Dask neither searches nor hashes it for each tile.
        self.work = pickle.dumps(work)

    def __call__(self, core: Window) -> Any:
        in_source = self.source.padded(core, self.halo)
        index, window = self.source.locate(in_source)
        source, key, values = self.source.parts[index], f"{self.name}-{uuid.uuid4().hex}", None
        steps: list[Callable[[Any], Block]]
        if is_sent_by_client(source):
            steps = [partial(_as_sent, source.read_stored(window))]
        elif is_dask_array(source.stored.data):
            values, make_block = source.deferred(window)
            steps = [make_block]
        else:
            steps = [_file_reader(source, window)]
        if source.transform is not None:
            steps.append(source.transform.within(window))
        if in_source != window:
            steps.append(partial(Block.shifted_rows, rows=in_source.top - window.top))
        task = _Task(__version__, self.work, steps, core)
        with self.dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            if values is None:
                return self.client.submit(task, None, key=key)
            delayed = self.dask.delayed(task, name=self.name, traverse=False)
            return self.client.compute(delayed(values, dask_key_name=key))


class _Task:
    """One tile's task: `steps` that together make its block, and then the pickled `work`."""

    def __init__(
        self, version: str, work: bytes, steps: list[Callable[[Any], Block]], core: Window
    ) -> None:
        self.version, self.work, self.steps, self.core = version, work, steps, core

    def __call__(self, values: Any) -> Any:
        if self.version != __version__:
            raise ValueError(
                f"A Dask worker has sscag {__version__}, but the run began with {self.version}. "
                "Start the workers from the same environment."
            )
        for step in self.steps:
            values = step(values)
        return pickle.loads(self.work)(values, self.core)


def _as_sent(block: Block, _: None) -> Block:
    """Give the block that travelled with the task."""
    return block


def _file_reader(source: Source, window: Window) -> Callable[[Any], Block]:
    """Make the step that reads a window on a worker. Masks in memory are cut to the window."""
    if not isinstance(source, CubeSource):
        return partial(_as_sent, source.read_stored(window))
    scene = copy_scene(source.stored)
    masks = [mask(*window.slices) for mask in scene.metadata.masks if isinstance(mask, ArrayMask)]
    scene.metadata.masks = [
        mask for mask in scene.metadata.masks if not isinstance(mask, ArrayMask)
    ]
    scene.metadata.layers, scene.metadata.geolocation = {}, None
    return partial(_read_file, CubeSource(scene), window, masks)


def _read_file(source: CubeSource, window: Window, masks: list[Any], _: None) -> Block:
    """Read a window on a worker, and apply the masks that came with the task."""
    try:
        block = source.read(window)
    except FileNotFoundError as error:
        raise FileNotFoundError(
            f"A Dask worker finds no file {error.filename or source.scene.path}. Workers read it "
            "themselves: put it on a disk that they all see under the same path."
        ) from None
    for mask in masks:
        block.unmasked = block.unmasked & mask.ravel()
    return block


def _default_client() -> Any:
    """Give Dask's default client, or None if there is none."""
    distributed = sys.modules.get("distributed")
    try:
        return distributed.default_client() if distributed else None
    except ValueError:
        return None


def _call_in_thread(call: Callable[[], T]) -> T:
    """Run a call in another thread and wait, since Ctrl-C inside Dask prints a traceback."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="sscag-dask", daemon=True).start()
    return outcome.result()


def _release(futures: Any) -> None:
    """Release futures now. A traceback might keep them, and their work on the cluster, alive."""
    for future in futures:
        future.release()


@contextmanager
def _with_clear_errors() -> Iterator[None]:
    """Turn Dask's failures into errors that name a remedy. A task's errors pass unchanged."""
    distributed = require("distributed", "dask", "Running on a cluster")
    try:
        yield
    except distributed.KilledWorker as error:
        raise ChildProcessError(
            "Several Dask workers died on the same tile. See their logs; if they ran out of "
            "memory, give them more, or lower tile_size (--tile-size)."
        ) from error
    except (CancelledError, distributed.comm.CommClosedError) as error:
        raise ConnectionError(
            "The Dask scheduler went away or cancelled the run. Check that it is running, and "
            "start again."
        ) from error


_LOOK_SECONDS = 4.0


def list_workers(client: Any) -> list[dict[str, Any]]:
    """Give the scheduler's description of each worker."""
    try:
        info = client.scheduler_info(n_workers=-1)
    except TypeError:  # Older versions list every worker unasked.
        info = client.scheduler_info()
    return list(info["workers"].values())


@contextmanager
def watched(client: Any, note: Callable[[str], None]) -> Iterator[None]:
    """Tell the user through `note` whenever no worker can run, for as long as the block lasts.

    A separate thread watches, since the run may be stuck inside any call to Dask.
    """
    over = threading.Event()

    def watch() -> None:
        last = reported = None
        while not over.wait(_LOOK_SECONDS):
            try:
                problem = _problem(list_workers(client))
            except Exception:  # The run itself reports a scheduler that has gone.
                return
            # A problem must show twice in a row, which rules out a brief pause or restart.
            if problem == last and problem != reported and not over.is_set():
                note(problem or "A Dask worker is running again, and the run goes on.")
                reported = problem
            last = problem

    threading.Thread(target=watch, name="sscag-watch", daemon=True).start()
    try:
        yield
    finally:
        over.set()


def _problem(workers: list[dict[str, Any]]) -> str | None:
    """Give a message if no worker can run a task, and otherwise None."""
    if not workers:
        return (
            "The Dask cluster has no worker. The run waits for one: start workers, see the logs "
            "of any that were lost, or interrupt the run."
        )
    if all(worker.get("status") == "paused" for worker in workers):
        return (
            "Every Dask worker is paused, being near its memory limit. The run waits for them: "
            "free their memory, or start again with a larger memory_limit."
        )
    return None
