"""Nearest-neighbour resampling, one window at a time.

Each pixel of the wanted grid takes the value of the source pixel that lies under its centre.
`warp.locate` works out where the centres lie.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._base.types import Array

Locator: TypeAlias = Callable[[slice, slice], tuple[Array, Array]]
"""A function from a window's rows and columns to where its pixels' centres lie in another grid.

It gives fractional rows and columns, in two arrays that broadcast to the window's shape. The other
grid's first pixel spans 0 to 1.
"""
Window: TypeAlias = Callable[[slice, slice], Array]
"""A function from a window's rows and columns to its values."""

MOST_SOURCE_PIXELS = 1 << 21
"""The most pixels that are read at once, however much finer the source is."""
WARPING_BYTES = 12 * MOST_SOURCE_PIXELS
"""The scratch memory for those pixels, or for the positions of one window."""


@dataclass(frozen=True)
class Scaled:
    """A `Locator` between grids with parallel axes. The default is the identity.

    `rows` and `columns` are each (start, step): position p maps to start + step × p.
    """

    rows: tuple[float, float] = (0, 1)
    columns: tuple[float, float] = (0, 1)

    def __call__(self, rows: slice, cols: slice) -> tuple[Array, Array]:
        down, across = pixel_centres(rows, cols)
        return self.rows[0] + self.rows[1] * down, self.columns[0] + self.columns[1] * across


@dataclass(frozen=True, eq=False)
class Resampled:
    """A `Window` function on one grid, made from the `window` function of a source grid.

    `shape` is that of the source, and `locator` gives positions in the source.
    """

    window: Window
    shape: tuple[int, ...]
    locator: Locator
    fill: Any
    """The value for pixels outside the source, as a NumPy scalar of the source's type."""

    def __call__(self, rows: slice, cols: slice) -> Array:
        height, width = rows.stop - rows.start, cols.stop - cols.start
        shape, is_scaled = (height, width, *self.shape[2:]), isinstance(self.locator, Scaled)
        if not height or not width:
            return np.full(shape, self.fill)
        if not is_scaled and height * width > MOST_SOURCE_PIXELS // 8:
            return self._by_halves(rows, cols)
        down, across = map(pixel_indices, self.locator(rows, cols), self.shape)
        if is_scaled:
            inside: Any = _true_span(down[:, 0] >= 0), _true_span(across[0] >= 0)
            down, across = down[inside[0], 0], across[0, inside[1]]
        else:
            inside = (down >= 0) & (across >= 0)
            down, across = down[inside], across[inside]
        if not down.size or not across.size:
            return np.full(shape, self.fill)
        box = [slice(int(each.min()), int(each.max()) + 1) for each in (down, across)]
        n_read = math.prod(part.stop - part.start for part in box)
        if n_read > max(MOST_SOURCE_PIXELS, height * width):
            return self._by_halves(rows, cols)
        values = self.window(*box)
        if is_scaled:
            for axis, indices in (1, across), (0, down):
                if (np.diff(indices) != 1).any():
                    values = values.take(indices - box[axis].start, axis)
            if values.shape == shape:
                return values
        else:
            values = values[down - box[0].start, across - box[1].start]
        window = np.full(shape, self.fill)
        window[inside] = values
        return window

    def _by_halves(self, rows: slice, cols: slice) -> Array:
        """Resample a window in two halves, each of which needs less memory."""
        axis = int(cols.stop - cols.start > rows.stop - rows.start)
        whole = (rows, cols)[axis]
        middle = (whole.start + whole.stop) // 2
        halves = slice(whole.start, middle), slice(middle, whole.stop)
        parts = [self(rows, half) if axis else self(half, cols) for half in halves]
        return np.concatenate(parts, axis)


def pixel_centres(rows: slice, cols: slice) -> tuple[Array, Array]:
    """Give the rows (height, 1) and the columns (1, width) of a window's pixel centres."""
    down, across = (np.arange(part.start, part.stop) + 0.5 for part in (rows, cols))
    return down[:, None], across[None]


def pixel_indices(positions: Array, length: int) -> Array:
    """Give the index of the pixel that holds each position, or -1 outside `length` pixels."""
    # The small shift stops rounding errors from deciding a position that is exactly on an edge.
    indices = np.floor(positions + 1e-6)
    return np.where((indices >= 0) & (indices < length), indices, -1).astype(np.intp)


def _true_span(flags: Array) -> slice:
    """Give the slice from the first True to the last."""
    found = np.flatnonzero(flags)
    return slice(found[0], found[-1] + 1) if found.size else slice(0, 0)
