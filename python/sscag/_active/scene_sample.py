"""What is learned from a scene before any answer: its features, and a sample of them.

The sample is an importance sample. Every pixel has the same small chance of being drawn, or a
higher one if it lies far from all common spectra, so that rare materials are in it too.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .. import _core
from .._algorithms.anchor_graph import kmeans_plusplus_anchors, spread_anchors, unique_row_indices
from .._base.types import Array
from .._methods.mnf import clean_sample, components, squared_lengths
from .._tiling.sampling import HashSampler, SpectraSample, shuffled
from .._tiling.tile import Tile
from .._tiling.tiled_scene import TiledScene
from .classifier import SceneAnchors
from .features import MultiViewFeatures, learn_features
from .rare_materials import find_anomalies, find_rare_clusters
from .settings import Hyperparameters

_COMMON_SPECTRA = 32


@dataclass(frozen=True, eq=False)
class SceneSample:
    """Some pixels of a scene, in random order."""

    extractor: MultiViewFeatures
    sampler: HashSampler
    features: Array
    coords: Array
    spectra: Array
    areas: Array
    """How many pixels each stands for: the inverse of its chance of being drawn."""
    anchors: SceneAnchors
    hyperparameters: Hyperparameters

    @cached_property
    def _centred(self) -> Array:
        return np.asarray(self.features - np.average(self.features, 0, self.areas), np.float32)

    def spread(self, columns: slice, matrix: Array) -> float:
        """Give the scene's mean distance from its centre, in some features times a matrix.

        A few bright pixels sway it less than they would a standard deviation.
        """
        points = self._centred[:, columns] @ matrix.astype(np.float32)
        return float(np.average(np.sqrt(squared_lengths(points)), weights=self.areas))

    @cached_property
    def rare_cluster_of_anchor(self) -> Array:
        """The rare material that each anchor belongs to, numbered from the largest, or -1."""
        first_view = np.ascontiguousarray(self.features[:, self.extractor.columns[0]])
        return find_rare_clusters(first_view, self.areas, self.anchors.points, self.hyperparameters)


def sample_scene(tiles: TiledScene, seed: int, hyperparameters: Hyperparameters) -> SceneSample:
    """Learn the features of a scene, or of strips of it, whose statistics are known."""
    size = hyperparameters.n_sampled
    tiles.spectra = _varied_spectra(tiles, size)
    clean = clean_sample(tiles.spectra)
    anomalies = find_anomalies(tiles, clean, hyperparameters)
    with tiles.monitor.stage("views"):
        extractor = learn_features(clean, anomalies.values, hyperparameters)
        projection = extractor.projections[hyperparameters.views[0].projection]
        points = components(clean.spectra, [projection], 1)
        common = spread_anchors(points, _COMMON_SPECTRA, 1)
    # Adjacent pixels are about 1 apart, so a mean near 0 is that of a scene without noise.
    typical = max(float(_core.nearest_anchors(points, common, 1, 1)[1].mean()), 0.01)
    sampler = HashSampler(
        tiles.stats.origin, size / tiles.stats.n_valid, seed + 1, anomalies.coords
    )
    task = partial(_draw, extractor, sampler, common, typical)
    features, coords, spectra, areas = shuffled(
        tiles.map("features", task, extractor.halo), sampler
    )
    with tiles.monitor.stage("anchors"):
        first_view = np.ascontiguousarray(features[:, extractor.columns[0]])
        anchors = _learn_anchors(first_view, seed, hyperparameters)
    return SceneSample(
        extractor, sampler, features, coords, spectra, areas, anchors, hyperparameters
    )


def _varied_spectra(tiles: TiledScene, size: int) -> SpectraSample:
    """Sample the spectra. If nearly all are the same, search for the few that differ."""
    tiles.always_include = None
    spectra = tiles.sample(size)
    if len(unique_row_indices(spectra.values[: 20 * _COMMON_SPECTRA])) < _COMMON_SPECTRA:
        tiles.always_include = tiles.distinct_spectra(_COMMON_SPECTRA)
        spectra = tiles.sample(size)
    return spectra


def _draw(
    extractor: MultiViewFeatures, sampler: HashSampler, common: Array, typical: float, tile: Tile
) -> tuple[Array, Array, Array, Array] | None:
    """Give the features, coordinates, spectra and areas of the pixels drawn in one tile."""
    if (pixels := tile.features(extractor)) is None:
        return None
    distances = SceneAnchors(common, typical).nearest(pixels.values, tile.n_threads)[1]
    # The bound keeps a large patch that the sample of spectra missed from filling this one.
    chances = np.minimum(sampler.rate * np.clip(distances.astype(np.float64) / 2, 1, 150), 1)
    random_keys = sampler.random_keys(pixels.coords)
    chances[random_keys == 0] = 1
    is_drawn = random_keys < chances
    features, coords = pixels.select(is_drawn)
    spectra = tile.block.take(tile.block.find(coords), tile.bands)
    return features, coords, spectra, 1 / chances[is_drawn]


def _learn_anchors(points: Array, seed: int, hyperparameters: Hyperparameters) -> SceneAnchors:
    count = min(hyperparameters.n_anchors, max(len(points) // 8, 16))
    anchors = kmeans_plusplus_anchors(points, count, np.random.default_rng(seed), 1)
    squares = _core.nearest_anchors(points, anchors, 1, 1)[1]
    # In a scene without noise, every pixel lies on an anchor.
    least = 0.01 * float(points.var(axis=0, dtype=np.float64).sum()) or 1.0
    ordinary = hyperparameters.novelty_margin * float(np.quantile(squares, 0.99))
    return SceneAnchors(anchors, max(ordinary, least))
