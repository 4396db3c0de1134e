"""Crops a scene to a window of its rows and columns, without reading any value.

The values, masks, layers and swath positions of the cropped scene are views that add the window's
offset to every request, so only the blocks under the window are ever decoded.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.types import Array, Raster
from .adapters import ArrayAdapter, is_dask_array
from .geolocation import Geolocation, LookupTable
from .lazy import LazyArray, LazyCube, Slices, read_settings
from .missing import ValueRule
from .scene import Crop, MaskWindow, Scene, copy_scene, with_single_nodata


def crop_scene(scene: Scene, rows: slice, columns: slice) -> Scene:
    """Make a scene of one window of another.

    Parameters
    ----------
    scene : Scene
        The whole scene, which is not changed.
    rows, columns : slice
        The window. Each slice has a start and a stop within the scene, and no step.
    """
    is_plain = isinstance(scene.data, np.ndarray | LazyCube) or is_dask_array(scene.data)
    # Another library's array may mask its slices, and that would be lost behind a view.
    part = copy_scene(scene) if is_plain else with_single_nodata(scene)
    metadata, crop = part.metadata, Crop(rows, columns, scene.shape[:2])
    part.data = _cropped_values(part.data, crop)
    if scene.transform is not None:
        part.transform = _moved_origin(scene.transform, rows.start, columns.start)
    metadata.masks = [_CroppedMask(mask, crop) for mask in metadata.masks]
    metadata.value_rules = [_CroppedRule(rule, crop) for rule in metadata.value_rules]
    metadata.layers = {
        name: partial(_cropped_layer, load, crop) for name, load in metadata.layers.items()
    }
    if metadata.geolocation is not None:
        metadata.geolocation = _cropped_geolocation(metadata.geolocation, crop)
    if earlier := metadata.crop:
        rows, columns = _in_whole((rows, columns), earlier)
        crop = Crop(rows, columns, earlier.whole_shape)
    metadata.crop = crop
    return part


def crop_reference(reference: Scene, scene: Scene) -> Scene:
    """Crop a white or dark frame, or its lines, that was taken at the uncropped size of a scene."""
    crop = scene.metadata.crop
    if crop is None or reference.shape[1] != crop.whole_shape[1]:
        return reference
    is_frame = reference.shape[0] == crop.whole_shape[0]
    return crop_scene(
        reference, crop.rows if is_frame else slice(0, reference.shape[0]), crop.columns
    )


def _in_whole(box: Slices, crop: Crop) -> Slices:
    """Turn slices of the cropped scene into slices of the whole one. Further axes are kept."""
    moved = []
    for part, window in zip(box, (crop.rows, crop.columns), strict=False):
        indices = range(window.start, window.stop)[part]
        # A slice that runs backwards to the first index has no stop that can be written.
        stop = None if indices.stop < 0 else indices.stop
        step = None if indices.step == 1 else indices.step
        moved.append(slice(indices.start, stop, step) if indices else slice(0, 0))
    return (*moved, *box[2:])


def _moved_origin(transform: Any, row: int, column: int) -> Any:
    a, b, c, d, e, f = transform[:6]
    return type(transform)(a, b, c + a * column + b * row, d, e, f + d * column + e * row)


def _cropped_values(data: Raster, crop: Crop) -> Raster:
    if isinstance(data, np.ndarray) or is_dask_array(data):
        return data[crop.rows, crop.columns]
    return LazyCube(_CroppedArray(ArrayAdapter(data), crop), (0, 1, 2))


@contextmanager
def _only_wanted_blocks() -> Iterator[None]:
    """Keep a run's cache from reading ahead, which would decode or fetch beyond the window."""
    previous = read_settings.set(read_settings.get()._replace(joins_blocks=False))
    try:
        yield
    finally:
        read_settings.reset(previous)


class _CroppedArray(LazyArray):
    """A window of an array whose first two axes are rows and columns."""

    def __init__(self, whole: LazyArray, crop: Crop) -> None:
        self.whole, self.crop, self.dtype = whole, crop, whole.dtype
        self.shape = (*crop.shape, *whole.shape[2:])
        self.resident_bytes, self.is_expensive = whole.resident_bytes, whole.is_expensive
        if whole.chunks:
            self.chunks = tuple(map(min, whole.chunks, self.shape))

    def read(self, box: Slices) -> Array:
        with _only_wanted_blocks():
            return self.whole.read(_in_whole(box, self.crop))


@dataclass(frozen=True, eq=False)
class _CroppedMask:
    whole: MaskWindow
    crop: Crop

    def __call__(self, rows: slice, cols: slice) -> Array:
        with _only_wanted_blocks():
            return self.whole(*_in_whole((rows, cols), self.crop))


@dataclass(frozen=True, eq=False)
class _CroppedRule:
    whole: ValueRule
    crop: Crop

    def __call__(self, values: Array, box: Slices) -> Array:
        with _only_wanted_blocks():
            return self.whole(values, _in_whole(box, self.crop))


def _cropped_layer(load: Callable[[], Scene], crop: Crop) -> Scene:
    """Open a quality layer. One on another grid stays whole, since masks go by coordinates."""
    layer = load()
    if layer.shape[:2] != crop.whole_shape:
        return layer
    return crop_scene(layer, crop.rows, crop.columns)


def _cropped_geolocation(geolocation: Geolocation, crop: Crop) -> Geolocation:
    arrays = geolocation.arrays and (
        partial(_cropped_layer, geolocation.arrays[0], crop),
        partial(_cropped_layer, geolocation.arrays[1], crop),
    )
    table = geolocation.table and _cropped_table(geolocation.table, crop)
    return Geolocation(crop.shape, arrays, table)


def _cropped_table(table: LookupTable, crop: Crop) -> LookupTable | None:
    """Keep the rectangle of the map grid whose cells show pixels of the window."""
    rows, columns = table.indices(slice(0, table.shape[0]))
    rows, columns = rows - crop.rows.start, columns - crop.columns.start
    is_shown = (rows >= 0) & (rows < crop.shape[0]) & (columns >= 0) & (columns < crop.shape[1])
    if not is_shown.any():
        return None
    down, across = np.nonzero(is_shown)
    box = np.s_[down.min() : down.max() + 1, across.min() : across.max() + 1]
    # A lookup table counts from 1, and 0 marks an empty cell.
    new_rows, new_columns = (
        ArrayAdapter(np.where(is_shown, indices + 1, 0)[box].astype(np.int32))
        for indices in (rows, columns)
    )
    transform = _moved_origin(table.transform, int(down.min()), int(across.min()))
    return LookupTable(new_rows, new_columns, crop.shape, transform, table.crs)
