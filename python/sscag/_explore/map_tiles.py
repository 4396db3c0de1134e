"""Serves the image and the maps as a pyramid of square tiles, as web maps do.

A tile of level k holds every (2 ** k)-th pixel. Tiles carry values and not colours, so the browser
can recolour a map, or stretch the image anew, without asking again.
"""

from __future__ import annotations

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._api.result import Result
from .._base.rasters import strips
from .._base.types import Array, Raster
from .._tiling.sources import CubeSource
from .._tiling.temp_files import TempFileArray, check_temp_space

TILE_SIDE = 256
_KEPT_BANDS = 9
_OVERVIEW_PIXELS = 1 << 18
_LARGEST_HALF_FLOAT = 65504


class TileIndex(NamedTuple):
    """The position of a tile in the pyramid, counted in tiles from the top left."""

    level: int
    down: int
    across: int
    side: int = TILE_SIDE

    def slices(self, shape: tuple[int, ...]) -> tuple[slice, slice]:
        """Give the tile's rows and columns, or raise ValueError if it lies outside the scene."""
        step = 1 << min(self.level, 32)
        span = self.side * step
        top, left = self.down * span, self.across * span
        if top >= shape[0] or left >= shape[1]:
            raise ValueError("This tile lies outside the scene.")
        bottom, right = min(top + span, shape[0]), min(left + span, shape[1])
        return slice(top, bottom, step), slice(left, right, step)

    def read(self, raster: Raster) -> Array:
        """Read the tile's values from a raster."""
        return np.asarray(raster[self.slices(raster.shape)])


def encode_ids(ids: Array) -> bytes:
    """Encode a tile of a map as little-endian uint16: id + 1, and 0 where there is no label."""
    return bytes((ids + 1).astype("<u2").tobytes())


def encode_confidence(confidence: Array) -> bytes:
    """Encode a tile of confidence as uint8: 1 to 255, and 0 where there is no data."""
    return bytes(np.nan_to_num(1.5 + 254 * confidence).astype(np.uint8).tobytes())


def overview(raster: Raster) -> tuple[Array, int]:
    """Read every n-th row and column, few enough to hold in memory, and give that n too."""
    step = math.ceil(math.sqrt(math.prod(raster.shape) / _OVERVIEW_PIXELS))
    return np.asarray(raster[::step, ::step]), step


def values_at(raster: Raster, pixels: Array) -> Array:
    """Read a raster at (n, 2) pixels, one row at a time, since it may be on disk."""
    values, order = np.empty(len(pixels), raster.dtype), np.argsort(pixels[:, 0])
    rows, starts = np.unique(pixels[order, 0], return_index=True)
    for row, chosen in zip(rows.tolist(), np.split(order, starts[1:]), strict=False):
        values[chosen] = raster[row : row + 1, :][0, pixels[chosen, 1]]
    return values


class ValidPixels:
    """Which pixels have data and are not masked, at one bit each.

    A map's labels do not tell, because a valid pixel may have been left without a class.
    """

    def __init__(self, result: Result) -> None:
        confidence = result.cluster_map.confidence
        self.shape = confidence.shape
        packed = [np.packbits(np.isfinite(strip), axis=1) for _, strip in strips(confidence)]
        self._bits = np.concatenate(packed)

    def at(self, pixels: Array) -> Array:
        """Give a bool for each of (n, 2) pixels. One outside the scene is not valid."""
        rows, columns = np.minimum(pixels, np.array(self.shape) - 1).clip(0).T
        is_set = (self._bits[rows, columns >> 3] >> (7 - (columns & 7))) & 1
        return np.asarray((is_set == 1) & (rows == pixels[:, 0]) & (columns == pixels[:, 1]))

    def window(self, rows: slice, columns: slice) -> Array:
        """Give the bools of a window."""
        return np.unpackbits(self._bits[rows], axis=1, count=self.shape[1])[:, columns].astype(bool)


class _Band(NamedTuple):
    values: Raster
    median: float
    spread: float


class Image:
    """The bands on show, each copied once to a temporary file.

    A tile of a zoomed-out view spans most of the scene's file, which is too slow to read each time.
    """

    def __init__(self, result: Result, valid: ValidPixels) -> None:
        self._result, self._valid = result, valid
        self._bands: OrderedDict[int, _Band] = OrderedDict()
        self._lock = threading.Lock()

    def load(self, bands: Sequence[int], progress: Callable[[str, float], None]) -> None:
        """Copy the bands that are not at hand, in one pass over the scene."""
        source = CubeSource(self._result.scene)
        shape = source.shape
        new = {band: TempFileArray(shape, np.float32) for band in {*bands} - {*self._bands}}
        check_temp_space(4 * math.prod(shape) * len(new))
        for window in source.read_windows() if new else ():
            progress("reading the image", window.top / shape[0])
            values = self._result.pixel_spectra(*window.slices)
            is_valid = self._valid.window(*window.slices)
            for band, raster in new.items():
                with np.errstate(over="ignore"):
                    raster[window.slices] = np.where(is_valid, values[:, :, band], np.nan)
        loaded = {band: _Band(raster, *_median_and_spread(raster)) for band, raster in new.items()}
        with self._lock:
            self._bands.update(loaded)
            for band in bands:
                self._bands.move_to_end(band)
            while len(self._bands) > _KEPT_BANDS:
                self._bands.popitem(last=False)

    def has(self, bands: Sequence[int]) -> bool:
        """Tell whether these bands are loaded."""
        return all(band in self._bands for band in bands)

    def tile(self, bands: Sequence[int], index: TileIndex) -> bytes:
        """Encode a tile as one plane of float16 for each band, with NaN where there is no data.

        Each band is standardised, so that half precision suffices whatever the scene's units.
        """
        with self._lock:
            chosen = [self._bands[band] for band in bands]
        planes = [(index.read(raster).astype(float) - mid) / unit for raster, mid, unit in chosen]
        return bytes(np.clip(planes, -_LARGEST_HALF_FLOAT, _LARGEST_HALF_FLOAT).astype("<f2").data)


def _median_and_spread(raster: Raster) -> tuple[float, float]:
    values = overview(raster)[0].astype(float)
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 1.0
    low, median, high = np.percentile(values, [2, 50, 98])
    return float(median), float(high - low or np.ptp(values) or 1)
