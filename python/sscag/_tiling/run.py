"""Applies a task to every tile of a scene."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from typing import TypeVar

import numpy as np

from .._base.monitor import Monitor
from .._io.borrowed import read_window
from .cluster import Cluster
from .plan import Plan
from .sources import Block, CubeSource, Source, Window
from .tile import Front, Pixels, Selection, Tile

T = TypeVar("T")


class Run:
    """A scene cut into tiles, and the means of working through them."""

    def __init__(
        self,
        source: Source,
        plan: Plan,
        n_threads: int,
        monitor: Monitor,
        cluster: Cluster | None = None,
    ) -> None:
        self.plan, self.n_threads, self.monitor, self.cluster = plan, n_threads, monitor, cluster
        self.windows = source.windows(plan.tile_height, plan.tile_width)
        self.cache: dict[tuple[Front, Window], Pixels] | None = {} if plan.in_memory else None
        self.source = source
        if plan.in_memory and not source.is_resident:
            with monitor.stage("reading"):
                self.source = source.loaded()
        monitor.follows_kernels = len(self.windows) == 1

    def map(
        self, stage: str, task: Callable[[Tile], T], selection: Selection, halo: int = 0
    ) -> Iterator[T]:
        """The task's result for each tile, in order. It must be picklable, as must the result."""
        if self.cluster is None:
            results = self._map_here(task, selection, halo)
        else:
            work = partial(_on_worker, task, selection, self.n_threads)
            results = self.cluster.map(
                stage, self.source, self.windows, halo, work, self.plan.most_in_flight
            )
        with self.monitor.stage(stage), closing(results):
            for done, result in enumerate(results, 1):
                self.monitor.reporter.update(stage, done / len(self.windows))
                yield result

    def kept_features(self, front: Front) -> list[Pixels]:
        """The features that earlier passes left in memory, tile by tile."""
        return [pixels for (owner, _), pixels in (self.cache or {}).items() if owner == front]

    def _map_here(
        self, task: Callable[[Tile], T], selection: Selection, halo: int
    ) -> Generator[T, None, None]:
        read = self.source.read
        if self.plan.read_ahead and isinstance(self.source, CubeSource):
            read = _ReadAhead(self.source)

        def tile(core: Window) -> Tile:
            with self.monitor.stage("reading"):
                block = read(self.source.grown(core, halo))
            return Tile(block, core, selection, self.n_threads, self.monitor, self.cache)

        # No name holds a tile, so it is freed before the next is read.
        return (task(tile(core)) for core in self.windows)


class _ReadAhead:
    """Serves strips from top to bottom, reading on to the end of the file's blocks."""

    def __init__(self, source: CubeSource) -> None:
        self.source, self.top = source, 0
        self.held = np.empty((0, *source.stored.shape[1:]), source.stored.data.dtype)

    def __call__(self, window: Window) -> Block:
        scene, end = self.source.stored, self.top + len(self.held)
        if window.bottom > end:
            stop = min(window.bottom + -window.bottom % scene._block_shape[0], scene.shape[0])
            self.held, self.top = self.held[window.top - self.top :].copy(), window.top
            self.held = np.concatenate([self.held, read_window(scene.data, slice(end, stop))])
        rows = slice(window.top - self.top, window.bottom - self.top)
        return self.source.convert(self.source.block_of(window, self.held[rows]), window)


def _on_worker(
    task: Callable[[Tile], T], selection: Selection, n_threads: int, block: Block, core: Window
) -> T:
    return task(Tile(block, core, selection, n_threads))
