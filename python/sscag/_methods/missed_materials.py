"""Gives anchors to a distinct material that the default method's sample missed.

A large scene is learned from a sample, or even from strips, so a small patch can go unseen. The
labelling pass sees every pixel, and collects outliers: pixels far from every anchor. If outliers
form a patch, they get new anchors and join the sample with their true weight, and the tree is grown
again. Only if they then form a cluster is the scene labelled a second time.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _core
from .._algorithms.anchor_graph import kmeans_plusplus_anchors
from .._algorithms.kmeans import assign
from .._base.grid import find
from .._base.types import Array
from .._tiling.labelling import Audit
from .._tiling.tile import Pixels
from .._tiling.tiled_scene import TiledScene
from .anchor_tree import AnchorTree, TrainingPoints, grow_tree, usual_reach
from .assigners import within_own_scene
from .base import Options
from .mnf import squared_lengths

_REST_OF_SQUARE = np.array([[[0, 1]], [[1, 0]], [[1, 1]]])
_ALIKE = 0.25
"""Two outliers are alike if their squared distance is below this share of that to an anchor."""
_PURE = 0.9
"""A cluster is a missed material if this share of it lies in leaves that hold outliers."""


def outlier_limits(tree: AnchorTree, n_clusters: int) -> Array:
    """Give the novelty, for each leaf, above which the labelling pass is to collect a pixel.

    The limit lies well beyond the fringe of the leaf's sampled points. It is negative in a leaf of
    stray pixels, where every pixel is collected.
    """
    usual = usual_reach(tree.groups, tree.hyperparameters)
    fringe = np.maximum(tree.hyperparameters.reach * tree.groups.variances, usual)
    limits = np.where(_is_stray(tree, n_clusters), -1, fringe / np.asarray(tree.assigner.reach))
    return limits.astype(np.float32)


def add_missed_materials(
    tiles: TiledScene, tree: AnchorTree, audit: Audit, n_clusters: int, options: Options
) -> AnchorTree | None:
    """Grow the tree again with anchors for the outliers, if they hold a distinct material.

    Parameters
    ----------
    tiles : TiledScene
        The scene, or the strips, from which `tree` was learned. No pixel is read.
    tree : AnchorTree
    audit : Audit
        What the labelling pass collected, with the `outlier_limits` of `tree`.
    n_clusters : int
        How many clusters the map has.
    options : dict
        The options of the fit.

    Returns
    -------
    AnchorTree or None
        None if the outliers are scattered, or would not get a cluster of their own.
    """
    constants, old_points, outliers = tree.hyperparameters, tree.points, audit.outliers
    if outliers is None or len(outliers.coords) < constants.min_patch_squares:
        return None
    coords = within_own_scene(outliers.coords, old_points.scene_tops)
    values = old_points.space.points(Pixels(outliers.features, coords), tiles.stats.origin)
    anchors, is_stray = tree.assigner.anchor_set.anchors, _is_stray(tree, n_clusters)
    in_patch = _starts_square(values, outliers.coords, anchors[~is_stray])
    if in_patch.sum() < constants.min_patch_squares:
        return None

    most = min(constants.max_new_anchors, max(1, options["n_anchors"] // 8))
    count = min(most, int(in_patch.sum()) // constants.min_patch_squares)
    rng = np.random.default_rng(options["random_state"])
    anchors = np.vstack([anchors, kmeans_plusplus_anchors(values[in_patch], count, rng, 1)])
    holds_outliers = np.append(is_stray, np.ones(len(anchors) - len(is_stray), bool))

    # The sample already stands for the other leaves, which outliers would only skew.
    joins = holds_outliers[assign(values, anchors, tiles.n_threads)]
    pixels_per_point = old_points.pixels_per_point * audit.n_labelled / tiles.stats.n_valid
    weights = outliers.weights[joins] / pixels_per_point
    points = _with_points(old_points, values[joins], outliers.coords[joins], weights, options)
    leaves = assign(points.values.take(points.drawn, axis=0), anchors, tiles.n_threads)
    is_used = np.bincount(leaves, minlength=len(anchors)) > 0
    anchors, holds_outliers = anchors[is_used], holds_outliers[is_used]
    grown = grow_tree(tiles, points, anchors, options["n_neighbors"], constants)

    # One more cluster than was asked for is what `n_clusters="auto"` would have chosen with it.
    clusters = grown.tree.cut(min(n_clusters + (options["n_clusters"] is None), len(anchors)))
    sizes = grown.groups.sizes
    is_pure = np.bincount(clusters, sizes * holds_outliers) >= _PURE * np.bincount(clusters, sizes)
    n_squares = np.bincount(clusters[assign(values[in_patch], anchors, 1)], minlength=len(is_pure))
    if not (is_pure & (n_squares >= constants.min_patch_squares)).any():
        return None
    return replace(grown, n_rounds=tree.n_rounds + 1)


def _is_stray(tree: AnchorTree, n_clusters: int) -> Array:
    """Mark the leaves whose sampled pixels have no neighbour in the same leaf.

    Such a leaf looks like stray pixels and is merged away, but it may be all that the sample saw
    of a patch. Leaves that already form a cluster by themselves are not marked.
    """
    is_lone = np.diag(tree.groups.contacts) == 0
    clusters = tree.tree.cut(n_clusters)
    return np.asarray(is_lone & (np.bincount(clusters, ~is_lone) > 0)[clusters])


def _starts_square(values: Array, coords: Array, anchors: Array) -> Array:
    """Mark the outliers that are the top left pixel of a 2×2 square of outliers that are alike."""
    others = find(coords, coords + _REST_OF_SQUARE)
    is_start = np.asarray((others >= 0).all(axis=0))
    corners = values[is_start]
    limits = _ALIKE * _core.nearest_anchors(corners, anchors, 1, 1)[1][:, 0]
    are_alike = [squared_lengths(values[rows] - corners) < limits for rows in others[:, is_start]]
    is_start[is_start] = np.all(are_alike, axis=0)
    return is_start


def _with_points(
    points: TrainingPoints, values: Array, coords: Array, weights: Array, options: Options
) -> TrainingPoints:
    """Add weighted points to a sample. All are drawn, and they find neighbours among themselves."""
    none = np.empty(0, np.int64)
    drawn, pairs = _core.stratified_sample(coords, (0, 0), (1, 1), options["radius"], none)
    first = len(points.values)
    known = np.ones(first) if points.weights is None else points.weights
    return replace(
        points,
        values=np.vstack([points.values, values]),
        drawn=np.append(points.drawn, drawn + first),
        pairs=np.hstack([points.pairs, pairs + first]),
        uses_pairs=True,
        weights=np.append(known, weights),
    )
