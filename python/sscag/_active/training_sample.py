"""A sample of a scene in which rare materials count for more than their area."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _core
from .._algorithms.anchor_graph import spread_anchors
from .._base.types import Array
from .._methods.mnf import clean_sample, components
from .._tiling.sampling import HashSampler, SpectraSample, shuffled
from .._tiling.tile import Tile
from .._tiling.tiled_scene import TiledScene
from .features import OWN_MIDDLE, SMOOTH_MIDDLE, RawAndFilteredFeatures, learn_extractor
from .rare_materials import find_anomalies

EVEN_PIXELS = 12_000
_ODD_PIXELS = 2_000
_MOST_ODDNESS = 300.0
_COMMON_SPECTRA = 32


class Sample(NamedTuple):
    """In the order of their tickets."""

    features: Array
    coords: Array
    chances: Array
    """The chance that each had of being drawn."""


def draw_sample(
    tiles: TiledScene, spectra: SpectraSample, seed: int
) -> tuple[RawAndFilteredFeatures, HashSampler, Sample]:
    """Every pixel has the lottery's chance, or more if it is far from all common spectra."""
    clean = clean_sample(spectra)
    strangers = find_anomalies(tiles, clean)
    extractor = learn_extractor(clean, strangers.values)
    sampler = HashSampler(
        tiles.stats.origin, EVEN_PIXELS / tiles.stats.n_valid, seed + 1, strangers.coords
    )
    points = components(clean.spectra, [extractor.projections[SMOOTH_MIDDLE]], 1)
    common = spread_anchors(points, _COMMON_SPECTRA, 1)
    squares = _core.nearest_anchors(points, common, 1, 1)[1]
    # The views put adjacent pixels about 1 apart, so a mean near 0 is a scene without noise.
    typical = max(float(squares.mean()), 0.01)
    task = partial(_draw, extractor, sampler, common, typical, _ODD_PIXELS / tiles.stats.n_valid)
    parts = tiles.map("features", task, extractor.halo)
    return extractor, sampler, Sample(*shuffled(parts, sampler))


def _draw(
    extractor: RawAndFilteredFeatures,
    sampler: HashSampler,
    common: Array,
    typical: float,
    share: float,
    tile: Tile,
) -> Sample | None:
    if (pixels := tile.features(extractor)) is None:
        return None
    points = np.ascontiguousarray(pixels.values[:, extractor.columns[OWN_MIDDLE]])
    squares = _core.nearest_anchors(points, common, 1, tile.n_threads)[1][:, 0]
    oddness = np.minimum(squares.astype(np.float64) / typical, _MOST_ODDNESS)
    chances = np.minimum(np.maximum(sampler.rate, share * oddness), 1)
    random_keys = sampler.random_keys(pixels.coords)
    chances[random_keys == 0] = 1  # Reserved.
    drawn = random_keys < chances
    return Sample(*pixels.select(drawn), chances[drawn])
