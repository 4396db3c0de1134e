"""Converts between the three ways to point at a pixel.

- A *position* is an index into the flattened map. The maps of several scenes lie end to end.
- *Grid coordinates* are the row and column in the source, in which several scenes are stacked.
- The *user's coordinates* are the row and column in one scene. For a table of pixels they are its
  `coords`, which may be any evenly spaced numbers.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.rasters import STRIP_VALUES
from .._base.types import Array, Raster
from .._io.answers import Target
from .._io.answers.entries import are_inside
from .._io.masks import mask_on
from .._tiling.multi_scene import MultiSceneSource
from .._tiling.sources import PixelTableSource, Source


@dataclass(frozen=True, eq=False)
class PixelIndex:
    """The positions and coordinates of the pixels of one source."""

    source: Source

    @property
    def targets(self) -> list[Target]:
        """The scenes, as `collect_answers` takes them."""
        if isinstance(self.source, PixelTableSource):
            return [Target(self.source.scene, self.source.given, self.locate)]
        return [Target(part.scene) for part in self.source.parts]

    def scene_of(self, positions: Array) -> Array:
        """Give the index of the scene that holds each position."""
        return np.asarray(self._starts.searchsorted(positions, "right") - 1)

    def in_scene(self, positions: Array) -> Array:
        """Give each position's row and column on the grid of its scene, as shape (n, 2)."""
        if isinstance(self.source, PixelTableSource):
            return np.asarray(self.source.coords[self._sorted_rows[positions]])
        scenes = self.scene_of(positions) if len(self.source.parts) > 1 else 0
        widths = np.array([part.shape[1] for part in self.source.parts])
        return np.column_stack(np.divmod(positions - self._starts[scenes], widths[scenes]))

    def on_grid(self, positions: Array) -> Array:
        """Give the grid coordinates of each position, as shape (n, 2)."""
        coords = self.in_scene(positions)
        if isinstance(self.source, MultiSceneSource):
            coords[:, 0] += np.take(self.source.tops, self.scene_of(positions))
        return coords

    def for_user(self, positions: Array) -> Array:
        """Give the user's coordinates of each position, as shape (n, 2)."""
        if isinstance(self.source, PixelTableSource):
            return np.asarray(self.source.given[positions])
        return self.in_scene(positions)

    def locate(self, places: Array) -> Array:
        """Give the position for each of the user's (row, column) in one scene, or else -1."""
        if not isinstance(self.source, PixelTableSource):
            inside = are_inside(places, self.source.shape)
            rows, columns = np.where(inside[:, None], places, 0).astype(np.int64).T
            return np.where(inside, rows * self.source.shape[1] + columns, -1)
        (keys, order), wanted = self._given_keys, places[:, 0] + 1j * places[:, 1]
        found = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
        return np.where(keys[found] == wanted, order[found], -1)

    def are_labelled(self, labels: Raster, positions: Array) -> Array:
        """Tell which of some increasing positions have a label, reading only the rows needed."""
        found = np.zeros(len(positions), bool)
        width = math.prod(self.source.output_shape[1:])
        for _, first, last in self._strips():
            if (part := slice(*positions.searchsorted([first, last]))).start < part.stop:
                top, bottom = positions[part][[0, -1]] // width
                values = np.ravel(labels[int(top) : int(bottom) + 1])
                found[part] = values[positions[part] - top * width] >= 0
        return found

    def labelled(self, labels: Raster, among: Any) -> Iterator[Array]:
        """Yield the increasing positions that have a label and lie in a mask, strip by strip."""
        shape = self.source.output_shape
        is_plain = isinstance(among, np.ndarray) or isinstance(self.source, PixelTableSource)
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
        """Yield the rows of each strip of the map, its first position, and that after its last."""
        height, width = (*self.source.output_shape, 1)[:2]
        for top in range(0, height, step := max(1, STRIP_VALUES // width)):
            bottom = min(top + step, height)
            yield slice(top, bottom), top * width, bottom * width

    @cached_property
    def _starts(self) -> Array:
        """The first position of each scene."""
        return np.cumsum([0, *(math.prod(part.output_shape) for part in self.source.parts[:-1])])

    @cached_property
    def _sorted_rows(self) -> Array:
        assert isinstance(self.source, PixelTableSource)
        return np.argsort(self.source.order)

    @cached_property
    def _given_keys(self) -> tuple[Array, Array]:
        """A table's coordinates as sorted complex numbers, and the position of each."""
        assert isinstance(self.source, PixelTableSource)
        rows, columns = self.source.given.astype(np.float64).T
        order = np.lexsort((columns, rows))
        return (rows + 1j * columns)[order], order
