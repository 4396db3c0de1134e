"""Gives any input one interface: a source, from which a `Block` can be read for any `Window`.

`CubeSource` wraps an image cube, and `PixelTableSource` a table of pixels with their coordinates
(the adapter pattern). A source also knows how to put results back in the shape of its input.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from .._base.grid import find, grid_coordinates
from .._base.types import Array, Raster
from .._base.values import Nodata, missing_values
from .._io import Scene
from .._io.adapters import is_in_memory, read_window
from .._io.lazy import LazyArray, LazyCube, Slices
from .._io.scene import block_shape, copy_scene, read_mask, with_single_nodata
from .tile import Block, Window

S = TypeVar("S", bound="_Source")

_PIECE_BYTES = 4 << 20
_MAX_RASTER_PIXELS = 1 << 30


class BlockTransform(Protocol):
    """Turns a block of stored values into the values that a model works on.

    `Preprocessor.for_scene` attaches one to a source whose values cannot be used as they are.
    """

    @property
    def order(self) -> Array:
        """The stored band that each transformed band comes from, or -1 for none."""

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the transformed values."""

    @property
    def changes_units(self) -> bool:
        """Whether the values become reflectances or normalised spectra."""

    @property
    def frame_bytes(self) -> int:
        """The bytes of white and dark reference frames that each pixel needs."""

    def within(self, window: Window) -> Callable[[Block], Block]:
        """Give the function for the block of one window. It is small enough to send to Dask."""

    def to_input_units(self, values: Array, n_stored: int) -> Array:
        """Put transformed values back in the scene's band order and, if possible, its units."""


class _Absent(LazyArray):
    """Stands in for the values of a scene that was left out of a pickle."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.shape, self.dtype = shape, dtype

    def read(self, box: Slices) -> Array:
        raise ValueError(
            "This result was pickled without its scene. Get one that has it from "
            "result.model.apply(scene)."
        )


class _Source(ABC):
    """What all sources share. Blocks hold the stored values, unless a `transform` is attached."""

    shape: tuple[int, int]

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        """The scene as the user knows it, whose bands and units are those of `result.spectra`."""
        self.stored = with_single_nodata(scene)
        self.transform: BlockTransform | None = None
        self.dropped = {
            band: scene.metadata.band_reasons.get(band, "not selected")
            for band in np.flatnonzero(~scene.good_bands).tolist()
        }
        """The bands of the blocks that a fit may not use, each with the reason."""
        self.warnings = list(scene.metadata.warnings)
        """What was assumed in reading the scene and in matching it to a model."""
        self.files = scene.metadata.files
        """The files of the scene and of its references, which no output may replace."""
        self._is_transformed = False

    @property
    def n_bands(self) -> int:
        """How many bands a block has."""
        return len(self.transform.order) if self.transform else self.stored.shape[2]

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of a block's values."""
        return (self.transform or self.stored.data).dtype.newbyteorder("=")

    @property
    def nodata(self) -> Nodata:
        """The fill value in a block. A transform turns fills into NaN."""
        return None if self.transform else self.stored.nodata

    @property
    def is_resident(self) -> bool:
        """Whether the blocks' values are already in this process's memory."""
        return is_in_memory(self.stored.data) and (self.transform is None or self._is_transformed)

    @property
    def parts(self) -> Sequence[Any]:
        """The source of each scene."""
        return (self,)

    def locate(self, window: Window) -> tuple[int, Window]:
        """Give the index of the scene that a window lies in, and the window within that scene."""
        return 0, window

    def part_of(self, coords: Array) -> Array:
        """Give the index of the scene that each (row, column) lies in."""
        return np.zeros(len(coords), np.intp)

    def padded(self, window: Window, halo: int) -> Window:
        """Add a halo to a window, within the window's scene."""
        return window.padded(halo, self.shape)

    @abstractmethod
    def read_stored(self, window: Window) -> Block:
        """Read the values of a window as they are stored."""

    def read(self, window: Window) -> Block:
        """Read a window, and preprocess its values."""
        return self.apply_transform(self.read_stored(window), window)

    def apply_transform(self, block: Block, window: Window) -> Block:
        """Preprocess a block of stored values, unless that was done when they were loaded."""
        if self.transform is None or self._is_transformed:
            return block
        return self.transform.within(window)(block)

    def with_nodata(self: S, nodata: Nodata) -> S:
        """Give a copy that has another fill value."""
        source = copy.copy(self)
        source.scene = copy_scene(self.scene)
        source.scene.nodata = nodata
        source.stored = with_single_nodata(source.scene)
        return source

    def with_transform(self: S, transform: BlockTransform | None) -> S:
        """Give a copy whose blocks are preprocessed by this transform."""
        source = copy.copy(self)
        source.transform = transform
        if transform is not None and transform.changes_units:
            source.scene = copy_scene(self.scene)
            source.scene.metadata.scale_offset = None
        return source

    def to_input_units(self, values: Array, bands: Array | None = None) -> Array:
        """Convert values of blocks, or of only these `bands`, to the form of `result.spectra`."""
        if bands is not None:
            spread = np.full((*values.shape[:-1], self.n_bands), np.nan)
            spread[..., bands] = values
            values = spread
        if self.transform is None:
            return values
        return self.transform.to_input_units(values, self.scene.shape[2])

    def without_values(self: S) -> S:
        """Give a copy without pixels, which is small enough to pickle and can still save a map."""
        source, scene = copy.copy(self), copy_scene(self.scene)
        scene.data = LazyCube(_Absent(scene.shape, self.stored.data.dtype), (0, 1, 2))
        scene.metadata.masks, scene.metadata.value_rules, scene.metadata.layers = [], [], {}
        source.scene = source.stored = scene
        return source

    def _with_data(self: S, values: Raster) -> S:
        source = copy.copy(self)
        source.stored, source._is_transformed = copy.copy(self.stored), True
        source.stored.data = values
        return source


class CubeSource(_Source):
    """Pixels in a (rows, columns, bands) array or file."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.shape = scene.shape[:2]
        self.output_shape: tuple[int, ...] = self.shape

    def windows(self, height: int, width: int) -> list[Window]:
        """Cut the scene into windows of this size, in row-major order."""
        return list(self._grid(height, width))

    def read_stored(self, window: Window) -> Block:
        return self.block_of(window, read_window(self.stored.data, window.slices))

    def block_of(self, window: Window, values: Array) -> Block:
        """Make a block of a window's stored values, with the window's mask."""
        return Block.of_cube(values, read_mask(self.stored, *window.slices), window)

    def deferred(self, window: Window) -> tuple[Any, Callable[[Any], Block]]:
        """Give a window of a Dask array, and a function from its computed values to a block."""
        unmasked = read_mask(self.stored, *window.slices)
        return self.stored.data[window.slices], partial(
            Block.of_cube, unmasked=unmasked, window=window
        )

    def loaded(self) -> CubeSource:
        """Give the same source with its values in memory."""
        if self.is_resident:
            return self
        values = np.empty((*self.shape, self.n_bands), self.dtype)
        for window in self.read_windows():
            if self.transform is None:
                values[window.slices] = read_window(self.stored.data, window.slices)
            else:
                values[window.slices] = self.read(window).values
        return self._with_data(values)

    def valid_counts(self) -> Iterator[tuple[int, int]]:
        """Read the scene, and yield ever closer upper and lower bounds on its valid pixels."""
        most, least = self.shape[0] * self.shape[1], 0
        bands = np.flatnonzero(self.stored.good_bands)
        for window in self.read_windows():
            block = self.read_stored(window)
            count = sum(
                int((~missing_values(rows, self.stored.nodata)).any(axis=1).sum())
                for rows in block.chunks(block.unmasked, bands)
            )
            most, least = most - len(block.unmasked) + count, least + count
            yield most, least

    def positions(self, coords: Array) -> Array:
        """Give the index of each (row, column) in the flattened output."""
        return np.asarray(coords[:, 0] * self.shape[1] + coords[:, 1])

    def place(self, output: Any, window: Window, values: Array) -> None:
        """Put a value for each pixel of the window into an array shaped like the output."""
        output[window.slices] = values.reshape(window.bottom - window.top, -1)

    def as_raster(self, values: Raster, fill: float) -> Raster:
        """Turn values shaped like the output into an image, with `fill` where no pixel is."""
        return values

    def preview(self, bands: Sequence[int], step: int) -> Array:
        """Read some bands of every `step`-th row and column, as an image."""
        image = np.empty((*(len(range(0, length, step)) for length in self.shape), len(bands)))
        for top, bottom, left, right in self.read_windows():
            rows, columns = (
                range(start + -start % step, stop, step)
                for start, stop in ((top, bottom), (left, right))
            )
            if rows and columns:
                window = Window(rows[0], rows[-1] + 1, columns[0], columns[-1] + 1)
                if self.transform is None:
                    values = read_window(self.stored.data, window.slices)[::step, ::step]
                else:
                    values = self.to_input_units(self.read(window).values[::step, ::step])
                values = values[:, :, list(bands)]
                image[rows[0] // step :, columns[0] // step :][: len(rows), : len(columns)] = values
        return image

    def read_windows(self) -> Iterator[Window]:
        """Cover the scene with small windows that cut through none of the file's blocks."""
        height, width = block_shape(self.stored)
        pixels = _PIECE_BYTES // (self.stored.shape[2] * self.dtype.itemsize)
        width = min(self.shape[1], width * max(1, pixels // (height * width)))
        return self._grid(height * max(1, pixels // (height * width)), width)

    def _grid(self, height: int, width: int) -> Iterator[Window]:
        n_rows, n_columns = self.shape
        for top in range(0, n_rows, height):
            for left in range(0, n_columns, width):
                yield Window(top, min(top + height, n_rows), left, min(left + width, n_columns))


class PixelTableSource(_Source):
    """Pixels as rows of a table, in any order and with any gaps."""

    def __init__(self, table: Scene, coords: Any) -> None:
        super().__init__(table)  # Of shape (n, 1, bands).
        self.coords, self.order = grid_coordinates(coords, table.shape[0])
        self.given = np.asarray(coords)
        self.shape = (int(self.coords[-1, 0]) + 1, int(self.coords[:, 1].max()) + 1)
        self.output_shape: tuple[int, ...] = table.shape[:1]
        self._unmasked = read_mask(table, slice(0, table.shape[0]), slice(0, 1))

    def windows(self, height: int, width: int) -> list[Window]:
        """Split the pixels into windows of at most `height` × `width` each, as a k-d tree does."""
        found, pending = [], [self.coords]
        while pending:
            coords = pending.pop()
            low, high = coords.min(axis=0), coords.max(axis=0) + 1
            if len(coords) <= height * width:
                found.append(Window(int(low[0]), int(high[0]), int(low[1]), int(high[1])))
                continue
            axis = int(np.argmax(high - low))
            first = coords[:, axis] < (low[axis] + high[axis]) // 2
            pending += [coords[~first], coords[first]]
        return found

    def read_stored(self, window: Window) -> Block:
        rows, make_block = self._rows_of(window)
        return make_block(read_window(self.stored.data, rows))

    def deferred(self, window: Window) -> tuple[Any, Callable[[Any], Block]]:
        rows, make_block = self._rows_of(window)
        return self.stored.data[rows], make_block

    def loaded(self) -> PixelTableSource:
        if self.transform is None:
            return self._with_data(CubeSource(self.stored).loaded().stored.data)
        values = np.empty((len(self.order), 1, self.n_bands), self.dtype)
        for window in self.windows(1, max(1, _PIECE_BYTES // values[0].nbytes)):
            self.place(values, window, self.read(window).values)
        return self._with_data(values)

    def valid_counts(self) -> Iterator[tuple[int, int]]:
        return CubeSource(self.stored).valid_counts()

    def positions(self, coords: Array) -> Array:
        return self.order[find(self.coords, coords)]

    def place(self, output: Any, window: Window, values: Array) -> None:
        output[self.order[self._inside(window)]] = values

    def as_raster(self, values: Raster, fill: float) -> Array:
        if self.shape[0] * self.shape[1] > _MAX_RASTER_PIXELS:
            raise ValueError(
                f"These pixels span {self.shape[0]:,} by {self.shape[1]:,} cells, too many for "
                "an image. Use result.labels with your coords."
            )
        raster = np.full(self.shape + values.shape[1:], fill, values.dtype)
        raster[self.coords[:, 0], self.coords[:, 1]] = values[self.order]
        return raster

    def preview(self, bands: Sequence[int], step: int) -> Array:
        values = np.empty((len(self.order), len(bands)))
        for window in self.windows(1, max(1, _PIECE_BYTES // (8 * self.n_bands))):
            self.place(
                values, window, self.to_input_units(self.read(window).values[:, 0])[:, bands]
            )
        kept = (self.coords % step == 0).all(axis=1)
        image = np.full((*(len(range(0, n, step)) for n in self.shape), len(bands)), np.nan)
        image[tuple(self.coords[kept].T // step)] = values[self.order[kept]]
        return image

    def _rows_of(self, window: Window) -> tuple[Array, Callable[[Any], Block]]:
        inside = self._inside(window)
        rows = self.order[inside]
        unmasked = np.ones(len(rows), bool) if self._unmasked is None else self._unmasked[rows, 0]
        return rows, partial(Block, window_or_coords=self.coords[inside], unmasked=unmasked)

    def _inside(self, window: Window) -> Array:
        start, stop = (bisect_left(self.coords[:, 0], row) for row in window[:2])
        return start + np.flatnonzero(window.contains(self.coords[start:stop]))


Source: TypeAlias = CubeSource | PixelTableSource
