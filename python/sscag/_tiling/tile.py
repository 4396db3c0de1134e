"""One unit of work: a window of the scene with the halo that its pixels depend on."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from .._base.monitor import Monitor
from .._base.types import Array
from .._base.validity import Nodata, missing_values
from .blocks import Block, Window, one_run


class Pixels(NamedTuple):
    """Rows of values with their (row, column), in row-major order."""

    values: Array
    coords: Array

    def select(self, which: Array) -> Pixels:
        """The rows at these indices, or where a mask is True."""
        rows = np.flatnonzero(which) if which.dtype == bool else which
        return Pixels(self.values.take(rows, axis=0), self.coords.take(rows, axis=0))


class Front(Protocol):
    """Turns stored spectra into the features that are clustered."""

    @property
    def halo(self) -> int:
        """How far away a pixel's features reach."""

    @property
    def is_frugal(self) -> bool:
        """Whether `prepare` copies no float32 values, and so can take any number at once."""

    def prepare(self, values: Array, n_threads: int) -> Array:
        """The part that needs no neighbours. It sees a chunk of rows at a time."""

    def features(self, prepared: Pixels, n_threads: int, monitor: Monitor) -> Array: ...


@dataclass(frozen=True)
class Selection:
    """The bands in use, which decide the pixels in use."""

    bands: Array
    nodata: Nodata
    complete: bool = False
    """True once it is known that no unmasked pixel lacks a value in these bands."""


@dataclass(eq=False)
class Tile:
    block: Block
    core: Window
    selection: Selection
    n_threads: int
    monitor: Monitor = field(default_factory=Monitor)
    cache: dict[tuple[Front, Window], Pixels] | None = None

    @cached_property
    def in_core(self) -> Array:
        return self.block.inside(self.core)

    @cached_property
    def valid(self) -> Array:
        """Which pixels of the block count."""
        block, selection = self.block, self.selection
        if selection.complete or not block.shown.any():
            return block.shown
        return np.asarray(block.shown & block.whole(selection.bands, selection.nodata))

    def are_whole(self, values: Array) -> Array:
        return np.asarray(~missing_values(values, self.selection.nodata).any(axis=1))

    def features(self, front: Front, keep: bool = True) -> Pixels | None:
        """The features of the core's valid pixels, if it has any."""
        if self.cache is not None and (front, self.core) in self.cache:
            return self.cache[front, self.core]
        in_core = self.in_core[self.valid]
        if not in_core.any():
            return None
        coords = self.block.coords
        coords = coords if self.valid.all() else coords.compress(self.valid, axis=0)
        features = front.features(
            Pixels(self._prepared(front, len(coords)), coords), self.n_threads, self.monitor
        )
        run = one_run(in_core)
        pixels = (
            Pixels(features[run], coords[run]) if run else Pixels(features, coords).select(in_core)
        )
        if self.cache is not None and keep:
            self.cache[front, self.core] = pixels
        return pixels

    def _prepared(self, front: Front, n_pixels: int) -> Array:
        with self.monitor.stage("scaling"):
            prepared, start = np.empty(0, np.float32), 0
            bands = self.selection.bands
            for values in self.block.chunks(self.valid, bands, self.n_threads, front.is_frugal):
                rows = front.prepare(values, self.n_threads)
                if len(rows) == n_pixels:
                    return rows
                if start == 0:
                    prepared = np.empty((n_pixels, rows.shape[1]), np.float32)
                prepared[start : start + len(rows)] = rows
                start += len(rows)
            return prepared
