"""Warns of saturated pixels, whose values are clipped at the top of the sensor's range.

Clipping gives many bands exactly the same maximum, which unclipped data almost never has. That
shows in the statistics for free, and only then is the scene read again to count the pixels.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from .._base.errors import DataQualityWarning, warn
from .._base.types import Array
from .._base.values import fill_values
from .._tiling.sources import Source
from .._tiling.stats import min_clipped_bands, shared_maximum
from .._tiling.tile import Tile
from .._tiling.tiled_scene import TiledScene

_MIN_PIXELS = 4
_STAGE = "saturation"


def warn_of_saturation(
    tiles: TiledScene, sources: Sequence[Source], names: Sequence[str], level: float | None
) -> None:
    """Warn if some pixels hold the scene's greatest value in many bands.

    Parameters
    ----------
    tiles : TiledScene
        The preprocessed scenes of a fit, with `stats` and `spectra`.
    sources, names : sequences
        The scenes with their stored values, and what to call each in messages.
    level : float or None
        The `shared_maximum` of the preprocessed values.
    """
    # In a scene without noise, a flat bright material looks just the same.
    some = tiles.spectra.values[:200]
    if level is not None:
        some = some[(some != level).all(axis=1)]
    if 2 * len(np.unique(some, axis=0)) <= len(some):
        return
    if len(sources) == 1 and tiles.source.transform is None:
        scans = [(tiles, names[0], level)]
    else:
        # Corrections give each band another top, so the stored values are surveyed instead.
        scans = []
        for source, name in zip(sources, names, strict=True):
            stored = tiles.with_source(source, is_reread=False)
            with suppress(ValueError):  # The scene has no valid pixel.
                scans.append((stored, name, shared_maximum(stored.compute_stats().high)))
    for scene, name, top in scans:
        if top is not None and _warn_of_level(scene, name, top):
            return


def _warn_of_level(tiles: TiledScene, name: str, level: float) -> bool:
    """Count the pixels that are clipped at this level, and warn if there are more than a few."""
    count, firsts = 0, []
    for n_found, first in tiles.map(_STAGE, partial(_clipped_in_tile, level)):
        count += n_found
        firsts += first.tolist()
    if count < _MIN_PIXELS:
        return False
    is_whole = float(level).is_integer() and abs(level) < 2**53
    fills = [f"{fill:g}" for fill in fill_values(tiles.source.nodata)]
    top = str(int(level)) if is_whole else str(tiles.source.dtype.type(level))
    keyword = f"[{', '.join([*fills, top])}]" if fills else top
    row, column = min(firsts)
    warn(
        f"{name}{': ' if name else ''}{count:,} pixels look saturated: they hold the greatest "
        f"value, {top}, in many bands. The first is at row {row}, column {column}. They may take a "
        f"cluster. To leave them out, pass nodata={keyword} (--nodata={','.join([*fills, top])}).",
        DataQualityWarning,
    )
    return True


def _clipped_in_tile(level: float, tile: Tile) -> tuple[int, Array]:
    """Give the number of clipped pixels in a tile, and the (row, column) of the first, if any."""
    needed, is_clipped = min_clipped_bands(len(tile.bands)), [np.zeros(0, bool)]
    for values in tile.block.chunks(tile.valid, tile.bands, tile.n_threads):
        is_top = values == level
        is_clipped.append(
            is_top.sum(axis=1) >= needed if is_top.any() else np.zeros(len(values), bool)
        )
    found = np.flatnonzero(tile.valid)[np.concatenate(is_clipped)]
    return len(found), tile.block.coords_of(found[:1])
