"""From a pixel's features to its cluster: anchor graphs, embedding, nearest centre."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._base.types import Array
from .._tiling.tile import Pixels

_CHUNK_ROWS = 1 << 14


def raw_confidence_as_is(subclusters: Array, raw_confidence: Array) -> Array:
    """Give the confidence of an assigner whose raw confidence is already the final one."""
    return raw_confidence


@dataclass(frozen=True, eq=False)
class AnchorSet:
    """Anchors in the feature columns `start` to `stop`, then row and column if position counts."""

    start: int
    stop: int
    anchors: Array
    position_scale: float = 0.0
    """Feature units for each pixel of distance."""

    def points(self, pixels: Pixels, origin: Array) -> Array:
        features = pixels.values[:, self.start : self.stop]
        if not self.position_scale:
            return np.ascontiguousarray(features)
        place = (pixels.coords - origin).astype(np.float32) * np.float32(self.position_scale)
        return np.hstack([features, place])

    def without_position(self) -> AnchorSet:
        anchors = np.ascontiguousarray(self.anchors[:, : self.stop - self.start])
        return AnchorSet(self.start, self.stop, anchors)


@dataclass(frozen=True, eq=False)
class AnchorGraph:
    """Anchor graphs side by side. Each takes an equal share of a row, which still sums to 1."""

    sets: tuple[AnchorSet, ...]
    n_neighbors: int

    @property
    def n_anchors(self) -> int:
        return sum(len(one.anchors) for one in self.sets)

    def nearest_anchors(self, pixels: Pixels, origin: Array, n_threads: int) -> tuple[Array, Array]:
        """Each pixel's anchor indices and their weights."""
        sets = [(one.start, one.stop, one.anchors, one.position_scale) for one in self.sets]
        k = min(self.n_neighbors, max(1, min(len(one.anchors) for one in self.sets) - 1))
        return _core.fused_graph(pixels.values, pixels.coords - origin, sets, k, n_threads)


@dataclass(frozen=True, eq=False)
class Embedder:
    """Z @ table, perhaps scaled to unit length and followed by some of the features."""

    graph: AnchorGraph
    table: Array
    unit_rows: bool = False
    feature_weights: Array | None = None
    """The weight of each of the last feature columns. Only version 1 models have them."""

    def embed(self, pixels: Pixels, links: tuple[Array, Array], n_threads: int) -> Array:
        factors = np.empty(0, np.float32) if self.feature_weights is None else self.feature_weights
        return _core.embed(*links, self.table, self.unit_rows, pixels.values, factors, n_threads)


@dataclass(frozen=True, eq=False)
class NearestCentroid:
    """The nearest centre, in the embedding if there is one and else among the features."""

    centres: Array
    embedder: Embedder | None = None

    @property
    def n_subclusters(self) -> int:
        return len(self.centres)

    def confidence(self, ids: Array) -> Callable[[Array, Array], Array]:
        return raw_confidence_as_is

    @property
    def uses_position(self) -> bool:
        return self.embedder is not None and any(
            one.position_scale for one in self.embedder.graph.sets
        )

    def without_position(self) -> NearestCentroid:
        if self.embedder is None:
            return self
        graph = self.embedder.graph
        graph = replace(graph, sets=tuple(one.without_position() for one in graph.sets))
        return replace(self, embedder=replace(self.embedder, graph=graph))

    def assign(self, pixels: Pixels, origin: Array, n_threads: int) -> tuple[Array, Array]:
        """Labels, and confidence: 1 − the distance to the nearest centre ÷ that to the next."""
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
            labels[rows], confidence[rows] = (
                nearest[:, 0],
                1 - np.sqrt(np.minimum(first / second, 1)),
            )
        return labels, confidence
