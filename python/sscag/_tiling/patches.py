"""Random access to features: computes those of a few pixels from small windows around them.

`TiledScene.features_at` uses this when no features are cached, so that it need not read the scene.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._base.grid import find, within_reach
from .._base.types import Array
from .._base.values import Nodata
from .._io.scene import block_shape
from .sources import PixelTableSource, Source
from .tile import Block, FeatureExtractor, Pixels, Tile, Window

_PATCH_SIDE = 32
_MOST_PATCH_BYTES = 8 << 20


def pixels_at(pixels: Pixels, coords: Array) -> Pixels:
    """Select the rows of `pixels` at these coordinates, where it has them."""
    rows = find(pixels.coords, coords)
    return pixels.select(rows[rows >= 0])


def features_in_patch(
    extractor: FeatureExtractor,
    coords: Array,
    settings: tuple[Array, Nodata, bool, int],
    block: Block,
    core: Window,
) -> Pixels | None:
    """Compute the features of those of `coords` that lie in `core`, and of no other pixels."""
    wanted = coords[core.contains(coords)]
    unmasked = block.unmasked & within_reach(block.coords, wanted, extractor.halo)
    pixels = Tile(replace(block, unmasked=unmasked), core, *settings).features(extractor)
    return None if pixels is None else pixels_at(pixels, wanted)


def group_into_patches(source: Source, coords: Array, work_bytes: int) -> list[Window]:
    """Group pixels into windows that are best read together, since a file decodes whole blocks."""
    scene = source.stored
    height, width = (1, 1) if isinstance(source, PixelTableSource) else block_shape(scene)
    most = _MOST_PATCH_BYTES // (scene.shape[2] * scene.data.dtype.itemsize + work_bytes)
    width = max(_PATCH_SIDE, min(width, most // 8))
    height = max(1, min(max(height, _PATCH_SIDE), most // width))
    keys = np.column_stack([source.part_of(coords), coords // [height, width]])
    _, groups, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    grouped, starts = coords[np.argsort(groups.ravel())], np.cumsum(sizes) - sizes
    low, high = np.minimum.reduceat(grouped, starts), np.maximum.reduceat(grouped, starts)
    return [Window(*box) for box in np.stack([low, high + 1], axis=2).reshape(-1, 4).tolist()]
