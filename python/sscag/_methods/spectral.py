"""Spectral clustering on an anchor graph: SSCAG as published, and the baselines FSCAG and FSCS.

The three differ only in their features, which are spectra scaled to [0, 1] and then blended with
their spatial context. Equation numbers are those of the SSCAG paper, as in docs/method.md.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from .. import _core
from .._algorithms.anchor_graph import gram_matrix, top_eigenpairs, unique_row_indices
from .._algorithms.kmeans import kmeans
from .._base.progress import Monitor
from .._base.types import Array
from .._base.values import to_float32, unit_for
from .._tiling.plan import MemoryRequirements
from .._tiling.sampling import HashSampler, shuffled
from .._tiling.stats import SceneStats
from .._tiling.tile import Pixels, Tile
from .._tiling.tiled_scene import TiledScene
from .assigners import AnchorGraph, AnchorSet, Embedder, NearestCentroid
from .base import Clustering, Options

Context = Literal["none", "window mean", "surrounding mean", "window nearest", "spatial-spectral"]


@dataclass(frozen=True, eq=False)
class MinMaxScaler:
    """Maps each band's range to [0, 1]."""

    unit: float
    low: Array
    factor: Array

    @classmethod
    def of(cls, stats: SceneStats) -> MinMaxScaler:
        """Make the scaler for the bands' ranges in a scene."""
        unit = unit_for(max(-stats.low.min(), stats.high.max()))
        low, high = to_float32(stats.low, unit), to_float32(stats.high, unit)
        return cls(unit, low, 1 / np.maximum(high - low, np.float32(1e-36)))

    def apply(self, values: Array) -> Array:
        """Scale spectra of shape (n, n_bands), and give them as float32."""
        with np.errstate(over="ignore"):
            scaled = to_float32(values, self.unit) - self.low
            scaled *= self.factor
        # Another scene may exceed the fitted range, by any amount.
        return np.asarray(np.clip(scaled, -1e6, 1e6, out=scaled))


@dataclass(frozen=True)
class SpatialSpectralFeatures:
    """Gives the features (x + α·x̃) / (1 + α), whose plain anchor graph is that of Eq. 6.

    Here x is a pixel's scaled and filtered spectrum, and x̃ is the mean of its neighbours. Two
    extractors with the same scaler and settings are equal, and so share a run's cached features.
    """

    scale: MinMaxScaler
    filter_windows: tuple[int, ...] = ()
    """x is the mean of the filter at these sizes, or else unfiltered."""
    gamma: float = 0.0
    context: Context = "none"
    """Where x̃ comes from."""
    radius: int | None = 0
    """How far x̃ looks. None is the whole scene."""
    n_neighbors: int = 0
    alpha: float = 0.0

    @property
    def halo(self) -> int:
        """How many pixels away the values lie on which a pixel's features depend."""
        return max(self.filter_windows, default=1) // 2 + (self.radius or 0)

    @property
    def is_zero_copy(self) -> bool:
        """False, since scaling copies the values."""
        return False

    def transform_spectra(self, values: Array, n_threads: int) -> Array:
        """Scale each band to [0, 1]."""
        return self.scale.apply(values)

    def without_context(self) -> SpatialSpectralFeatures:
        """Give the extractor of x alone."""
        return SpatialSpectralFeatures(self.scale, self.filter_windows, self.gamma)

    def filter_spatially(self, prepared: Pixels, n_threads: int, monitor: Monitor) -> Array:
        """Filter the scaled spectra of a tile, and blend each with its neighbours."""
        spectra, coords = prepared
        windows, keeps_scales = list(self.filter_windows), self.context == "spatial-spectral"
        if windows:
            with monitor.stage("filter") as progress:
                filtered = _core.weighted_mean_filter(
                    spectra, coords, windows, self.gamma, not keeps_scales, n_threads, progress
                )
                spectra = filtered.mean(axis=0) if keeps_scales else filtered
        if self.context == "none":
            return spectra
        with monitor.stage("neighbours") as progress:
            if self.context in ("window mean", "surrounding mean"):
                return self._blend_window(Pixels(spectra, coords), n_threads)
            if keeps_scales:
                neighbors = self.search(prepared, filtered, windows, n_threads, progress)
            else:
                # With a patch of one pixel, Eq. 3 is the plain spectral distance.
                patches = Pixels(spectra, coords)
                neighbors = self.search(patches, spectra[None], [1], n_threads, progress)
            return _core.blend_neighbors(spectra, neighbors, self.alpha, n_threads)

    def search(
        self,
        patches: Pixels,
        filtered: Array,
        windows: list[int],
        n_threads: int,
        progress: Callable[[float], None] | None,
    ) -> Array:
        """Find each pixel's neighbours by Eq. 3-5, as indices with the nearest first."""
        values, coords = patches
        return _core.spatial_spectral_neighbors(
            values, filtered, coords, windows, self.n_neighbors, self.radius, n_threads, progress
        )[0]

    def _blend_window(self, pixels: Pixels, n_threads: int) -> Array:
        """Blend each pixel with the plain mean of its window."""
        (spectra, coords), radius = pixels, self.radius or 0
        shift = _core.weighted_mean_filter(spectra, coords, [2 * radius + 1], 0.0, True, n_threads)
        shift -= spectra
        if self.context == "surrounding mean":
            # Leaving a pixel out of its window's mean moves that mean straight away from it.
            counts = _window_counts(coords, radius)
            shift *= (counts / np.maximum(counts - 1, 1)).astype(np.float32)[:, None]
        shift *= np.float32(self.alpha / (1 + self.alpha))
        shift += spectra
        return shift


def _window_counts(coords: Array, radius: int) -> Array:
    """Count the pixels in each pixel's window."""
    positions = coords[:, 0] + 1j * coords[:, 1]  # Complex numbers sort in row-major order.
    counts = np.zeros(len(positions), np.intp)
    for down in range(-radius, radius + 1):
        counts += positions.searchsorted(positions + complex(down, radius), "right")
        counts -= positions.searchsorted(positions + complex(down, -radius))
    return counts


_SAMPLE_PIXELS = 30_000
_SLOW_ALL_PAIRS = 4e12  # n² × bands × scales: about a minute on two cores.


def sscag(tiles: TiledScene, options: Options) -> Clustering:
    """Learn SSCAG as it was published."""
    if options["radius"] is None:
        _announce_slow_search(tiles, len(options["windows"]))
    return cluster_graph(tiles, sscag_features(tiles, options), options)


def sscag_features(tiles: TiledScene, options: Options) -> SpatialSpectralFeatures:
    """Give the features of SSCAG: a multiscale filter, and the spatial-spectral neighbours."""
    return SpatialSpectralFeatures(
        MinMaxScaler.of(tiles.stats),
        filter_windows=options["windows"],
        gamma=options["gamma"],
        context="spatial-spectral",
        radius=options["radius"],
        n_neighbors=options["n_neighbors"],
        alpha=options["alpha"],
    )


def fscag(tiles: TiledScene, options: Options) -> Clustering:
    """Learn FSCAG, which blends each unfiltered pixel with the mean of those around it."""
    extractor = SpatialSpectralFeatures(
        MinMaxScaler.of(tiles.stats),
        context="surrounding mean",
        radius=options["windows"][0] // 2,
        alpha=options["alpha"],
    )
    return cluster_graph(tiles, extractor, options)


def fscs(tiles: TiledScene, options: Options) -> Clustering:
    """Learn FSCS, which blends each filtered pixel with the nearest spectra in its window."""
    extractor = SpatialSpectralFeatures(
        MinMaxScaler.of(tiles.stats),
        filter_windows=options["windows"],
        gamma=options["gamma"],
        context="window nearest",
        radius=options["windows"][0] // 2,
        n_neighbors=options["n_neighbors"],
        alpha=options["alpha"],
    )
    return cluster_graph(tiles, extractor, options)


def sscag_memory(options: Options, n_bands: int, n_clusters: int) -> MemoryRequirements:
    """Estimate the memory that a fit by `sscag` needs."""
    windows, radius = options["windows"], options["radius"]
    if radius is not None:
        return graph_memory(
            options, n_bands, n_clusters, windows[-1] // 2 + radius, 4 + len(windows)
        )
    # The all-pairs search holds its own packed copy of each filtered scale.
    memory = graph_memory(options, n_bands, n_clusters, windows[-1] // 2, 4 + 2 * len(windows))
    reason = (
        "the all-pairs search needs the whole scene in memory. Set radius (--radius 7) to work in "
        "tiles."
    )
    return replace(memory, whole_scene=reason, stage_costs={"graph": 300})


def fscag_memory(options: Options, n_bands: int, n_clusters: int) -> MemoryRequirements:
    """Estimate the memory that a fit by `fscag` needs."""
    return graph_memory(options, n_bands, n_clusters, options["windows"][0] // 2, copies=3)


def fscs_memory(options: Options, n_bands: int, n_clusters: int) -> MemoryRequirements:
    """Estimate the memory that a fit by `fscs` needs."""
    return graph_memory(options, n_bands, n_clusters, options["windows"][0] - 1, copies=4)


def graph_memory(
    options: Options, n_bands: int, n_clusters: int, halo: int, copies: int
) -> MemoryRequirements:
    """Estimate the memory that a method with an anchor graph needs.

    `copies` counts the float32 arrays of a tile's spectra that exist at once.
    """
    n_anchors, links = options["n_anchors"], 32 * options["n_neighbors"]
    sample = _sample_size(n_anchors, n_clusters) * (16 * (n_bands + n_clusters) + links)
    return MemoryRequirements(
        halo=halo,
        feature_bytes=4 * n_bands,
        work_bytes=4 * n_bands * copies + links,
        learning_bytes=48 * n_anchors**2 + sample,
        stage_costs={"graph": 5 + halo},
    )


def cluster_graph(
    tiles: TiledScene, extractor: SpatialSpectralFeatures, options: Options
) -> Clustering:
    """Choose anchors, build their graph Z, and run k-means on its top singular vectors."""
    origin = tiles.stats.origin
    graph = random_anchors(tiles, extractor, options)
    sampler = tiles.sampler(
        _sample_size(options["n_anchors"], options["n_clusters"]), options["random_state"] + 1
    )
    gram, draws = np.zeros((graph.n_anchors,) * 2, np.int64), []
    task = partial(_gram_and_draw, extractor, graph, sampler)
    for part in filter(None, tiles.map("graph", task, extractor.halo)):
        gram += part[0]
        draws.append(part[1])
    with tiles.monitor.stage("embedding"):
        table = top_eigenpairs(
            gram_matrix(gram), options["n_clusters"], graph.sets[0].anchors
        ).table
        embedder = Embedder(graph, table.astype(np.float32))
    with tiles.monitor.stage("k-means"):
        sample = Pixels(*shuffled(draws, sampler))
        points = embedder.embed(
            sample, graph.nearest_anchors(sample, origin, tiles.n_threads), tiles.n_threads
        )
        centres = kmeans(
            points,
            options["n_clusters"],
            np.random.default_rng(options["random_state"]),
            tiles.n_threads,
            restart_rows=5_000,
        )
    return Clustering(
        extractor, NearestCentroid(centres, embedder), {"n_anchors": graph.n_anchors}, graph=graph
    )


def random_anchors(
    tiles: TiledScene, extractor: SpatialSpectralFeatures, options: Options
) -> AnchorGraph:
    """Choose random pixels with distinct spectra as anchors. They are filtered, but not blended."""
    count = options["n_anchors"]
    sampler = tiles.sampler(_sample_size(count, options["n_clusters"]), options["random_state"] + 1)
    plain = extractor.without_context()
    drawn = tiles.sample_features(plain, sampler, keep=plain == extractor).values
    distinct = unique_row_indices(drawn[: 2 * count])
    if len(distinct) < count:
        distinct = unique_row_indices(drawn)
    anchors = drawn[distinct[:count]]
    n_neighbors = options["n_neighbors"]
    if len(anchors) < count:
        # Linked to more anchors than a cluster has, the pixels of a tiny scene would look alike.
        n_neighbors = min(n_neighbors, max(1, len(anchors) // options["n_clusters"]))
    return AnchorGraph((AnchorSet(0, anchors.shape[1], anchors),), n_neighbors)


def _sample_size(n_anchors: int, n_clusters: int) -> int:
    """Give the number of pixels that anchors are drawn from, and that k-means sees."""
    return max(_SAMPLE_PIXELS, 2 * n_anchors, 50 * n_clusters)


def _gram_and_draw(
    extractor: SpatialSpectralFeatures, graph: AnchorGraph, sampler: HashSampler, tile: Tile
) -> tuple[Array, Pixels] | None:
    """Give a tile's part of ZᵀZ, and its part of the sample for k-means."""
    pixels = tile.features(extractor)
    if pixels is None:
        return None
    links = graph.nearest_anchors(pixels, sampler.origin, tile.n_threads)
    return _core.graph_gram(*links, graph.n_anchors, tile.n_threads), sampler.draw(pixels)


def _announce_slow_search(tiles: TiledScene, n_scales: int) -> None:
    n_pixels, n_bands = tiles.stats.n_valid, len(tiles.stats.bands)
    if n_pixels**2 * max(n_bands, 50) * n_scales > _SLOW_ALL_PAIRS:
        tiles.monitor.reporter.note(
            f"The all-pairs neighbour search over {n_pixels:,} pixels may take minutes or longer: "
            "its time grows with the square of that number. Set radius (radius=7, --radius 7) to "
            "search nearby pixels only."
        )
