"""The default method: a tree over the anchors of the filtered scene.

The default method's features: one view, filtered in passes.

From a pixel's features to its leaf of the tree: the nearest anchor.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .. import _core
from .._algorithms.anchor_graph import gram_matrix, kmeans_plusplus_anchors, unique_row_indices
from .._algorithms.hierarchy import Groups, MergeCost, Tree, summarise
from .._base.progress import Monitor
from .._base.types import Array
from .._base.values import to_float32
from .._tiling.plan import MemoryRequirements
from .._tiling.sampling import N_NEIGHBORS, PairedSample
from .._tiling.tile import Pixels
from .._tiling.tiled_scene import TiledScene
from .assigners import AnchorGraph, AnchorSet
from .base import Clustering, Options
from .mnf import MAX_BINS, Projection, clean_sample, components, fit_mnf, is_fine_grained, is_image

DEFAULTS: Options = {
    "windows": None,
    "gamma": None,
    "n_anchors": 128,
    "n_neighbors": 4,
    "alpha": 0.0,
    "radius": 2,
    "spatial": 0.0,
}

_WINDOWS = (3, 5, 9)
_SAMPLE_PIXELS = 24_000
_LEAST_LEAVES = 64
_MOST_CHOSEN = 30
_RELEASED_STAGES = ("settings", "neighbours", "embedding", "k-means")  # Programs look them up.


@dataclass(frozen=True)
class Hyperparameters:
    """The constants that are no options. `bench/accuracy.py` shows what each part is worth."""

    root: bool = True
    ridge: float = 1.0
    """Added to the variance that is discounted, in every direction, as a multiple of its mean."""
    n_components: int = 10
    n_bins: int = 64
    gamma: float = 0.25
    """Of the filter's first pass. It halves at `spatial` 1."""
    edge: float = 2.0
    overlap: float = 0.01
    """The weight of the anchor graph in the affinity, against that of adjacency."""
    cost: MergeCost = field(default_factory=MergeCost)
    n_coarse_clusters: int = 20
    """The groups of a first tree, whose inner variation the second discounts. 0 keeps the first."""
    position: float = 0.25
    """The spread of the position against that of the features, at `spatial` 1."""


HYPERPARAMETERS = Hyperparameters()


def learn(
    tiles: TiledScene, options: Options, hyperparameters: Hyperparameters = HYPERPARAMETERS
) -> Clustering:
    monitor, n_threads = tiles.monitor, tiles.n_threads
    with monitor.stage("views"):
        extractor = _learn_extractor(tiles, options, hyperparameters)
    size = _sample_size(options)
    sample = tiles.sample_pairs(extractor, size, options["radius"])
    if not extractor.halo and options["windows"] != (1,):
        sample = sample._replace(pairs=sample.pairs[:, :0])
    with monitor.stage("anchors"):
        anchor_set, points = _learn_anchors(tiles, sample, options, hyperparameters)
    with monitor.stage("graph"):
        count = len(anchor_set.anchors)
        k = min(options["n_neighbors"], max(1, count // 8))
        whole = AnchorGraph((AnchorSet(0, points.shape[1], anchor_set.anchors),), k)
        indices, weights = whole.nearest_anchors(
            sample.pixels._replace(values=points), tiles.stats.origin, n_threads
        )
        drawn = indices.take(sample.drawn, axis=0), weights.take(sample.drawn, axis=0)
        gram = gram_matrix(_core.graph_gram(*drawn, count, n_threads)) / len(sample.drawn)
        subclusters = np.ascontiguousarray(indices[:, 0])
        overlap = gram * (hyperparameters.overlap if sample.pairs.size else 1)
        groups = summarise(
            points, subclusters, sample.drawn, sample.pairs, overlap, hyperparameters.edge
        )
    with monitor.stage("tree"):
        tree = grow_tree(groups, hyperparameters)

    n_clusters, evidence = options["n_clusters"], None
    if n_clusters is None:
        # Distinct spectra bound the number: the filter makes more where they meet.
        most = min(_MOST_CHOSEN, max(2, len(unique_row_indices(tiles.spectra.values))))
        evidence = tree.gap_scores(most) or {2: 0.0}
        n_clusters = max(evidence, key=evidence.__getitem__)
    settings = {
        "windows": extractor.windows,
        "gamma": extractor.gammas[0],
        "alpha": extractor.alpha,
        "n_anchors": count,
        "position": options["spatial"],
        "n_clusters": min(n_clusters, count),
    }
    for stage in _RELEASED_STAGES:
        monitor.timings.setdefault(stage, 0.0)
    assigner = NearestAnchor(anchor_set, _row_normalized(gram + groups.links[1]))
    return Clustering(
        extractor, assigner, settings, evidence, graph=AnchorGraph((anchor_set,), k), tree=tree
    )


def grow_tree(groups: Groups, hyperparameters: Hyperparameters) -> Tree:
    tree = groups.tree(hyperparameters.cost)
    if not 0 < hyperparameters.n_coarse_clusters < tree.n_leaves:
        return tree
    return groups.whiten_within_clusters(
        tree.cut(hyperparameters.n_coarse_clusters), hyperparameters.ridge
    ).tree(hyperparameters.cost)


def memory_requirements(options: Options, n_bands: int, n_clusters: int) -> MemoryRequirements:
    row_bytes = 4 * HYPERPARAMETERS.n_components
    n_sampled = 2 * (1 + N_NEIGHBORS) * _sample_size(options)
    per_sampled = 3 * row_bytes + 16 * options["n_neighbors"] + 64
    reach = reach_of(options["windows"] or _WINDOWS, options["alpha"], options["radius"])
    return MemoryRequirements(
        halo=max(reach, options["radius"]),
        feature_bytes=row_bytes,
        work_bytes=4 * row_bytes + (8 * options["n_neighbors"] if options["alpha"] else 0),
        learning_bytes=120 * options["n_anchors"] ** 2
        + 120_000 * n_bands
        + n_sampled * per_sampled,
        # Positions, and the digest that knows their scene again, need a survey of all of it.
        learns_from_strips=not options["spatial"],
    )


def _learn_extractor(
    tiles: TiledScene, options: Options, hyperparameters: Hyperparameters
) -> FilteredMNF:
    sample = clean_sample(tiles.spectra)
    # Summing a few bands steadies the noise estimate. Summing many would blur narrow peaks.
    n_bins = min(max(hyperparameters.n_bins, sample.spectra.shape[1] // 4), MAX_BINS)
    projection = fit_mnf(
        sample, hyperparameters.root, hyperparameters.ridge, hyperparameters.n_components, n_bins
    )
    if not is_image(projection, sample):
        # Adjacent pixels with nothing in common can show no noise and offer no context.
        projection = fit_mnf(
            sample, hyperparameters.root, 1e3, hyperparameters.n_components, n_bins
        )
        return FilteredMNF(sample.unit, projection, (1,), (0.0,))
    windows, gamma = options["windows"], options["gamma"]
    if windows is None:
        # Wide windows would mix the grains of a fine-grained scene.
        windows = _WINDOWS[:1] if is_fine_grained(projection, sample) else _WINDOWS
    if gamma is None:
        gamma = hyperparameters.gamma / 2 ** options["spatial"]
    # Each pass leaves less noise, so the next can tell a weaker edge from it.
    gammas = tuple(gamma * 2.0**done for done in range(len(windows)))
    blending = options["alpha"], options["n_neighbors"], options["radius"]
    return FilteredMNF(sample.unit, projection, windows, gammas, *blending)


def _sample_size(options: Options) -> int:
    return max(_SAMPLE_PIXELS, 10 * int(options["n_anchors"]))


def _learn_anchors(
    tiles: TiledScene, sample: PairedSample, options: Options, hyperparameters: Hyperparameters
) -> tuple[AnchorSet, Array]:
    """The anchors, and the sample's points among them."""
    features, coords = sample.pixels
    scale = options["spatial"] and (
        options["spatial"] * hyperparameters.position * _spread(features) / (_spread(coords) or 1)
    )
    anchor_set = AnchorSet(0, features.shape[1], np.empty(0), float(np.float32(scale)))
    points = anchor_set.points(sample.pixels, tiles.stats.origin)
    # A leaf of a small scene still needs a few pixels, to show its spread.
    most = max(len(sample.drawn) // 8, _LEAST_LEAVES, options["n_clusters"] or 0)
    count, drawn = min(options["n_anchors"], most), points.take(sample.drawn, axis=0)
    anchors = kmeans_plusplus_anchors(
        drawn, count, np.random.default_rng(options["random_state"]), tiles.n_threads
    )
    return replace(anchor_set, anchors=anchors), points


def _row_normalized(links: Array) -> Array:
    return np.asarray(links / links.sum(axis=1, keepdims=True), np.float32)


def _spread(rows: Array) -> float:
    return math.sqrt(np.ascontiguousarray(rows.T, np.float64).var(axis=1).sum())


_MOST_FUSED_REACH = 32  # Beyond this, the halo of a kernel's block would dwarf it.
_PATCH = 3


@dataclass(frozen=True, eq=False)
class FilteredMNF:
    unit: float
    projection: Projection
    windows: tuple[int, ...]
    gammas: tuple[float, ...]
    alpha: float = 0.0
    """Above 0, each pixel is then blended with its `n_neighbors` nearest within `radius`."""
    n_neighbors: int = 0
    radius: int = 0

    @property
    def halo(self) -> int:
        return reach_of(self.windows, self.alpha, self.radius)

    @property
    def is_zero_copy(self) -> bool:
        return self.unit == 1

    def transform_spectra(self, values: Array, n_threads: int) -> Array:
        return components(to_float32(values, self.unit), [self.projection], n_threads)

    def filter_spatially(self, prepared: Pixels, n_threads: int, monitor: Monitor) -> Array:
        values, coords = prepared
        together = len(self.windows) if self.halo <= _MOST_FUSED_REACH else 1
        with monitor.stage("filter"):
            for first in range(0, len(self.windows) if self.halo else 0, together):
                passes = slice(first, first + together)
                windows, gammas = self.windows[passes], self.gammas[passes]
                values = _core.strided_filter(values, coords, windows, gammas, n_threads)
        if not self.alpha:
            return values
        with monitor.stage("neighbours"):
            neighbors, _ = _core.spatial_spectral_neighbors(
                prepared.values,
                values[None],
                coords,
                [_PATCH],
                self.n_neighbors,
                self.radius,
                n_threads,
            )
            return _core.blend_neighbors(values, neighbors, self.alpha, n_threads)


def reach_of(windows: tuple[int, ...], alpha: float, radius: int) -> int:
    return sum(window // 2 for window in windows) + (radius if alpha else 0)


@dataclass(frozen=True, eq=False)
class NearestAnchor:
    anchor_set: AnchorSet
    transition_matrix: Array
    """(anchors, anchors): where a step from each anchor leads. Rows sum to 1."""

    @property
    def n_subclusters(self) -> int:
        return len(self.anchor_set.anchors)

    @property
    def uses_position(self) -> bool:
        return bool(self.anchor_set.position_scale)

    def without_position(self) -> NearestAnchor:
        return replace(self, anchor_set=self.anchor_set.without_position())

    def assign(self, pixels: Pixels, origin: Array, n_threads: int) -> tuple[Array, Array]:
        """The nearest anchor. The mark is the next one's index, plus its share of the pixel."""
        points, count = self.anchor_set.points(pixels, origin), min(2, self.n_subclusters)
        nearest, squares = _core.nearest_anchors(points, self.anchor_set.anchors, count, n_threads)
        share = squares[:, 0] / np.maximum(squares[:, -1], np.float32(1e-30)) * np.float32(0.5)
        return nearest[:, 0].copy(), np.add(nearest[:, -1], share, dtype=np.float32)

    def confidence(self, ids: Array) -> Callable[[Array, Array], Array]:
        """The chance that a step from the pixel's two anchors ends in its own cluster."""
        arrivals = self.transition_matrix @ (ids[:, None] == np.arange(ids.max() + 1)).astype(
            np.float32
        )
        return partial(_chance_of_staying, arrivals, ids)


def _chance_of_staying(
    arrivals: Array, ids: Array, subclusters: Array, raw_confidence: Array
) -> Array:
    share, second = np.modf(np.where(subclusters < 0, 0, raw_confidence))
    own = ids[subclusters]
    chance = (1 - share) * arrivals[subclusters, own] + share * arrivals[
        second.astype(np.intp), own
    ]
    return np.where(subclusters < 0, np.nan, np.clip(chance, 0, 1))
