"""Reads only some parts of a scene: the answered pixels, or the pixels of a window in view."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.grid import within_reach
from .._base.types import Array
from .._tiling.tile import FeatureExtractor, Pixels, Tile, Window
from .._tiling.tiled_scene import TiledScene


def are_valid(tiles: TiledScene, coords: Array) -> Array:
    """Tell which of some pixels, given as (n, 2) rows and columns, are unmasked and hold data."""
    valid = np.zeros(len(coords), bool)
    by_row = np.argsort(coords[:, 0], kind="stable")
    sorted_rows = coords[by_row, 0]
    boxes, members = [], []
    for window in tiles.windows:
        near = by_row[slice(*sorted_rows.searchsorted([window.top, window.bottom]))]
        if len(inside := near[window.contains(coords[near])]):
            low, high = coords[inside].min(axis=0), coords[inside].max(axis=0) + 1
            boxes.append(Window(int(low[0]), int(high[0]), int(low[1]), int(high[1])))
            members.append(inside)
    if boxes:
        found = _restricted(tiles, boxes).map("answers", _without_values)
        for inside, block in zip(members, found, strict=True):
            pixels = block.block.find(coords[inside])
            valid[inside] = (pixels >= 0) & block.valid[pixels]
    return valid


def lattice_features(
    tiles: TiledScene, extractor: FeatureExtractor, rows: range, columns: range
) -> Iterator[Pixels]:
    """Yield the features of the valid pixels in some evenly spaced rows and columns, by tile."""
    is_sparse = rows.step > 2 * extractor.halo + 1
    n_rows = 1 if is_sparse else max(1, tiles.plan.tile_height // rows.step)
    n_columns = max(1, tiles.plan.tile_width // columns.step)
    windows = [
        Window(down[0], down[-1] + 1, across[0], across[-1] + 1)
        for down in _pieces(rows, n_rows)
        for across in _pieces(columns, n_columns)
    ]
    task = partial(_features_on_lattice, extractor, rows.step, columns.step)
    return filter(None, _restricted(tiles, windows).map("features", task, extractor.halo))


def _restricted(tiles: TiledScene, windows: list[Window]) -> TiledScene:
    """Give tiles whose passes visit only these windows, and load or cache nothing."""
    part = copy.copy(tiles)
    part.windows, part.cache = windows, None
    part.plan = replace(tiles.plan, in_memory=False, read_ahead=False)
    return part


def _pieces(indices: range, length: int) -> list[range]:
    return [indices[start : start + length] for start in range(0, len(indices), length)]


def _without_values(tile: Tile) -> Tile:
    """Give a tile that tells only which of its pixels are valid, and so is small."""
    block = replace(tile.block, values=tile.block.values[:, :, :0].copy(), unmasked=tile.valid)
    return Tile(block, tile.core, tile.bands, None, True, 1)


def _features_on_lattice(
    extractor: FeatureExtractor, row_step: int, column_step: int, tile: Tile
) -> Pixels | None:
    def is_wanted(coords: Array) -> Array:
        rows, columns = (coords - (tile.core.top, tile.core.left)).T
        return np.asarray((rows % row_step == 0) & (columns % column_step == 0))

    if column_step > 2 * extractor.halo + 1:
        block = tile.block
        wanted = block.coords[tile.in_core & is_wanted(block.coords)]
        unmasked = block.unmasked & within_reach(block.coords, wanted, extractor.halo)
        tile = replace(tile, block=replace(block, unmasked=unmasked))
    pixels = tile.features(extractor)
    if pixels is None or row_step == column_step == 1:
        return pixels
    pixels = pixels.select(is_wanted(pixels.coords))
    return pixels if len(pixels.coords) else None
