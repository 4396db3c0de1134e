"""Applies a task to every tile of a scene."""

from __future__ import annotations

import copy
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from typing import TypeVar

from .._base.monitor import Monitor
from .block_rows import KeptStrips, ReadAhead
from .cluster import Cluster
from .plan import Plan
from .sources import Block, CubeSource, Source, Window
from .tile import Front, Pixels, Selection, Tile

T = TypeVar("T")

_LARGE_VALUES = 1 << 27
_STRIP_ROWS = 4
_LEAST_STRIPS, _MOST_STRIPS = 8, 128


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
        self._whole: Run | None = None
        self._kept_strips: KeptStrips | None = None

    @property
    def whole(self) -> Run:
        """The run over every tile."""
        return self._whole or self

    @property
    def is_partial(self) -> bool:
        return self._whole is not None

    def in_strips(self, halo: int) -> Run | None:
        """A run over evenly spaced rows of a large scene: with their halo, a third of it at most.

        Which rows depends on the scene's shape alone, so it is the same under any plan.
        """
        source, (n_rows, n_columns) = self.source, self.source.shape
        period = max(3 * (_STRIP_ROWS + 2 * halo), n_rows // _MOST_STRIPS)
        is_large = n_rows * n_columns * source.n_bands > _LARGE_VALUES
        if type(source) is not CubeSource or not is_large or n_rows < _LEAST_STRIPS * period:
            return None
        strips, plan = copy.copy(self), self.plan
        strips._whole, strips.cache = self, None
        height = min(_STRIP_ROWS, plan.tile_height)
        strips.windows = [
            Window(
                top,
                min(top + height, first + _STRIP_ROWS),
                left,
                min(left + plan.tile_width, n_columns),
            )
            for first in range(period // 2, n_rows - _STRIP_ROWS, period)
            for top in range(first, first + _STRIP_ROWS, height)
            for left in range(0, n_columns, plan.tile_width)
        ]
        if plan.read_ahead:
            strips._kept_strips = KeptStrips(source, strips.windows, halo)
        return strips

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
                self.monitor.advance(stage, done / len(self.windows))
                yield result

    def kept_features(self, front: Front) -> list[Pixels]:
        """The features that earlier passes left in memory, tile by tile."""
        return [pixels for (owner, _), pixels in (self.cache or {}).items() if owner == front]

    def _map_here(
        self, task: Callable[[Tile], T], selection: Selection, halo: int
    ) -> Generator[T, None, None]:
        read = self._reader(halo)

        def tile(core: Window) -> Tile:
            with self.monitor.stage("reading"):
                block = read(core)
            return Tile(block, core, selection, self.n_threads, self.monitor, self.cache)

        # No name holds a tile, so it is freed before the next is read.
        return (task(tile(core)) for core in self.windows)

    def _reader(self, halo: int) -> Callable[[Window], Block]:
        """Reads the tiles of one pass in order, each with its halo."""
        source, kept = self.source, self._kept_strips
        if not (self.plan.read_ahead and isinstance(source, CubeSource)):
            return lambda core: source.read(source.grown(core, halo))
        ahead = ReadAhead(source)

        def read(core: Window) -> Block:
            window = source.grown(core, halo)
            values = ahead(window) if kept is None else kept.rows(core, halo, ahead)
            return source.convert(source.block_of(window, values), window)

        return read


def _on_worker(
    task: Callable[[Tile], T], selection: Selection, n_threads: int, block: Block, core: Window
) -> T:
    return task(Tile(block, core, selection, n_threads))
