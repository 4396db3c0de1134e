"""Several scenes as one source: a virtual mosaic, in which each scene lies below the last.

Empty rows part the scenes, so that no filter window reaches from one into the next.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from .._base.types import Array
from .._io.lazy import LazyArray, LazyCube, LoadedArray
from .._io.scene import reader_memory
from .sources import CubeSource
from .tile import Block, Window


class MultiSceneSource(CubeSource):
    """Stacks `parts`, which have the same bands, units and fill value, with `gap` rows between."""

    def __init__(self, parts: Sequence[CubeSource], gap: int) -> None:
        # A plan must suit the part that costs the most to read.
        vars(self).update(vars(max(parts, key=_reading_cost)))
        self.dropped, self.gap, self._parts, self._last = parts[0].dropped, gap, parts, 0
        self.tops = list(accumulate((part.shape[0] + gap for part in parts), initial=0))
        self.shape = self.tops.pop() - gap, max(part.shape[1] for part in parts)
        self.output_shape = (sum(part.shape[0] * part.shape[1] for part in parts),)

    @property
    def parts(self) -> Sequence[CubeSource]:
        return self._parts

    @property
    def is_resident(self) -> bool:
        return all(part.is_resident for part in self.parts)

    def locate(self, window: Window) -> tuple[int, Window]:
        index = bisect_right(self.tops, window.top) - 1
        return index, window.shifted_rows(-self.tops[index])

    def part_of(self, coords: Array) -> Array:
        return np.asarray(np.searchsorted(self.tops, coords[:, 0], "right") - 1)

    def padded(self, window: Window, halo: int) -> Window:
        index, inner = self.locate(window)
        return self.parts[index].padded(inner, halo).shifted_rows(self.tops[index])

    def windows(self, height: int, width: int) -> list[Window]:
        pairs = zip(self.parts, self.tops, strict=True)
        return [one.shifted_rows(top) for part, top in pairs for one in part.windows(height, width)]

    def read(self, window: Window) -> Block:
        index, inner = self.locate(window)
        if index != self._last:
            release(self.parts[self._last].stored.data)
            self._last = index
        return self.parts[index].read(inner).shifted_rows(self.tops[index])

    def loaded(self) -> MultiSceneSource:
        return MultiSceneSource([part.loaded() for part in self.parts], self.gap)

    def valid_counts(self) -> Iterator[tuple[int, int]]:
        most, least = self.output_shape[0], 0
        for part in self.parts:
            *_, (count, _) = part.valid_counts()
            most, least = most - part.shape[0] * part.shape[1] + count, least + count
            yield most, least


def release(data: Any) -> None:
    """Forget what a file that can only be decoded whole has left in memory."""
    if isinstance(data, LoadedArray):
        data.values = None
    elif isinstance(data, LazyCube | LazyArray | list | tuple):
        for inner in data if isinstance(data, list | tuple) else vars(data).values():
            release(inner)


def _reading_cost(part: CubeSource) -> tuple[int, int]:
    stored = part.stored
    converted = part.n_bands * part.dtype.itemsize if part.transform else 0
    return reader_memory(stored), stored.shape[2] * stored.data.dtype.itemsize + converted
