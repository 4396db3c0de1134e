"""Anchors, and their graph Z, held as each pixel's k anchor indices and weights."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .. import _core
from .._base.types import Array
from .kmeans import assign, lloyd


def spread_anchors(points: Array, count: int, n_threads: int) -> Array:
    """The first distinct rows, moved by a few steps of k-means. There may be fewer than asked."""
    distinct = first_occurrences(points[: 4 * count])
    if len(distinct) < count:
        distinct = first_occurrences(points)
    return lloyd(points, points[distinct[:count]], n_threads, max_steps=3)[0]


def covering_anchors(points: Array, count: int, rng: np.random.Generator, n_threads: int) -> Array:
    """k-means++ seeds, so that a small far group gets one, moved by a step of k-means.

    Each is the nearest for some point, so there may be fewer than asked.
    """
    seeds = points[_core.spread_seeds(points, rng.random(count))]
    anchors = lloyd(points, seeds, n_threads, max_steps=1)[0]
    is_used = np.bincount(assign(points, anchors, n_threads), minlength=len(anchors)) > 0
    return np.asarray(anchors[is_used])


def first_occurrences(rows: Array) -> Array:
    """The increasing indices of the rows that equal no earlier row."""
    rows = np.ascontiguousarray(rows + rows.dtype.type(0))  # -0.0 becomes 0.0.
    as_bytes = rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()
    return np.sort(np.unique(as_bytes, return_index=True)[1])


def to_sparse(indices: Array, weights: Array, n_anchors: int) -> sparse.csr_matrix:
    starts = np.arange(0, indices.size + 1, indices.shape[1])
    graph = sparse.csr_matrix(
        (weights.ravel(), indices.ravel(), starts), shape=(len(indices), n_anchors)
    )
    graph.sort_indices()
    return graph


def gram_matrix(fixed_point: Array) -> Array:
    """ZᵀZ from the core's exact integer sums."""
    return np.asarray(fixed_point * 2.0**-_core.GRAM_BITS)
