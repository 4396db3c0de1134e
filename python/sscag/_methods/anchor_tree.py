"""Grows the default method's tree over given anchors, from a weighted sample of points.

Each anchor's points form a leaf. The leaves are summarised by their sizes, means, covariances and
contacts, and merged by agglomerative clustering. The same sums give the assigner its confidence.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._algorithms.anchor_graph import gram_matrix
from .._algorithms.hierarchy import Groups, Tree, summarise
from .._base.types import Array
from .._tiling.tiled_scene import TiledScene
from .assigners import AnchorSet, NearestAnchor, noise_reach
from .background import Background
from .hyperparameters import Hyperparameters

_MIN_REACH = 1e-3  # In a scene without noise, rounding errors must not count as novel.


@dataclass(frozen=True, eq=False)
class TrainingPoints:
    """The sample from which anchors and tree are learned, in the space of the anchors."""

    values: Array
    """(n, n_dimensions): the drawn pixels and their neighbours."""
    drawn: Array
    """The rows of `values` that were drawn. They stand for the scene."""
    pairs: Array
    """(2, n_pairs): rows of `values`, each a drawn pixel and a neighbour of that pixel."""
    uses_pairs: bool
    """False if adjacent pixels are unrelated, so that the pairs are to be ignored."""
    space: AnchorSet
    """Turns pixels into such points. It has no anchors yet."""
    scene_tops: tuple[int, ...]
    """See `NearestAnchor.scene_tops`."""
    pixels_per_point: float
    """How many of the sampled rows' pixels a drawn point of weight 1 stands for."""
    background: Background | None
    """The plain background that was thinned out of the sample, if there is one."""
    weights: Array | None = None
    """(n,): each point's weight. None gives them all the weight 1."""


@dataclass(frozen=True, eq=False)
class AnchorTree:
    """A tree over anchors, with all that is needed to grow it again with more of them."""

    points: TrainingPoints
    groups: Groups
    """The summary of each leaf."""
    tree: Tree
    assigner: NearestAnchor
    n_neighbors: int
    """How many anchors each pixel is linked to in the anchor graph."""
    hyperparameters: Hyperparameters
    n_rounds: int = 0
    """How often anchors have been added for missed materials."""


def grow_tree(
    tiles: TiledScene,
    points: TrainingPoints,
    anchors: Array,
    n_neighbors: int,
    hyperparameters: Hyperparameters,
) -> AnchorTree:
    """Summarise each anchor's points, and merge the anchors into a tree.

    Parameters
    ----------
    tiles : TiledScene
        Gives the threads and the monitor. No pixel is read.
    points : TrainingPoints
    anchors : ndarray of shape (n_anchors, n_dimensions)
        Each must be the nearest anchor of some drawn point.
    n_neighbors : int
        How many anchors a pixel is linked to, at most.
    hyperparameters : Hyperparameters
    """
    count, n_threads = len(anchors), tiles.n_threads
    n_neighbors = min(n_neighbors, max(1, count // 8))
    with tiles.monitor.stage("graph"):
        leaves, gram = _link_to_anchors(points, anchors, n_neighbors, n_threads)
        pairs = points.pairs if points.uses_pairs else points.pairs[:, :0]
        overlap = gram * (hyperparameters.overlap if pairs.size else 1)
        background, features = points.background, anchors[:, : points.space.stop]
        groups = summarise(
            points.values,
            leaves,
            points.drawn,
            pairs,
            overlap,
            hyperparameters.edge,
            points.weights,
            None if background is None else ~background.contains(features),
            n_threads,
        )
    with tiles.monitor.stage("tree"):
        tree = groups.tree(hyperparameters.cost)
        if 0 < hyperparameters.n_coarse_clusters < count:
            # Directions in which clusters vary within, such as shade, should count for less.
            coarse = tree.cut(hyperparameters.n_coarse_clusters)
            whitened = groups.whiten_within_clusters(coarse, hyperparameters.ridge)
            tree = whitened.tree(hyperparameters.cost)

    steps = gram + groups.contacts
    transitions = steps / np.maximum(steps.sum(axis=1, keepdims=True), 1e-300)
    usual = usual_reach(groups, hyperparameters)
    reach = np.maximum(
        hyperparameters.wide_reach * groups.variances, max(usual, noise_reach(anchors))
    )
    assigner = NearestAnchor(
        replace(points.space, anchors=anchors),
        transitions.astype(np.float32),
        reach.astype(np.float32),
        points.scene_tops,
    )
    return AnchorTree(points, groups, tree, assigner, n_neighbors, hyperparameters)


def usual_reach(groups: Groups, hyperparameters: Hyperparameters) -> float:
    """Give the reach of the median leaf. It also serves leaves too small to show their spread."""
    variance = float(np.sort(groups.variances)[len(groups.variances) // 2])
    return max(hyperparameters.reach * variance, _MIN_REACH)


def _link_to_anchors(
    points: TrainingPoints, anchors: Array, n_neighbors: int, n_threads: int
) -> tuple[Array, Array]:
    """Give each point's nearest anchor, and ZᵀZ ÷ n for the anchor graph Z of the drawn points."""
    if len(anchors) == 1:
        return np.zeros(len(points.values), np.int32), np.ones((1, 1))
    indices, shares = _core.anchor_graph(points.values, anchors, n_neighbors, n_threads)
    leaves, total = np.ascontiguousarray(indices[:, 0]), float(len(points.drawn))
    indices, shares = indices.take(points.drawn, axis=0), shares.take(points.drawn, axis=0)
    if points.weights is not None:
        weights = points.weights[points.drawn] / points.weights.max()
        shares, total = shares * np.sqrt(weights, dtype=np.float32)[:, None], weights.sum()
    return leaves, gram_matrix(_core.graph_gram(indices, shares, len(anchors), n_threads)) / total
