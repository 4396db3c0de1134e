"""SGCNR: an anchor graph of the spectra, and a nonnegative embedding that needs no k-means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .. import _core
from .._labeller import Embedder, Labeller
from .._stages.embedding import leading_spectrum
from .._stages.graph import gram_matrix, to_sparse
from .._tiling.plan import Needs
from .._tiling.tile import Pixels
from .._types import Array
from .graph_methods import random_anchors
from .job import Job, Learned, Options
from .scaled_front import BandScale, ScaledFront

_PENALTY_GROWTH = 1.1
_MAX_STEPS = 150
_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class _LargestEntry:
    """Labels the fitted scene, which is a single tile, from its own F."""

    indicators: Array

    def label(self, pixels: Pixels, origin: Array, n_threads: int) -> tuple[Array, Array]:
        entries = self.indicators
        confidence = entries.max(axis=1) / np.maximum(entries.sum(axis=1), 1e-30)
        return entries.argmax(axis=1).astype(np.int32), confidence


def sgcnr(job: Job, options: Options) -> Learned:
    assert job.n_clusters is not None
    run, front = job.run, ScaledFront(BandScale.of(job.survey))
    pixels = job.all_features(front)
    graph = random_anchors(job, front, options)
    with run.monitor.stage("graph"):
        links = graph.links(pixels, job.survey.origin, run.n_threads)
        gram = gram_matrix(_core.graph_gram(*links, graph.n_anchors, run.n_threads))
        Z = to_sparse(*links, graph.n_anchors)
    with run.monitor.stage("embedding"):
        start = Z @ leading_spectrum(gram, job.n_clusters, graph.sets[0].anchors).table
        indicators = nonnegative_embedding(Z, start)
    # F exists for these pixels only. Others take the mean rows of their anchors.
    table = (Z.T @ indicators / np.maximum(gram.sum(axis=1), 1e-30)[:, None]).astype(np.float32)
    labeller = Labeller(np.eye(job.n_clusters, dtype=np.float32), Embedder(graph, table, True))
    settings = {"n_anchors": graph.n_anchors}
    return Learned(front, labeller, settings, None, _LargestEntry(indicators), indicators)


def needs(options: Options, n_bands: int, n_clusters: int) -> Needs:
    return Needs(
        halo=0,
        feature_bytes=4 * n_bands,
        work_bytes=4 * n_bands + 64 * n_clusters + 32 * options["n_neighbors"],
        learning_bytes=48 * options["n_anchors"] ** 2,
        whole_scene='this baseline needs the whole scene in memory. Use method="auto" in tiles.',
    )


def nonnegative_embedding(Z: sparse.csr_matrix, start: Array) -> Array:
    """Minimise Tr(FᵀLF) with FᵀF = I and F ≥ 0, by splitting F = G (augmented Lagrangian)."""
    degrees = np.asarray(Z.sum(axis=0, dtype=np.float64)).ravel()
    to_anchors = sparse.diags(1 / np.maximum(degrees, 1e-30)) @ Z.T
    to_pixels = Z.astype(np.float64)

    def laplacian(matrix: Array) -> Array:
        return np.asarray(matrix - to_pixels @ (to_anchors @ matrix))

    G = np.abs(start)
    multiplier, penalty = np.zeros_like(G), 1.0
    for _ in range(_MAX_STEPS):
        F = _nearest_orthonormal(penalty * G - multiplier - laplacian(G))
        G = np.maximum(0, F + (multiplier - laplacian(F)) / penalty)
        gap = F - G
        if np.linalg.norm(gap) < _TOLERANCE:
            break
        multiplier += penalty * gap
        penalty *= _PENALTY_GROWTH
    return G


def _nearest_orthonormal(matrix: Array) -> Array:
    """PQᵀ of the thin SVD, from the small Gram matrix."""
    values, vectors = linalg.eigh(matrix.T @ matrix)
    return np.asarray(matrix @ (vectors / np.sqrt(np.maximum(values, 1e-12)) @ vectors.T))
