"""A user's input, whatever its form, as windows of pixels."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .._base.grid import find, grid_coordinates
from .._base.types import Array, Raster
from .._base.validity import Nodata, missing_values
from .._io import Scene
from .._io.borrowed import is_in_memory, read_window
from .._io.lazy import Box, LazyCube, Stored
from .blocks import Block, Window
from .corrections.conversion import Conversion

__all__ = ["Block", "CubeSource", "RowSource", "Source", "Window"]

S = TypeVar("S", bound="_Source")

_PIECE_BYTES = 4 << 20
_MAX_RASTER_PIXELS = 1 << 30


class _Absent(Stored):
    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.shape, self.dtype = shape, dtype

    def read(self, box: Box) -> Array:
        raise ValueError(
            "This result was pickled without its scene. Get one that has it from "
            "result.model.apply(scene)."
        )


class _Source(ABC):
    """Blocks hold the stored values or, with a conversion, those that a model works on."""

    shape: tuple[int, int]

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        """As the user knows it. It describes `result.spectra`."""
        self.stored = scene._for_reading()
        self.conversion: Conversion | None = None
        self.dropped = {
            band: scene._band_reasons.get(band, "not selected")
            for band in np.flatnonzero(~scene.good_bands).tolist()
        }
        """Why a fit may not use a band of the blocks."""
        self._is_converted = False

    @property
    def n_bands(self) -> int:
        return len(self.conversion.unpacking.order) if self.conversion else self.stored.shape[2]

    @property
    def dtype(self) -> np.dtype[Any]:
        return (self.conversion or self.stored.data).dtype.newbyteorder("=")

    @property
    def nodata(self) -> Nodata:
        return None if self.conversion else self.stored.nodata

    @property
    def is_resident(self) -> bool:
        """Whether the blocks' values are already in this process's memory."""
        return is_in_memory(self.stored.data) and (self.conversion is None or self._is_converted)

    @property
    def parts(self) -> Sequence[Any]:
        """The source of each scene."""
        return (self,)

    def locate(self, window: Window) -> tuple[int, Window]:
        """The part that a window lies in, and where."""
        return 0, window

    def part_of(self, coords: Array) -> Array:
        return np.zeros(len(coords), np.intp)

    def grown(self, window: Window, halo: int) -> Window:
        return window.grown(halo, self.shape)

    @abstractmethod
    def read_stored(self, window: Window) -> Block: ...

    def read(self, window: Window) -> Block:
        return self.convert(self.read_stored(window), window)

    def convert(self, block: Block, window: Window) -> Block:
        if self.conversion is None or self._is_converted:
            return block
        return self.conversion.within(window)(block)

    def with_nodata(self: S, nodata: Nodata) -> S:
        source = copy.copy(self)
        source.scene = self.scene._copy()
        source.scene.nodata = nodata
        source.stored = source.scene._for_reading()
        return source

    def converted(self: S, conversion: Conversion | None) -> S:
        source = copy.copy(self)
        source.conversion = conversion
        if conversion is not None and conversion.changes_units:
            source.scene = self.scene._copy()
            source.scene._packing = None
        return source

    def reported(self, values: Array, bands: Array | None = None) -> Array:
        """Values of blocks, or of these bands of them, in the form of `result.spectra`."""
        if bands is not None:
            spread = np.full((*values.shape[:-1], self.n_bands), np.nan)
            spread[..., bands] = values
            values = spread
        if self.conversion is None:
            return values
        return self.conversion.reported(values, self.scene.shape[2])

    def without_values(self: S) -> S:
        """Enough to save a map, and small enough to pickle."""
        source, scene = copy.copy(self), self.scene._copy()
        scene.data = LazyCube(_Absent(scene.shape, self.stored.data.dtype), (0, 1, 2))
        scene._masks, scene._value_rules, scene._layers = [], [], {}
        source.scene = source.stored = scene
        return source

    def _holding(self: S, values: Raster) -> S:
        source = copy.copy(self)
        source.stored, source._is_converted = copy.copy(self.stored), True
        source.stored.data = values
        return source


class CubeSource(_Source):
    """Pixels in a (rows, columns, bands) array or file."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.shape = scene.shape[:2]
        self.output_shape: tuple[int, ...] = self.shape

    def windows(self, height: int, width: int) -> list[Window]:
        return list(self._grid(height, width))

    def read_stored(self, window: Window) -> Block:
        return self.block_of(window, read_window(self.stored.data, window.slices))

    def block_of(self, window: Window, values: Array) -> Block:
        return Block.of_cube(values, self.stored._stored_mask(*window.slices), window)

    def deferred(self, window: Window) -> tuple[Any, Callable[[Any], Block]]:
        """The window of a Dask array, and what makes a block of it once it is computed."""
        shown = self.stored._stored_mask(*window.slices)
        return self.stored.data[window.slices], partial(Block.of_cube, shown=shown, window=window)

    def loaded(self) -> CubeSource:
        """The same source with its values in memory."""
        if self.is_resident:
            return self
        values = np.empty((*self.shape, self.n_bands), self.dtype)
        for window in self._pieces():
            if self.conversion is None:
                values[window.slices] = read_window(self.stored.data, window.slices)
            else:
                values[window.slices] = self.read(window).values
        return self._holding(values)

    def valid_counts(self) -> Iterator[tuple[int, int]]:
        """Upper and lower bounds on the shown pixels that hold data, closing in as it reads."""
        most, least = self.shape[0] * self.shape[1], 0
        bands = np.flatnonzero(self.stored.good_bands)
        for window in self._pieces():
            block = self.read_stored(window)
            count = sum(
                int((~missing_values(rows, self.stored.nodata)).any(axis=1).sum())
                for rows in block.chunks(block.shown, bands)
            )
            most, least = most - len(block.shown) + count, least + count
            yield most, least

    def positions(self, coords: Array) -> Array:
        """Where pixels go in the flattened output."""
        return np.asarray(coords[:, 0] * self.shape[1] + coords[:, 1])

    def place(self, output: Any, window: Window, values: Array) -> None:
        """Put a value for each pixel of the window into an array shaped like the output."""
        output[window.slices] = values.reshape(window.bottom - window.top, -1)

    def as_raster(self, values: Raster, fill: float) -> Raster:
        return values

    def preview(self, bands: Sequence[int], step: int) -> Array:
        """Some bands of every `step`-th pixel."""
        image = np.empty((*(len(range(0, length, step)) for length in self.shape), len(bands)))
        for top, bottom, left, right in self._pieces():
            rows, columns = (
                range(start + -start % step, stop, step)
                for start, stop in ((top, bottom), (left, right))
            )
            if rows and columns:
                window = Window(rows[0], rows[-1] + 1, columns[0], columns[-1] + 1)
                if self.conversion is None:
                    values = read_window(self.stored.data, window.slices)[::step, ::step]
                else:
                    values = self.reported(self.read(window).values[::step, ::step])
                values = values[:, :, list(bands)]
                image[rows[0] // step :, columns[0] // step :][: len(rows), : len(columns)] = values
        return image

    def _pieces(self) -> Iterator[Window]:
        """Small windows that cut through none of the file's blocks."""
        height, width = self.stored._block_shape
        pixels = _PIECE_BYTES // (self.stored.shape[2] * self.dtype.itemsize)
        width = min(self.shape[1], width * max(1, pixels // (height * width)))
        return self._grid(height * max(1, pixels // (height * width)), width)

    def _grid(self, height: int, width: int) -> Iterator[Window]:
        n_rows, n_columns = self.shape
        for top in range(0, n_rows, height):
            for left in range(0, n_columns, width):
                yield Window(top, min(top + height, n_rows), left, min(left + width, n_columns))


class RowSource(_Source):
    """Pixels as rows of a table, in any order and with any gaps."""

    def __init__(self, table: Scene, coords: Any) -> None:
        super().__init__(table)  # Of shape (n, 1, bands).
        self.coords, self.order = grid_coordinates(coords, table.shape[0])
        self.given = np.asarray(coords)
        self.shape = (int(self.coords[-1, 0]) + 1, int(self.coords[:, 1].max()) + 1)
        self.output_shape: tuple[int, ...] = table.shape[:1]
        self._shown = table._stored_mask(slice(0, table.shape[0]), slice(0, 1))

    def windows(self, height: int, width: int) -> list[Window]:
        """Rectangles of at most `height` by `width` pixels' worth, however wide the gaps are."""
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

    def loaded(self) -> RowSource:
        if self.conversion is None:
            return self._holding(CubeSource(self.stored).loaded().stored.data)
        values = np.empty((len(self.order), 1, self.n_bands), self.dtype)
        for window in self.windows(1, max(1, _PIECE_BYTES // values[0].nbytes)):
            self.place(values, window, self.read(window).values)
        return self._holding(values)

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
            self.place(values, window, self.reported(self.read(window).values[:, 0])[:, bands])
        kept = (self.coords % step == 0).all(axis=1)
        image = np.full((*(len(range(0, n, step)) for n in self.shape), len(bands)), np.nan)
        image[tuple(self.coords[kept].T // step)] = values[self.order[kept]]
        return image

    def _rows_of(self, window: Window) -> tuple[Array, Callable[[Any], Block]]:
        inside = self._inside(window)
        rows = self.order[inside]
        shown = np.ones(len(rows), bool) if self._shown is None else self._shown[rows, 0]
        return rows, partial(Block, places=self.coords[inside], shown=shown)

    def _inside(self, window: Window) -> Array:
        start, stop = (bisect_left(self.coords[:, 0], row) for row in window[:2])
        return start + np.flatnonzero(window.contains(self.coords[start:stop]))


Source: TypeAlias = CubeSource | RowSource
