"""The default method: agglomerative clustering of the anchors of a spatially filtered scene.

`learn` has four steps, which docs/method.md explains:

1. Project the spectra onto a few MNF components (`mnf.py`).
2. Smooth the components with an edge-preserving (bilateral) filter. `FilteredMNF` does 1 and 2.
3. Place anchors among a sample of the pixels by k-means++. Each anchor's pixels are a subcluster.
4. Merge the subclusters into a tree (`anchor_tree.py`, with the merge cost in
   `_algorithms/hierarchy.py`). A map is a cut of that tree.

A pixel is then labelled by its nearest anchor (`NearestAnchor` in `assigners.py`). Two more steps
run only on scenes that need them: `background.py` and `missed_materials.py`. All the constants are
in `hyperparameters.py`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import _core
from .._algorithms.anchor_graph import kmeans_plusplus_anchors, unique_row_indices
from .._base.progress import Monitor
from .._base.types import Array
from .._base.values import to_float32
from .._tiling.labelling import Audit
from .._tiling.plan import MemoryRequirements
from .._tiling.sampling import N_NEIGHBORS, PairedSample
from .._tiling.stats import SceneStats
from .._tiling.tile import Pixels, ProjectionArrays
from .._tiling.tiled_scene import TiledScene
from .anchor_tree import AnchorTree, TrainingPoints, grow_tree
from .assigners import AnchorGraph, AnchorSet, within_own_scene
from .assigners import NearestAnchor as NearestAnchor
from .background import Background, find_background
from .base import Clustering, Options
from .hyperparameters import HYPERPARAMETERS, Hyperparameters
from .missed_materials import add_missed_materials, outlier_limits
from .mnf import (
    MAX_BINS,
    CleanSample,
    Projection,
    clean_sample,
    components,
    fit_mnf,
    is_fine_grained,
    is_image,
)

DEFAULTS: Options = {
    "windows": None,
    "gamma": None,
    "n_anchors": 128,
    "n_neighbors": 4,
    "alpha": 0.0,
    "radius": 2,
    "spatial": 0.0,
}

# Earlier releases had these stages, and programs look them up in `result.timings`.
_RELEASED_STAGES = ("settings", "neighbours", "embedding", "k-means")
_PCA_RIDGE = 1e3  # So large a ridge turns MNF into plain principal components.
_MAX_FUSED_HALO = 32  # Beyond this, filtering all passes in one call would work mostly on halos.
_SEARCH_WINDOW = 3


@dataclass(frozen=True, eq=False)
class FilteredMNF:
    """The default method's `FeatureExtractor`: MNF components, smoothed within each material.

    Attributes
    ----------
    unit : float
        Stored values are first multiplied by this. It is 1 unless they are extreme.
    projection : Projection
    windows, gammas : tuple
        The window's side, and the γ of Eq. 1, for each pass of the filter.
    alpha, n_neighbors, radius
        If `alpha` is above 0, each pixel is then blended with its `n_neighbors` most similar
        pixels within `radius`, as in the paper.
    """

    unit: float
    projection: Projection
    windows: tuple[int, ...]
    gammas: tuple[float, ...]
    alpha: float = 0.0
    n_neighbors: int = 0
    radius: int = 0

    @property
    def halo(self) -> int:
        """How many pixels away the values lie on which a pixel's features depend."""
        return reach_of(self.windows, self.alpha, self.radius)

    @property
    def is_zero_copy(self) -> bool:
        """Whether float32 spectra are projected as they are."""
        return self.unit == 1

    def stored_projections(self) -> list[ProjectionArrays] | None:
        """Give `transform_spectra` in a form that the core can apply to stored values directly."""
        return [self.projection.arrays] if self.unit == 1 else None

    def transform_spectra(self, values: Array, n_threads: int) -> Array:
        """Project spectra of shape (n, n_bands) onto the components."""
        return components(to_float32(values, self.unit), [self.projection], n_threads)

    def filter_spatially(self, prepared: Pixels, n_threads: int, monitor: Monitor) -> Array:
        """Smooth the components of a tile's pixels. The result has the shape of their values."""
        values, coords = prepared
        together = len(self.windows) if self.halo <= _MAX_FUSED_HALO else 1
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
                [_SEARCH_WINDOW],
                self.n_neighbors,
                self.radius,
                n_threads,
            )
            return _core.blend_neighbors(values, neighbors, self.alpha, n_threads)


def reach_of(windows: tuple[int, ...], alpha: float, radius: int) -> int:
    """Give the halo of a `FilteredMNF` that has these settings."""
    return sum(window // 2 for window in windows) + (radius if alpha else 0)


def learn(
    tiles: TiledScene, options: Options, hyperparameters: Hyperparameters = HYPERPARAMETERS
) -> Clustering:
    """Learn the features, the anchors and the tree of a scene.

    Parameters
    ----------
    tiles : TiledScene
        The scene, or strips of a large one, with `stats` and `spectra` set.
    options : dict
        The keys of `DEFAULTS`, with "n_clusters" and "random_state".
    hyperparameters : Hyperparameters

    Returns
    -------
    Clustering
    """
    monitor = tiles.monitor
    with monitor.stage("views"):  # This is the projection's name in `result.timings`.
        extractor, background = _learn_extractor(tiles, options, hyperparameters)
    size = _sample_size(options, hyperparameters)
    if background is None:
        sample = tiles.sample_pairs(extractor, size, options["radius"])
    else:
        size, keeps = background.thinning(size, hyperparameters.background_in_features)
        sample = tiles.sample_pairs(extractor, size, options["radius"], keeps)
    with monitor.stage("anchors"):
        points = _training_points(tiles, sample, extractor, background, options, hyperparameters)
    grow = partial(_grow_from_seed, tiles, points, options, hyperparameters)
    tree = grow(options["random_state"])

    evidence = None
    if options["n_clusters"] is None:
        # One tree's scores depend much on its anchors, so fixed seeds give a steadier average.
        trees = [grow(seed) for seed in range(hyperparameters.n_auto_trees)]
        evidence = _score_cluster_counts(tiles, trees)
    for stage in _RELEASED_STAGES:
        monitor.timings.setdefault(stage, 0.0)
    return _as_clustering(tiles, extractor, options, tree, evidence, not sample.is_whole_scene)


def memory_requirements(options: Options, n_bands: int, n_clusters: int) -> MemoryRequirements:
    """Estimate what a fit with these options needs, so that its tiles can be planned."""
    row_bytes = 4 * (HYPERPARAMETERS.n_components + 1)  # Some scenes get an extra component.
    n_sampled = 2 * (1 + N_NEIGHBORS) * _sample_size(options, HYPERPARAMETERS)
    per_sampled = 3 * row_bytes + 16 * options["n_neighbors"] + 64
    windows = options["windows"] or HYPERPARAMETERS.windows
    return MemoryRequirements(
        halo=max(reach_of(windows, options["alpha"], options["radius"]), options["radius"]),
        feature_bytes=row_bytes,
        work_bytes=4 * row_bytes + (8 * options["n_neighbors"] if options["alpha"] else 0),
        learning_bytes=120 * options["n_anchors"] ** 2
        + 120_000 * n_bands
        + n_sampled * per_sampled,
        # A model that uses position keeps a digest of its scene, which needs all of the scene.
        learns_from_strips=not options["spatial"],
    )


def _learn_extractor(
    tiles: TiledScene, options: Options, hyperparameters: Hyperparameters
) -> tuple[FilteredMNF, Background | None]:
    """Learn the projection and choose the filter. Also give any large plain background."""
    sample = clean_sample(tiles.spectra)
    # Summing a few bands steadies the noise estimate. Summing many would blur narrow peaks.
    n_bins = min(max(hyperparameters.n_bins, sample.spectra.shape[1] // 4), MAX_BINS)

    def fit(sample: CleanSample, ridge: float = hyperparameters.ridge) -> Projection:
        count = hyperparameters.n_components
        return fit_mnf(sample, hyperparameters.root, ridge, count, n_bins, tiles.n_threads)

    projection, origin = fit(sample), tiles.stats.origin
    background = find_background(tiles.spectra, sample.unit, projection, origin, hyperparameters)
    if background is not None:
        sample = clean_sample(background.resample(tiles, hyperparameters.background_in_spectra))
        projection = fit(sample)

    if is_image(projection, sample):
        windows, gamma = options["windows"], options["gamma"]
        if windows is None:
            # Wide windows would mix the grains of a fine-grained scene.
            windows = hyperparameters.windows[: 1 if is_fine_grained(projection, sample) else None]
        if gamma is None:
            gamma = hyperparameters.gamma / 2 ** options["spatial"]
        # Each pass leaves less noise, so the next can tell a weaker edge from it.
        gammas = tuple(gamma * 2.0**done for done in range(len(windows)))
        blending = options["alpha"], options["n_neighbors"], options["radius"]
    else:
        # Adjacent pixels that have nothing in common show no noise and offer no context.
        projection = fit(sample, _PCA_RIDGE)
        windows, gammas, blending = (1,), (0.0,), (0.0, 0, 0)
    projection = _with_unseen_bands(projection, sample, tiles.stats, hyperparameters)
    if background is not None:
        background = background.in_projection(sample.unit, projection, tiles.spectra)
        background = background.limit_noise(hyperparameters.max_background_radius)
        projection = background.projection
    return FilteredMNF(sample.unit, projection, windows, gammas, *blending), background


def _with_unseen_bands(
    projection: Projection, sample: CleanSample, stats: SceneStats, hyperparameters: Hyperparameters
) -> Projection:
    """Add a component for the bands that vary in the scene, but are constant in the sample.

    MNF gives such bands no weight, so a material that shows only in them could never be found.
    """
    unseen = ~projection.matrix.any(axis=1)
    if not unseen.any():
        return projection
    limits = to_float32(np.stack([stats.low, stats.high]), sample.unit)
    ends = limits.astype(np.float64)
    if projection.floor is not None:
        ends = np.sqrt(np.maximum(ends - projection.floor, 0))
    # Each band's sign is chosen so that the bands' departures from the constant add up.
    below, above = ends - projection.offset
    farthest = np.where(above > -below, above, below)
    unseen &= np.abs(farthest) > 1e-4 * np.abs(projection.offset) + 1e-20
    if not unseen.any():
        return projection
    axis = np.zeros(len(unseen))
    axis[unseen] = hyperparameters.unseen_band_distance / farthest[unseen]
    return projection.with_axis(axis, np.vstack([limits, sample.spectra[:1]]))


def _sample_size(options: Options, hyperparameters: Hyperparameters) -> int:
    return max(hyperparameters.n_sampled, 10 * int(options["n_anchors"]))


def _training_points(
    tiles: TiledScene,
    sample: PairedSample,
    extractor: FilteredMNF,
    background: Background | None,
    options: Options,
    hyperparameters: Hyperparameters,
) -> TrainingPoints:
    """Turn the sampled pixels into points: their features and, with `spatial`, their positions."""
    features, coords = sample.pixels
    scale, scene_tops = 0.0, tiles.scene_tops if options["spatial"] else ()
    if options["spatial"]:
        coords = within_own_scene(coords, scene_tops)
        scale = options["spatial"] * hyperparameters.position * _spread(features)
        scale = float(np.float32(scale / (_spread(coords) or 1)))
    space = AnchorSet(0, features.shape[1], np.empty(0), scale)
    return TrainingPoints(
        space.points(Pixels(features, coords), tiles.stats.origin),
        sample.drawn,
        sample.pairs,
        # If adjacent pixels have nothing in common, their contacts say nothing about the clusters.
        uses_pairs=bool(extractor.halo) or options["windows"] == (1,),
        space=space,
        scene_tops=scene_tops,
        pixels_per_point=sample.pixels_per_draw,
        background=background,
    )


def _grow_from_seed(
    tiles: TiledScene,
    points: TrainingPoints,
    options: Options,
    hyperparameters: Hyperparameters,
    seed: int,
) -> AnchorTree:
    """Place the anchors with this random seed, and merge them into a tree."""
    with tiles.monitor.stage("anchors"):
        supported = len(points.drawn) // hyperparameters.pixels_per_anchor
        most = max(supported, hyperparameters.min_anchors, options["n_clusters"] or 0)
        anchors = kmeans_plusplus_anchors(
            points.values.take(points.drawn, axis=0),
            min(options["n_anchors"], most),
            np.random.default_rng(seed),
            tiles.n_threads,
        )
    return grow_tree(tiles, points, anchors, options["n_neighbors"], hyperparameters)


def _score_cluster_counts(tiles: TiledScene, trees: list[AnchorTree]) -> dict[int, float]:
    """Score each number of clusters by the mean of the trees' gap scores."""
    # Distinct spectra bound the number, although the filter makes more where they meet.
    n_distinct = len(unique_row_indices(tiles.spectra.values))
    most = min(trees[0].hyperparameters.max_auto_clusters, max(2, n_distinct))
    scores = [one.tree.gap_scores(most) or {2: 0.0} for one in trees]
    counts = min(scores, key=len)
    return {count: sum(one[count] for one in scores) / len(scores) for count in counts}


def _as_clustering(
    tiles: TiledScene,
    extractor: FilteredMNF,
    options: Options,
    tree: AnchorTree,
    evidence: dict[int, float] | None,
    may_have_missed: bool,
) -> Clustering:
    """Put what was learned in the form that `fit` takes from every method."""
    n_clusters = max(evidence, key=evidence.__getitem__) if evidence else options["n_clusters"]
    n_clusters = min(n_clusters, tree.tree.n_leaves)
    settings = {
        "windows": extractor.windows,
        "gamma": extractor.gammas[0],
        "alpha": extractor.alpha,
        "n_anchors": tree.tree.n_leaves,
        "position": options["spatial"],  # Programs look it up in `params` by this name too.
        "n_clusters": n_clusters,
    }
    graph = AnchorGraph((tree.assigner.anchor_set,), tree.n_neighbors)
    clustering = Clustering(
        extractor, tree.assigner, settings, evidence, graph=graph, tree=tree.tree
    )
    if not may_have_missed or tree.n_rounds >= tree.hyperparameters.max_rounds:
        return clustering

    def revise(audit: Audit) -> Clustering | None:
        grown = add_missed_materials(tiles, tree, audit, n_clusters, options)
        if grown is None:
            return None
        scores = evidence and _score_cluster_counts(tiles, [grown])
        return _as_clustering(tiles, extractor, options, grown, scores, True)

    return replace(clustering, outlier_limits=outlier_limits(tree, n_clusters), revise=revise)


def _spread(rows: Array) -> float:
    """Give the root mean square distance of the rows from their mean."""
    return math.sqrt(np.ascontiguousarray(rows.T, np.float64).var(axis=1).sum())
