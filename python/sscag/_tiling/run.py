"""Applies a task to every tile of a scene."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from .._monitor import Monitor
from .._sources import Source, Window
from .cluster import map_on_cluster
from .plan import Plan
from .tile import Front, Pixels, Selection, Tile

T = TypeVar("T")


class Run:
    """A scene cut into tiles, and the means of working through them."""

    def __init__(
        self, source: Source, plan: Plan, n_threads: int, monitor: Monitor, client: Any = None
    ) -> None:
        self.plan, self.n_threads, self.monitor, self.client = plan, n_threads, monitor, client
        self.windows = source.windows(plan.tile_height, plan.tile_width)
        self.cache: dict[tuple[Front, Window], Pixels] | None = {} if plan.in_memory else None
        self.source = source
        if plan.in_memory and not source.is_resident:
            with monitor.stage("reading"):
                self.source = source.loaded(self.windows)
        monitor.follows_kernels = len(self.windows) == 1

    def map(
        self, stage: str, task: Callable[[Tile], T], selection: Selection, halo: int = 0
    ) -> Iterator[T]:
        """The task's result for each tile, in order. It must be picklable, as must the result."""
        if self.client is None:
            results = (task(self._tile(core, selection, halo)) for core in self.windows)
        else:
            results = map_on_cluster(
                self.client, self.source, self.windows, task, selection, halo, self.n_threads
            )
        with self.monitor.stage(stage):
            for done, result in enumerate(results, 1):
                self.monitor.reporter.update(stage, done / len(self.windows))
                yield result

    def kept_features(self, front: Front) -> list[Pixels]:
        """The features that earlier passes left in memory, tile by tile."""
        return [pixels for (owner, _), pixels in (self.cache or {}).items() if owner == front]

    def _tile(self, core: Window, selection: Selection, halo: int) -> Tile:
        with self.monitor.stage("reading"):
            block = self.source.read(core.grown(halo, self.source.shape))
        return Tile(block, core, selection, self.n_threads, self.monitor, self.cache)
