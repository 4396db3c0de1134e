"""The unit of work: a `Tile` is a window of the scene, with a halo of the pixels around it.

`Window` is a rectangle of positions, `Block` holds the stored values of a window, and `Pixels`
holds rows of features with their positions. `Tile.features` applies a `FeatureExtractor`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from .. import _core
from .._base.grid import cube_coordinates, find
from .._base.progress import Monitor
from .._base.types import Array
from .._base.values import Nodata, fill_values, missing_values

CHUNK_VALUES = 1 << 19  # Enough to share among threads, while its copies stay in cache.
_NATIVE_TYPES = (np.uint8, np.int16, np.uint16, np.float32)

ProjectionArrays: TypeAlias = tuple[Array | None, Array, Array, Array, Array]
"""The floor, offset, matrix and two limits of a projection, as `_core.project` takes them."""


class Window(NamedTuple):
    """Rows `top` to `bottom` and columns `left` to `right`, the ends excluded."""

    top: int
    bottom: int
    left: int
    right: int

    @property
    def slices(self) -> tuple[slice, slice]:
        """The slices that cut this window out of an array."""
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def padded(self, halo: int, shape: tuple[int, int]) -> Window:
        """Add a halo on each side, but stay within a scene of this shape."""
        return Window(
            max(self.top - halo, 0),
            min(self.bottom + halo, shape[0]),
            max(self.left - halo, 0),
            min(self.right + halo, shape[1]),
        )

    def shifted_rows(self, rows: int) -> Window:
        """Move the window down by so many rows."""
        return Window(self.top + rows, self.bottom + rows, self.left, self.right)

    def contains(self, coords: Array) -> Array:
        """Mark each (row, column) that lies in the window."""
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
        """Make the block of a whole window. `unmasked` is None if there is no mask."""
        height, width = values.shape[:2]
        flat = np.ones(height * width, bool) if unmasked is None else unmasked.ravel()
        return cls(np.asarray(values), window, flat)

    @property
    def is_native(self) -> bool:
        """Whether the compiled kernels can read the values as they are, in any layout."""
        return self.values.dtype in _NATIVE_TYPES

    @cached_property
    def coords(self) -> Array:
        """Each pixel's (row, column). This array is large, so the methods below avoid it."""
        if isinstance(window := self.window_or_coords, Window):
            return cube_coordinates(window.top, window.left, *self.values.shape[:2])
        return window

    def coords_of(self, pixels: Array) -> Array:
        """Give the (row, column) of the pixels that have these indices."""
        if isinstance(window := self.window_or_coords, Window):
            rows, columns = np.divmod(pixels, self.values.shape[1])
            return np.column_stack([rows + window.top, columns + window.left])
        return window.take(pixels, axis=0)

    def find(self, wanted: Array) -> Array:
        """Give the index of the pixel at each (row, column), or -1."""
        if isinstance(window := self.window_or_coords, Window):
            rows, columns = wanted[:, 0] - window.top, wanted[:, 1] - window.left
            return np.where(window.contains(wanted), rows * self.values.shape[1] + columns, -1)
        return find(window, wanted)

    def inside(self, part: Window) -> Array:
        """Mark the pixels that lie in a part of the block."""
        if not isinstance(window := self.window_or_coords, Window):
            return part.contains(window)
        mask = np.zeros(self.values.shape[:2], bool)
        rows = slice(part.top - window.top, part.bottom - window.top)
        mask[rows, part.left - window.left : part.right - window.left] = True
        return mask.ravel()

    def corner(self, mask: Array) -> Array:
        """Give the least row and the least column of the marked pixels. There must be one."""
        if not isinstance(window := self.window_or_coords, Window):
            return np.asarray(window[mask].min(axis=0))
        grid = mask.reshape(self.values.shape[:2])
        return np.array([grid.any(1).argmax() + window.top, grid.any(0).argmax() + window.left])

    def shifted_rows(self, rows: int) -> Block:
        """Move the block down by so many rows."""
        if isinstance(window := self.window_or_coords, Window):
            return replace(self, window_or_coords=window.shifted_rows(rows))
        return replace(self, window_or_coords=window + np.array([rows, 0]))

    def has_all_bands(self, bands: Array, nodata: Nodata) -> Array:
        """Mark the pixels that have a value in each of these bands, without copying values."""
        height, width, n_bands = self.values.shape
        whole = np.ones((height, width), bool)
        if self.values.dtype.kind == "f" or nodata is not None:
            if self.is_native and not may_lack_values(self.value_range(whole, bands), nodata):
                return whole.ravel()
            runs = np.split(bands, 1 + np.flatnonzero(np.diff(bands) > 1))
            step = max(1, CHUNK_VALUES // (width * n_bands))
            for top, run in product(range(0, height, step), runs):
                missing = missing_values(
                    self.values[top : top + step, :, run[0] : run[-1] + 1], nodata
                )
                if missing.any():
                    whole[top : top + step] &= ~missing.any(axis=2)
        return whole.ravel()

    def value_range(self, wanted: Array, bands: Array, n_threads: int = 1) -> Array:
        """Give the least and greatest wanted value of each band, (2, n_bands), of a native block.

        Both are NaN in a band that has a value which is not finite.
        """
        return _core.stored_range(self.values, wanted.ravel().view(np.uint8), bands, n_threads)

    def chunks(
        self, wanted: Array, bands: Array, n_threads: int = 1, may_be_large: bool = False
    ) -> Iterator[Array]:
        """Yield the wanted pixels' values, as (pixels, bands) arrays that fit in a CPU's cache.

        Native types come as float32, which holds them exactly. The chunks share one buffer, since
        fresh memory costs more than the conversion. So use each chunk before taking the next.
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
            elif self.is_native:
                mask = np.ascontiguousarray(chosen).view(np.uint8)
                gathered = buffer[: np.count_nonzero(mask)]
                _core.gather_spectra(rows, mask, bands, gathered, n_threads)
                yield gathered
            else:
                rows = rows if chosen.all() else rows[chosen.reshape(-1, width)]
                rows = np.ascontiguousarray(rows).reshape(-1, n_bands)
                yield rows if len(bands) == n_bands else rows.take(bands, axis=1)

    def take(self, pixels: Array, bands: Array) -> Array:
        """Give the stored values, (pixels, bands), of the pixels that have these indices."""
        rows: Array
        if self.values.flags.c_contiguous:
            rows = self.values.reshape(-1, self.values.shape[2]).take(pixels, axis=0)
        else:
            rows = self.values[np.divmod(pixels, self.values.shape[1])]
        return rows if len(bands) == rows.shape[1] else rows.take(bands, axis=1)


def may_lack_values(limits: Array, nodata: Nodata) -> bool:
    """Tell from the range of some values whether one of them may be NaN, infinite or a fill."""
    low, high = float(limits.min()), float(limits.max())
    may_be_filled = any(low <= fill <= high for fill in fill_values(nodata))
    return may_be_filled or bool(missing_values(limits, nodata).any())


def one_run(mask: Array) -> slice | None:
    """Give the marked entries as a slice, if there are some and they are consecutive."""
    first, count = int(mask.argmax()), np.count_nonzero(mask)
    return slice(first, first + count) if count and mask[first : first + count].all() else None


class Pixels(NamedTuple):
    """Rows of values with their (row, column), in row-major order."""

    values: Array
    coords: Array

    def select(self, which: Array) -> Pixels:
        """Select the rows at these indices, or those where a mask is True."""
        rows = np.flatnonzero(which) if which.dtype == bool else which
        return Pixels(self.values.take(rows, axis=0), self.coords.take(rows, axis=0))


class FeatureExtractor(Protocol):
    """Turns stored spectra into the features that are clustered.

    If `transform_spectra` is just `_core.project`, an extractor may also have a method
    `stored_projections()`, which gives the list of `ProjectionArrays` or None. The core then reads
    the stored values directly, which saves converting them.
    """

    @property
    def halo(self) -> int:
        """How many pixels away the values lie on which a pixel's features depend."""

    @property
    def is_zero_copy(self) -> bool:
        """Whether `transform_spectra` copies no float32 values, and so can take many at once."""

    def transform_spectra(self, values: Array, n_threads: int) -> Array:
        """Do the part that needs no neighbours, for a chunk of shape (pixels, bands)."""

    def filter_spatially(self, prepared: Pixels, n_threads: int, monitor: Monitor) -> Array:
        """Turn the transformed spectra of a whole tile into float32 features, a row for each."""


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
        """Which pixels of the block lie in the core."""
        return self.block.inside(self.core)

    @cached_property
    def valid(self) -> Array:
        """Which pixels of the block count."""
        block = self.block
        if self.is_complete or not block.unmasked.any():
            return block.unmasked
        return np.asarray(block.unmasked & block.has_all_bands(self.bands, self.nodata))

    @cached_property
    def valid_coords(self) -> Array:
        """The (row, column) of each valid pixel of the block."""
        coords = self.block.coords
        return coords if self.valid.all() else coords.compress(self.valid, axis=0)

    @cached_property
    def valid_in_core(self) -> Array:
        """Which of the valid pixels lie in the core."""
        return self.in_core if self.valid.all() else self.in_core[self.valid]

    def have_all_bands(self, values: Array) -> Array:
        """Mark the rows of (pixels, bands) in which no value is missing."""
        return np.asarray(~missing_values(values, self.nodata).any(axis=1))

    def features(self, extractor: FeatureExtractor, keep: bool = True) -> Pixels | None:
        """Give the features of the core's valid pixels, or None. With `keep`, cache them."""
        if self.cache is not None and (extractor, self.core) in self.cache:
            return self.cache[extractor, self.core]
        in_core = self.valid_in_core
        if not in_core.any():
            return None
        coords = self.valid_coords
        features = extractor.filter_spatially(
            Pixels(self._transformed(extractor, len(coords)), coords), self.n_threads, self.monitor
        )
        run = one_run(in_core)
        pixels = (
            Pixels(features[run], coords[run]) if run else Pixels(features, coords).select(in_core)
        )
        if self.cache is not None and keep:
            self.cache[extractor, self.core] = pixels
        return pixels

    def _transformed(self, extractor: FeatureExtractor, n_pixels: int) -> Array:
        """Apply `transform_spectra` to all the valid pixels of the block."""
        with self.monitor.stage("scaling"):
            projections = getattr(extractor, "stored_projections", lambda: None)()
            if projections and self.block.is_native:
                values, mask = self.block.values, self.valid.ravel().view(np.uint8)
                return _core.project_stored(values, mask, self.bands, projections, self.n_threads)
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
