"""Squares of the image and the maps, at every power-of-two step."""

from __future__ import annotations

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._api.result import Result
from .._base.types import Array, Raster
from .._tiling.sources import CubeSource
from .._tiling.temp_files import TempFileArray, check_temp_space

SIDE = 256
_KEPT_BANDS = 9
_OVERVIEW_PIXELS = 1 << 18


class TileIndex(NamedTuple):
    """A tile of every `2 ** level`-th pixel, counted in tiles from the top left."""

    level: int
    down: int
    across: int

    def of(self, raster: Raster) -> Array:
        step, (n_rows, n_columns) = 1 << min(self.level, 32), raster.shape
        top, left = self.down * SIDE * step, self.across * SIDE * step
        if top >= n_rows or left >= n_columns:
            raise ValueError("This tile lies outside the scene.")
        rows, columns = (slice(start, start + SIDE * step, step) for start in (top, left))
        return np.asarray(raster[rows, columns])


def id_tile(labels: Raster, index: TileIndex) -> bytes:
    """Little-endian uint16: id + 1, and 0 where there is no pixel."""
    return bytes((index.of(labels) + 1).astype("<u2").tobytes())


def confidence_tile(confidence: Raster, index: TileIndex) -> bytes:
    """uint8: 1 to 255, and 0 where there is no pixel."""
    return bytes(np.nan_to_num(1.5 + 254 * index.of(confidence)).astype(np.uint8).tobytes())


def overview(raster: Raster) -> tuple[Array, int]:
    """Every n-th pixel, few enough to hold, and that n."""
    step = math.ceil(math.sqrt(math.prod(raster.shape) / _OVERVIEW_PIXELS))
    return np.asarray(raster[::step, ::step]), step


class _Band(NamedTuple):
    values: Raster
    low: float
    high: float


class Image:
    """The bands on show, each copied once to a temporary file.

    A tile of a zoomed-out view spans most of the scene's file, which is too slow to read for each.
    """

    def __init__(self, result: Result) -> None:
        self._result, self._labels = result, result.cluster_map.labels
        self._bands: OrderedDict[int, _Band] = OrderedDict()
        self._lock = threading.Lock()

    def load(self, bands: Sequence[int], progress: Callable[[str, float], None]) -> None:
        source = CubeSource(self._result.scene)
        shape = source.shape
        new = {band: TempFileArray(shape, np.float32) for band in {*bands} - {*self._bands}}
        check_temp_space(4 * math.prod(shape) * len(new))
        for window in source.read_windows() if new else ():
            progress("reading the image", window.top / shape[0])
            values = self._result.pixel_spectra(*window.slices)
            hidden = self._labels[window.slices] < 0
            for band, raster in new.items():
                with np.errstate(over="ignore"):
                    raster[window.slices] = np.where(hidden, np.nan, values[:, :, band])
        loaded = {band: _Band(raster, *_limits(raster)) for band, raster in new.items()}
        with self._lock:
            self._bands.update(loaded)
            for band in bands:
                self._bands.move_to_end(band)
            while len(self._bands) > _KEPT_BANDS:
                self._bands.popitem(last=False)

    def has(self, bands: Sequence[int]) -> bool:
        return all(band in self._bands for band in bands)

    def tile(self, bands: Sequence[int], index: TileIndex) -> bytes:
        """RGBA bytes."""
        with self._lock:
            chosen = [self._bands[band] for band in bands]
        shown = index.of(self._labels) >= 0
        image = np.zeros((*shown.shape, 4), np.uint8)
        for channel, (raster, low, high) in enumerate(chosen):
            values = index.of(raster).clip(low, high).astype(float)
            image[..., channel] = 255 * np.nan_to_num((values - low) / (high - low or 1))
        image[shown, 3] = 255
        return image.tobytes()


def _limits(raster: Raster) -> tuple[float, float]:
    """The values that are drawn darkest and brightest."""
    values = overview(raster)[0]
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 1.0
    low, high = np.percentile(values.astype(float), [2, 98])
    return (float(low), float(high)) if low < high else (float(values.min()), float(values.max()))
