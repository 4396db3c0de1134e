"""Windows of one grid read from another, by the pixel under each centre."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._base.types import Array

# For a window of one grid: where its pixels' centres lie among the rows and the columns of
# another, whose first pixel spans 0 to 1. The two arrays broadcast to the window.
Locator: TypeAlias = Callable[[slice, slice], tuple[Array, Array]]
Window: TypeAlias = Callable[[slice, slice], Array]

MOST_SOURCE_PIXELS = 1 << 21  # Read at once, however much finer the source is.
WARPING_BYTES = 12 * MOST_SOURCE_PIXELS  # Scratch for that, or for the positions of a window.


@dataclass(frozen=True)
class Scaled:
    """Between grids with parallel axes: position = start + step × position."""

    rows: tuple[float, float] = (0, 1)
    columns: tuple[float, float] = (0, 1)

    def __call__(self, rows: slice, cols: slice) -> tuple[Array, Array]:
        down, across = pixel_centres(rows, cols)
        return self.rows[0] + self.rows[1] * down, self.columns[0] + self.columns[1] * across


@dataclass(frozen=True, eq=False)
class Resampled:
    """A window function of one grid, which has `shape`, as a window function of another."""

    window: Window
    shape: tuple[int, ...]
    locator: Locator
    fill: Any
    """For pixels beyond its edges, in the type of its values."""

    def __call__(self, rows: slice, cols: slice) -> Array:
        height, width = rows.stop - rows.start, cols.stop - cols.start
        shape, is_scaled = (height, width, *self.shape[2:]), isinstance(self.locator, Scaled)
        if not height or not width:
            return np.full(shape, self.fill)
        if not is_scaled and height * width > MOST_SOURCE_PIXELS // 8:
            return self._by_halves(rows, cols)
        down, across = map(pixel_indices, self.locator(rows, cols), self.shape)
        if is_scaled:
            inside: Any = _run(down[:, 0] >= 0), _run(across[0] >= 0)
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
        axis = int(cols.stop - cols.start > rows.stop - rows.start)
        whole = (rows, cols)[axis]
        middle = (whole.start + whole.stop) // 2
        halves = slice(whole.start, middle), slice(middle, whole.stop)
        parts = [self(rows, half) if axis else self(half, cols) for half in halves]
        return np.concatenate(parts, axis)


def pixel_centres(rows: slice, cols: slice) -> tuple[Array, Array]:
    down, across = (np.arange(part.start, part.stop) + 0.5 for part in (rows, cols))
    return down[:, None], across[None]


def pixel_indices(positions: Array, length: int) -> Array:
    """The pixel that holds each position, or -1. Rounding must not decide a centre on an edge."""
    indices = np.floor(positions + 1e-6)
    return np.where((indices >= 0) & (indices < length), indices, -1).astype(np.intp)


def _run(flags: Array) -> slice:
    found = np.flatnonzero(flags)
    return slice(found[0], found[-1] + 1) if found.size else slice(0, 0)
