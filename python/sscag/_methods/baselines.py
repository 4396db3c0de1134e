"""The baselines that need no graph: k-means, fuzzy c-means and FCM_S1."""

from __future__ import annotations

import numpy as np

from .._algorithms import kmeans as lloyd_kmeans
from .._algorithms.kmeans import fuzzy_centres
from .._base.types import Array
from .._tiling.plan import MemoryRequirements
from .._tiling.tiled_scene import TiledScene
from .assigners import NearestCentroid
from .base import Clustering, Options
from .spectral import MinMaxScaler, SpatialSpectralFeatures

WHOLE_SCENE = 'this baseline needs the whole scene in memory. Use method="auto" in tiles.'
_RESTART_ROWS = 4_000
_MAX_STEPS = 300
_TOLERANCE = 1e-6


def kmeans(tiles: TiledScene, options: Options) -> Clustering:
    """Learn k-means: the best of ten starts on a sample, then Lloyd's steps on every pixel."""
    extractor, n_threads = SpatialSpectralFeatures(MinMaxScaler.of(tiles.stats)), tiles.n_threads
    spectra = tiles.all_features(extractor).values
    with tiles.monitor.stage("k-means"):
        start = lloyd_kmeans.kmeans(
            spectra,
            options["n_clusters"],
            np.random.default_rng(options["random_state"]),
            n_threads,
            restart_rows=_RESTART_ROWS,
        )
        centres, _ = lloyd_kmeans.lloyd(spectra, start, n_threads, _MAX_STEPS, _TOLERANCE)
    return Clustering(extractor, NearestCentroid(centres))


def fcm(tiles: TiledScene, options: Options) -> Clustering:
    """Learn fuzzy c-means with the exponent 2."""
    extractor = SpatialSpectralFeatures(MinMaxScaler.of(tiles.stats))
    spectra = tiles.all_features(extractor).values
    return _fuzzy(tiles, options, extractor, spectra, np.zeros(len(spectra), np.float32))


def fcm_s1(tiles: TiledScene, options: Options) -> Clustering:
    """Learn FCM_S1: fuzzy c-means with a second term for x̄, the mean of a pixel's 3×3 window.

    With y = (x + α·x̄) / (1 + α), its cost ‖x − v‖² + α‖x̄ − v‖² is 1 + α times
    ‖y − v‖² + ‖x − y‖² / α. So it is fuzzy c-means on y, with an offset for each pixel.
    """
    alpha = options["alpha"]
    extractor = SpatialSpectralFeatures(
        MinMaxScaler.of(tiles.stats), context="window mean", radius=1, alpha=alpha
    )
    blended = tiles.all_features(extractor).values
    shift = tiles.all_features(extractor.without_context(), keep=False).values - blended
    offsets = np.einsum("ij,ij->i", shift, shift) / np.float32(max(alpha, 1e-6))
    del shift
    return _fuzzy(tiles, options, extractor, blended, offsets)


def memory_requirements(options: Options, n_bands: int, n_clusters: int) -> MemoryRequirements:
    """Estimate the memory that a fit needs. The whole scene must fit."""
    smooths = "alpha" in options
    return MemoryRequirements(
        halo=int(smooths),
        feature_bytes=4 * n_bands,
        work_bytes=4 * n_bands * (3 if smooths else 2) + 32,
        learning_bytes=24 * max(_RESTART_ROWS, 50 * n_clusters) * (n_bands + n_clusters + 50),
        whole_scene=WHOLE_SCENE,
    )


def _fuzzy(
    tiles: TiledScene,
    options: Options,
    extractor: SpatialSpectralFeatures,
    points: Array,
    offsets: Array,
) -> Clustering:
    """Run fuzzy c-means. A pixel then goes to the nearest centre, where its membership is top."""
    with tiles.monitor.stage("fuzzy c-means"):
        centres = fuzzy_centres(
            points,
            offsets,
            options["n_clusters"],
            np.random.default_rng(options["random_state"]),
            tiles.n_threads,
        )
    return Clustering(extractor, NearestCentroid(centres))
