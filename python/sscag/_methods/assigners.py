"""The assigners of the clustering methods, which take a pixel from its features to a subcluster.

`NearestAnchor` is the default method's: a nearest-neighbour rule. `NearestCentroid` serves all the
others, either on the features or on their spectral embedding (`Embedder`) through an `AnchorGraph`.
Both follow the protocol `Assigner` of `_tiling/labelling.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .. import _core
from .._base.types import Array
from .._tiling.tile import Pixels
from .hyperparameters import HYPERPARAMETERS

_CHUNK_ROWS = 1 << 14


def raw_confidence_as_is(subclusters: Array, raw_confidence: Array) -> Array:
    """Give the confidence of an assigner whose raw confidence is already the final one."""
    return raw_confidence


@dataclass(frozen=True, eq=False)
class AnchorSet:
    """Anchors, and the space that they lie in.

    That space is the feature columns `start` to `stop`, followed by the scaled row and column if
    `position_scale` is not 0. `anchors` has a row for each anchor.
    """

    start: int
    stop: int
    anchors: Array
    position_scale: float = 0.0
    """Feature units for each pixel of distance."""

    def points(self, pixels: Pixels, origin: Array) -> Array:
        """Give the pixels as points in the space of the anchors. Positions count from `origin`."""
        features = pixels.values[:, self.start : self.stop]
        if not self.position_scale:
            return np.ascontiguousarray(features)
        position = (pixels.coords - origin).astype(np.float32) * np.float32(self.position_scale)
        return np.hstack([features, position])

    def without_position(self) -> AnchorSet:
        """Give the same anchors in the space of the features alone."""
        anchors = np.ascontiguousarray(self.anchors[:, : self.stop - self.start])
        return AnchorSet(self.start, self.stop, anchors)


@dataclass(frozen=True, eq=False)
class AnchorGraph:
    """Links each pixel to its `n_neighbors` nearest anchors in each of several sets.

    The links form a sparse matrix Z. The sets take equal shares of each row, which sums to 1.
    """

    sets: tuple[AnchorSet, ...]
    n_neighbors: int

    @property
    def n_anchors(self) -> int:
        """How many anchors all the sets have together."""
        return sum(len(one.anchors) for one in self.sets)

    def nearest_anchors(self, pixels: Pixels, origin: Array, n_threads: int) -> tuple[Array, Array]:
        """Give each pixel's anchors and their weights, both of shape (n, sets × n_neighbors)."""
        sets = [(one.start, one.stop, one.anchors, one.position_scale) for one in self.sets]
        k = min(self.n_neighbors, max(1, min(len(one.anchors) for one in self.sets) - 1))
        return _core.fused_graph(pixels.values, pixels.coords - origin, sets, k, n_threads)


@dataclass(frozen=True, eq=False)
class Embedder:
    """Maps any pixel into a spectral embedding, as Z @ table (a Nyström extension).

    With `unit_rows`, each result is scaled to the length 1.
    """

    graph: AnchorGraph
    table: Array
    unit_rows: bool = False
    feature_weights: Array | None = None
    """The weight of each of the last feature columns. Only version 1 models have them."""

    def embed(self, pixels: Pixels, links: tuple[Array, Array], n_threads: int) -> Array:
        """Embed pixels, given their `links` from `AnchorGraph.nearest_anchors`."""
        factors = np.empty(0, np.float32) if self.feature_weights is None else self.feature_weights
        return _core.embed(*links, self.table, self.unit_rows, pixels.values, factors, n_threads)


@dataclass(frozen=True, eq=False)
class NearestCentroid:
    """Assigns a pixel to the nearest centre: in the embedding, or else among the features."""

    centres: Array
    embedder: Embedder | None = None

    @property
    def n_subclusters(self) -> int:
        """How many centres there are."""
        return len(self.centres)

    def confidence(self, ids: Array) -> Callable[[Array, Array], Array]:
        """Give the function for the confidence, which does not depend on the clusters `ids`."""
        return raw_confidence_as_is

    @property
    def uses_position(self) -> bool:
        """Whether a pixel's row and column enter its label."""
        return self.embedder is not None and any(
            one.position_scale for one in self.embedder.graph.sets
        )

    def without_position(self) -> NearestCentroid:
        """Give the assigner for any scene but the fitted one."""
        if self.embedder is None:
            return self
        graph = self.embedder.graph
        graph = replace(graph, sets=tuple(one.without_position() for one in graph.sets))
        return replace(self, embedder=replace(self.embedder, graph=graph))

    def assign(self, pixels: Pixels, origin: Array, n_threads: int) -> tuple[Array, Array]:
        """Give the labels, and as confidence 1 − the nearest centre's distance ÷ the next's."""
        n_pixels = len(pixels.values)
        labels, confidence = np.zeros(n_pixels, np.int32), np.ones(n_pixels, np.float32)
        if len(self.centres) == 1:
            return labels, confidence
        for start in range(0, n_pixels, _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            chunk = Pixels(pixels.values[rows], pixels.coords[rows])
            points = chunk.values
            if self.embedder is not None:
                links = self.embedder.graph.nearest_anchors(chunk, origin, n_threads)
                points = self.embedder.embed(chunk, links, n_threads)
            nearest, squares = _core.nearest_anchors(points, self.centres, 2, n_threads)
            first, second = np.maximum(squares, np.float32(1e-30)).T
            labels[rows] = nearest[:, 0]
            confidence[rows] = 1 - np.sqrt(np.minimum(first / second, 1))
        return labels, confidence


@dataclass(frozen=True, eq=False)
class NearestAnchor:
    """Assigns a pixel to its nearest anchor, which is a leaf of the default method's tree.

    Attributes
    ----------
    anchor_set : AnchorSet
    transition_matrix : ndarray of shape (n_anchors, n_anchors)
        The chance that one step of a random walk, along the anchor graph or to a neighbouring
        pixel, leads from one anchor to another. Each row sums to 1.
    reach : ndarray of shape (n_anchors,) or None
        The largest squared distance from each anchor that is still ordinary. Models from earlier
        releases have none, and it is then estimated from the spacing of the anchors.
    scene_tops : tuple of int
        The row at which each scene starts, if position counts and several scenes were fitted as
        one tall image. Model files leave this out, since `apply` takes one scene at a time.
    """

    anchor_set: AnchorSet
    transition_matrix: Array
    reach: Array | None = None
    scene_tops: tuple[int, ...] = ()

    @property
    def n_subclusters(self) -> int:
        """How many anchors there are."""
        return len(self.anchor_set.anchors)

    @property
    def uses_position(self) -> bool:
        """Whether a pixel's row and column enter its label."""
        return bool(self.anchor_set.position_scale)

    def without_position(self) -> NearestAnchor:
        """Give the assigner for any scene but the fitted one."""
        return replace(self, anchor_set=self.anchor_set.without_position(), reach=self._reach)

    def assign(self, pixels: Pixels, origin: Array, n_threads: int) -> tuple[Array, Array, Array]:
        """Give each pixel's nearest anchor, raw confidence and novelty.

        The raw confidence is not a number to read, but three that are packed into its 32 bits:
        see `_core.label_by_anchor`. They give the confidence under any cut of the tree.
        """
        pixels = pixels._replace(coords=within_own_scene(pixels.coords, self.scene_tops))
        points = self.anchor_set.points(pixels, origin)
        return _core.label_by_anchor(points, self.anchor_set.anchors, self._reach, n_threads)

    def confidence(self, ids: Array) -> Callable[[Array, Array], Array]:
        """Give the function for the confidence, when the anchors belong to the clusters `ids`.

        A pixel's confidence is the chance that one step from its two nearest anchors ends in the
        pixel's cluster, times the pixel's `inlier_score`.
        """
        members = (ids[:, None] == np.arange(ids.max() + 1)).astype(np.float32)
        return partial(_chance_of_staying, self.transition_matrix @ members, ids)

    @cached_property
    def _reach(self) -> Array:
        if self.reach is not None:
            return self.reach
        anchors = self.anchor_set.anchors
        if len(anchors) == 1:
            return np.full(1, np.inf, np.float32)
        # An anchor's pixels lie about as far from it as the next anchor does. That does not hold
        # for an isolated anchor, so the spacing is capped.
        spacing = _core.nearest_anchors(anchors, anchors, 2, 1)[1][:, 1]
        usual = max(float(np.median(spacing)), 1e-4)
        reach = HYPERPARAMETERS.reach * np.clip(spacing, usual, 4 * usual)
        return np.asarray(np.maximum(reach, noise_reach(anchors)), np.float32)


def noise_reach(anchors: Array) -> float:
    """Give the least reach of any anchor: the squared distance that unfiltered noise can cause.

    The filter leaves more noise at the border of a crop or a mask than the anchors have seen. Where
    the noise is about as large as the whole scene's spread, a quarter of the variance is the limit.
    """
    return min(HYPERPARAMETERS.noise_reach, float(anchors.var(axis=0).sum()) / 4)


def within_own_scene(coords: Array, scene_tops: tuple[int, ...]) -> Array:
    """Count each pixel's row from the top of its scene, where several scenes form one image."""
    if not scene_tops:
        return coords
    tops = np.array(scene_tops)
    rows = coords[:, 0] - tops[np.searchsorted(tops, coords[:, 0], "right") - 1]
    return np.column_stack([rows, coords[:, 1]])


def _chance_of_staying(
    arrivals: Array, ids: Array, subclusters: Array, raw_confidence: Array
) -> Array:
    """Compute `NearestAnchor.confidence`. `arrivals` is (n_anchors, n_clusters)."""
    codes = np.where(subclusters < 0, 0, np.asarray(raw_confidence, np.float32).view(np.int32))
    anchor_bits, ratio_bits, inlier_bits = _core.CODE_BITS
    second_anchors = codes & (1 << anchor_bits) - 1
    ratio = (codes >> anchor_bits & (1 << ratio_bits) - 1).astype(np.float32)
    inlier_score = (codes >> anchor_bits + ratio_bits).astype(np.float32) / (2**inlier_bits - 1)
    # The second anchor's share of the pixel rises to a half where the two are equally near.
    share, clusters = ratio / (2 * (2**ratio_bits - 1)), ids[subclusters]
    chance = (1 - share) * arrivals[subclusters, clusters]
    chance += share * arrivals[second_anchors, clusters]
    return np.where(subclusters < 0, np.nan, np.clip(chance, 0, 1) * inlier_score)
