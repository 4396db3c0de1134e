"""Works through rasters that may be larger than memory, in strips of rows (lazy evaluation)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .types import Array, Raster

STRIP_VALUES = 1 << 19


def strips(raster: Raster, top: int = 0, bottom: int | None = None) -> Iterator[tuple[int, Array]]:
    """Yield a raster in strips of about `STRIP_VALUES` values, each with its first row's index."""
    bottom = raster.shape[0] if bottom is None else bottom
    rows = max(1, STRIP_VALUES // max(1, math.prod(raster.shape[1:])))
    for start in range(top, bottom, rows):
        yield start, np.asanyarray(raster[start : min(start + rows, bottom)])


@dataclass(frozen=True, eq=False)
class DerivedRaster:
    """A raster whose pixels are computed from those of `inputs`, only as they are read."""

    function: Callable[..., Array]
    inputs: tuple[Raster, ...]
    dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inputs[0].shape

    def __getitem__(self, key: Any) -> Array:
        return np.asarray(self.function(*(raster[key] for raster in self.inputs)), self.dtype)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        values = np.empty(self.shape, dtype or self.dtype)
        for start, strip in strips(self):
            values[start : start + len(strip)] = strip
        return values


def renumbered(labels: Raster, ids: Array) -> DerivedRaster:
    """Give `ids[labels]` as a lazy raster, in which the label -1 stays -1."""
    table = np.append(ids, -1).astype(np.int32)
    return DerivedRaster(partial(np.take, table), (labels,), table.dtype)
