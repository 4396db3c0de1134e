"""A user's input, whatever its form, as windows of pixels."""

from __future__ import annotations

import copy
import os
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .. import _core
from .._base import checks
from .._base.grid import cube_coordinates, find, grid_coordinates
from .._base.types import Array, Raster
from .._base.validity import missing_values
from .._io import Scene, as_scene
from .._io.borrowed import is_dask_array, is_in_memory, read_window
from .._io.reader import add_mask_file
from .._io.scene import as_nodata

CHUNK_VALUES = 1 << 19  # Enough to share among threads, while its copies stay in cache.
_GATHERED_TYPES = (np.uint8, np.int16, np.uint16, np.float32)
_PIECE_BYTES = 4 << 20
_MAX_RASTER_PIXELS = 1 << 30


class Window(NamedTuple):
    """Rows `top` to `bottom` and columns `left` to `right`, the ends excluded."""

    top: int
    bottom: int
    left: int
    right: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def grown(self, halo: int, shape: tuple[int, int]) -> Window:
        return Window(
            max(self.top - halo, 0),
            min(self.bottom + halo, shape[0]),
            max(self.left - halo, 0),
            min(self.right + halo, shape[1]),
        )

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
    """The stored values of a window's pixels, in row-major order."""

    values: Array
    """(height, width, bands); the width is 1 for scattered pixels."""
    coords: Array
    shown: Array
    """False for pixels that a mask hides."""

    @classmethod
    def of_cube(cls, values: Any, shown: Array | None, window: Window) -> Block:
        height, width = values.shape[:2]
        coords = cube_coordinates(window.top, window.left, height, width)
        flat = np.ones(height * width, bool) if shown is None else shown.ravel()
        return cls(np.asarray(values), coords, flat)

    def chunks(self, wanted: Array, bands: Array, n_threads: int = 1) -> Iterator[Array]:
        """The (pixels, bands) values of the wanted pixels, a cache's worth at a time.

        The common stored types come as float32, which holds them exactly. They share one buffer,
        since fresh pages cost more than the conversion: use each chunk before taking the next.
        """
        height, width, n_bands = self.values.shape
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


class CubeSource:
    """Pixels in a (rows, columns, bands) array or file."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.shape = scene.shape[:2]
        self.output_shape: tuple[int, ...] = self.shape

    @property
    def is_resident(self) -> bool:
        """Whether the values are already in this process's memory."""
        return is_in_memory(self.scene.data)

    def windows(self, height: int, width: int) -> list[Window]:
        return list(self._grid(height, width))

    def read(self, window: Window) -> Block:
        return self.block_of(window, read_window(self.scene.data, window.slices))

    def block_of(self, window: Window, values: Array) -> Block:
        return Block.of_cube(values, self.scene._stored_mask(*window.slices), window)

    def deferred(self, window: Window) -> tuple[Any, Callable[[Any], Block]]:
        """The window of a Dask array, and what makes a block of it once it is computed."""
        shown = self.scene._stored_mask(*window.slices)
        return self.scene.data[window.slices], partial(Block.of_cube, shown=shown, window=window)

    def loaded(self) -> CubeSource:
        """The same source with its values in memory."""
        if self.is_resident:
            return self
        scene = copy.copy(self.scene)
        values = np.empty(scene.shape, scene.data.dtype.newbyteorder("="))
        for window in self._pieces():
            values[window.slices] = read_window(scene.data, window.slices)
        scene.data = values
        return CubeSource(scene)

    def valid_counts(self) -> Iterator[tuple[int, int]]:
        """Upper and lower bounds on the shown pixels that hold data, closing in as it reads."""
        most, least = self.shape[0] * self.shape[1], 0
        bands = np.flatnonzero(self.scene.good_bands)
        for window in self._pieces():
            block = self.read(window)
            count = sum(
                int((~missing_values(rows, self.scene.nodata)).any(axis=1).sum())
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
                values = read_window(self.scene.data, window.slices)[::step, ::step, list(bands)]
                image[rows[0] // step :, columns[0] // step :][: len(rows), : len(columns)] = values
        return image

    def _pieces(self) -> Iterator[Window]:
        """Small windows that cut through none of the file's blocks."""
        height, width = self.scene._block_shape
        pixels = _PIECE_BYTES // (self.scene.shape[2] * self.scene.data.dtype.itemsize)
        width = min(self.shape[1], width * max(1, pixels // (height * width)))
        return self._grid(height * max(1, pixels // (height * width)), width)

    def _grid(self, height: int, width: int) -> Iterator[Window]:
        n_rows, n_columns = self.shape
        for top in range(0, n_rows, height):
            for left in range(0, n_columns, width):
                yield Window(top, min(top + height, n_rows), left, min(left + width, n_columns))


class RowSource:
    """Pixels as rows of a table, in any order and with any gaps."""

    def __init__(self, table: Scene, coords: Array, order: Array) -> None:
        self.scene = table  # Of shape (n, 1, bands).
        self.coords, self.order = coords, order
        self.shape = (int(coords[-1, 0]) + 1, int(coords[:, 1].max()) + 1)
        self.output_shape: tuple[int, ...] = (len(order),)
        self.is_resident = is_in_memory(table.data)
        self._shown = table._stored_mask(slice(0, len(order)), slice(0, 1))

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

    def read(self, window: Window) -> Block:
        rows, make_block = self._rows_of(window)
        return make_block(read_window(self.scene.data, rows))

    def deferred(self, window: Window) -> tuple[Any, Callable[[Any], Block]]:
        rows, make_block = self._rows_of(window)
        return self.scene.data[rows], make_block

    def loaded(self) -> RowSource:
        source = copy.copy(self)
        source.scene, source.is_resident = CubeSource(self.scene).loaded().scene, True
        return source

    def valid_counts(self) -> Iterator[tuple[int, int]]:
        return CubeSource(self.scene).valid_counts()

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
        values = CubeSource(self.scene).preview(bands, 1)[:, 0]
        kept = (self.coords % step == 0).all(axis=1)
        image = np.full((*(len(range(0, n, step)) for n in self.shape), len(bands)), np.nan)
        image[tuple(self.coords[kept].T // step)] = values[self.order[kept]]
        return image

    def _rows_of(self, window: Window) -> tuple[Array, Callable[[Any], Block]]:
        inside = self._inside(window)
        rows = self.order[inside]
        shown = np.ones(len(rows), bool) if self._shown is None else self._shown[rows, 0]
        return rows, partial(Block, coords=self.coords[inside], shown=shown)

    def _inside(self, window: Window) -> Array:
        start, stop = (bisect_left(self.coords[:, 0], row) for row in window[:2])
        return start + np.flatnonzero(window.contains(self.coords[start:stop]))


Source: TypeAlias = CubeSource | RowSource


def open_source(X: Any, coords: Any, mask: Any = None, nodata: Any = None) -> Source:
    """Check an input and wrap it. The caller's objects are never changed."""
    if sparse.issparse(X):
        raise ValueError("X is a sparse matrix. Pass X.toarray().")
    scene = as_scene(X) if coords is None or np.ndim(X) != 2 else None
    if scene is None:
        X = X.data if hasattr(X, "dims") and is_dask_array(X.data) else X
        X = X if hasattr(X, "dtype") and not hasattr(X, "dims") else np.asanyarray(X)
        _check_array(X, coords)
        if coords is not None:
            return _open_rows(X, coords, mask, nodata)
        scene = Scene(X)
    elif coords is not None:
        raise _coords_with_cube(coords)
    checks.band_count(scene.shape[2])
    scene = copy.copy(scene)
    scene._masks = list(scene._masks)
    if nodata is not None:
        scene.nodata = as_nodata(nodata)
    if isinstance(mask, str | os.PathLike):
        scene.notes = list(scene.notes)
        add_mask_file(scene, mask)
    elif mask is not None:
        scene._add_mask_array(mask)
    return CubeSource(scene)


def unconnected_coordinates(n_rows: int) -> Array:
    """Positions for spectra that have none: too far apart to share a window."""
    places = np.arange(n_rows) * (checks.MAX_WINDOW + 1)
    # A step of 1 on the other axis keeps these from being read as a coarse grid.
    return np.column_stack([np.arange(n_rows) % 2, places])


def _check_array(X: Any, coords: Any) -> None:
    if X.dtype.kind not in "biuf":
        raise ValueError(f"X must hold real numbers, not {X.dtype}. Convert it with astype(float).")
    if np.isnan(X.shape).any():
        raise ValueError("The Dask array's shape is unknown. Call X.compute_chunk_sizes() first.")
    if X.ndim == 3 and coords is not None:
        raise _coords_with_cube(coords)
    if X.ndim != (3 if coords is None else 2):
        raise ValueError(
            f"X has shape {X.shape}. Pass a cube (rows, columns, bands), or (pixels, bands) "
            "together with coords. For an image of one band, pass X[:, :, None]."
        )
    if 0 in X.shape:
        raise ValueError(f"X is empty: its shape is {X.shape}.")
    checks.band_count(X.shape[-1])


def _coords_with_cube(coords: Any) -> ValueError:
    hint = f" For {coords} clusters, write n_clusters={coords}." if np.ndim(coords) == 0 else ""
    return ValueError(f"A cube takes no coords: they go with X of shape (pixels, bands).{hint}")


def _open_rows(X: Any, coords: Any, mask: Any, nodata: Any) -> RowSource:
    if mask is not None:
        if np.shape(mask) != X.shape[:1]:
            raise ValueError(
                f"The mask has shape {np.shape(mask)}, but X of shape {X.shape} needs "
                f"{X.shape[:1]}: one value for each pixel."
            )
        mask = np.ma.filled(mask, 0)[:, None]
    rows = X if isinstance(X, np.ma.MaskedArray) or is_dask_array(X) else np.asarray(X)
    table = Scene(rows[:, None, :], mask=mask, nodata=nodata)
    return RowSource(table, *grid_coordinates(coords, X.shape[0]))
