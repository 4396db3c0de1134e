"""A window of a scene, and the values in it.

One unit of work: a window of the scene with the halo that its pixels depend on.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Protocol

import numpy as np

from .. import _core
from .._base.grid import cube_coordinates, find
from .._base.progress import Monitor
from .._base.types import Array
from .._base.values import Nodata, missing_values

CHUNK_VALUES = 1 << 19  # Enough to share among threads, while its copies stay in cache.
_GATHERED_TYPES = (np.uint8, np.int16, np.uint16, np.float32)


class Window(NamedTuple):
    """Rows `top` to `bottom` and columns `left` to `right`, the ends excluded."""

    top: int
    bottom: int
    left: int
    right: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def padded(self, halo: int, shape: tuple[int, int]) -> Window:
        return Window(
            max(self.top - halo, 0),
            min(self.bottom + halo, shape[0]),
            max(self.left - halo, 0),
            min(self.right + halo, shape[1]),
        )

    def shifted_rows(self, rows: int) -> Window:
        return Window(self.top + rows, self.bottom + rows, self.left, self.right)

    def contains(self, coords: Array) -> Array:
        rows, columns = coords.T
        return np.asarray(
            (rows >= self.top)
            & (rows < self.bottom)
            & (columns >= self.left)
            & (columns < self.right)
        )


@dataclass(eq=False)
class Block:
    """The values of a window's pixels, in row-major order."""

    values: Array
    """(height, width, bands); the width is 1 for scattered pixels."""
    window_or_coords: Window | Array
    """The window that the pixels fill, or else the (row, column) of each."""
    unmasked: Array
    """False for pixels that a mask hides."""

    @classmethod
    def of_cube(cls, values: Any, unmasked: Array | None, window: Window) -> Block:
        height, width = values.shape[:2]
        flat = np.ones(height * width, bool) if unmasked is None else unmasked.ravel()
        return cls(np.asarray(values), window, flat)

    @cached_property
    def coords(self) -> Array:
        """They outweigh a few bands, so the methods below do without them."""
        if isinstance(window := self.window_or_coords, Window):
            return cube_coordinates(window.top, window.left, *self.values.shape[:2])
        return window

    def coords_of(self, pixels: Array) -> Array:
        if isinstance(window := self.window_or_coords, Window):
            rows, columns = np.divmod(pixels, self.values.shape[1])
            return np.column_stack([rows + window.top, columns + window.left])
        return window.take(pixels, axis=0)

    def find(self, wanted: Array) -> Array:
        """The pixel at each position, or -1."""
        if isinstance(window := self.window_or_coords, Window):
            rows, columns = wanted[:, 0] - window.top, wanted[:, 1] - window.left
            return np.where(window.contains(wanted), rows * self.values.shape[1] + columns, -1)
        return find(window, wanted)

    def inside(self, part: Window) -> Array:
        """Which pixels lie in a part of the block."""
        if not isinstance(window := self.window_or_coords, Window):
            return part.contains(window)
        marks = np.zeros(self.values.shape[:2], bool)
        rows = slice(part.top - window.top, part.bottom - window.top)
        marks[rows, part.left - window.left : part.right - window.left] = True
        return marks.ravel()

    def corner(self, marks: Array) -> Array:
        """The least row and column among the marked pixels, of which there must be one."""
        if not isinstance(window := self.window_or_coords, Window):
            return np.asarray(window[marks].min(axis=0))
        grid = marks.reshape(self.values.shape[:2])
        return np.array([grid.any(1).argmax() + window.top, grid.any(0).argmax() + window.left])

    def shifted_rows(self, rows: int) -> Block:
        if isinstance(window := self.window_or_coords, Window):
            return replace(self, window_or_coords=window.shifted_rows(rows))
        return replace(self, window_or_coords=window + np.array([rows, 0]))

    def has_all_bands(self, bands: Array, nodata: Nodata) -> Array:
        """Which pixels have a value in each of these bands. Values are tested as they lie."""
        height, width, n_bands = self.values.shape
        whole = np.ones((height, width), bool)
        if self.values.dtype.kind == "f" or nodata is not None:
            runs = np.split(bands, 1 + np.flatnonzero(np.diff(bands) > 1))
            step = max(1, CHUNK_VALUES // (width * n_bands))
            for top, run in product(range(0, height, step), runs):
                missing = missing_values(
                    self.values[top : top + step, :, run[0] : run[-1] + 1], nodata
                )
                if missing.any():
                    whole[top : top + step] &= ~missing.any(axis=2)
        return whole.ravel()

    def chunks(
        self, wanted: Array, bands: Array, n_threads: int = 1, may_be_large: bool = False
    ) -> Iterator[Array]:
        """The (pixels, bands) values of the wanted pixels, a cache's worth at a time.

        The common stored types come as float32, which holds them exactly. They share one buffer,
        since fresh pages cost more than the conversion: use each chunk before taking the next.
        With `may_be_large`, rows that need no conversion come at once.
        """
        height, width, n_bands = self.values.shape
        is_ready = self.values.dtype == np.float32 and self.values.flags.c_contiguous
        if may_be_large and is_ready and len(bands) == n_bands and (run := one_run(wanted)):
            yield self.values.reshape(-1, n_bands)[run]
            return
        step = max(1, CHUNK_VALUES // (width * n_bands))
        buffer = np.empty((min(step, height) * width, len(bands)), np.float32)
        for top in range(0, height, step):
            chosen, rows = wanted[top * width : (top + step) * width], self.values[top : top + step]
            if not chosen.any():
                continue
            is_whole = len(bands) == n_bands and chosen.all()
            if is_whole and rows.dtype == np.float32 and rows.flags.c_contiguous:
                yield rows.reshape(-1, n_bands)
            elif rows.dtype in _GATHERED_TYPES:
                marks = np.ascontiguousarray(chosen).view(np.uint8)
                gathered = buffer[: np.count_nonzero(marks)]
                _core.gather_spectra(rows, marks, bands, gathered, n_threads)
                yield gathered
            else:
                rows = rows if chosen.all() else rows[chosen.reshape(-1, width)]
                rows = np.ascontiguousarray(rows).reshape(-1, n_bands)
                yield rows if len(bands) == n_bands else rows.take(bands, axis=1)

    def take(self, pixels: Array, bands: Array) -> Array:
        rows: Array = self.values[np.divmod(pixels, self.values.shape[1])]
        return rows if len(bands) == rows.shape[1] else rows.take(bands, axis=1)


def one_run(marks: Array) -> slice | None:
    """The marked entries as a slice, if there are some and no gap parts them."""
    first, count = int(marks.argmax()), np.count_nonzero(marks)
    return slice(first, first + count) if count and marks[first : first + count].all() else None


class Pixels(NamedTuple):
    """Rows of values with their (row, column), in row-major order."""

    values: Array
    coords: Array

    def select(self, which: Array) -> Pixels:
        """The rows at these indices, or where a mask is True."""
        rows = np.flatnonzero(which) if which.dtype == bool else which
        return Pixels(self.values.take(rows, axis=0), self.coords.take(rows, axis=0))


class FeatureExtractor(Protocol):
    """Turns stored spectra into the features that are clustered."""

    @property
    def halo(self) -> int:
        """How far away a pixel's features reach."""

    @property
    def is_zero_copy(self) -> bool:
        """Whether `transform_spectra` copies no float32 values, and so can take many at once."""

    def transform_spectra(self, values: Array, n_threads: int) -> Array:
        """The part that needs no neighbours. It sees a chunk of rows at a time."""

    def filter_spatially(self, prepared: Pixels, n_threads: int, monitor: Monitor) -> Array: ...


@dataclass(eq=False)
class Tile:
    """What a task is given: a block of the scene, and the window in it to give results for."""

    block: Block
    """The values of the core and of its halo."""
    core: Window
    bands: Array
    """The bands in use. A pixel counts only if it has a value in each."""
    nodata: Nodata
    is_complete: bool
    """True once it is known that no unmasked pixel lacks a value in these bands."""
    n_threads: int
    monitor: Monitor = field(default_factory=Monitor)
    cache: dict[tuple[FeatureExtractor, Window], Pixels] | None = None

    @cached_property
    def in_core(self) -> Array:
        return self.block.inside(self.core)

    @cached_property
    def valid(self) -> Array:
        """Which pixels of the block count."""
        block = self.block
        if self.is_complete or not block.unmasked.any():
            return block.unmasked
        return np.asarray(block.unmasked & block.has_all_bands(self.bands, self.nodata))

    def have_all_bands(self, values: Array) -> Array:
        return np.asarray(~missing_values(values, self.nodata).any(axis=1))

    def features(self, extractor: FeatureExtractor, keep: bool = True) -> Pixels | None:
        """The features of the core's valid pixels, if it has any."""
        if self.cache is not None and (extractor, self.core) in self.cache:
            return self.cache[extractor, self.core]
        in_core = self.in_core[self.valid]
        if not in_core.any():
            return None
        coords = self.block.coords
        coords = coords if self.valid.all() else coords.compress(self.valid, axis=0)
        features = extractor.filter_spatially(
            Pixels(self._prepared(extractor, len(coords)), coords), self.n_threads, self.monitor
        )
        run = one_run(in_core)
        pixels = (
            Pixels(features[run], coords[run]) if run else Pixels(features, coords).select(in_core)
        )
        if self.cache is not None and keep:
            self.cache[extractor, self.core] = pixels
        return pixels

    def _prepared(self, extractor: FeatureExtractor, n_pixels: int) -> Array:
        with self.monitor.stage("scaling"):
            prepared, start = np.empty(0, np.float32), 0
            bands = self.bands
            for values in self.block.chunks(
                self.valid, bands, self.n_threads, extractor.is_zero_copy
            ):
                rows = extractor.transform_spectra(values, self.n_threads)
                if len(rows) == n_pixels:
                    return rows
                if start == 0:
                    prepared = np.empty((n_pixels, rows.shape[1]), np.float32)
                prepared[start : start + len(rows)] = rows
                start += len(rows)
            return prepared
