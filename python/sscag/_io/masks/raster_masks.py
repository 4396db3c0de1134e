"""Turns arrays, raster files and a scene's quality layers into masks on the scene's grid."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._base.rasters import STRIP_VALUES
from ..._base.types import Array
from ..adapters import is_dask_array, is_in_memory, read_window
from ..conventions.choice import MASK_NAMES
from ..dispatch import local_file, open_one, open_plane
from ..products.emit import FLAGS, open_mask_file
from ..products.quality_layers import flag_key
from ..resampling import WARPING_BYTES, Resampled, Window
from ..scene import (
    ArrayMask,
    Scene,
    add_warning,
    block_shape,
    read_mask,
    reader_memory,
    with_single_nodata,
)
from ..stacks.selection import with_bands
from ..validation import dimensions
from ..warp import locate, sentence
from .rules import Rule

_TALL_BLOCK = 16
_MOST_CACHED_PIXELS = 12 << 20


@dataclass(frozen=True, eq=False)
class _Marked:
    """A function from a window of `layer` to the pixels that `rule` marks in it."""

    layer: Scene
    rule: Rule
    needs_all: bool
    """Whether every band, such as every date, must mark a pixel. Otherwise one is enough."""

    def __call__(self, rows: slice, cols: slice) -> Array:
        layer = self.layer
        values = read_window(layer.data, (rows, cols))
        values = values if layer.good_bands.all() else values[:, :, layer.good_bands]
        marks = self.rule(values, layer.nodata)
        marked = marks.all(axis=2) if self.needs_all else marks.any(axis=2)
        unmasked = read_mask(layer, rows, cols)
        return np.asarray(marked if unmasked is None else marked & unmasked)


class _BlockRowCache:
    """A window function that caches its last two rows of blocks, for the sake of thin strips."""

    def __init__(self, window: Window, shape: tuple[int, ...], block: tuple[int, int]) -> None:
        self.window, self.shape, self.block = window, shape, block
        self.cached: dict[tuple[int, int, int], Array] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _BlockRowCache, (self.window, self.shape, self.block)

    def __call__(self, rows: slice, cols: slice) -> Array:
        height, width = self.block
        left, right = cols.start - cols.start % width, cols.stop + -cols.stop % width
        parts = []
        for top in range(rows.start - rows.start % height, rows.stop, height):
            if (marked := self.cached.get((top, left, right))) is None:
                bottom = min(top + height, self.shape[0])
                marked = self.window(slice(top, bottom), slice(left, min(right, self.shape[1])))
                # The dict is replaced and never changed, so that threads need no lock.
                self.cached = dict([*list(self.cached.items())[-1:], ((top, left, right), marked)])
            parts.append(marked[max(rows.start - top, 0) : rows.stop - top])
        return np.concatenate(parts)[:, cols.start - left : cols.stop - left]


def resident_bytes(layer: Scene, scene: Scene) -> int:
    """Estimate the memory that a mask's layer needs to serve a window of the scene."""
    is_resampled = layer.transform not in (None, scene.transform)
    return reader_memory(layer) + is_resampled * WARPING_BYTES + 6 * _cached_pixels(layer)


def _cached_pixels(layer: Scene) -> int:
    """Give the pixels in a row of the layer's blocks, or 0 if such rows are not worth caching."""
    height = block_shape(layer)[0]
    pixels = height * layer.shape[1]
    return pixels if height >= _TALL_BLOCK and pixels <= _MOST_CACHED_PIXELS else 0


def open_raster(mask: Any, variable: str | None = None) -> Scene:
    """Open a mask, or its `variable`, as a scene of one band or an RGB picture.

    Raises ValueError if the mask is not numeric, or has other bands.
    """
    if isinstance(mask, str | os.PathLike) and (flags := open_mask_file(local_file(mask))):
        return flags if variable in (None, "mask", FLAGS) else own_layer(flags, variable)
    if not _is_bare_array(mask):
        layer = _open(mask, variable)
    else:
        values = mask if is_dask_array(mask) else np.asarray(np.ma.filled(mask, 0))
        if values.ndim == 3 and values.shape[0] == 1 < values.shape[2]:
            values = values[0]  # As rasterio reads one band.
        if values.dtype.kind not in "biuf" or values.ndim not in (2, 3):
            raise ValueError(
                "A mask holds booleans or numbers, one for each of the scene's (rows, columns), "
                f"not {values.dtype} of shape {values.shape}."
            )
        layer = Scene(values)
    n_bands = layer.good_bands.sum()
    if n_bands != 1 and not (n_bands == 3 and layer.data.dtype == np.uint8 and layer.path):
        names = ", ".join(filter(None, layer.band_names or ())) or "by its number from 0"
        raise ValueError(
            f"The mask {layer.path or 'array'} is {dimensions(layer.shape)}, but mask= (--mask) "
            f"takes one band. mask_variable= (--mask-variable) picks one: {names}."
        )
    return layer


def own_layer(scene: Scene, name: str) -> Scene:
    """Give a scene's quality layer or band, by name or number, as a separate scene.

    Raises ValueError, with the names that the scene has, if there is no such layer.
    """
    for spelling in str, flag_key:
        wanted = spelling(name.rpartition("/")[2])
        for key, load in scene.metadata.layers.items():
            if spelling(key) == wanted:
                return load()
        for band, key in enumerate(scene.band_names or ()):
            if key and spelling(key) == wanted:
                return with_bands(scene, [band])
    if name.isdecimal() and int(name) < scene.shape[2]:
        return with_bands(scene, [int(name)])
    names = [*scene.metadata.layers, *filter(None, (scene.band_names or [])[:20])]
    raise ValueError(
        f'{scene.path or "The scene"} has no layer "{name}" for mask_variable= (--mask-variable). '
        f"It has: {', '.join(names) or 'none'}. Give a separate file as mask= (--mask)."
    )


def raster_window(scene: Scene, layer: Scene, rule: Rule, name: str) -> tuple[Window, float]:
    """Give the mask function of `layer` on the scene's grid, and the fraction that it covers."""
    locator, fraction = locate(scene, layer, ("the scene", name), partial(add_warning, scene))
    window: Window = _Marked(
        with_single_nodata(layer), rule, rule != Rule() and not rule.is_exclusion
    )
    if is_in_memory(layer.data):  # Evaluate it now, in case the user changes the array later.
        window = ArrayMask(window(slice(0, layer.shape[0]), slice(0, layer.shape[1])))
    elif _cached_pixels(layer):
        window = _BlockRowCache(window, layer.shape, block_shape(layer))
    if layer.transform is not None and layer.shape[:2] != scene.shape[:2]:
        scene.notes.append(f"{sentence(name)} has another grid: resampled it onto the scene's.")
    return Resampled(window, layer.shape[:2], locator, np.False_), fraction


def is_binary(layer: Scene) -> bool:
    """Tell whether a layer holds only 0, 1 and 255, and so has no classes or flags."""
    step = max(1, STRIP_VALUES // layer.shape[1])
    for top in range(0, layer.shape[0], step):
        values = read_window(layer.data, slice(top, top + step))
        if (Rule()(values, layer.nodata) & (values != 1) & (values != 255)).any():
            return False
    return True


def _is_bare_array(mask: Any) -> bool:
    """Tell whether a mask is just values, with no file, coordinates or metadata."""
    is_lazy = is_dask_array(mask) and not hasattr(mask, "dims")
    return is_lazy or isinstance(mask, np.ndarray | np.generic | list | tuple | int | float)


def _open(mask: Any, variable: str | None) -> Scene:
    """Open the mask in a scene, file or object. `variable` may name a variable, layer or band."""
    if isinstance(mask, Scene):
        return mask if variable is None else own_layer(mask, variable)
    try:
        return open_plane(mask, variable, "the mask", MASK_NAMES)
    except ValueError as error:
        if variable is None:
            hint = str(error).replace(
                " variable= (--variable)", " mask_variable= (--mask-variable)"
            )
            raise ValueError(hint) from error
        try:
            whole = open_one(mask)
        except ValueError:
            raise error from None
    return own_layer(whole, variable)
