"""The three ways to point at a pixel: the user's row and column, the grid's, and its position.

A position is an index into the flattened map. The user's and the grid's coordinates differ only
for a table of pixels, whose coords may be any evenly spaced numbers.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.rasters import STRIP_VALUES
from .._base.types import Array, Raster
from .._io.answers.coordinates import are_inside
from .._io.masks import mask_on
from .._tiling.sources import PixelTableSource, Source


@dataclass(frozen=True, eq=False)
class PixelIndex:
    source: Source

    @property
    def given(self) -> Array | None:
        return self.source.given if isinstance(self.source, PixelTableSource) else None

    def on_grid(self, positions: Array) -> Array:
        if isinstance(self.source, PixelTableSource):
            return np.asarray(self.source.coords[self._sorted_rows[positions]])
        return np.column_stack(np.divmod(positions, self.source.shape[1]))

    def for_user(self, positions: Array) -> Array:
        return self.on_grid(positions) if self.given is None else self.given[positions]

    def locate(self, places: Array) -> Array:
        """The position of each of the user's (row, column), or -1."""
        if self.given is None:
            inside = are_inside(places, self.source.shape)
            rows, columns = np.where(inside[:, None], places, 0).astype(np.int64).T
            return np.where(inside, rows * self.source.shape[1] + columns, -1)
        (keys, order), wanted = self._given_keys, places[:, 0] + 1j * places[:, 1]
        found = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
        return np.where(keys[found] == wanted, order[found], -1)

    def are_labelled(self, labels: Raster, positions: Array) -> Array:
        """For increasing positions. It reads only the strips that hold some."""
        found = np.zeros(len(positions), bool)
        for rows, first, last in self._strips():
            if (part := slice(*positions.searchsorted([first, last]))).start < part.stop:
                found[part] = np.ravel(labels[rows])[positions[part] - first] >= 0
        return found

    def labelled(self, labels: Raster, among: Any) -> Iterator[Array]:
        """The increasing positions that have a label and lie in a mask, a strip at a time."""
        shape = self.source.output_shape
        is_plain = isinstance(among, np.ndarray) or self.given is not None
        if among is not None and is_plain and np.shape(among) != shape:
            raise ValueError(
                f"among has shape {np.shape(among)}, but the map has shape {shape}. Pass a mask "
                "that is True where questions may be asked."
            )
        window = None if among is None or is_plain else mask_on(self.source.scene, among)
        for rows, first, _ in self._strips():
            wanted: Any
            if window is not None:
                wanted = window(rows, slice(0, shape[1]))
            else:
                wanted = True if among is None else np.nan_to_num(np.ma.filled(among[rows], 0)) != 0
            if np.any(wanted):
                yield first + np.flatnonzero(wanted & (labels[rows] >= 0))

    def _strips(self) -> Iterator[tuple[slice, int, int]]:
        height, width = (*self.source.output_shape, 1)[:2]
        for top in range(0, height, step := max(1, STRIP_VALUES // width)):
            bottom = min(top + step, height)
            yield slice(top, bottom), top * width, bottom * width

    @cached_property
    def _sorted_rows(self) -> Array:
        assert isinstance(self.source, PixelTableSource)
        return np.argsort(self.source.order)

    @cached_property
    def _given_keys(self) -> tuple[Array, Array]:
        """Complex numbers sort by row and then by column, as the grid does."""
        assert isinstance(self.source, PixelTableSource)
        rows, columns = self.source.given.astype(np.float64).T
        order = np.lexsort((columns, rows))
        return (rows + 1j * columns)[order], order
