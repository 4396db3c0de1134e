"""The SGCNR baseline: spectral clustering on an anchor graph, with a nonnegative relaxation.

The embedding is orthonormal and nonnegative, so it gives the clusters without a k-means step.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .. import _core
from .._algorithms.anchor_graph import gram_matrix, to_sparse, top_eigenpairs
from .._base.types import Array
from .._tiling.plan import MemoryRequirements
from .._tiling.tiled_scene import TiledScene
from .assigners import Embedder, NearestCentroid
from .base import Clustering, Options
from .baselines import WHOLE_SCENE
from .spectral import MinMaxScaler, SpatialSpectralFeatures, graph_memory, random_anchors

_PENALTY_GROWTH = 1.1
_MAX_STEPS = 100
_TOLERANCE = 2e-3  # Of ‖F − G‖ ÷ ‖F‖. From here on, about one label in a thousand still moves.


class Similarity:
    """The similarity matrix S = ZΛ⁻¹Zᵀ = I − L of all the pixels, applied one factor at a time."""

    def __init__(self, links: tuple[Array, Array], n_anchors: int, n_threads: int) -> None:
        self._links, self._n_threads = links, n_threads
        indices, weights = links
        # Copies, since sorting each row's anchors would reorder the links.
        self._transposed = to_sparse(indices.copy(), weights.copy(), n_anchors).T
        degrees = np.bincount(indices.ravel(), weights.ravel(), n_anchors)
        self._degrees = np.maximum(degrees, 1e-30).astype(np.float32)[:, None]

    def anchor_means(self, rows: Array) -> Array:
        """Compute Λ⁻¹Zᵀ @ rows, which is the weighted mean of the rows of each anchor's pixels."""
        return np.ascontiguousarray(self._transposed @ rows / self._degrees)

    def spread(self, table: Array) -> Array:
        """Compute Z @ table, which gives each pixel the weighted mean of its anchors' rows."""
        return _core.graph_product(*self._links, table, self._n_threads)

    def __matmul__(self, rows: Array) -> Array:
        return self.spread(self.anchor_means(rows))


def sgcnr(tiles: TiledScene, options: Options) -> Clustering:
    """Learn the embedding. A pixel's cluster is the column of its largest entry there."""
    extractor = SpatialSpectralFeatures(MinMaxScaler.of(tiles.stats))
    pixels = tiles.all_features(extractor)
    graph = random_anchors(tiles, extractor, options)
    with tiles.monitor.stage("graph"):
        links = graph.nearest_anchors(pixels, tiles.stats.origin, tiles.n_threads)
        gram = gram_matrix(_core.graph_gram(*links, graph.n_anchors, tiles.n_threads))
    with tiles.monitor.stage("embedding"):
        similarity = Similarity(links, graph.n_anchors, tiles.n_threads)
        table = top_eigenpairs(gram, options["n_clusters"], graph.sets[0].anchors).table
        start = toward_axes(similarity.spread(table.astype(np.float32)))
        # A last product with S makes each row a function of the spectrum, for any scene.
        table = similarity.anchor_means(nonnegative_embedding(similarity, start))
        sizes = np.bincount(
            similarity.spread(table).argmax(axis=1), minlength=options["n_clusters"]
        )
        table = np.ascontiguousarray(table[:, np.argsort(-sizes, kind="stable")])
        indicators = _largest_entries(similarity.spread(table))
    # The axis nearest to a row is that of its largest entry.
    assigner = NearestCentroid(
        np.eye(options["n_clusters"], dtype=np.float32), Embedder(graph, table, True)
    )
    return Clustering(
        extractor, assigner, {"n_anchors": graph.n_anchors}, embedding=indicators, graph=graph
    )


def memory_requirements(options: Options, n_bands: int, n_clusters: int) -> MemoryRequirements:
    """Estimate the memory that a fit needs. The whole scene must fit."""
    of_graph = graph_memory(options, n_bands, n_clusters, halo=0, copies=1)
    work_bytes = of_graph.work_bytes + 32 * n_clusters
    return replace(of_graph, work_bytes=work_bytes, whole_scene=WHOLE_SCENE)


def toward_axes(F: Array) -> Array:
    """Turn F so that its most distinct rows, found by pivoted QR, lie along the positive axes.

    Tr(FᵀLF) does not change, and little is left that is negative.
    """
    from scipy import linalg

    pivots = linalg.qr(F.T, mode="r", pivoting=True, check_finite=False)[1][: F.shape[1]]
    left, _, right = linalg.svd(F[pivots].T)
    return np.asarray(F @ (left @ right))


def nonnegative_embedding(S: Similarity, start: Array) -> Array:
    """Minimise Tr(FᵀLF) with FᵀF = I and F ≥ 0, by splitting F = G (augmented Lagrangian).

    Each step sets F = PQᵀ from the SVD of μG − Y − LG, G = max(0, F + (Y − LF)/μ) and
    Y += μ(F − G). The sums are made in place, because passes over memory are most of the cost.
    """
    G, Y, penalty = start, np.zeros_like(start), 1.0
    for _ in range(_MAX_STEPS):
        target = S @ G
        target -= Y
        target += (penalty - 1) * G
        F = _nearest_orthonormal(target)
        G = S @ F
        G += Y
        G += np.multiply(F, penalty - 1, out=target)
        np.maximum(G, 0, out=G)
        G *= 1 / penalty
        gap = np.subtract(F, G, out=F)
        if np.linalg.norm(gap) < _TOLERANCE * math.sqrt(G.shape[1]):
            break
        gap *= penalty
        Y += gap
        penalty *= _PENALTY_GROWTH
    return G


def _nearest_orthonormal(matrix: Array) -> Array:
    """Give PQᵀ of the thin SVD (the polar factor). Directions past the rank stay zero."""
    from scipy import linalg

    values, vectors = linalg.eigh((matrix.T @ matrix).astype(np.float64))
    real = values > 1e-6 * values[-1]
    inverse_root = vectors[:, real] / np.sqrt(values[real]) @ vectors[:, real].T
    return np.asarray(matrix @ inverse_root.astype(np.float32))


def _largest_entries(rows: Array) -> Array:
    """Meet both constraints exactly, which allows each row one entry that is not zero."""
    kept = np.where(rows.argmax(axis=1)[:, None] == np.arange(rows.shape[1]), rows, 0)
    lengths = np.sqrt(np.einsum("ij,ij->j", kept, kept, dtype=np.float64))
    return np.asarray(kept / np.maximum(lengths, 1e-30))
